"""A whole run: one adaptive loop over the domain, or a march through time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from piranns_cli.adapt.checkpoint import recall, remember
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.eigen.errors import ComplexModes
from piranns_cli.adapt.find.marching import Fit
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

_TIMES = 5, 61  # on the curves of outputs where time is an axis of the partition: on the way, and at the end


def iterations(problem: Problem, method: Method, last: Iteration | None = None, done: int = 0) -> Iterator[Iteration]:
    """Go on after `last`, the latest of `done` iterations. Ends with one that has a verdict, or with Stop."""
    if not (problem.spreads and method.tolerance):
        yield from _iterations(problem, method, last, done)
        return
    # Point sources are spread for one tolerance, and take their share of it.
    error, inner = max(spread.error for spread in problem.spreads), (1 - SPREAD_SHARE) * method.tolerance
    last = last if last and last.memory.get("spread") == error else None
    for each in _iterations(problem, replace(method, tolerance=inner), last, done):
        confirmed = each.verdict and each.verdict.cause is Cause.CONFIRMED
        reason = f"An error within {method.tolerance:g} is confirmed, with the spreading of point sources."
        yield replace(
            each,
            verdict=Verdict(Cause.CONFIRMED, reason) if confirmed else each.verdict,
            estimate=each.estimate and math.hypot(each.estimate, error),
            solution_estimate=each.solution_estimate and math.hypot(each.solution_estimate, error),
            outputs=[_widened(own, error) for own in each.outputs],
            memory=each.memory | {"spread": np.array(error)},
        )


def _widened(own: Reading, share: float) -> Reading:
    return own._replace(error=math.hypot(own.error, share * abs(own.value)), estimate=math.hypot(own.estimate, share))


def _iterations(problem: Problem, method: Method, last: Iteration | None, done: int) -> Iterator[Iteration]:
    if problem.eigen:
        yield from _modes(problem, method, last, done)
        return
    if last and last.found:
        problem.found.restore(last.found)
    else:
        problem.found.reset()
    if method.marches(problem) and problem.found.data:
        yield from Fit(problem, method).iterations(last, done)
        return
    context = Context(problem, method)
    if method.marches(problem):
        yield from March(problem, context).iterations(last, done)
    else:
        yield from _solves(problem, context, last, done)


def _modes(problem: Problem, method: Method, last: Iteration | None, done: int) -> Iterator[Iteration]:
    """A real problem starts again as a complex one, once it is seen to have complex modes."""
    assert problem.eigen
    if not last or len(last.field.weights) == problem.components:
        try:
            problem.eigen.set(problem.eigen.near or 0)
            for iteration in _solves(problem, Context(problem, method), last, done):
                yield iteration
                done += 1
            return
        except ComplexModes:
            last = None
    yield from _modes(problem.eigen.as_complex(), method, last, done)


def _solves(problem: Problem, context: Context, last: Iteration | None, done: int) -> Iterator[Iteration]:
    method = context.method
    loop = Loop(problem, context, method.tolerance, Degrees.of(problem, method.tolerance))
    # The first release marched through problems that are now taken whole, and its slabs are no state to go on from.
    state = recall(last, problem.domain, context.family) if last and "history" in last.memory else None
    earlier = done - (len(state.history) if state else 0)
    if state and (verdict := loop.verdict(state)):
        raise Stop(verdict)
    for state in loop.states(state):  # noqa: B020
        yield _report(problem, context, state, earlier)


def _report(problem: Problem, context: Context, state: State, earlier: int) -> Iteration:
    now, history, method, verdict = state.assessment, state.history, context.method, state.verdict
    best, estimate = len(history) - 1, now.reported if method.tolerance else None
    best_estimate, remarks = estimate, list(state.found.notices)
    if method.tolerance and not (
        verdict and verdict.cause in (Cause.CONFIRMED, Cause.UNBOUNDED, Cause.NOT_IDENTIFIABLE, Cause.NO_EIGENVALUE)
    ):
        # Estimates were calibrated differently from solve to solve; the predictions behind them compare fairly.
        # Of those that are about as good, the last is the most refined. But refinement amplifies rounding.
        scores = np.nan_to_num(history[:, PREDICTION if method.free else ESTIMATE], nan=np.inf)
        best = int(np.flatnonzero(scores <= 1.3 * scores.min())[0 if now.floored else -1])
        best_estimate = estimate and min(float(estimate * max(scores[best] / max(scores[-1], 1e-300), 1)), 1.0)
    if state.modes and problem.eigen and state.modes.count < problem.eigen.count:
        remarks.append(f"There are only {state.modes.count} eigenvalues.")
    if state.modes and problem.eigen and state.modes.count > problem.eigen.count:
        remarks.append(f"{state.modes.count} eigenvalues are given, so that a cluster or a conjugate pair is not cut.")
    if state.modes and state.modes.mixed and len(problem.outputs) > 1:
        cause = f"Modes {', '.join(map(str, state.modes.mixed))} each share a value with another, within its error"
        remarks.append(f"{cause}. Any combination of such modes is one too, and the outputs are those of one choice.")
    with context.stopwatch("solve"):
        field, found = state.solution.field, problem.found.arrays() if problem.found else None
        if state.modes:
            found = state.modes.arrays()
            field = replace(field, weights=found["modes"][0])
    targets = context.targets.for_modes(state.modes.count) if state.modes else context.targets
    outputs, curves = (
        state.outputs.readings(targets, estimate is not None) if state.outputs else [],
        None,
    )
    outputs = [own._replace(stderr=state.found.standard_errors.get(own.name)) for own in outputs]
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
        [*notices(problem, now.vanishing, outputs), *remarks],
        outputs=outputs,
        curves=curves,
        found=found,
    )
