"""What a solution predicts for the readings, and how that changes with the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, groups
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.found import Found, replaced
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet
from piranns_cli.problem.tables import Table
from piranns_cli.space.fields.field import Field, mean_by_point
from piranns_cli.space.fields.readings import Readings, read
from piranns_cli.space.space import Space

_ACCURACY = 1e-11  # of an output that was measured, which is differenced too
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
        self._times = points[:, -1]
        local = np.flatnonzero([isinstance(data.formulas[column], Formula) for column in data.column[self.rows]])
        points = problem.into_box(points)
        point, self._element = field.owners(domain, points[local])
        self._point, self._columns = local[point], data.column[self.rows]
        self._formulas = {k: own for k, own in enumerate(data.formulas) if isinstance(own, Formula)}
        self._outputs = {k: own for k, own in enumerate(data.formulas) if isinstance(own, Outputs)}
        self._points = points[self._point]
        self._orders = sorted({(0,) * domain.dimension, *(j.orders for f in self._formulas.values() for j in f.jets)})
        self._jets = field.on_elements(self._element, self._points, self._orders)
        self._zones = field.zones[self._element] | domain.switches(self._points)

    def _evaluate(self, formula: Formula, jets: Array, own: Array) -> Array:
        unknowns = {jet: jets[self._orders.index(jet.orders), jet.source, own] for jet in formula.jets}
        normals = self.problem.domain.normals(self._points[own]) if "normal" in formula.kinds else None
        return formula(Inputs(self._points[own], normals, self._zones[own], unknowns))

    def _read(self, outputs: Outputs, weights: Array, rows: Array) -> tuple[Array, Readings]:
        field, times = replace(self.field, weights=weights), self._times[rows]
        return read(outputs, self.problem.domain, field, times, _ACCURACY, closely=len(times))

    def _values(self, mix: Array, tables: Sequence[Table]) -> Array:
        """Of a combination of the solution and its tangents."""
        jets = np.einsum(
            "m,omcp->ocp", mix, self._jets.reshape(len(self._orders), len(mix), self.problem.components, -1)
        )
        values = np.zeros(len(self._point))
        for column, own in groups(self._columns[self._point]):
            values[own] = self._evaluate(self._formulas[column].given(tables), jets, own)[0]
        values = mean_by_point(values[None], self._point, len(self.rows))[0]
        for column, own in (group for group in groups(self._columns) if group[0] in self._outputs):
            weights = np.tensordot(mix, np.split(self.field.weights, len(mix)), 1)
            values[own] = self._read(self._outputs[column].given(tables), weights, own)[0][0]
        return values

    def predict(self) -> Predicted:
        found, tables = self.problem.found, self.problem.tables
        own, *tangents = np.eye(len(self.field.weights) // self.problem.components)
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
        for column, own in groups(self._columns[self._point]):
            formula = self._formulas[column]
            for jet, slope in zip(sorted(formula.jets), self._evaluate(formula, self._jets, own)[1:]):
                factors.setdefault(jet, np.zeros(len(shares)))[own] += shares[own] * slope
        total = space.gradient(self.problem.components, self._element, self._points, factors)
        for column, own in (group for group in groups(self._columns) if group[0] in self._outputs):
            _, readings = self._read(self._outputs[column], self.field.weights[: self.problem.components], own[:1])
            for symbol, part in readings.reduced.items():
                total += weights[self.rows[own]].sum() * readings.slopes[symbol][0] * part.gradient(space)
        return total
