"""What a solution predicts for the readings, and how that changes with the parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, groups
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.found import Found, replaced
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet
from piranns_cli.problem.tables import Table
from piranns_cli.space.fields.field import Field, mean_by_point
from piranns_cli.space.space import Space

_NUDGE = 1e-5  # of a parameter, in a central difference of a formula: both truncation and rounding are then near 1e-10


def magnitudes(found: Found) -> Array:
    """(parameters,) the size of each, or of the function that it belongs to."""
    sizes = np.maximum(np.abs(found.values), np.append(1e-3 * np.abs(found.guesses), 0 * found.pinned))
    for series in found.series:
        own = np.flatnonzero([owner is series for owner in found.owners])
        sizes[own] = sizes[own].max()
    return np.where(sizes > 0, sizes, 1)


def nudges(found: Found) -> Array:
    """(parameters,). A formula is exactly linear in an affine one, so there a long step only saves rounding."""
    affine = np.append(found.affine, np.ones(len(found.pinned), bool))
    return magnitudes(found) * np.where(affine, 1e3 * _NUDGE, _NUDGE)


class Predicted(NamedTuple):
    rows: Array  # the readings that a field covers
    values: Array
    slopes: Array  # (rows, parameters)


class Sensors:
    """The readings on a field. Its components may be followed by their derivatives by each parameter in turn."""

    def __init__(self, problem: Problem, field: Field):
        data, domain = problem.found.data, problem.domain
        assert data
        self.problem, self.data, self.field = problem, data, field
        times = field.partition.grid[-1][[0, -1]] + domain.extent[-1] * np.array([-1e-7, 1e-7])
        self.rows = np.flatnonzero((times[0] <= data.points[:, -1]) & (data.points[:, -1] <= times[1]))
        points = data.points[self.rows]
        points[:, -1] = np.clip(points[:, -1], *field.partition.grid[-1][[0, -1]])
        self._point, self._element = field.owners(domain, points)
        self._points, self._orders = points[self._point], sorted({j.orders for f in data.formulas for j in f.jets})
        self._jets = field.on_elements(self._element, self._points, self._orders)
        self._zones = field.zones[self._element] | domain.switches(self._points)

    def _evaluate(self, formula: Formula, jets: Array, own: Array) -> Array:
        unknowns = {jet: jets[self._orders.index(jet.orders), jet.source, own] for jet in formula.jets}
        normals = self.problem.domain.normals(self._points[own]) if "normal" in formula.kinds else None
        return formula(Inputs(self._points[own], normals, self._zones[own], unknowns))

    def _values(self, jets: Array, tables: Sequence[Table]) -> Array:
        values = np.zeros(len(self._point))
        for column, own in groups(self.data.column[self.rows[self._point]]):
            values[own] = self._evaluate(self.data.formulas[column].given(tables), jets, own)[0]
        return mean_by_point(values[None], self._point, len(self.rows))[0]

    def predict(self) -> Predicted:
        found, tables = self.problem.found, self.problem.tables
        own, *tangents = np.split(self._jets, self._jets.shape[1] // self.problem.components, axis=1)
        slopes = np.zeros((len(self.rows), len(tangents)))
        for index, (tangent, nudge) in enumerate(zip(tangents, np.diag(nudges(found)))):
            for sign in (1, -1):
                moved = replaced(tables, found.series_with(found.values + sign * nudge))
                slopes[:, index] += sign * self._values(own + sign * nudge[index] * tangent, moved) / (2 * nudge[index])
        return Predicted(self.rows, self._values(own, tables), slopes)

    def gradient(self, space: Space, weights: Array) -> Array:
        """Of the sum of the predictions times `weights`, by the coefficients."""
        shares = (weights[self.rows] / np.maximum(np.bincount(self._point, minlength=len(self.rows)), 1))[self._point]
        factors: dict[Jet, Array] = {}
        for column, own in groups(self.data.column[self.rows[self._point]]):
            formula = self.data.formulas[column]
            for jet, slope in zip(sorted(formula.jets), self._evaluate(formula, self._jets, own)[1:]):
                factors.setdefault(jet, np.zeros(len(shares)))[own] += shares[own] * slope
        return space.gradient(self.problem.components, self._element, self._points, factors)
