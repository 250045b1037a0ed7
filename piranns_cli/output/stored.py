"""The inside of a run's file, for the package's own use."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from piranns_cli.arrays import Array, groups
from piranns_cli.config.build import Study, build
from piranns_cli.config.equations import without
from piranns_cli.errors import InputError
from piranns_cli.output import layout
from piranns_cli.output.safe_file import open_file, reading
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.field import Field
from piranns_cli.threads import using_threads


class Stored:
    def __init__(self, path: Path):
        self.path, self.file = path, open_file(path, layout.RESULT)
        with reading(path):
            attributes = self.file.attrs
            self.status, self.reason = str(attributes["status"]), str(attributes["reason"])
            self.estimate = float(attributes["estimate"]) if "estimate" in attributes else None
            self.notices = [str(notice) for notice in json.loads(attributes["notices"])]
            self.history = [layout.read_row(self.group(i)) for i in range(len(self.file.get("iterations", ())))]
            first, last = attributes["solution"]
            self.solution = range(len(self.history))[first : last + 1]  # the iterations that make it up

    def group(self, iteration: int) -> Any:
        return self.file["iterations"][str(iteration)]

    @cached_property
    def study(self) -> Study:
        with reading(self.path):
            source = layout.read_source(self.file)
        return build(source)

    @property
    def marched(self) -> bool:
        return any("time" in row for row in self.history)

    def at_iteration(self, number: int | None) -> Sequence[int]:
        """The iterations that make up the solution, or the one with this number, counted from 1."""
        if not self.history:
            raise InputError("it holds no finished iteration", "Run again, with --resume.", file=self.path)
        if number is not None and not 1 <= number <= len(self.history):
            raise InputError(f"there is no iteration {number}", f"Give 1 to {len(self.history)}.", file=self.path)
        return self.solution if number is None else [number - 1]

    def field(self, iteration: int) -> Field:
        with reading(self.path):
            return layout.read_field(self.group(iteration))

    def evaluate(
        self, points: Array, expressions: Sequence[str] | None = None, iteration: int | None = None
    ) -> list[Array]:
        """Values at points (n, axes) of expressions, by default the unknowns. They are nan outside the domain."""
        study, domain = self.study, self.study.problem.domain
        formulas = [self._formula(text) for text in expressions or study.problem.unknowns]
        jets = {jet for formula in formulas for jet in formula.jets} | {Jet(0, (0,) * domain.dimension)}
        orders = sorted({jet.orders for jet in jets})
        values = np.full((len(orders), study.problem.components, len(points)), np.nan)
        with using_threads(), reading(self.path):
            for index, rows in self._by_slab(points, self.at_iteration(iteration)):
                values[:, :, rows] = self.field(index).evaluate(domain, points[rows], orders)
        inside = np.flatnonzero(np.isfinite(values[0, 0]))
        at = Inputs(
            points[inside], unknowns={jet: values[orders.index(jet.orders), jet.source, inside] for jet in jets}
        )
        columns = []
        for formula in formulas:
            found = formula(at)[0]
            columns.append(np.full(len(points), complex(np.nan, np.nan) if np.iscomplexobj(found) else np.nan))
            columns[-1][inside] = found
        return columns

    def _formula(self, text: str) -> Formula:
        try:
            return Formula([without(self.study.scope.scalar(text), "normal")], self.study.tables)
        except InputError as error:
            error.file = f"the expression '{text[:60]}'"
            raise

    def _by_slab(self, points: Array, iterations: Sequence[int]) -> Iterator[tuple[int, Array]]:
        starts = [self.history[index]["time"][0] for index in iterations[1:]]
        for slab, rows in groups(np.searchsorted(starts, points[:, -1], side="right")):
            yield iterations[slab], rows


def result_path(path: str | PathLike[str]) -> Path:
    """The file itself, or the one in a run's or a sweep's folder."""
    path = Path(path)
    files = [path / name for name in ("result.h5", "sweep.h5")]
    return next((file for file in files if file.exists()), files[0]) if path.is_dir() else path
