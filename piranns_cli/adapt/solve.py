"""One solve on one partition, and what is measured from it."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from piranns_cli.adapt.initial.guess import begin, other_starts
from piranns_cli.adapt.record import Stopwatch
from piranns_cli.arrays import Array
from piranns_cli.forms.assembly import BlockCache
from piranns_cli.forms.discretisation import Discretisation, Minimum, Unsuited
from piranns_cli.forms.formulation import Formulation, Strong
from piranns_cli.forms.gauge import remove_means
from piranns_cli.forms.in_turn import in_turn
from piranns_cli.forms.loss import Loss
from piranns_cli.problem.order import turns
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.field import Field, fitted
from piranns_cli.space.fields.transfer import transfer
from piranns_cli.space.space import Space

Result = TypeVar("Result")


@dataclass(eq=False)
class Solution:
    space: Space
    coefficients: Array  # (components, columns)

    @property
    def rank(self) -> int:
        return self.coefficients.size

    @cached_property
    def _fitted(self) -> tuple[Field, Array]:
        return fitted(self.space, self.coefficients)

    @property
    def field(self) -> Field:
        """The networks that are stored, and that outputs are read from."""
        return self._fitted[0]

    @property
    def misfits(self) -> Array:
        """(components, elements): each one's part of the mean square by which those differ from the solution."""
        return self._fitted[1] * self.space.interior.measures / self.space.volume

    @cached_property
    def values(self) -> Array:
        """(components, points), at the interior points."""
        return self.space.values(self.coefficients)

    def on(self, refined: Space) -> Array:
        """The values at the interior points of a space refined from this one."""
        return self.values if refined is self.space else transfer(self.space, self.coefficients, self.values, refined)


@dataclass(frozen=True, eq=False)
class Step:
    problem: Problem  # at the values of what is found that the solution belongs to, which the loss's may only be near
    solution: Solution
    loss: Discretisation
    minimum: Minimum
    before: Array | None  # the previous solution at this one's interior points

    @property
    def change(self) -> Array:
        return self.solution.values - (0 if self.before is None else self.before)

    @cached_property
    def residuals(self) -> Array:
        """(elements,) the norm of each one's part of the residual."""
        return np.sqrt(np.maximum(self.loss.shares(self.minimum), 0))

    def centred(self, coefficients: Array) -> Array:
        """With mean zero where the solution has it."""
        remove_means(self.problem, self.solution.space, coefficients := coefficients.copy())
        return coefficients

    def relative_size(self, coefficients: Array, sizes: Array) -> float:
        """The largest ratio of an unknown's root mean square to its size."""
        return float((np.sqrt(self.solution.space.mean_squares(coefficients, self.problem.parts)) / sizes).max())


def mean_squares(problem: Problem, space: Space, values: Array) -> Array:
    """Each element's part of each unknown's mean square over the domain, (unknowns, elements)."""
    squares = space.interior.total(values**2 * space.interior.weights) / space.volume
    return squares.reshape(len(problem.unknowns), problem.parts, -1).sum(axis=1)


class Solver:
    """Solves on one space after another, keeping what can be reused."""

    def __init__(self, formulation: Formulation, stopwatch: Stopwatch, deadline: float):
        self.formulation, self.stopwatch, self.deadline = formulation, stopwatch, deadline
        self.blocks: BlockCache = {}
        self.last_seconds = 0.0

    def __call__(self, problem: Problem, space: Space, previous: Solution | None, scales: Array | None) -> Step:
        begun = time.monotonic()
        with self.stopwatch("assembly"):
            before = previous.on(space) if previous else None
        far = previous is None and problem.domain.time is None

        def solve(formulation: Formulation) -> Step:
            step = None
            if before is not None and not problem.linear:
                with suppress(Unsuited):  # nearer to a corner, the last solution may be far too steep for a material
                    step = solve_from(formulation, before)
            step = step or solve_from(formulation, None)
            if step.loss.galerkin and step.minimum.damped and far:  # least squares may find one beyond the fold
                with suppress(Unsuited):
                    again = solve_from(formulation, solve_from(Strong(), None).solution.values)
                    return again if again.minimum.settled else step
            return step

        def solve_from(formulation: Formulation, values: Array | None) -> Step:
            with self.stopwatch("assembly"):
                loss, start = begin(formulation, problem, space, values, scales)
            with self.stopwatch("solve"):
                others = other_starts(problem, space) if far else None
                if isinstance(loss, Loss) and loss.weights is loss.scaled and start is not None and turns(problem):
                    loss, minimum = in_turn(loss, start, scales, others, self.deadline)
                else:
                    minimum = loss.minimize(start, others, self.blocks, self.deadline)
                if not np.isfinite(minimum.loss + np.sum(minimum.coefficients**2)):
                    raise np.linalg.LinAlgError("the solve overflowed")
                remove_means(problem, space, minimum.coefficients)
            self.stopwatch.seconds["assembly"] += loss.assembly_seconds
            self.stopwatch.seconds["solve"] -= loss.assembly_seconds
            return Step(problem, Solution(space, minimum.coefficients), loss, minimum, before)

        step = self.attempt(solve)
        self.last_seconds = time.monotonic() - begun
        return step

    def attempt(self, solve: Callable[[Formulation], Result]) -> Result:
        """Once the formulation turns out not to suit the problem, least squares takes over for good."""
        try:
            return solve(self.formulation)
        except Unsuited:
            self.formulation = Strong()
        return solve(self.formulation)
