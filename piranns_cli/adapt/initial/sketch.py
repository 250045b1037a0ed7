"""Nested iteration: Newton's first steps are taken with the narrowest networks, whose Jacobians cost little."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.initial.guess import begin
from piranns_cli.adapt.solve import Solution, Step
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.forms.formulation import Strong
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.nonlinear import Minimizer
from piranns_cli.problem.problem import Problem
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space


def from_a_sketch(problem: Problem, context: Context, partition: Partition, degrees: Degrees) -> Step | None:
    """The first solve of a nonlinear problem, if full Newton steps lead to it.

    Its loss is then weighted for the solution's coefficients, and not for those at zero, which lack all convection.
    A user's guess may hold more than a sketch can, and on a line nothing is dear.
    """
    plain = problem.domain.time is None and problem.domain.dimension > 1 and not problem.guess
    if problem.linear or not (
        plain
        and isinstance(context.solver.formulation, Strong)
        and context.method.free
        and degrees.start > degrees.lowest
    ):
        return None
    with context.stopwatch("solve"):
        narrowest = replace(partition, grades=np.full(len(partition), degrees.lowest))
        sketch = _sketch(problem, Space(problem.domain, narrowest, context.family), context.deadline)
    if not sketch:
        return None
    with context.stopwatch("assembly"):
        space = Space(problem.domain, partition, context.family)
    step = context.solver(problem, space, *sketch)
    return None if step.minimum.damped else step


def _sketch(problem: Problem, space: Space, deadline: float) -> tuple[Solution, Array] | None:
    """With the scales of its unknowns. Its own coefficients cannot balance those: one that should be zero is noise."""
    with suppress(InputError, np.linalg.LinAlgError):  # the solve itself will say what is wrong
        loss, start = begin(Strong(), problem, space)
        assert start is not None and isinstance(loss, Loss)
        if (near := Minimizer(loss, {}, deadline).approach(start)) is not None:
            return Solution(space, near), loss.scaled.scales
    return None
