"""The solutions on one space as a curve, and Newton's method on a plane across it: Keller's pseudo-arclength.

A vector x holds the coefficients u, the found numbers, and last the parameter; p stands for all but u. With the rows
C x + g = 0 of the constraints and of the plane, a step minimises |r + J du + G dp|^2. It is

    du = a + B dp - Z v,  with  a = -J^+ r,  B = -J^+ G,  Z = (J^T J)^-1 C_u^T,

and dp and the multipliers v come from a small dense system. So J is bordered and never filled, and may be nearly
singular, as it is at a fold.
"""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.find.data import magnitudes
from piranns_cli.adapt.solve import Solution, Step
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.forms.discretisation import Minimum
from piranns_cli.forms.gauge import remove_means
from piranns_cli.forms.loss import Loss
from piranns_cli.linalg.cgls import cgls
from piranns_cli.linalg.factorization import Factorization
from piranns_cli.problem.found import Series
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import sampled
from piranns_cli.space.faces import Contacts
from piranns_cli.space.fields.readings import Readings, read
from piranns_cli.space.space import Space

_NUDGE = 1e-5  # of a parameter, in a central difference
_MOST_STEPS, _MOST_JACOBIANS = 30, 4
_SLOW = 0.4  # an iteration that contracts by less gets a new Jacobian
_NOISE = 1e-7  # a step so small that does not contract is rounding
_ACCURACY = 1e-12  # of a constraint's quadrature


@dataclass(frozen=True, eq=False)
class Branch:
    """Without `follow` it is the homotopy of `rescue.py`, whose parameter s is the last of the problem's tables."""

    problem: Problem
    context: Context
    space: Space
    sizes: Array | None  # (components,) that lengths along it are relative to

    @property
    def ends(self) -> tuple[float, float]:
        follow = self.problem.follow
        return (follow.start, follow.end) if follow else (0.0, 1.0)

    @property
    def span(self) -> float:
        return self.ends[1] - self.ends[0]

    @property
    def count(self) -> int:
        """Of the coefficients."""
        return self.problem.components * int(self.space.elements.first[-1])

    @cached_property
    def contacts(self) -> Contacts:
        return Contacts(self.space, merge=True)

    @cached_property
    def guess(self) -> Array:
        """Where the homotopy starts."""
        problem, points = self.problem, self.space.interior.inputs.points
        values = np.nan_to_num(problem.guess(points)) if problem.guess else np.zeros((problem.components, len(points)))
        return np.concatenate([self.space.fit(values).ravel(), problem.found.values, [0.0]])

    def coefficients(self, x: Array) -> Array:
        return x[: self.count].reshape(self.problem.components, -1)

    def solution(self, x: Array) -> Solution:
        remove_means(self.problem, self.space, coefficients := self.coefficients(x).copy())
        return Solution(self.space, coefficients)

    def problem_at(self, x: Array) -> Problem:
        problem = self.problem.with_values(x[self.count : -1]) if self.problem.found else self.problem
        if problem.follow:
            return problem.with_functions(problem.follow.at(x[-1]))
        return problem.with_functions([Series("s", len(problem.tables) - 1, coefficients=x[-1:].copy())])

    def moved_to(self, space: Space, *vectors: Array) -> tuple["Branch", list[Array]]:
        """To a space that is refined from its own."""
        moved = [space.fit(Solution(self.space, self.coefficients(x)).on(space)).ravel() for x in vectors]
        return replace(self, space=space), [np.append(own, x[self.count :]) for own, x in zip(moved, vectors)]

    def samples(self, x: Array) -> Array:
        """(components, points), whose squares add up to its relative mean square."""
        sizes = np.ones(1) if self.sizes is None else self.sizes
        return self.space.values(self.coefficients(x)) * self._roots / sizes[:, None]

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(np.abs(self.space.interior.weights) / self.space.volume)

    def length(self, change: Array) -> float:
        return float(np.hypot(np.linalg.norm(self.samples(change)), change[-1] / self.span))

    def across(self, direction: Array) -> Array:
        """The row whose product with a vector is the inner product with this direction."""
        assert self.sizes is not None
        weighted = self.samples(direction) * self._roots / self.sizes[:, None]
        row = np.zeros(len(direction))
        row[: self.count] = self.space.interior.transposed(weighted, (0,) * self.space.domain.dimension).ravel()
        row[-1] = direction[-1] / self.span**2
        return row

    def along_the_parameter(self, x: Array) -> Array:
        return np.asarray((np.arange(len(x)) == len(x) - 1) / self.span)

    def corrected(self, x: Array, row: Array, reach: float, accuracy: float) -> "Linear | None":
        """The solution on the plane through x with this normal, if there is one within `reach` of it."""
        with suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            start, linear, last, jacobians = x, Linear(self, x), np.inf, 1
            for _ in range(_MOST_STEPS):
                size = self.length(step := linear.newton(x, row))
                x = x + step
                if not self.length(x - start) < reach or time.monotonic() > self.context.overdue:
                    return None
                if size < accuracy or _SLOW * last < size < _NOISE:
                    if self.length(x - linear.x) > accuracy:
                        del linear  # its factors are most of the memory
                        linear = Linear(self, x)
                        x = x + linear.newton(x, row)
                    linear.x = x
                    return linear
                if size > _SLOW * last:
                    if (jacobians := jacobians + 1) > _MOST_JACOBIANS:
                        return None
                    del linear
                    linear, size = Linear(self, x), np.inf
                last = size
        return None


class Linear:
    """The equations of a branch, linearised at or very near `x`."""

    def __init__(self, branch: Branch, x: Array):
        self.branch, self.x, coefficients = branch, x, branch.coefficients(x)
        with branch.context.stopwatch("assembly"):
            self.loss = Loss(branch.problem_at(x), branch.space, None, branch.sizes, coefficients, branch.contacts)
            self.jacobian = self.loss.jacobian(coefficients, {})
        self.factors = Factorization(self.jacobian)
        homotopy = not branch.problem.follow
        self._offset = self._residual(branch.guess) if homotopy else 0.0
        self._unmet = self._constraints(branch.guess)[0] if homotopy else 0.0
        sizes = np.append(magnitudes(self.loss.problem.found), max(abs(x[-1]), 1e-2 * abs(branch.span)))
        nudges = np.pad(np.diag(_NUDGE * sizes), ((0, 0), (branch.count, 0)))
        columns = np.array([(self.residual(x + own) - self.residual(x - own)) / (2 * own.sum()) for own in nudges])
        self.columns, self._tangents = columns, np.array([cgls(self.factors, own).x for own in columns])
        self._resisted = columns + self.jacobian @ self._tangents
        self._rows = self._constraint_rows()

    def _residual(self, x: Array) -> Array:
        return self.loss.residual(x[: self.branch.count], self.jacobian, self.branch.problem_at(x))

    def residual(self, x: Array) -> Array:
        return self._residual(x) - (1 - x[-1]) * self._offset

    def _constraints(self, x: Array) -> tuple[Array, Readings | None]:
        problem = self.branch.problem_at(x)
        if not problem.found.constraints:
            return np.zeros(0), None
        solution = Solution(self.branch.space, self.branch.coefficients(x))
        values, readings = read(problem.found.constraints, problem.domain, solution.field, np.zeros(1), _ACCURACY)
        return values[:, -1], readings

    def _constraint_rows(self) -> Array:
        branch, (values, readings) = self.branch, self._constraints(self.x)
        problem, rows = branch.problem, np.zeros((len(values), len(self.x)))
        if readings:
            for symbol, own in readings.reduced.items():
                rows[:, : branch.count] += np.outer(readings.slopes[symbol], own.gradient(branch.space))
            columns = dict(enumerate(problem.found.series, branch.count))
            for column, table in (columns | ({-1: problem.follow.parameter} if problem.follow else {})).items():
                rows[:, column] = readings.slopes.get(
                    sampled("found", table.source, (0,) * problem.domain.dimension), 0
                )
            rows[:, -1] += self._unmet
        return rows

    def solve(self, residual: Array, unmet: Array, row: Array, closely: bool = True) -> Array:
        """The change that answers a residual and constraints that are `unmet`. The last of those belongs to `row`."""
        count, rows = self.branch.count, np.vstack([self._rows, row])
        free = cgls(self.factors, residual, 1e-2).x if closely else -self.factors.solve(self.jacobian.adjoint(residual))
        if not rows[:, :count].any() and len(self._tangents) == 1:  # the parameter is simply given
            return np.append(free, 0) - unmet[0] / row[-1] * np.append(self._tangents, 1)
        duals, coupling = (
            self.factors.solve(rows[:, :count].copy()),
            rows[:, :count] @ self._tangents.T + rows[:, count:],
        )
        matrix = np.block([[self._resisted @ self._resisted.T, coupling.T], [coupling, -rows[:, :count] @ duals.T]])
        right = -np.append(self._resisted @ (residual + self.jacobian @ free), rows[:, :count] @ free + unmet)
        change, multipliers = np.split(np.linalg.solve(matrix, right), [len(self._tangents)])
        return np.append(free + change @ self._tangents - multipliers @ duals, change)

    def newton(self, x: Array, row: Array) -> Array:
        return self.solve(self.residual(x), np.append(self._constraints(x)[0] - (1 - x[-1]) * self._unmet, 0), row)

    def tangent(self, row: Array) -> Array:
        """Whose product with the row is one."""
        return self.solve(0 * self.columns[0], np.append(np.zeros(len(self._rows)), -1), row, closely=False)

    def response(self, residual: Array, closely: bool) -> Array:
        """With the parameter held."""
        return self.solve(residual, np.zeros(len(self._rows) + 1), self.branch.along_the_parameter(self.x), closely)

    def image(self, change: Array) -> Array:
        """J du + G dp"""
        return np.asarray(self.jacobian @ change[: self.branch.count] + change[self.branch.count :] @ self.columns)

    def errors(self, change: Array, residual: Array) -> Array:
        """(elements,) those of a change that leaves this residual, relative to its size: see `forms/weights.py`."""
        scaled, space = self.loss.scaled, self.branch.space
        size = space.mean_squares(self.branch.coefficients(change), 1) @ scaled.scales**-2.0
        return np.sqrt(
            np.maximum(self.jacobian.shares(residual), 0) / scaled.stiffness / space.volume / (size + 1e-300)
        )

    def step(self, before: Array | None) -> Step:
        solution = self.branch.solution(self.x)
        minimum = Minimum(solution.coefficients.ravel(), self.residual(self.x), self.factors, self.loss.shape)
        return Step(self.branch.problem_at(self.x), solution, self.loss, minimum, before)
