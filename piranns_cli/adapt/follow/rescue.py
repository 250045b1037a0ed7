"""A nonlinear problem F(u) = 0 whose solve has stalled, reached from its guess g along a path, round any folds.

The path is F(u) + (1 - s) (k (u - g) - F(g)) = 0, from s = 0 to 1. From a zero guess that turns the data up gradually.
Otherwise it is mostly one implicit step of growing length, which leads to a stable solution with the guess's sign.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy

from piranns_cli.adapt.analysis import Analysis, Solved, Start
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.follow.branch import Branch
from piranns_cli.adapt.follow.walk import Walk
from piranns_cli.adapt.loop import Loop
from piranns_cli.adapt.solve import Solver
from piranns_cli.adapt.verdict import Stop
from piranns_cli.arrays import Array, Orders
from piranns_cli.errors import InputError
from piranns_cli.forms.rows import FormRows
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.found import Series
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import sampled
from piranns_cli.problem.tables import Table
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_AIMS = 1e-4, 1e-2  # for the error on the way: on a line, where nothing is dear, and with more axes
_PULL = 3
_MOST_POINTS = 60
_GIVEN_UP = 0.5  # of the furthest that it got: a path that has come back so far leads nowhere


@dataclass(frozen=True)
class Rescued(Analysis):
    inner: Analysis
    start: Start

    def begin(self, partition: Partition, degrees: Degrees) -> Solved:
        assert self.start.solution
        return self.inner.solve(self.context.solver, self.start.solution.space, self.start)

    def solve(self, solver: Solver, space: Space, start: Start) -> Solved:
        return self.inner.solve(solver, space, start)


class _Guess(Table):
    def __init__(self, problem: Problem, component: int):
        self.name, self.grid, self._guess, self._component = "guess", None, problem.guess, component

    def __call__(self, points: Array, orders: Orders) -> Array:
        assert self._guess
        return np.nan_to_num(self._guess(points)[self._component])


def _homotopy(problem: Problem, space: Space) -> Problem:
    """With the term in k. Each k is a multiple of |F(g)| / |g|, with the sign that the highest derivative has."""
    pde, count, underived = problem.pde, len(problem.tables), (0,) * problem.domain.dimension
    guesses = [_Guess(problem, k) for k in range(problem.components)] if problem.guess else []
    tables, residuals = (*problem.tables, *guesses, Series("s", count + len(guesses))), list(pde.residuals.expressions)
    rows, left = FormRows(pde, space.interior), 1 - sampled("found", len(tables) - 1, underived)
    if problem.guess:
        start = space.fit(values := np.nan_to_num(problem.guess(space.interior.inputs.points)))
        rows.linearize(start)
        unmet, orders = np.nan_to_num(rows.residuals(start)), pde.orders.max(axis=1)
        for k in (k for k in range(problem.components) if values[k].any()):
            own = np.flatnonzero((pde.equation_of == k) & (pde.component_of == k) & (orders > 0) & (orders % 2 == 0))
            for term in own[np.argsort(orders[own])][-1:]:
                sign = np.sign(np.nansum(rows.coefficients[term])) * (-1) ** (orders[term] // 2)
                pull = sympy.Float(_PULL * sign * np.linalg.norm(unmet[k]) / np.linalg.norm(values[k]))
                residuals[k] += (
                    pull * left * (sampled("unknown", k, underived) - sampled("table", count + k, underived))
                )
    return replace(problem, tables=tables, pde=Form(list(map(Equation, residuals, pde.keys)), tables))


def rescued(analysis: Analysis) -> Analysis | None:
    """The same analysis, starting at the end of the path, if that gets there."""
    problem, context, furthest = analysis.problem, analysis.context, 0.0
    space = analysis.space_on(Loop(analysis).first_partition())
    branch = Branch(_homotopy(problem, space), context, space, None)
    with suppress(Stop, InputError, np.linalg.LinAlgError), context.stopwatch("solve"), np.errstate(all="ignore"):
        walk = Walk.starting(branch, branch.guess, _AIMS[problem.domain.dimension > 1])
        for _ in range(_MOST_POINTS):
            linear, now, ends = walk.advance()
            for end in (own for own in ends if own.anchor[-1] > 0):
                branch, row = end.branch, end.branch.along_the_parameter(end.anchor)
                if last := branch.corrected(end.anchor, row, end.length, _AIMS[0]):
                    return Rescued(
                        problem,
                        context,
                        analysis,
                        Start(problem.with_values(last.x[branch.count : -1]), branch.solution(last.x)),
                    )
            if ends or linear.x[-1] < _GIVEN_UP * (furthest := max(furthest, linear.x[-1])):
                break
            walk.adapt(now)
    return None
