"""A whole run with a design or with derivatives. Its last solve is the one that is kept."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from piranns_cli.adapt.design.optimum import TIGHTEST, Optimum, Search, step_for
from piranns_cli.adapt.design.trials import Run, Trials, Unsolved, failure
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.design import Derivative
from piranns_cli.problem.problem import Problem

_UNASKED = 1e-2  # the tolerance of a number or a derivative that none is asked of
_ROUNDS = 3  # of shorter steps or tighter solves
_OWN_SHARE = 0.5  # of the tolerance, for the last solve
_ZERO = 0.1  # of its output over its number: what a derivative is measured against if it cannot be told from zero


def designed(problem: Problem, method: Method, run: Run, last: Iteration | None, done: int) -> Iterator[Iteration]:
    assert problem.design
    design, targets, trials = problem.design, Targets.of(problem, method), Trials(problem, method, run, last, done)
    asked = np.where(targets.outputs > 0, targets.tolerance / (targets.outputs + 1e-300), np.inf)
    x, further, optimum, derivatives = np.array(list(design.values.values())), np.zeros((2, len(asked))), None, []
    try:
        if design.free:
            optimum = yield from _optimum(trials, asked)
            x, count = optimum.x, len(design.free)
            further[0] = np.abs(optimum.model.slopes[: len(asked), :count]) @ optimum.errors
            further[1, :count] = optimum.sizes * (np.abs(x[:count]) < SAFETY * optimum.errors)
        for own in design.derivatives:
            reads = list(map(design.reads, own.slopes))
            value, added = yield from _derivative(trials, own, x, min(asked[reads].min(initial=np.inf), _UNASKED))
            derivatives.append(replace(own.table, coefficients=np.array([value])))
            further = further + added
        final = trials.problem_at(x).with_functions(derivatives)
    except Unsolved as error:
        raise failure(error) from None
    tolerances = method.tolerances and {name: _OWN_SHARE * own for name, own in method.tolerances.items()}
    found = {"derivatives": np.array([own.coefficients[0] for own in derivatives])}
    for iteration in run(
        final, trials.method_for(_OWN_SHARE * targets.tolerance, tolerances), trials.done, trials.neighbour
    ):
        iteration = _with_errors(iteration, further, asked, optimum)
        yield trials.stamped(replace(iteration, found=(iteration.found or {}) | found), x)


def _optimum(trials: Trials, asked: Array) -> Generator[Iteration, None, Optimum]:
    """If only outputs are asked for, the numbers must still be good enough for those."""
    count = len(trials.design.free)
    wanted = np.minimum(asked[:count], _UNASKED)
    for _ in range(_ROUNDS):
        optimum = yield from Search(trials, wanted).run()
        model = optimum.model
        moved = np.abs(model.slopes[: len(asked), :count]) @ optimum.errors
        excess = np.nan_to_num(moved / (_OWN_SHARE * asked * np.abs(model.values[: len(asked)]) + 1e-300))[count:].max(
            initial=0
        )
        if optimum.verdict or excess <= 1:
            break
        wanted = np.minimum(wanted, optimum.errors / np.abs(optimum.x[:count] + 1e-300) / excess).clip(TIGHTEST)
    return optimum


def _derivative(
    trials: Trials, own: Derivative, x: Array, wanted: float
) -> Generator[Iteration, None, tuple[float, Array]]:
    """Its value, and what it adds to the `further` errors and sizes of the outputs."""
    k, unbounded = trials.names.index(own.name), np.tile([[-np.inf], [np.inf]], len(x))
    size, step = abs(x[k]) or 1.0, step_for(wanted)
    tolerance = max(wanted * step / SAFETY, TIGHTEST)
    for _ in range(_ROUNDS):
        model = yield from trials.model(
            x, step * size * (np.arange(len(x)) == k), unbounded, tolerance, [own.probe], 4, False
        )
        slope, noise, truncation = (array[own.probe, k] for array in (model.slopes, model.noise, model.truncation))
        least = _ZERO * abs(model.values[own.probe]) / size * (abs(slope) < SAFETY * (noise + truncation))
        allowed = _OWN_SHARE * wanted * max(abs(slope), least) + 1e-300
        if noise + truncation <= allowed:
            break
        shorter = float(np.clip(0.3 * allowed / (truncation + 1e-300), 1e-2, 1)) ** 0.5
        step, tolerance = step * shorter, max(tolerance * min(0.2 * allowed * shorter / (noise + 1e-300), 1), TIGHTEST)
    return float(slope), np.outer([noise + truncation, least], np.abs(model.values[own.slopes]))


def _with_errors(iteration: Iteration, further: Array, asked: Array, optimum: Optimum | None) -> Iteration:
    """`further` holds the errors that the numbers and the derivatives add, and the least sizes to measure them by."""
    outputs, verdict = [], iteration.verdict
    for own, more, floor, allowed in zip(
        iteration.outputs, *(np.resize(each, len(iteration.outputs)) for each in (*further, asked))
    ):
        size = max(abs(own.value), own.error / own.estimate if own.estimate else 0)
        size = max(size, floor) + 1e-300
        outputs.append(own._replace(error=own.error + more, estimate=own.estimate + more / size))
        if verdict and verdict.cause is Cause.CONFIRMED and more / size > (1 - _OWN_SHARE / SAFETY) * allowed:
            cause = f"The output '{own.name}' is confirmed only to {more / size:.0e}: it rests on differences."
            verdict = Verdict(Cause.ROUNDING, f"{cause} Ask less of it.")
    if verdict and verdict.cause is Cause.CONFIRMED:
        verdict = Verdict(Cause.CONFIRMED, "Solves at nearby values confirm that each error is within its tolerance.")
    if optimum:
        verdict, iteration = (
            verdict and (optimum.verdict or verdict),
            replace(iteration, notices=[*iteration.notices, *optimum.remarks]),
        )
    return replace(iteration, outputs=outputs, verdict=verdict)
