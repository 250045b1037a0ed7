"""One solve on one partition, and what is measured from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from piranns_cli.adapt.record import Stopwatch
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem
from piranns_cli.solvers.gauge import remove_means
from piranns_cli.solvers.loss import BlockCache, Loss
from piranns_cli.solvers.nonlinear import Minimizer, Minimum
from piranns_cli.solvers.weights import Penalties
from piranns_cli.space.field import Field
from piranns_cli.space.space import Space
from piranns_cli.space.transfer import transfer


@dataclass(eq=False)
class Solution:
    space: Space
    coefficients: Array  # (components, columns)

    @property
    def rank(self) -> int:
        return self.coefficients.size

    @cached_property
    def field(self) -> Field:
        return Field.of(self.space, self.coefficients)

    @cached_property
    def values(self) -> Array:
        """(components, points), at the interior points."""
        return self.space.values(self.coefficients)

    def on(self, refined: Space) -> Array:
        """The values at the interior points of a space refined from this one."""
        return self.values if refined is self.space else transfer(self.space, self.field, self.values, refined)


@dataclass(eq=False)
class Step:
    solution: Solution
    loss: Loss
    minimum: Minimum
    before: Array | None  # the previous solution at this one's interior points


def mean_squares(problem: Problem, space: Space, values: Array) -> Array:
    """Each element's part of each unknown's mean square over the domain, (unknowns, elements)."""
    squares = space.interior.total(values**2 * space.interior.weights) / space.volume
    return squares.reshape(len(problem.unknowns), problem.parts, -1).sum(axis=1)


class Solver:
    """Solves on one space after another, keeping what can be reused."""

    def __init__(self, penalties: Penalties | None, stopwatch: Stopwatch, deadline: float):
        self.penalties, self.stopwatch, self.deadline = penalties, stopwatch, deadline
        self._blocks: BlockCache = {}

    def __call__(self, problem: Problem, space: Space, previous: Solution | None, scales: Array | None) -> Step:
        with self.stopwatch("assembly"):
            before = previous.on(space) if previous else None
            loss, start = begin(problem, space, self.penalties, before, scales)
        with self.stopwatch("solve"):
            minimizer = Minimizer(loss, self._blocks, self.deadline)
            others = (space.fit(size * _tilted(problem, space)) for size in (1, 30, 1000) if not problem.guess)
            minimum = minimizer.minimize(start, previous is None and problem.domain.time is None, others)
            if not np.isfinite(minimum.loss + np.sum(minimum.coefficients**2)):
                raise np.linalg.LinAlgError("the solve overflowed")
            remove_means(problem, space, minimum.coefficients)
        self.stopwatch.seconds["assembly"] += minimizer.assembly_seconds
        self.stopwatch.seconds["solve"] -= minimizer.assembly_seconds
        return Step(Solution(space, minimum.coefficients), loss, minimum, before)


def begin(
    problem: Problem, space: Space, penalties: Penalties | None, before: Array | None, scales: Array | None
) -> tuple[Loss, Array | None]:
    """The loss, and the first of the possible starts at which it is finite and the equations keep their order."""
    if problem.linear:
        return Loss(problem, space, penalties, scales), None
    degenerate, errors, orders = [], [], problem.pde.orders.sum(axis=1)
    for values in _starts(problem, space, before):
        start = space.fit(values)
        try:
            loss = Loss(problem, space, penalties, scales, start)
        except InputError as error:
            errors.append(error)
            continue
        if values is before or loss.pde.means()[orders == orders.max()].any():
            return loss, start
        degenerate.append((loss, start))
    if degenerate:
        return degenerate[0]
    raise errors[0]


def _starts(problem: Problem, space: Space, before: Array | None) -> Iterator[Array]:
    points = space.interior.inputs.points
    if before is not None:
        yield before
    if problem.guess and np.isfinite(guess := problem.guess(points)).all():
        yield guess
    elif (initial := _initial_values(problem, space)) is not None:
        yield initial
    yield np.zeros((problem.components, len(points)))
    yield from (size * _tilted(problem, space) for size in (1, 0.3))


def _tilted(problem: Problem, space: Space) -> Array:
    """Neither zero nor flat, since either can make the coefficients of an equation vanish."""
    unit = (space.interior.inputs.points - problem.domain.low) / problem.domain.extent
    return np.tile(1 + unit.mean(axis=1) / 2, (problem.components, 1))


def _initial_values(problem: Problem, space: Space) -> Array | None:
    """The initial data held constant in time, for the components that a condition gives outright."""
    initial = next((condition for condition in problem.conditions if condition.initial), None)
    if initial is None:
        return None
    form, at = initial.form, space.interior.inputs
    points = at.points.copy()
    points[:, -1] = problem.domain.low[-1]
    places = (points - problem.domain.low) / problem.domain.extent @ np.sqrt([2, 3, 5, 7][: points.shape[1]])
    distinct, first, inverse = np.unique(places, return_index=True, return_inverse=True)
    at = Inputs(points[first], None, at[first].zones, dict.fromkeys(form.residuals.jets, np.zeros(len(distinct))))
    residuals = form.residuals(at) - (initial.target(at.points) if initial.target else 0)
    values = np.zeros((problem.components, len(distinct)))
    for (equation, component, orders), slope in zip(form.terms, form.coefficients(at)):
        if not any(orders) and np.sum(form.equation_of == equation) == 1:
            values[component] = -residuals[equation] / np.where(slope == 0, np.inf, slope)
    return np.nan_to_num(values[:, inverse])
