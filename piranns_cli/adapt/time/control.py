"""One step after another: its length, what it may err by, and what to change when it errs by more."""

import math
import time
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.time.allowance import TIGHTEST, Allowance
from piranns_cli.adapt.time.mesher import Mesher, TooManyElements
from piranns_cli.adapt.time.pair import Errors, Pair
from piranns_cli.adapt.time.progress import RAMP_SHARE, Progress
from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.adapt.time.symbol import growth_rate
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.space import Space

_ITERATION = 0.02, 0.05  # of the allowed error: what an iteration may leave; and one that estimates its own error
# Where a step is dear, one that errs by a little too much is kept, and one that nearly does is followed by refinement.
_LEEWAY, _NEARLY = 1.5, 0.8
_FAILURES = 4  # of the iteration in the first step, after which shorter steps are not the cure
_SCREEN = 3  # a companion that foresees this multiple of the allowed error spares the march its attempt
# A long implicit step damps a growing mode, and a small one then vanishes unseen. So steps may last a / rate, or b
# times the time so far: until the mode has had time to grow out of rounding, they are short enough to follow it.
_UNSTABLE = 3.0, 0.2
# Beyond a line a second pass is too dear to rely on, so early errors, which such a mode magnifies, are kept smaller.
# This is the logarithm of the most that it does: it stops growing once it is as large as the solution.
_SATURATION = 2.7
# Attempt by attempt, the power of its length that a step after a break is taken to err by. For a jump it tends to 3/4.
_SELF_SIMILAR = 2.5, 2, 2, 1
_SHORTEST = 2.0**-44  # of a segment
_MOST_SHRINKING, _MOST_GROWTH = 32, 16
_TREND = 1.5  # the most that the longest step is foreseen to change by
_COLUMNS_PER_STEP = 13  # a factorisation takes as long as one step for every so many columns of a block
_SETUP_APART = 4  # or as so many steps, where the stages are apart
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
        # In steps: what new factors cost. On a line they are made about as quickly as a step is.
        self._setup = (
            _SETUP_APART if pair.march.scheme.apart else pair.march.columns / _COLUMNS_PER_STEP * (pair.axes > 1)
        )
        rate = growth_rate(problem)
        growth = math.exp(min(rate * self.duration, _SATURATION)) if pair.axes > 1 and not problem.linear else 1
        self.allowance = Allowance(problem, pair, progress, self.duration, bool(self.inviscid), growth)
        self._unstable_step = _UNSTABLE[0] / (rate + 1e-300)
        # What a linear solve leaves out, both marches leave out, and it could grow by exp(rate T).
        self._iteration = _ITERATION[pair.iterates_apart] * math.exp(-rate * self.duration * pair.march.constant)
        self._mesher = Mesher(context, pair, progress)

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
        try:
            return self._attempt()
        except TooManyElements:
            raise Stop(self._reached(stopping.over_budget(Cause.MAX_ELEMENTS, self.context.method))) from None

    def _attempt(self) -> Taken | None:
        pair, progress = self.pair, self.progress
        end = self._next_end()
        length, allowed = (end - progress.position) * self._span, self.allowance.allowed(end, self.elapsed)
        self._require_room(end)
        progress.attempts += 1
        if self._mesher.bring_peaks_into_view((self.now, self.now + length)):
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
            height = max(float((np.sqrt(squares.sum(axis=0)) / sizes).max()), 1) if pair.diffusion.every else 1
            allowed, foreseen = self.allowance.allowed(end, self.elapsed, height), pair.foreseen(theirs, squares, sizes)
            errors = self.allowance.discounted(foreseen, end, abs(self._span), allowed, height)
        most = allowed * (_LEEWAY if pair.iterates_apart and progress.position else 1)
        if np.linalg.norm(errors.space) <= most and errors.time <= _SCREEN * allowed:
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
                errors = self.allowance.discounted(found, end, abs(self._span), allowed, height)
                excess = self.allowance.of_the_start(differences, sizes, found.ratio, abs(length))
                errors = errors._replace(time=max(errors.time, excess * allowed)) if excess > 1 else errors
            if np.linalg.norm(errors.space) <= most and errors.time <= most:
                if pair.is_unmet(theirs, most * sizes):
                    pair.forget()
                    progress.wanted = abs(length) / 2
                    return None
                residual = float(np.linalg.norm(latest.residual))
                with self.context.stopwatch("solve"):
                    ours, companion = pair.march.accept(latest), (pair.companion.space, *pair.companion.accept(theirs))
                if found.shared and self.problem.jumps:
                    pair.disturb(theirs)
                taken = Taken(pair.march.space, *ours, errors.space, residual, self.now, self._time(end), companion)
                local = float(np.hypot(np.linalg.norm(found.space), found.time))
                # Near rounding both errors are noise, and their ratio says nothing.
                ratio = errors.ratio if local > TIGHTEST / 10 else min(errors.ratio, progress.ratio)
                progress.assumed = progress.assumed if self.elapsed else sizes**2 * self.duration
                progress.add(abs(length), squares.sum(axis=0), differences, sizes, local, ratio)
                progress.carried = float((np.sqrt(carried) / sizes).max())
                progress.vanishing = self.allowance.stand_ins(np.sqrt(progress.norms)) ** 2
                self._accept(latest, end, errors, allowed)
                return taken
        # Even so rough a step tells how large the solution gets, which spares a quiet start needless care. Under linear
        # diffusion, one over the whole time also tells how soon it dies away.
        if not progress.known and errors.time + np.linalg.norm(errors.space) < 1:
            progress.known = abs(length) == self.duration and pair.march.constant and pair.diffusion.every
            share = 1 if progress.known else 0.25
            progress.expected = np.maximum(progress.expected, share * abs(length) * squares.sum(axis=0))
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
        elif pair.axes:
            self._prepare(ours, errors.space, allowed)

    def _prepare(self, last: Attempt, errors: Array, allowed: float) -> None:
        """Refine ahead of the next step if the last nearly failed, or merge cells if new factors are due or can pay."""
        pair, progress, length = self.pair, self.progress, last.step.length
        ahead = pair.iterates_apart and np.linalg.norm(errors) > _NEARLY * allowed
        if not ahead and progress.idle < max(progress.rest, progress.age // 4):
            return
        sizes, span = self._sizes(progress.latest), (self.now, self.now + length)
        if ahead:
            partition = self._mesher.refined(last, errors, allowed, sizes, span)
            if partition and len(partition) <= self.context.method.max_elements:
                self._mesher.place(partition)
            return
        following = (self._next_end() - progress.position) * self._span
        if pair.march.scheme.apart:
            changes, used = not pair.march.serves(following), progress.age
        else:
            changes, used = abs(following / length - 1) > 0.01, min(progress.repeats, progress.age)
        if changes or min(used, (1 - self.elapsed) * self.duration / abs(length) / 2) >= self._setup:
            self._mesher.coarsen(errors, allowed, sizes, span)

    def _foreseen_growth(self, growth: float, length: float) -> float:
        """The longest step that would have passed is taken to change as it last did. Only a linear one may leap."""
        progress = self.progress
        trend = growth * length / progress.longest if progress.position and progress.longest else 1
        progress.longest = growth * length
        return min(growth * float(np.clip(trend, 1 / _TREND, _TREND)), _MOST_GROWTH if self.pair.march.constant else 2)

    @property
    def _span(self) -> float:
        return float(self.breaks[self.progress.segment + 1] - self.breaks[self.progress.segment])

    def _reject(
        self, attempt: Attempt, errors: Errors, allowed: float, sizes: Array, length: float, early: bool
    ) -> None:
        pair, progress, spatial = self.pair, self.progress, float(np.linalg.norm(errors.space))
        # While one kind of error is far the larger, the other is mostly its echo.
        if shorten := errors.time > max(allowed * (_SCREEN if early else 1), 0.3 * spatial):
            # The first step after a break may be self-similar, and then shortening it gains little.
            smooth = progress.position or not self.pair.diffusion.some
            rate = self._order + 1 if smooth else _SELF_SIMILAR[min(progress.attempts, len(_SELF_SIMILAR)) - 1]
            progress.wanted = length * np.clip(0.9 * (allowed / errors.time) ** (1 / rate), 1 / _MOST_SHRINKING, 0.6)
        if spatial <= max(allowed, 0.3 * errors.time * shorten):
            return
        if not pair.axes:  # there is nothing to refine: the equations of the step have no solution
            progress.wanted, progress.travelled = length / 2, progress.travelled + 1
            if progress.travelled > _CHATTER:
                raise Stop(self._chatter())
            return
        space, worst = pair.march.space, int(np.argmax(errors.space))
        if self.inviscid and space.relative_widths[worst] < _SHOCK_WIDTH:
            raise Stop(self._shock(space.elements.centres[worst]))
        span = self.now, self.now + attempt.step.length
        if not (partition := self._mesher.refined(attempt, errors.space, allowed, sizes, span)):
            raise Stop(self._reached(stopping.rounding_floor()))
        progress.travelled += progress.position > 0 and progress.age > 0
        if progress.merged and progress.position == 0:  # every break may need again what was merged after the last
            progress.rest, progress.merged = 4 * progress.rest, False
        self._mesher.place(partition)

    def _require_room(self, end: float) -> None:
        method = self.context.method
        if (late := time.monotonic() > self.context.deadline) or self._mesher.too_slow:
            raise Stop(self._reached(stopping.over_budget(Cause.MAX_SECONDS, method, foreseen=not late)))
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
