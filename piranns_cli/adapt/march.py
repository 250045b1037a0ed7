"""Long times: one space-time slab after another, each adapted alone and then let go.

A slab starts from the state in which the last one ended. Its error is what its own check measured, plus the
error in that state, carried through the slab by the linearised problem. If the total ends above the tolerance,
or soon looks set to, the march is repeated with tighter slabs. Tightening halfway would not do: the slabs would
resolve the rough error that they inherit.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from piranns_cli.adapt.checkpoint import from_arrays, to_arrays
from piranns_cli.adapt.degrees import STEP, Degrees
from piranns_cli.adapt.loop import Loop, State, Workshop
from piranns_cli.adapt.record import CONVERGED, NOT_CONVERGED, Iteration, Verdict
from piranns_cli.adapt.spectrum import ROUGH
from piranns_cli.adapt.step import Solution, mean_squares
from piranns_cli.adapt.verdict import Stop, notices, over_budget
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import START, Condition, Piece, Problem
from piranns_cli.solvers.gauge import remove_means
from piranns_cli.solvers.linear import least_squares
from piranns_cli.space.field import Field
from piranns_cli.space.space import Space

_SHORTEST = 2.0**-24  # of the interval
_TIGHTEST = 2e-11  # no slab is asked for less
_MOST_PASSES = 3
_FEW = 12  # elements; a slab with fewer would be no quicker
_MOST_STEPS = 6  # elements in the length of a slab, for the data alone


@dataclass
class Progress:
    """Where a march stands; a result file keeps it."""

    time: float
    length: float  # of the next slab
    degree: int  # that the next slab starts with
    norms: Array  # (unknowns,) integrals over the slabs so far of the mean square
    bounds: Array  # (unknowns,) the same of the error, as the checks vouch for it
    first: int  # the iteration that began this pass
    sharpness: Array  # (2,) sums over slabs of squared estimates and of squared bounds
    expected: Array  # (unknowns,) a cautious guess at what `norms` will come to
    tightening: float = 1.0
    forecast: float = 0.0  # of the bound at the end, where the errors of the slabs are seen to add up
    largest: float = 0.0  # of the slabs' own bounds
    passes: int = 1
    hold: int = 0  # slabs to go before a longer one is tried again
    trouble: bytes = b""  # why a slab fell short, if one did
    # An earlier pass: its first and last iteration, and its estimate.
    finished: Array = field(default_factory=lambda: np.array([-1, -1, np.inf]))

    @property
    def bound(self) -> float:
        return float(np.sqrt(self.bounds / np.maximum(self.norms, 1e-300)).max())

    @property
    def estimate(self) -> float:
        return max(self.bound * float(np.sqrt(self.sharpness[0] / max(self.sharpness[1], 1e-300))), np.finfo(float).eps)


class March:
    def __init__(self, problem: Problem, workshop: Workshop):
        self.problem, self.workshop, self.domain = problem, workshop, problem.domain
        self.tolerance, self.duration = workshop.method.tolerance or 1e-6, float(problem.domain.extent[-1])
        self.degrees = Degrees.of(problem, self.tolerance)

    def iterations(self, last: Iteration | None, done: int) -> Iterator[Iteration]:
        progress, ends = self._begin(done), None
        if last:
            progress = from_arrays(Progress, last.memory)
            ends = last.field, replace(last.field, weights=last.memory["error"])
            if verdict := self._verdict(progress):
                raise Stop(verdict)
        while True:
            doomed = progress.tightening == 1 and progress.forecast > self.tolerance > 30 * _TIGHTEST
            if doomed or progress.time == self.domain.high[-1]:
                progress, ends = self._again(progress, done), None
            state, start = self._slab(progress, ends[0] if ends else None)
            with self.workshop.stopwatch("indicator"):
                ends = state.solution.field, self._account(progress, state, start, ends[1] if ends else None)
            yield self._report(progress, state, ends[1], done)
            done += 1
            if self._verdict(progress) or (state.verdict and state.verdict.hopeless):
                return

    def _begin(self, done: int) -> Progress:
        partition, zeros = self.workshop.method.partition, np.zeros(len(self.problem.unknowns))
        length = self.duration / (partition[-1] if partition else 1)
        return Progress(float(self.domain.low[-1]), length, self.degrees.start, zeros, zeros, done, np.zeros(2), zeros)

    def _again(self, progress: Progress, done: int) -> Progress:
        again = replace(self._begin(done), expected=np.maximum(progress.norms, progress.expected))
        again.tightening = progress.tightening * min(0.3 * self.tolerance / max(progress.bound, progress.forecast), 0.3)
        if progress.time == self.domain.high[-1]:
            again.passes, again.expected = progress.passes + 1, progress.norms
            again.finished = np.array([progress.first, done - 1, progress.estimate])
        return again

    def _slab(self, progress: Progress, before: Field | None) -> tuple[State, Condition | None]:
        """Solve the next slab, shortening it until it is easy enough."""
        start, conditions = None, self.problem.conditions
        if before:
            start = Condition((Piece(START),), self.problem.state, ("initial",), self._state_at_end(before))
            conditions = (*(condition for condition in conditions if not condition.initial), start)
        while True:
            end = self._end_of_slab(progress)
            slab = self.problem.varied(self.domain.during(progress.time, end), conditions, keep_guess=before is None)
            share = 0.5 * max((end - progress.time) / self.duration, 0.01) ** 0.25
            tolerance = max(self.tolerance * progress.tightening * share, min(_TIGHTEST, self.tolerance))
            least_sizes = np.sqrt(np.maximum(progress.norms, progress.expected) / self.duration)
            loop = Loop(
                slab, self.workshop, tolerance, replace(self.degrees, start=progress.degree), least_sizes, not before
            )
            state = self._adapt(progress, loop, may_shorten=end - progress.time > _SHORTEST * self.duration)
            if state:
                self._plan_next(progress, state, end - progress.time)
                progress.time = end
                return state, start
            progress.hold = 3

    def _end_of_slab(self, progress: Progress) -> float:
        """Slabs end where data change abruptly, unless the equations do: what jumps there is settled inside a slab."""
        breaks = self.domain.breaks(self.domain.dimension - 1)
        limit = float(breaks[-1] if self.problem.interface else breaks[breaks > progress.time][0])
        end = progress.time + progress.length
        while self.problem.interface and np.abs(breaks[:-1] - end).min() < 1e-3 * progress.length:
            end += 0.003 * progress.length
        return limit if limit - end < 0.1 * progress.length else end

    def _adapt(self, progress: Progress, loop: Loop, may_shorten: bool) -> State | None:
        """The slab's last state, or None if a shorter slab would do better."""
        state, length = None, float(loop.problem.domain.extent[-1])
        try:
            for state in loop.states():
                if may_shorten and state.assessment.reducible > 30 * (loop.tolerance or 0) and _too_long(state):
                    # Even so rough a solve tells how large the solution gets, which spares a quiet start needless care.
                    squares = mean_squares(self.problem, state.solution.space, state.solution.values).sum(axis=1)
                    if progress.passes == 1:
                        progress.expected = np.maximum(progress.expected, 1e-2 * squares * length)
                    progress.length = length / 2
                    return None
                if may_shorten and len(state.history) == 1 and (steps := _steps(state)) > _MOST_STEPS:
                    progress.length = 2 * length / steps
                    return None
                if time.monotonic() > self.workshop.deadline:
                    raise Stop(over_budget(f"adapt.max_seconds = {self.workshop.method.max_seconds:g}"))
        except Stop as stop:
            if state is None or "max_seconds" in stop.verdict.reason:
                reached = f"The solution reaches t = {loop.problem.domain.low[-1]:.6g}."
                raise Stop(replace(stop.verdict, reason=f"{stop.verdict.reason} {reached}")) from None
            state.verdict = stop.verdict
        return state

    def _plan_next(self, progress: Progress, state: State, length: float) -> None:
        space, layers = state.solution.space, _layers(state)
        degree = np.median([basis.degree for basis in space.elements.bases]) - STEP  # before the check widened them
        easy = len(state.history) == 2 and state.assessment.change < 0.01 * self.tolerance
        progress.degree = int(
            np.clip(self.degrees.rounded(degree) - STEP * easy, self.degrees.start, self.degrees.highest)
        )
        progress.hold = max(progress.hold - 1, 0)
        if layers > 2.5 and len(space) > _FEW:
            progress.length, progress.hold = length / 2, 2
        elif layers < 1.6 and not progress.hold:
            progress.length = max(2 * length, progress.length)

    def _state_at_end(self, field: Field) -> Callable[[Array], Array]:
        terms = self.problem.state.terms
        orders = sorted({term.orders for term in terms})

        def values(points: Array) -> Array:
            earlier = points.copy()
            earlier[:, -1] = field.partition.grid[-1][-1] - 2 * self.domain.rounding[-1]
            derivatives = field.evaluate(self.domain, points, orders, seen_from=earlier)
            return np.array([derivatives[orders.index(term.orders), term.component] for term in terms])

        return values

    def _account(self, progress: Progress, state: State, start: Condition | None, carried: Field | None) -> Field:
        """Add a finished slab to the totals, and give the field of its error."""
        space, now, step, values = state.solution.space, state.assessment, state.step, state.solution.values
        # A slab at the floor of rounding still has a bound, and the total may yet be within the tolerance.
        if state.verdict and state.verdict.status != CONVERGED and not (now.floored and now.bound <= self.tolerance):
            progress.trouble = progress.trouble or f"Before t = {progress.time:.6g}: {state.verdict.reason}".encode()
        bound = now.bound if np.isfinite(now.bound) else 3 * now.estimate
        error = values - step.before if step and step.before is not None else values
        size = _relative_size(self.problem, space, error, now.sizes)
        coefficients = space.fit(error * (bound / max(size, 1e-300)))
        if step and start and carried:
            points = step.loss.conditions[start].patches.inputs.points
            disturbance = step.loss.disturbance(step.loss.conditions[start], self._state_at_end(carried)(points))
            response = least_squares(step.minimum.factors, disturbance, accuracy=1.0).reshape(coefficients.shape)
            remove_means(self.problem, space, response)
            coefficients += response
            self._forecast(progress, _relative_size(self.problem, space, space.values(response), now.sizes))
        progress.largest = max(progress.largest, bound)
        total, length = Solution(space, coefficients), float(space.domain.extent[-1])
        squares = mean_squares(self.problem, space, values).sum(axis=1)
        progress.norms = progress.norms + length * np.where(now.vanishing, now.sizes**2, squares)
        progress.bounds = progress.bounds + length * mean_squares(self.problem, space, total.values).sum(axis=1)
        progress.sharpness = progress.sharpness + np.square([now.estimate, bound])
        return total.field

    def _forecast(self, progress: Progress, inherited: float) -> None:
        """Errors that nothing damps grow like a random walk, whose root mean square is 0.7 of its last value."""
        elapsed = (progress.time - self.domain.low[-1]) / self.duration
        adds_up = inherited > 2 * progress.largest and elapsed < 0.3 and not progress.trouble
        progress.forecast = 0.7 * inherited / np.sqrt(elapsed) if adds_up else 0.0

    def _verdict(self, progress: Progress) -> Verdict | None:
        if progress.time < self.domain.high[-1]:
            return None
        if trouble := progress.trouble.decode():
            return Verdict(NOT_CONVERGED, trouble)
        if progress.bound <= self.tolerance:
            return Verdict(CONVERGED, f"Solves with new features confirm an error within {self.tolerance:g}.")
        if progress.passes < _MOST_PASSES and self.tolerance * progress.tightening > 3 * _TIGHTEST:
            return None
        cause = "Errors grow in time faster than tighter steps can make up for, as in an unstable or chaotic flow."
        return Verdict(NOT_CONVERGED, f"{cause} Ask for less, or for a shorter time.")

    def _report(self, progress: Progress, state: State, error: Field, index: int) -> Iteration:
        verdict = state.verdict if state.verdict and state.verdict.hopeless else self._verdict(progress)
        solution, estimate = (progress.first, index), progress.estimate
        first, last, earlier = progress.finished
        whole = progress.time == self.domain.high[-1]
        if first >= 0 and not (whole and (estimate < earlier or verdict and verdict.status == CONVERGED)):
            solution, estimate = (int(first), int(last)), float(earlier)
        return Iteration(
            state.solution.field,
            state.solution.rank,
            state.indicators,
            state.residual,
            progress.estimate,
            self.workshop.stopwatch.lap(),
            solution,
            estimate,
            to_arrays(progress) | {"error": error.weights},
            verdict,
            notices(self.problem, state.assessment, vanishing=False),
        )


def _relative_size(problem: Problem, space: Space, values: Array, sizes: Array) -> float:
    return float((np.sqrt(mean_squares(problem, space, values).sum(axis=1)) / sizes).max())


def _steps(state: State) -> float:
    """How many elements the slab is long, where it is least divided."""
    space = state.solution.space
    return float(space.domain.extent[-1] / space.elements.widths[:, -1].max())


def _layers(state: State) -> float:
    """How many elements the slab has for each one at its start or end."""
    partition, cells = state.solution.space.partition, state.solution.space.elements.cells
    low, high = partition.low[cells, -1], (partition.low + partition.size)[cells, -1]
    return len(cells) / max(np.sum(low == 0), np.sum(high == partition.end[-1]))


def _too_long(state: State) -> bool:
    """Whether much of the slab needs halving in time, or its nonlinear solve went astray."""
    space, now = state.solution.space, state.assessment
    spans = space.elements.widths[:, -1] / space.domain.extent[-1]
    hurried = (now.spectrum.rate > ROUGH) & now.spectrum.rough_axes[:, -1] & ~space.cut
    widespread = space.interior.measures @ (hurried & (now.spectrum.tail > 1e-3) | (spans < 0.3)) > 0.4 * space.volume
    linear = state.step is None or state.step.loss.problem.linear
    astray = not now.settled or (now.unexplained and now.predicted > 1e-4) or (state.step and state.step.minimum.damped)
    return bool(widespread or (astray and not linear))
