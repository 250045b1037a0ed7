"""The approximation space on a partition: its elements, and their interior points."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from piranns_cli.arrays import Array, groups, row_groups
from piranns_cli.linalg.lapack import Householder, divide_rows
from piranns_cli.memory import reserve
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.features.basis import Basis
from piranns_cli.space.features.family import Family
from piranns_cli.space.features.quadrature import Rule, interior_rule
from piranns_cli.space.geometry.cutting import Boxes, Crossings, cut
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.patches import Elements, Patch, Patches

Pieces = dict[tuple[int, int], tuple[Rule, float]]  # (cell, zone): rule, measure


def cell_boxes(domain: Domain, partition: Partition, counts: Array, spare: int = 0) -> Boxes:
    """With `counts` points along an axis of each."""
    return Boxes(
        domain, partition.physical(partition.low), partition.physical(partition.low + partition.size), counts, spare
    )


def quadrature(partition: Partition, boxes: Boxes, counts: Array) -> tuple[Pieces, Crossings | None]:
    """A rule for the part of each cell in each zone, and the surfaces' points. `counts` are for whole cells."""
    pieces: Pieces = {}
    zones, crossings = boxes.domain.zones(partition.centres), None
    if boxes.domain.surfaces:
        volume, point_zones, crossings = cut(boxes, list(range(partition.dimension)))
        zones[volume.box] = OUTSIDE
        centres, widths = (own.take(volume.box, axis=0) for own in (partition.centres, partition.widths))
        reference = 2 * (volume.points - centres) / widths
        for (zone, cell), rows in row_groups(point_zones, volume.box):
            if zone != OUTSIDE and (measure := (weights := volume.weights[rows]).sum()) > 0:
                pieces[cell, zone] = Rule(reference.take(rows, axis=0), weights / measure), measure
    whole = np.flatnonzero(zones != OUTSIDE)
    columns = whole, zones[whole], counts[whole], partition.widths[whole].prod(axis=1)
    for cell, zone, count, measure in zip(*(column.tolist() for column in columns)):
        pieces[cell, zone] = interior_rule(count, partition.dimension), measure
    return pieces, crossings


class Space:
    """Patch j of `interior` is element j."""

    def __init__(
        self,
        domain: Domain,
        partition: Partition,
        family: Family,
        density: float = 1.0,
        known: Boxes | None = None,
        spare: int = 0,
    ):
        """`density` multiplies the points along every axis, here and on the faces. `known` are another's `boxes`.

        Cut cells get `spare` further points along each axis.
        """
        self.domain, self.partition, self.family, self.density = domain, partition, family, density
        self.counts = np.empty(len(partition), np.int64)  # Gauss points along an axis of each cell
        for grade, cells in groups(partition.grades):
            features, _, count, _ = family.shape(grade)
            self.counts[cells], points = round(density * count), (density * count) ** domain.dimension
            reserve(8 * points * (20 * len(cells) + 8 * features * (1 if family.shared else len(cells))))

        on_cut = self.counts - (partition.grades % 2) * family.near_polynomials  # which need not be even
        self.boxes = (
            known.with_more_points(on_cut - known.counts) if known else cell_boxes(domain, partition, on_cut, spare)
        )
        pieces, self.crossings = quadrature(partition, self.boxes, self.counts)
        order = sorted(pieces, key=lambda piece: (partition.grades[piece[0]], piece))
        cells, zones = np.array(order, np.int64).reshape(-1, 2).T
        names = np.column_stack([partition.low[cells], partition.size[cells], zones])
        bases = family.bases(partition.grades[cells], names)
        self.elements = Elements(cells, zones, partition.centres[cells], partition.widths[cells], bases)
        self.element_of = {piece: element for element, piece in enumerate(order)}  # by (cell, zone)
        self.interior = Patches(self.elements, [Patch(j, *pieces[piece]) for j, piece in enumerate(order)])
        self.cut = np.array([not patch.rule.shared for patch in self.interior.items], bool)  # (elements,)
        self.is_cut = np.isin(np.arange(len(partition)), cells[self.cut])  # (cells,)
        self.cell_zones = np.full(len(partition), OUTSIDE)  # meaningful where the cell is not cut
        self.cell_zones[cells] = zones
        self.kept: dict[type, Any] = {}  # what a formulation has made of it, until its solves are over

    def __len__(self) -> int:
        return len(self.elements)

    @cached_property
    def volume(self) -> float:
        return float(self.interior.measures.sum())

    @cached_property
    def relative_widths(self) -> Array:
        """(elements,) the largest share of an axis that each one spans."""
        return (self.elements.widths / self.domain.extent).max(axis=1)

    @cached_property
    def unit(self) -> Array:
        """The coefficients of the function 1."""
        return self.fit(np.ones((1, self.interior.first[-1])))[0]

    def values(self, coefficients: Array) -> Array:
        """Every component at the interior points, (components, points)."""
        return self.interior.of(coefficients, (0,) * self.domain.dimension)

    def mean_squares(self, coefficients: Array, parts: int) -> Array:
        """(..., components, columns) to (..., unknowns) of so many `parts`. On whole cells, modes are orthonormal."""
        cut, flat = self.cut_interior, coefficients.reshape(-1, coefficients.shape[-1])
        on_cut = cut.of(flat, (0,) * self.domain.dimension) ** 2 @ cut.weights if len(cut) else 0
        squares = flat**2 @ self._whole_measures + on_cut
        return squares.reshape(*coefficients.shape[:-2], -1, parts).sum(axis=-1) / self.volume

    def summed_mean_squares(self, coefficients: Array) -> Array:
        """(n, columns) to (n,), over the elements. On a cut one, coefficients can be huge where the function is not."""
        cut = self.cut_interior
        on_cut = cut.of(coefficients, (0,) * self.domain.dimension) ** 2 @ cut.shares if len(cut) else 0
        return np.asarray(coefficients**2 @ (self._whole_measures > 0) + on_cut)

    def moments(self, coefficients: Array) -> Array:
        """The integrals of functions (n, columns) times each mode."""
        cut, underived = self.cut_interior, (0,) * self.domain.dimension
        on_cut = cut.transposed(cut.of(coefficients, underived) * cut.weights, underived) if len(cut) else 0
        return coefficients * self._whole_measures + on_cut

    @cached_property
    def _whole_measures(self) -> Array:
        return np.repeat(self.interior.measures * ~self.cut, self.elements.ranks)

    @cached_property
    def cut_interior(self) -> Patches:
        return Patches(self.elements, [patch for patch, cut in zip(self.interior.items, self.cut) if cut])

    def on_element(self, element: int, coefficients: Array, points: Array) -> Array:
        """One element's part of functions (n, columns), at any points."""
        elements = self.elements
        rule = Rule(2 * (points - elements.centres[element]) / elements.widths[element], np.zeros(len(points)))
        own = coefficients[:, elements.first[element] : elements.first[element + 1]]
        return elements.bases[element].values(own, rule, (0,) * self.domain.dimension)

    def gradient(self, components: int, element: Array, points: Array, factors: Mapping[Jet, Array]) -> Array:
        """Of the sum of `factors` times derivatives at points, each on its own element, by the coefficients."""
        gradient, elements = np.zeros((components, self.elements.first[-1])), self.elements
        for owner, rows in groups(element) if factors else ():
            half, columns = elements.widths[owner] / 2, slice(*elements.first[owner : owner + 2])
            rule = Rule((points[rows] - elements.centres[owner]) / half, np.zeros(len(rows)))
            for (component, orders), own in factors.items():
                gradient[component, columns] += elements.bases[owner].moments(own[None, rows], rule, orders)[
                    0
                ] / np.prod(half**orders)
        return gradient

    def fit(self, values: Array) -> Array:
        """The coefficients closest in L2 to values at the interior points."""
        interior, first, underived = self.interior, self.elements.first, (0,) * self.domain.dimension
        coefficients = np.empty((len(values), first[-1]))
        for rule, basis, run in interior.runs:
            own = values[:, interior.first[run.start] : interior.first[run.stop]].reshape(-1, len(rule.weights))
            fitted = (
                own @ basis.fitter if rule.shared else damped_fit(basis, rule, basis.table(rule, underived), own)[0]
            )
            coefficients[:, first[run.start] : first[run.stop]] = fitted.reshape(len(values), -1)
        return coefficients


def damped_fit(basis: Basis, rule: Rule, table: Array, values: Array) -> tuple[Array, Array]:
    """The c that minimise |table c - values|^2 + |noise c|^2 on part of a cell, and those least mean squares.

    Some modes nearly vanish there, and their networks' rounding forbids huge coefficients.
    """
    root, lower = np.sqrt(rule.weights), np.diag(basis.noise)
    fitted, rest = Householder(lower, root[:, None] * table).project(root * values)
    divide_rows(fitted, lower.T.copy(), transposed=True)
    return fitted, (rest**2).sum(axis=1)
