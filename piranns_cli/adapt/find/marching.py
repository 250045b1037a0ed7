"""A fit in time: one march for each trial, with the tangents carried along. Early trials are loose.

Tangents miss how the moment of a jump or an event moves, so with one the slopes come from further marches.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.find.data import magnitudes
from piranns_cli.adapt.find.model import Observed
from piranns_cli.adapt.find.search import MOST_TRIALS, Search
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.targets import Reading, Targets
from piranns_cli.adapt.time.allowance import TIGHTEST
from piranns_cli.adapt.time.march import March
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem

_LOOSEST = 1e-3  # tolerance of a trial
_AHEAD = 0.3  # a trial after a relative step s is solved to this times s^2: about how far off it still is
_NO_EFFECT = 1e-8  # of the predictions, when a number changes by its own size: tangents are known no better
_OWN_SHARE = 0.3  # of the difference from the companion: the march's likely error
_FOR_SLOPES = 0.01  # of the tolerance
_FINAL = Cause.MAX_SECONDS, Cause.MEMORY, Cause.BUG  # other values would fare no better


class Fit:
    def __init__(self, problem: Problem, method: Method):
        assert problem.found.data
        self.problem, self.method, self.data = problem, method, problem.found.data
        self.targets, self.deadline = Targets.of(problem, method), time.monotonic() + method.max_seconds
        self.search = Search(problem.found, smoothing=problem.found.smoothing)
        self.final = self.targets.tolerance  # for the last trial: tighter if the numbers need that

    def iterations(self, last: Iteration | None, done: int) -> Iterator[Iteration]:
        """A trial that was cut short starts again."""
        problem, search = self.problem, self.search
        tolerance = float(last.memory["trial"]) if last else _LOOSEST
        while search.trials < MOST_TRIALS:
            tolerance, ending, found = max(tolerance, self.final), None, problem.found
            predicted, theirs = np.full((2, len(self.data.values)), np.nan)
            slopes = np.zeros((len(predicted), len(found.values)))
            for iteration in self._march(problem, tolerance, done):
                assert iteration.predicted
                (rows, values, own), companion = iteration.predicted
                predicted[rows], slopes[rows, : own.shape[1]], theirs[rows] = values, own, companion
                if iteration.verdict:
                    ending = iteration
                else:
                    yield _on_trial(iteration)
                    done += 1
            slopes = self._differences(problem, tolerance) if ending and not self.problem.has_tangents else slopes
            # The march's own noise must not pass for an effect.
            effects = np.linalg.norm(slopes, axis=0) * magnitudes(found)
            slopes[:, (effects < _NO_EFFECT * np.linalg.norm(predicted)) & (found.values != 0)] = 0
            at = Observed(found.values, predicted - self.data.values, slopes, np.zeros(0), slopes[:0], np.zeros(0))
            if ending and not search.model and not np.isfinite(predicted).all():
                raise Stop(stopping.undefined(self.data.names[self.data.column[np.argmax(~np.isfinite(predicted))]]))
            kept = search.tell(at if ending else None, tolerance)
            assert search.model
            size = float(search.relative(search.step).max())
            if ending:
                yield (ending := self._concluded(ending, kept, tolerance, predicted - theirs))
                done += 1
                if ending.verdict:
                    return
            problem = problem.with_values(search.model.at.values + search.step, smoothing=search.model.smoothing)
            tolerance = min(_AHEAD * size**2, _LOOSEST) if kept else tolerance
            tolerance = 0.0 if tolerance < 10 * self.final else tolerance
        raise Stop(search.failure())

    def _differences(self, problem: Problem, tolerance: float) -> Array:
        """The slopes of the predictions, from whole marches.

        A step h errs by their tolerance over h. It must be short, since a prediction has a kink where the jump passes
        its time, and a fit within h of one can be off by as much.
        """
        found, slopes, tolerance = problem.found, [], max(_FOR_SLOPES * tolerance, TIGHTEST)
        for step in np.diag(tolerance**0.5 * magnitudes(found)):
            moves = np.clip(found.values + [step, -step], *found.bounds) - found.values
            predicted = np.full((2, len(self.data.values)), np.nan)
            for move, own in zip(moves, predicted):
                stretches = self._march(problem.with_values(found.values + move), tolerance, 0)
                for (rows, values, _), _ in filter(None, (each.predicted for each in stretches)):
                    own[rows] = values
            slopes.append((predicted[0] - predicted[1]) / (moves[0] - moves[1]).sum())
        return np.transpose(slopes)

    def _march(self, problem: Problem, tolerance: float, done: int) -> Iterator[Iteration]:
        """Ends without a verdict if the equations cannot be solved with these values, but could with earlier ones."""
        method = replace(self.method, tolerance=tolerance)
        context = Context(problem, method)
        context.deadline, context.overdue = self.deadline, self.deadline + 0.1 * method.max_seconds
        try:
            for iteration in March(problem, context).iterations(None, done):
                yield replace(iteration, memory=iteration.memory | {"trial": np.array(tolerance)})
        except Stop as stop:
            if not self.search.model or stop.verdict.cause in _FINAL:
                raise

    def _concluded(self, ending: Iteration, kept: bool, tolerance: float, differences: Array) -> Iteration:
        """With the errors of the numbers: the step that is left, and what the march's own error does to them."""
        search, found, targets = self.search, self.problem.found, self.targets
        assert search.model and ending.verdict
        if not kept:
            return _on_trial(ending)
        moved = np.abs(search.model.response[0] @ differences)
        left, spreads = float(search.relative(search.step).max()), search.standard_errors()
        errors = {own.name: e for own, e in zip(found.owners, zip(np.abs(search.step), moved)) if not own.axes}
        outputs, worst, unsolved = list[Reading](), 0.0, 0.0
        for name, own, weight in zip(self.problem.outputs.names, ending.outputs, targets.outputs):
            step, numerical = errors.get(name, (left * abs(own.value), 0.0))
            scale = max(abs(own.value), spreads.get(name, 0), 1e-300)  # it cannot be told from zero within its stderr
            error = own.error + step + _OWN_SHARE * numerical
            estimate = own.estimate + (error - own.error) / scale
            outputs.append(own._replace(error=error, estimate=estimate, stderr=spreads.get(name)))
            worst, unsolved = (
                max(worst, weight * (2 * step + numerical) / scale),
                max(unsolved, weight * numerical / scale),
            )
        change = np.linalg.norm(search.model.at.slopes @ search.step) / (np.linalg.norm(self.data.values) + 1e-300)
        verdict: Verdict | None = search.verdict
        if tolerance <= self.final and not verdict:
            if ending.verdict.cause is not Cause.CONFIRMED:
                verdict = ending.verdict
            elif max(worst, 2 * change) <= targets.tolerance and not search.model.indistinct.any():
                verdict = Verdict(
                    Cause.CONFIRMED,
                    f"The fit has settled, and other features confirm an error within {targets.tolerance:g}.",
                )
            elif unsolved > 0.5 * targets.tolerance:
                self.final *= max(0.2 * targets.tolerance / unsolved, 1e-2)
                verdict = stopping.rounding_floor() if self.final < TIGHTEST else None
        return replace(ending, verdict=verdict, outputs=outputs, notices=[*ending.notices, *search.notices()])


def _on_trial(iteration: Iteration) -> Iteration:
    """The errors of a march say nothing of how far its numbers are from the best ones."""
    outputs = [own._replace(error=np.nan, estimate=np.nan) for own in iteration.outputs]
    return replace(iteration, verdict=None, outputs=outputs, solution_estimate=None)
