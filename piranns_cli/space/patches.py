"""Point sets on elements, held flat so that expressions are evaluated on all of them at once."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, Orders, offsets
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.features.basis import Basis, prepare
from piranns_cli.space.features.quadrature import Rule
from piranns_cli.space.smoothing import Projection


@dataclass(frozen=True, eq=False)
class Elements:
    """An element is the part of one cell in one zone, with a network of its own mapped to the whole cell."""

    cells: Array  # (n,)
    zones: Array  # (n,)
    centres: Array  # (n, d)
    widths: Array  # (n, d)
    bases: list[Basis]

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def ranks(self) -> Array:
        return np.array([basis.rank for basis in self.bases])

    @cached_property
    def first(self) -> Array:
        """Element j owns columns first[j]:first[j + 1] of the coefficients, which are (components, first[-1])."""
        return offsets(self.ranks)


class Patch(NamedTuple):
    element: int
    rule: Rule
    measure: float  # its volume, area or length
    normals: Array | None = None  # (d,) or (q, d)
    side: str = ""  # the side of the box that it lies on, if any
    facing: int = 0  # on an interface: further bits for its zone, which tell of the other side

    @property
    def is_flat(self) -> bool:
        """Whether it lies on a face of its cell."""
        return self.normals is not None and self.normals.ndim == 1

    def in_space(self) -> "Patch":
        """Without what `Patches.during` added to its normals."""
        return self if self.normals is None else self._replace(normals=self.normals[..., : self.rule.points.shape[1]])


def _appended(columns: Array, value: float) -> Array:
    return np.column_stack([columns, np.full(len(columns), value)])


class Patches:
    """Consecutive patches with one rule and one basis are computed together."""

    def __init__(self, elements: Elements, patches: Sequence[Patch]):
        self.elements, self.items = elements, patches
        self.element = np.array([patch.element for patch in patches], np.int64)
        self.measures = np.array([patch.measure for patch in patches])
        self.counts = np.array([len(patch.rule.weights) for patch in patches], np.int64)
        self.first = offsets(self.counts)  # patch i owns points first[i]:first[i + 1]
        self.runs: list[tuple[Rule, Basis, slice]] = []
        self._smoothed, self._projections = dict[Jet, tuple[Array, Array]](), dict[tuple[int, int], Projection]()
        start, self._stretches = 0, dict[Orders, Array]()
        for (rule, basis), run in groupby(patches, lambda patch: (patch.rule, elements.bases[patch.element])):
            self.runs.append((rule, basis, slice(start, start := start + len(list(run)))))

    @classmethod
    def sorted(cls, elements: Elements, patches: Iterable[Patch]) -> "Patches":
        kinds: dict[tuple[Rule, Basis], list[Patch]] = {}
        for patch in patches:
            kinds.setdefault((patch.rule, elements.bases[patch.element]), []).append(patch)
        return cls(elements, [patch for kind in kinds.values() for patch in kind])

    def __len__(self) -> int:
        return len(self.items)

    def at_points(self, values: Array) -> Array:
        """One value for each patch, (..., patches), to one for each point."""
        return np.repeat(values, self.counts, axis=-1)

    def total(self, values: Array) -> Array:
        """The sum over each patch's points, (..., points) to (..., patches)."""
        return np.add.reduceat(values, self.first[:-1], axis=-1)

    def mean(self, values: Array) -> Array:
        return self.total(values * self.shares)

    @cached_property
    def shares(self) -> Array:
        """Each point's share of its patch."""
        return np.concatenate([np.zeros(0), *(patch.rule.weights for patch in self.items)])

    @cached_property
    def weights(self) -> Array:
        return self.shares * self.at_points(self.measures)

    def reference_points(self) -> Array:
        """(d, points), each in its own cell's coordinates."""
        parts = [
            np.tile(rule.points.T, n) if (n := run.stop - run.start) > 1 else rule.points.T
            for rule, _, run in self.runs
        ]
        points = np.empty((self.elements.centres.shape[1], self.first[-1]))
        return np.concatenate(parts, axis=1, out=points) if parts else points

    @cached_property
    def inputs(self) -> Inputs:
        points, normals = self.reference_points(), None
        points *= self.at_points(self.elements.widths[self.element].T / 2)
        points += self.at_points(self.elements.centres[self.element].T)
        if self.items and self.items[0].normals is not None:
            normals = np.empty(points.T.shape)
            for patch, start, stop in zip(self.items, self.first.tolist(), self.first[1:].tolist()):
                normals[start:stop] = patch.normals
        return Inputs(points.T, normals, self.zones)

    @property
    def zones(self) -> Array:
        """At every point."""
        facing = np.array([patch.facing for patch in self.items], np.int64)
        return self.at_points(self.elements.zones[self.element] | facing)

    def values(self, coefficients: Array, jet: Jet) -> Array:
        """A derivative of one component at every point."""
        return self.of(coefficients[jet.source : jet.source + 1], jet.orders)[0]

    def of(self, coefficients: Array, orders: Orders) -> Array:
        """A derivative of several functions (n, columns) at every point, (n, points)."""
        count, parts = len(coefficients), []
        for (rule, basis, run), (columns, _) in zip(self.runs, self._places):
            own = coefficients[:, columns].reshape(count, run.stop - run.start, basis.rank)
            own = own * self.stretch_of(orders)[run, None] if any(orders) else own
            parts.append(basis.values(own.reshape(-1, basis.rank), rule, orders).reshape(count, -1))
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros((count, 0)), *parts], axis=1)

    def transposed(self, values: Array, orders: Orders) -> Array:
        """The transpose of `of`."""
        values = values * self.at_points(self.stretch_of(orders)) if any(orders) else values
        coefficients = np.zeros((len(values), self.elements.first[-1]))
        for (rule, basis, _), (columns, points) in zip(self.runs, self._places):
            own = basis.moments(values[:, points].reshape(-1, len(rule.weights)), rule, orders).reshape(len(values), -1)
            if isinstance(columns, slice):
                coefficients[:, columns] += own
            else:
                np.add.at(coefficients.T, columns, own.T)
        return coefficients

    @cached_property
    def _places(self) -> list[tuple[Array | slice, slice]]:
        """Each run's columns and points."""
        prepare(run[:2] for run in self.runs)
        places: list[tuple[Array | slice, slice]] = []
        for _, basis, run in self.runs:
            first, points = self.elements.first[self.element[run]], slice(self.first[run.start], self.first[run.stop])
            if len(first) == 1 or (np.diff(first) == basis.rank).all():
                places.append((slice(first[0], first[-1] + basis.rank), points))
            else:
                places.append(((first[:, None] + np.arange(basis.rank)).ravel(), points))
        return places

    def stretch_of(self, orders: Orders) -> Array:
        if orders not in self._stretches:
            self._stretches[orders] = self.stretch(np.array([orders]))[0]
        return self._stretches[orders]

    def during(self, axes: int, middle: float, length: float) -> "Patches":
        """The same patches with a time axis after their first `axes`, as they are in the middle of a step."""
        extended, at, elements = copy(self), self.inputs, self.elements
        extended.elements = replace(
            elements,
            centres=_appended(elements.centres[:, :axes], middle),
            widths=_appended(elements.widths[:, :axes], length),
        )
        normals = None if at.normals is None else _appended(at.normals, 0)
        extended.inputs = Inputs(_appended(at.points[:, :axes], middle), normals, at.zones)
        return extended

    def stretch(self, orders: Array) -> Array:
        """What turns reference derivatives into physical ones, (len(orders), patches)."""
        return np.prod((2 / self.elements.widths[self.element]) ** orders[:, None], axis=2)

    def evaluate(self, formula: Formula, unknowns: dict[Jet, Array]) -> Array:
        at = self.inputs

        def inward(rows: Array) -> Array:
            centres = self.elements.centres[self.at_points(self.element)[rows]]
            step = self.elements.widths[self.at_points(self.element)[rows]] * np.where(centres < at.points[rows], -1, 1)
            return at.points[rows] + 1e-10 * step

        return formula.limit(Inputs(at.points, at.normals, at.zones, unknowns, {}, self.smoothed(formula)[0]), inward)

    def smoothed(self, formula: Formula) -> tuple[dict[Jet, Array], Array]:
        """The values of its large tables, and the patches on which projections stand in for all of those."""
        jets = [jet for jet in formula.tabled if formula.tables[jet.source].slack and self.inputs.normals is None]
        if not jets:
            return {}, np.zeros(len(self), bool)
        for jet in (jet for jet in jets if jet not in self._smoothed):
            table, values, holds = formula.tables[jet.source], np.empty(self.first[-1]), np.zeros(len(self), bool)
            for _, basis, run in (run for run in self.runs if run[0].shared):
                if (key := (jet.source, run.start)) not in self._projections:
                    own = self.element[run]
                    self._projections[key] = Projection(
                        table, self.elements.centres[own], self.elements.widths[own], basis.points
                    )
                values[self.first[run.start] : self.first[run.stop]] = self._projections[key](jet.orders).ravel()
                holds[run] = self._projections[key].holds
            if (rest := ~self.at_points(holds)).any():
                values[rest] = table(self.inputs.points[rest], jet.orders)
            self._smoothed[jet] = values, holds
        every = np.all([self._smoothed[jet][1] for jet in jets], axis=0)
        return {jet: self._smoothed[jet][0] for jet in jets}, every

    def jets(self, coefficients: Array | None, jets: Iterable[Jet]) -> dict[Jet, Array]:
        """Values of the unknowns for `evaluate`; None stands for zero coefficients."""
        if coefficients is None:
            return dict.fromkeys(jets, np.zeros(self.first[-1]))
        return {jet: self.values(coefficients, jet) for jet in jets}
