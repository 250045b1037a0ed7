"""Solutions as they are stored: output weights of the random features, evaluated at any points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from piranns_cli.arrays import Array, Orders, chunks, groups, lattice, offsets
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.space.features.family import degree_of_width
from piranns_cli.space.features.networks import Network
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space, damped_fit
from piranns_cli.threads import parallel_map

_BATCH = 1_000_000  # feature values at a time


@dataclass(frozen=True, eq=False)
class Field:
    """u(x) = sum_i W_i sigma(A_i . (x - centre) / (width / 2) + B_i) on each element."""

    partition: Partition
    cells: Array  # (elements,)
    zones: Array  # (elements,)
    networks: list[Network]  # one for each element; shared ones are the same object
    weights: Array  # (components, sum of N)

    def coefficients(self, space: Space) -> Array:
        """The inverse of `fitted`, for a space with the same elements."""
        blocks = np.split(self.weights, self.first[1:-1], axis=1)
        coefficients = np.hstack([basis.from_weights(block) for block, basis in zip(blocks, space.elements.bases)])
        for element in np.flatnonzero(space.cut).tolist():  # where the network was fitted to the piece alone
            basis, rule = space.elements.bases[element], space.interior.items[element].rule
            if basis.exact:
                values, table = (
                    blocks[element] @ basis.network.on_rule(rule, 0).T,
                    basis.table(rule, (0,) * basis.dimension),
                )
                coefficients[:, slice(*space.elements.first[element : element + 2])] = damped_fit(
                    basis, rule, table, values
                )[0]
        return coefficients

    @cached_property
    def first(self) -> Array:
        return offsets([len(network.B) for network in self.networks])

    @cached_property
    def degrees(self) -> Array:
        """(elements,) of the polynomials that they could stand in for."""
        dimension, (widths, inverse) = self.networks[0].A.shape[1], np.unique(np.diff(self.first), return_inverse=True)
        return np.array([n // 3 + 2 if dimension == 1 else degree_of_width(n, dimension) for n in widths.tolist()])[
            inverse
        ]

    @property
    def dofs(self) -> int:
        return self.weights.size

    def on_element(self, element: int, points: Array, orders: Sequence[Orders]) -> Array:
        """Derivatives of one element's network, (orders, components, points)."""
        network, cell = self.networks[element], self.cells[element]
        half = self.partition.widths[cell] / 2
        weights = self.weights[:, self.first[element] : self.first[element + 1]]
        reference = (points - self.partition.centres[cell]) / half
        (values,) = network.sums(weights[None], [reference], tuple(orders))
        return values / np.prod(half ** np.array(orders), axis=1)[:, None, None]

    def evaluate(
        self, domain: Domain, points: Array, orders: Sequence[Orders], seen_from: Array | None = None
    ) -> Array:
        """(orders, components, points): the mean over the elements that a point touches, and nan outside.

        `seen_from` are nearby points that choose the elements instead, for one-sided values.
        """
        point, element = self.owners(domain, points if seen_from is None else seen_from)
        return mean_by_point(self.on_elements(element, points[point], orders), point, len(points))

    def on_elements(self, element: Array, points: Array, orders: Sequence[Orders]) -> Array:
        """The same as `on_element`, with an element for each point."""
        batches = [
            (owner, rows[part])
            for owner, rows in groups(element)
            for part in chunks(len(rows), 1 + _BATCH // len(self.networks[owner].B))
        ]
        costs = [400.0 * len(rows) * len(self.networks[owner].B) for owner, rows in batches]
        parts = parallel_map(lambda own: self.on_element(own[0], points.take(own[1], axis=0), orders), batches, costs)
        values = np.zeros((len(orders), len(self.weights), len(points)))
        for (_, rows), part in zip(batches, parts):
            values[:, :, rows] = part
        return values

    def owners(self, domain: Domain, points: Array) -> tuple[Array, Array]:
        """Every pair of a point and an element whose closure holds it."""
        found = self._element_at(domain, points)
        cells, clear = self.cells[found], found >= 0
        for axis, (centres, widths) in enumerate(zip(self.partition.centres.T, self.partition.widths.T)):
            clear &= widths[cells] / 2 - np.abs(points[:, axis] - centres[cells]) > domain.rounding[axis]
        corners = lattice([np.array([-1.0, 1.0])] * domain.dimension)
        pairs = [np.array([np.flatnonzero(clear), found[clear]])]
        rest = np.flatnonzero(~clear)
        rest = rest[~domain.far_outside(points[rest])]
        for steps in (domain.rounding * corners, domain.nudges):
            hits = [np.zeros((2, 0), np.int64)]
            for step in steps if len(rest) else ():
                element = self._element_at(domain, points[rest] + step)
                hits.append(np.array([rest, element])[:, element >= 0])
            keys = np.unique(np.hstack(hits).T @ [len(self.cells), 1])
            pairs.append(np.array(np.divmod(keys, len(self.cells))))
            rest = np.setdiff1d(rest, pairs[-1][0])
        point, element = np.hstack(pairs)
        return point, element

    def zones_at(self, domain: Domain, points: Array) -> Array:
        return domain.zones(points)

    def _element_at(self, domain: Domain, points: Array) -> Array:
        """-1 where there is none."""
        within = [(lines[0] <= own) & (own <= lines[-1]) for lines, own in zip(self.partition.grid, points.T)]
        rows = np.flatnonzero(np.all(within, axis=0))
        zones = self.zones_at(domain, points.take(rows, axis=0))
        rows, zones = rows[zones != OUTSIDE], zones[zones != OUTSIDE]
        cells, elements = self.partition.locate(points.take(rows, axis=0)), np.full(len(points), -1)
        for zone, chosen in groups(zones):
            by_cell = np.full(len(self.partition), -1)
            by_cell[self.cells[self.zones == zone]] = np.flatnonzero(self.zones == zone)
            elements[rows[chosen]] = by_cell[cells[chosen]]
        return elements


def fitted(space: Space, coefficients: Array) -> tuple[Field, Array]:
    """The networks nearest to functions (n, columns), and the mean squares (n, elements) by which they miss them."""
    elements, first, count, weights, misfits = space.elements, space.elements.first, len(coefficients), [], []
    for rule, basis, run in space.interior.runs:
        own = coefficients[:, first[run.start] : first[run.stop]].reshape(-1, basis.rank)
        if rule.shared or not basis.exact:
            squares = own**2 @ basis.misfit**2
        else:
            values = basis.values(own, rule, (0,) * basis.dimension)
            own, squares = damped_fit(basis, rule, basis.network.on_rule(rule, 0) @ basis.to_weights, values)
        weights.append((own @ basis.to_weights.T).reshape(count, -1))
        misfits.append(squares.reshape(count, -1))
    networks = [basis.network for basis in elements.bases]
    return Field(space.partition, elements.cells, elements.zones, networks, np.hstack(weights)), np.hstack(misfits)


def mean_by_point(values: Array, point: Array, count: int) -> Array:
    """Values (..., pairs) for the pairs of `Field.owners`, as their means (..., count); nan for a point in none."""
    if np.iscomplexobj(values):
        return mean_by_point(values.real, point, count) + 1j * mean_by_point(values.imag, point, count)
    sums = np.array([np.bincount(point, values[index], count) for index in np.ndindex(values.shape[:-1])])
    with np.errstate(invalid="ignore"):
        return sums.reshape(*values.shape[:-1], count) / np.bincount(point, minlength=count)
