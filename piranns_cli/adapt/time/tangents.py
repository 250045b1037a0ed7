"""How the stages of a step change with the parameters and with the driven functions, by the step's own factors.

A tangent S solves the step's linearised equations. Their residual is a central difference of the true one, so it holds
for a nonlinear step too, whose factors are those of an earlier Jacobian and only precondition the iteration.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt.find.data import nudges
from piranns_cli.adapt.time.iteration import Anderson
from piranns_cli.adapt.time.system import System
from piranns_cli.arrays import Array
from piranns_cli.forms.time.stages import TimeStep
from piranns_cli.problem.found import Found, replaced
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.readings import read
from piranns_cli.space.fields.stepped import SteppedField
from piranns_cli.space.space import Space

_ACCURACY, _FOR_NEWTON = 1e-6, 1e-2  # of a tangent; and of one that only an iteration uses
_MOST_ITERATIONS = 30


@dataclass(frozen=True)
class Direction:
    """A change in all that a step starts from, or the values themselves."""

    parameters: Array
    state: Array  # (time derivatives, components, columns)
    start: Array  # (time derivatives, driven functions)
    driven: Array  # (stages, driven functions)


def with_driven(found: Found, step: TimeStep, start: Array, values: Array) -> tuple[TimeStep, Array]:
    """The step with these values of the driven functions at its stages; and those with their derivatives at its end."""
    levels, radau, functions = [values], step.radau, []
    for before in start:
        levels.append(step.slopes @ (levels[-1] - before))
    for index, own in enumerate(found.driven):
        series = [radau.series @ np.append(start[k, index], levels[k][:, index]) for k in range(own.order)]
        series.append(radau.series_of_stages @ levels[own.order][:, index])
        functions.append(own.during(step.start + step.length * np.arange(2), np.array(series)[:, None]))
    return replace(step, tables=replaced(step.tables, functions)) if functions else step, np.array(levels)[:-1, -1]


@dataclass(frozen=True)
class Linearisation:
    """About the solution `stages` of a step."""

    problem: Problem
    space: Space
    system: System
    step: TimeStep
    stages: Array
    start: Array
    driven: Array
    series: Callable[[Array, Array], Array]  # a state and stages to Legendre coefficients in time
    exact: bool  # whether the factors are this step's own

    def _across(self, direction: Direction, nudge: float, function: Callable[[TimeStep, float], Array]) -> Array:
        found, ends = self.problem.found, []
        for move in (nudge, -nudge):
            tables = replaced(self.step.tables, found.series_with(found.values + move * direction.parameters))
            step = replace(self.step, state=self.step.state + move * direction.state, tables=tables)
            step, _ = with_driven(
                found, step, self.start + move * direction.start, self.driven + move * direction.driven
            )
            ends.append(function(step, move))
        return np.asarray((ends[0] - ends[1]) / (2 * nudge))

    def constraints(self, step: TimeStep, stages: Array) -> Array:
        """(stages * constraints,)"""
        problem, ends = self.problem, step.start + step.length * np.arange(2)
        field, _ = SteppedField.of_steps(
            self.space, problem.domain.dimension - 1, ends, self.series(step.state, stages)[None]
        )
        times = step.start + step.length * step.radau.nodes
        return read(problem.found.constraints.given(step.tables), problem.domain, field, times, np.inf)[0].T.ravel()

    def tangent(self, direction: Direction, nudge: float, accuracy: float = _ACCURACY) -> tuple[Array, Array]:
        """The change in the stages, and that in the constraints."""
        tangent, anderson = np.repeat(direction.state[:1], len(self.stages), axis=0), Anderson()

        def residual(step: TimeStep, move: float) -> Array:
            return self.system.residual(step, self.stages + move * tangent)

        for _ in range(_MOST_ITERATIONS):
            data = self._across(direction, nudge, residual)
            if self.exact:
                tangent = tangent + self.system.response(self.step, data, _ACCURACY).reshape(tangent.shape)
                break
            now = self.system.iterate(self.step, tangent, data)
            tangent = tangent + anderson(now)
            if self._norm(now.update) <= accuracy * self._norm(tangent):
                break
        if not self.driven.size:
            return tangent, np.zeros(0)
        return tangent, self._across(
            direction, nudge, lambda step, move: self.constraints(step, self.stages + move * tangent)
        )

    def _norm(self, stages: Array) -> float:
        return float(np.sqrt(self.space.values(stages[-1]) ** 2 @ self.space.interior.weights).max())

    def coupling(self, accuracy: float = _FOR_NEWTON) -> tuple[Array, Array]:
        """For each driven function at each stage: the tangent. And the inverse of the constraints' derivatives."""
        known, length = self.system.couplings, float(f"{self.step.length:.9e}")
        if not (self.exact and length in known):
            known[length] = self._coupling(accuracy)
        return known[length]

    def _coupling(self, accuracy: float) -> tuple[Array, Array]:
        still = Direction(0 * self.problem.found.values, 0 * self.step.state, 0 * self.start, 0 * self.driven)
        sizes = np.maximum(np.abs(self.driven).max(axis=0), np.abs(self.start[0]))
        nudge = np.tile(np.where(sizes > 0, sizes, 1) * (1 if self.exact else 1e-4), len(self.driven))
        units = np.eye(self.driven.size).reshape(-1, *self.driven.shape)
        tangents, slopes = map(
            np.array, zip(*(self.tangent(replace(still, driven=u), h, accuracy) for u, h in zip(units, nudge)))
        )
        rows = np.abs(slopes * nudge[:, None]).max(axis=0) + 1e-300
        return tangents, nudge[:, None] * np.linalg.pinv((slopes * nudge[:, None] / rows).T, 1e-13) / rows

    def by_parameters(self, states: Array, starts: Array) -> tuple[Array, Array]:
        """From the tangents at the start, those of the stages, and those of the driven functions at the end."""
        stages, ends, coupling = [], [], self.coupling(_ACCURACY) if self.driven.size else None
        for unit, nudge, state, start in zip(np.eye(len(states)), nudges(self.problem.found), states, starts):
            driven = np.repeat(start[:1], len(self.stages), axis=0)
            tangent, unmet = self.tangent(Direction(unit, state, start, driven), nudge)
            if coupling:
                tangents, inverse = coupling
                change = -inverse @ unmet
                tangent, driven = tangent + np.tensordot(change, tangents, 1), driven + change.reshape(driven.shape)
            stages.append(tangent)
            ends.append(with_driven(self.problem.found, self.step, start, driven)[1])
        return np.array(stages), np.array(ends)
