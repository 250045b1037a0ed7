"""One step after another: its length, what it may err by, and what to change when it errs by more."""

import math
import time
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.initial.narrow import hidden_peaks
from piranns_cli.adapt.time import remesh
from piranns_cli.adapt.time.allowance import TIGHTEST, Allowance
from piranns_cli.adapt.time.pair import Errors, Pair
from piranns_cli.adapt.time.progress import RAMP_SHARE, Progress
from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.adapt.time.symbol import growth_rate
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.partition import Partition
from piranns_cli.space.space import Space

_ITERATION = 0.02  # of the allowed error: what a nonlinear iteration may leave
_FAILURES = 4  # of the iteration in the first step, after which shorter steps are not the cure
_SCREEN = 3  # a companion that foresees this multiple of the allowed error spares the march its attempt
# A long implicit step damps a growing mode, and a small one then vanishes unseen. So steps may last a / rate, or b
# times the time so far: until the mode has had time to grow out of rounding, they are short enough to follow it.
_UNSTABLE = 3.0, 0.2
_SHORTEST = 2.0**-44  # of a segment
_MOST_SHRINKING, _MOST_GROWTH = 32, 16
_TREND = 1.5  # the most that the longest step is foreseen to change by
_COLUMNS_PER_STEP = 30  # a factorisation takes as long as one step for every so many columns of a block
_WORTH_MERGING = 0.7  # of the elements: fewer must be left for new factors to pay
_SHOCK_WIDTH = 2e-3  # of the domain
_CHATTER = 20  # steps without a solution, which shorter ones have only put off


class Taken(NamedTuple):
    space: Space
    series: Array  # (modes in time, components and then their tangents, columns)
    driven: Array  # (driven functions, modes in time)
    errors: Array  # (elements,)
    residual: float
    start: float
    end: float
    companion: tuple[Space, Array, Array]  # its space, series and driven functions


class Control:
    def __init__(self, problem: Problem, context: Context, pair: Pair, progress: Progress):
        self.problem, self.context, self.pair, self.progress = problem, context, pair, progress
        domain = problem.domain
        self.breaks = domain.breaks(domain.dimension - 1)[:: -1 if problem.backward else 1]
        self.duration, self._order = float(domain.extent[-1]), len(pair.companion.radau.nodes)
        self.inviscid = not problem.linear and problem.order == 1 and problem.pde.orders[:, :-1].any()
        self.allowance = Allowance(problem, pair, progress, self.duration, bool(self.inviscid))
        # In steps: what new factors cost. On a line they are made about as quickly as a step is.
        self._setup = pair.march.columns / _COLUMNS_PER_STEP * (pair.axes > 1)
        rate = growth_rate(problem)
        self._unstable_step = _UNSTABLE[0] / (rate + 1e-300)
        # What a linear solve leaves out, both marches leave out, and it could grow by exp(rate T).
        self._iteration = _ITERATION * math.exp(-rate * self.duration * pair.march.constant)
        self._peaks = [own for own in context.peaks if pair.axes not in own.fixed]

    @property
    def finished(self) -> bool:
        return self.progress.segment == len(self.breaks) - 1

    @property
    def now(self) -> float:
        return self._time(self.progress.position) if not self.finished else float(self.breaks[-1])

    @property
    def elapsed(self) -> float:
        return abs(self.now - self.problem.start) / self.duration

    def _time(self, position: float) -> float:
        start, end = self.breaks[self.progress.segment : self.progress.segment + 2]
        return float(end if position == 1 else start + position * (end - start))

    def attempt(self) -> Taken | None:
        """Try a step. If it fails, shorten it or refine the partition."""
        pair, progress = self.pair, self.progress
        end = self._next_end()
        length, allowed = (end - progress.position) * self._span, self.allowance.allowed(end, self.elapsed)
        self._require_room(end)
        progress.attempts += 1
        if self._peaks and self._bring_peaks_into_view(length):
            return None
        sizes = self._sizes(progress.latest) if (progress.latest + progress.expected).any() else None
        latest = theirs = pair.companion.attempt(self.now, length, sizes, self._iteration * allowed, progress.ramp)
        if not theirs.settled:
            progress.wanted = float(np.clip(progress.length, abs(length) / 4, abs(length) / 2))
            progress.failures += 1
            self._ease_the_start()
            return None
        with self.context.stopwatch("indicator"):
            squares, progress.coupling = pair.companion.mean_squares(theirs.series), theirs.system.loss.scaled.coupling
            scaled, sizes = sizes, self._sizes(squares.sum(axis=0))
            errors = self.allowance.discounted(
                foreseen := pair.foreseen(theirs, squares, sizes), end, abs(self._span), allowed
            )
        if np.linalg.norm(errors.space) <= allowed and errors.time <= _SCREEN * allowed:
            latest = pair.march.attempt(
                self.now,
                length,
                sizes if scaled is None else scaled,
                self._iteration * allowed,
                progress.ramp,
                pair.guess(theirs),
            )
            if not latest.settled:
                progress.wanted = abs(length) / 2
                return None
            with self.context.stopwatch("indicator"):
                squares, differences, carried = pair.differences(latest, theirs)
                found = pair.errors(latest, squares, foreseen, sizes)
                errors = self.allowance.discounted(found, end, abs(self._span), allowed)
            if np.linalg.norm(errors.space) <= allowed and errors.time <= allowed:
                residual = float(np.linalg.norm(latest.residual))
                with self.context.stopwatch("solve"):
                    ours, companion = pair.march.accept(latest), (pair.companion.space, *pair.companion.accept(theirs))
                taken = Taken(pair.march.space, *ours, errors.space, residual, self.now, self._time(end), companion)
                local = float(np.hypot(np.linalg.norm(found.space), found.time))
                # Near rounding both errors are noise, and their ratio says nothing.
                ratio = errors.ratio if local > TIGHTEST / 10 else min(errors.ratio, progress.ratio)
                progress.add(abs(length), squares.sum(axis=0), differences, sizes, local, ratio)
                progress.carried = float((np.sqrt(carried) / sizes).max())
                progress.vanishing = self.allowance.stand_ins(np.sqrt(progress.norms)) ** 2
                self._accept(latest, end, errors, allowed)
                return taken
        # Even so rough a step tells how large the solution gets, which spares a quiet start needless care.
        if not progress.known and errors.time + np.linalg.norm(errors.space) < 1:
            progress.expected = np.maximum(progress.expected, 0.25 * abs(length) * squares.sum(axis=0))
        self._reject(latest, errors, allowed, sizes, abs(length), early=latest is theirs)
        return None

    def _ease_the_start(self) -> None:
        """Polynomials overshoot at a jump, and a strongly nonlinear equation may have no solution out there.

        So the boundary values go over from the initial ones in a time r. Diffusion reaches (r / T)^(1/2) of the way
        into the domain by then, which makes an error of (r / T)^(3/4).
        """
        progress = self.progress
        if progress.failures >= _FAILURES and not (self.elapsed or progress.ramp) and self.pair.diffusion.every:
            progress.ramp = progress.wanted = self.duration * (RAMP_SHARE * progress.tolerance) ** (4 / 3)
            progress.attempts = 0

    def _next_end(self) -> float:
        """The furthest next multiple of a power of two that is within the wanted length, so that few lengths occur.

        Stages that are apart have factors for any length, and divide the rest of the segment evenly.
        """
        progress, unit = self.progress, 1.0
        longest = min(progress.wanted, max(self._unstable_step, _UNSTABLE[1] * self.elapsed * self.duration))
        position, wanted, last = progress.position, longest / abs(self._span), progress.length / abs(self._span)
        if self.pair.march.scheme.apart:
            count = math.ceil((1 - position) / wanted - 1e-9)
            return position + (1 - position) / count if count > 1 else 1.0
        while (end := (position // unit + 1) * unit) - position > wanted * (1 + 1e-9) and unit > _SHORTEST / 4:
            unit /= 2
        if not self._setup or not position:
            return end
        while position % unit:
            unit /= 2
        saved = (1 - self.elapsed) * self.duration / progress.length * (1 - last / unit)
        pays = saved > self._setup and (unit >= 4 * last or progress.repeats >= self._setup)
        return position + (unit if pays or unit < 1.01 * last else 2.0 ** round(math.log2(last)))

    @property
    def settling(self) -> bool:
        """Whether the error of a sudden start may still be dying away."""
        return self.pair.diffusion.some and 0 < self.progress.position < 0.25

    def _sizes(self, latest: Array) -> Array:
        return self.allowance.sizes(latest, self.elapsed)

    def _accept(self, ours: Attempt, end: float, errors: Errors, allowed: float) -> None:
        pair, progress, length = self.pair, self.progress, abs(ours.step.length)
        growth = min(0.9 * (allowed / (errors.time + 1e-300)) ** (1 / (self._order + 1)), _MOST_GROWTH)
        if pair.march.scheme.apart:
            growth = self._foreseen_growth(growth, length)
        if progress.position == 0:
            # The step after the first is spared the break itself, which is the hardest part.
            progress.opening = length * (growth if progress.attempts == 1 else 1)
            progress.wanted = length * max(growth, 3 * (progress.attempts == 1), 1)
        else:
            progress.wanted = length * max(growth, 0.5 if pair.march.scheme.apart else 1)
        progress.repeats, progress.length = progress.repeats * (length == progress.length) + 1, length
        progress.position, progress.attempts, progress.age, progress.idle = end, 0, progress.age + 1, progress.idle + 1
        if end == 1:
            progress.segment, progress.position, progress.wanted, progress.travelled = (
                progress.segment + 1,
                0.0,
                progress.opening,
                0,
            )
        elif pair.axes and progress.idle >= max(progress.rest, progress.age // 4):
            following, apart = (self._next_end() - end) * abs(self._span), pair.march.scheme.apart
            changes = (
                not pair.march.serves(following * np.sign(self._span)) if apart else abs(following / length - 1) > 0.01
            )
            left = (1 - self.elapsed) * self.duration / following
            if changes or min(progress.age if apart else progress.repeats, progress.age, left / 2) >= self._setup:
                self._coarsen(length, errors, allowed)

    def _foreseen_growth(self, growth: float, length: float) -> float:
        """The longest step that would have passed is taken to change as it last did. Only a linear one may leap."""
        progress = self.progress
        trend = growth * length / progress.longest if progress.position and progress.longest else 1
        progress.longest = growth * length
        return min(growth * float(np.clip(trend, 1 / _TREND, _TREND)), _MOST_GROWTH if self.pair.march.constant else 2)

    @property
    def _moving(self) -> bool:
        """Whether a need for refinement is that of something on its way, and not of a break in the data."""
        return not self.pair.diffusion.some or (
            self.pair.axes == 1 and self.progress.position > 0 and self.progress.travelled > 1
        )

    @property
    def _span(self) -> float:
        return float(self.breaks[self.progress.segment + 1] - self.breaks[self.progress.segment])

    def _coarsen(self, length: float, errors: Errors, allowed: float) -> None:
        pair, progress, space = self.pair, self.progress, self.pair.march.space
        with self.context.stopwatch("refinement"):
            state = pair.march.state * length ** np.arange(len(pair.march.state))[:, None, None]
            values = self._relative(space, state, self._sizes(progress.latest))
            partition = remesh.merged(space, values, pair.companion.degree, errors.space, allowed, self._moving)
            if self._peaks:
                partition = partition.refined_while(
                    lambda cells: self._hidden(cells, length * np.sign(self._span))[:, :-1]
                )
        progress.idle = 0
        if len(partition) <= _WORTH_MERGING * len(space.partition):
            self._place(partition)
            progress.merged = True

    def _relative(self, space: Space, coefficients: Array, sizes: Array) -> Array:
        scaled = coefficients / np.repeat(sizes, self.problem.parts)[:, None]
        return space.values(scaled.reshape(-1, coefficients.shape[2]))

    def _reject(
        self, attempt: Attempt, errors: Errors, allowed: float, sizes: Array, length: float, early: bool
    ) -> None:
        pair, progress, spatial = self.pair, self.progress, float(np.linalg.norm(errors.space))
        # While one kind of error is far the larger, the other is mostly its echo.
        if shorten := errors.time > max(allowed * (_SCREEN if early else 1), 0.3 * spatial):
            # The first step after a break may be self-similar, and then shortening it gains little.
            smooth = progress.position or not self.pair.diffusion.some
            rate = self._order + 1 if smooth else 2 + 0.5 * (progress.attempts == 1)
            progress.wanted = length * np.clip(0.9 * (allowed / errors.time) ** (1 / rate), 1 / _MOST_SHRINKING, 0.6)
        if spatial <= max(allowed, 0.3 * errors.time * shorten):
            return
        if not pair.axes:  # there is nothing to refine: the equations of the step have no solution
            progress.wanted, progress.travelled = length / 2, progress.travelled + 1
            if progress.travelled > _CHATTER:
                raise Stop(self._chatter())
            return
        space, local = (
            (pair.companion.space, pair.to_companion(errors.space)) if early else (pair.march.space, errors.space)
        )
        worst = int(np.argmax(local))
        if self.inviscid and space.relative_widths[worst] < _SHOCK_WIDTH:
            raise Stop(self._shock(space.elements.centres[worst]))
        with self.context.stopwatch("refinement"):
            partition = remesh.refined(
                space, self._relative(space, attempt.series, sizes), local, allowed, progress.age == 0, self._moving
            )
        if len(partition) == len(space.partition):
            raise Stop(self._reached(stopping.rounding_floor()))
        progress.travelled += progress.position > 0 and progress.age > 0
        if progress.merged and progress.position == 0:  # every break may need again what was merged after the last
            progress.rest, progress.merged = 4 * progress.rest, False
        self._place(partition)

    def _place(self, partition: Partition) -> None:
        progress, method = self.progress, self.context.method
        if len(partition) > method.max_elements:
            raise Stop(self._reached(stopping.over_budget(Cause.MAX_ELEMENTS, method)))
        self.pair.place(partition, at_start=progress.segment == 0 and progress.position == 0)
        progress.age = 0

    def _hidden(self, partition: Partition, length: float) -> Array:
        """(cells, space axes + 1): the axes to halve, for the next step to see every narrow peak of the data."""
        cells = partition.during(self.pair.axes, *sorted((self.now, self.now + length)))
        return hidden_peaks(self._peaks, cells, len(self.pair.companion.radau.nodes))

    def _bring_peaks_into_view(self, length: float) -> bool:
        """Whether the step or the partition had to change."""
        partition = self.pair.march.space.partition
        if self._hidden(partition, length)[:, -1].any():
            self.progress.wanted = abs(length) / 2
        refined = (
            partition.refined_while(lambda cells: self._hidden(cells, length)[:, :-1]) if self.pair.axes else partition
        )
        if len(refined) > len(partition):
            self._place(remesh.balanced(self.pair.march.space, refined))
        return len(refined) > len(partition) or self.progress.wanted < abs(length) * 0.99

    def _require_room(self, end: float) -> None:
        method = self.context.method
        if time.monotonic() > self.context.deadline:
            raise Stop(self._reached(stopping.over_budget(Cause.MAX_SECONDS, method)))
        if end - self.progress.position < _SHORTEST:
            raise Stop(self._collapse())
        if self.progress.attempts >= method.max_iterations:
            raise Stop(self._reached(stopping.over_budget(Cause.MAX_ITERATIONS, method)))

    def _reached(self, verdict: Verdict) -> Verdict:
        return Verdict(verdict.cause, f"{verdict.reason} The march reached t = {self.now:.6g}.")

    def _shock(self, place: Array) -> Verdict:
        where = self.problem.domain.describe(np.append(place, self.now))
        cause = (
            f"A shock forms, or a jump is given, near {where}, and the equations have no viscosity to give it a width."
        )
        return Verdict(Cause.SHOCK, f"{cause} Add a small viscosity to each, as in dt(u) + u*dx(u) = 1e-3*dx(u, 2).")

    def _chatter(self) -> Verdict:
        cause = f"At t = {self.now:.6g} a switch flips back and forth without end, so the equations have no solution."
        remedy = "Smooth it, as with tanh(1000*dt(u)) in place of sign(dt(u))."
        return Verdict(Cause.STEPS_COLLAPSE, f"{cause} {remedy}")

    def _collapse(self) -> Verdict:
        if self.inviscid:
            space = self.pair.march.space
            return self._shock(space.elements.centres[np.argmin(space.relative_widths)])
        cause = (
            f"The steps shrink to nothing at t = {self.now:.6g}: the solution blows up there, or the equations lose it."
        )
        remedy = "End the interval before that time. If a coefficient vanishes there, keep it a little above zero."
        return Verdict(Cause.STEPS_COLLAPSE, f"{cause} {remedy}")
