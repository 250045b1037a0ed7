"""A finished run that a later problem takes over, held in memory so that it can go into that one's file."""

import hashlib
from functools import cached_property
from pathlib import Path

import numpy as np

from piranns_cli.arrays import Array, Orders, lattice
from piranns_cli.output.stored import Stored
from piranns_cli.problem.symbols import sampled
from piranns_cli.space.fields.field import mean_by_point

_REACH = 2e-3  # of the domain: so far it is continued, since two tessellations of one part differ


class EarlierRun(Stored):
    def __init__(self, content: bytes, path: Path):
        super().__init__(path, content)
        self.content, self.digest = content, hashlib.sha256(content).hexdigest()
        self._last: tuple[Array, Orders, Array] | None = None

    def __reduce__(self) -> tuple:
        return EarlierRun, (self.content, self.path)

    @property
    def quality(self) -> str:
        error = (
            f"an estimated relative L2 error of {self.estimate:.0e}" if self.estimate else "an error that is not known"
        )
        doubt = "" if self.status == "converged" else f", and is {self.status.replace('_', ' ')}"
        return f"has {error}{doubt}. The errors given here do not include that"

    def read(self, kind: str, source: int, points: Array, orders: Orders) -> Array:
        if kind == "reduced":
            times, moment = np.unique(points[:, -1] * (self.study.problem.domain.time is not None), return_inverse=True)
            return np.asarray(self.numbers([sampled(kind, source, ())], times)[0, moment] * (not any(orders)))
        if kind != "unknown":
            return self._found[source](points, orders)
        if not ((last := self._last) and last[1] == orders and np.array_equal(last[0], points)):
            last = self._last = points.copy(), orders, self._components(points, orders)
        return np.asarray(last[2][source])

    @cached_property
    def _found(self) -> tuple:
        return self._tables(None)

    @cached_property
    def _fields(self) -> dict:
        return {index: self.field(index) for index in self.at_iteration(None)}

    def _components(self, points: Array, orders: Orders) -> Array:
        problem, domain = self.study.problem, self.study.problem.domain
        values = np.full((problem.components, len(points)), np.nan)
        steps = lattice([np.array([-1.0, 1.0])] * domain.dimension) * _REACH * domain.extent
        steps[:, len(domain.axes[: domain.time]) :] = 0
        for index, rows in self._by_slab(points, self.at_iteration(None)):
            field = self._fields[index]
            for step in (0, *steps):
                point, element = field.owners(domain, points[rows] + step)
                found = field.on_elements(element, points[rows[point]], [orders])[0]
                exists = problem.exists(field.zones[element])
                with np.errstate(invalid="ignore"):
                    sums, shares = (mean_by_point(own, point, len(rows)) for own in (found * exists, 1.0 * exists))
                    values[:, rows] = sums / shares
                if not len(rows := np.delete(rows, point)):
                    break
        return values
