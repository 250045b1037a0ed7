"""A whole run: one adaptive loop over the domain, or a march through time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from piranns_cli.adapt.analysis import Analysis, Steady
from piranns_cli.adapt.checkpoint import recall, remember
from piranns_cli.adapt.contact import Contact
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.design.study import designed
from piranns_cli.adapt.eigen.analysis import Modal
from piranns_cli.adapt.eigen.errors import ComplexModes
from piranns_cli.adapt.find.analysis import Finder
from piranns_cli.adapt.find.marching import Fit
from piranns_cli.adapt.follow.path import Path, by_least_squares
from piranns_cli.adapt.follow.rescue import rescued
from piranns_cli.adapt.initial.neighbour import Neighbour
from piranns_cli.adapt.loop import Loop, State
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.stopping import ESTIMATE, PREDICTION, notices
from piranns_cli.adapt.targets import Curves, Reading
from piranns_cli.adapt.time.march import March
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.problem.deltas import SPREAD_SHARE
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.readings import read

_STALLS = Cause.NONLINEAR_STALL, Cause.NOT_FOUND
_LEAST_LEFT = 0.3  # of the tolerance, for the solve
_TIMES = 5, 61  # on the curves of outputs where time is an axis of the partition: on the way, and at the end


def iterations(
    problem: Problem, method: Method, last: Iteration | None = None, done: int = 0, neighbour: Neighbour | None = None
) -> Iterator[Iteration]:
    """Go on after `last`, the latest of `done` iterations. Ends with one that has a verdict, or with Stop."""
    several = len(set((method.tolerances or {}).values())) > 1  # the checks know only the least
    verdict = Verdict(Cause.CONFIRMED, "Further solves confirm that each error is within its own tolerance.")
    solves = (
        designed(problem, method, _afresh, last, done)
        if problem.design
        else _with_shares(problem, method, last, done, neighbour)
    )
    for each in solves:
        confirmed = each.verdict and each.verdict.cause is Cause.CONFIRMED
        yield replace(each, verdict=verdict) if several and confirmed else each


def _afresh(problem: Problem, method: Method, done: int, neighbour: Neighbour) -> Iterator[Iteration]:
    return _with_shares(problem, method, None, done, neighbour)


def _with_shares(
    problem: Problem, method: Method, last: Iteration | None, done: int, neighbour: Neighbour | None
) -> Iterator[Iteration]:
    facets = max((own.mesh.faceting for own in problem.domain.solids if own.mesh.curved), default=0.0)
    if not (method.tolerance and (problem.spreads or facets)):
        yield from _iterations(problem, method, last, done, neighbour)
        return
    # Point sources are spread, and curved faces made of triangles, for one tolerance. They take their share of it.
    error = max((spread.error for spread in problem.spreads), default=0.0) + facets
    left = (1 - SPREAD_SHARE * bool(problem.spreads)) * method.tolerance - facets
    last = last if last and last.memory.get("spread") == error else None
    causes = ["the spreading of point sources"] * bool(problem.spreads) + ["the facets of curved faces"] * bool(facets)
    verdict = Verdict(
        Cause.CONFIRMED, f"An error within {method.tolerance:g} is confirmed, with {' and '.join(causes)}."
    )
    if left < _LEAST_LEFT * method.tolerance:
        cause = f"The triangles that stand for the part's curved faces leave an error of {facets:.1e}."
        left, verdict = (
            min(facets, 0.1),
            Verdict(Cause.FACETS, f"{cause} Ask for a tolerance of {2 * facets:.0e} or more."),
        )
    for each in _iterations(problem, replace(method, tolerance=left), last, done, neighbour):
        yield replace(
            each,
            verdict=verdict if each.verdict and each.verdict.cause is Cause.CONFIRMED else each.verdict,
            estimate=each.estimate and math.hypot(each.estimate, error),
            solution_estimate=each.solution_estimate and math.hypot(each.solution_estimate, error),
            outputs=[_widened(own, error) for own in each.outputs],
            memory=each.memory | {"spread": np.array(error)},
        )


def _widened(own: Reading, share: float) -> Reading:
    return own._replace(error=math.hypot(own.error, share * abs(own.value)), estimate=math.hypot(own.estimate, share))


def _iterations(
    problem: Problem, method: Method, last: Iteration | None, done: int, neighbour: Neighbour | None
) -> Iterator[Iteration]:
    if problem.eigen:
        return _modes(problem, method, last, done)
    if problem.follow:
        return Path(problem, method, lambda analysis, done: _solves(analysis, None, done)).iterations(last, done)
    if not method.marches(problem):
        return _steady(problem, Context(problem, method, neighbour), last, done)
    problem = problem.with_stored(last.found) if last and last.found else problem
    return (Fit(problem, method) if problem.found.data else March(problem, Context(problem, method))).iterations(
        last, done
    )


def _steady(problem: Problem, context: Context, last: Iteration | None, done: int) -> Iterator[Iteration]:
    kind, functions = Finder if problem.found else Steady, any(own.axes for own in problem.found.series)
    if problem.obstacles:
        return _solves(Contact(problem, context, kind(problem, context)), last, done)
    plain = context.method.free and problem.domain.time is None and not (problem.found.data or functions)
    second = kind(problem, by_least_squares(problem, context.method, context)) if plain else None
    return _solves(kind(problem, context), last, done, second)


def _modes(problem: Problem, method: Method, last: Iteration | None, done: int) -> Iterator[Iteration]:
    """A real problem starts again as a complex one, once it is seen to have complex modes."""
    assert problem.eigen
    if not last or len(last.field.weights) == problem.components:
        try:
            for iteration in _solves(
                Modal(problem.with_eigenvalue(problem.eigen.near or 0), Context(problem, method)), last, done
            ):
                yield iteration
                done += 1
            return
        except ComplexModes:
            last = None
    yield from _modes(problem.eigen.as_complex(), method, last, done)


def _solves(
    analysis: Analysis, last: Iteration | None, done: int, second: Analysis | None = None
) -> Iterator[Iteration]:
    """If they stall, the `second` analysis starts again from the end of a path from the guess, if that has one."""
    loop = Loop(analysis)
    # The first release marched through problems that are now taken whole, and its slabs are no state to go on from.
    state = recall(last, analysis) if last and "history" in last.memory else None
    earlier = done - (len(state.history) if state else 0)
    if state and (verdict := loop.verdict(state)):
        raise Stop(verdict)
    for state in loop.states(state):  # noqa: B020
        iteration = state.findings.report(state.problem, _report(analysis.context, state, earlier))
        if second and (state.verdict.cause in _STALLS if state.verdict else loop.stalled(state)):
            if again := rescued(second):
                yield replace(iteration, verdict=None)
                yield from _solves(again, None, earlier + len(state.history))
                return
            second = None
        yield iteration


def _report(context: Context, state: State, earlier: int) -> Iteration:
    now, history, method, verdict = state.assessment, state.history, context.method, state.verdict
    best, estimate = len(history) - 1, now.reported if method.tolerance else None
    problem, best_estimate = state.problem, estimate
    if method.tolerance and not (
        verdict and verdict.cause in (Cause.CONFIRMED, Cause.UNBOUNDED, Cause.NOT_IDENTIFIABLE, Cause.NO_EIGENVALUE)
    ):
        # Estimates were calibrated differently from solve to solve; the predictions behind them compare fairly.
        # Of those that are about as good, the last is the most refined. But refinement amplifies rounding.
        scores = np.nan_to_num(history[:, PREDICTION if method.free else ESTIMATE], nan=np.inf)
        best = int(np.flatnonzero(scores <= 1.3 * scores.min())[0 if now.floored else -1])
        best_estimate = estimate and min(float(estimate * max(scores[best] / max(scores[-1], 1e-300), 1)), 1.0)
    with context.stopwatch("solve"):
        field, curves = state.solution.field, None
    outputs = (
        state.outputs.readings(state.findings.targets(context.targets), estimate is not None) if state.outputs else []
    )
    if outputs and problem.domain.time is not None:
        with context.stopwatch("indicator"):
            times = np.linspace(problem.domain.low[-1], problem.domain.high[-1], _TIMES[bool(verdict)])
            values = read(problem.outputs, problem.domain, field, times, context.targets.accuracy)[0]
        curves = Curves(times, values, np.where(times == problem.end, [[own.error] for own in outputs], np.nan))
    seconds = context.stopwatch.lap()
    return Iteration(
        field,
        state.solution.rank,
        state.indicators,
        state.residual,
        estimate,
        seconds,
        (earlier + best, earlier + best),
        best_estimate,
        remember(state),
        verdict,
        notices(problem, now.vanishing, outputs),
        outputs=outputs,
        curves=curves,
    )
