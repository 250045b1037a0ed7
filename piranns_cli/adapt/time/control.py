"""One step after another.

`steps.py` gives its length, `allowance.py` what it may err by, and `mesher.py` its partition.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.time.allowance import TIGHTEST, Allowance
from piranns_cli.adapt.time.budget import RAMP_SHARE, Budget
from piranns_cli.adapt.time.events import Course, Event, Events
from piranns_cli.adapt.time.jumps import TravellingJump, even_step, may_be_smeared
from piranns_cli.adapt.time.mesher import Aim, Mesher, TooManyElements, Wear
from piranns_cli.adapt.time.pair import Errors, Pair
from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.adapt.time.steps import Pace, StepController
from piranns_cli.adapt.time.symbol import growth_rate, turnover_rate
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.space.space import Space

_ITERATION = 0.02, 0.05  # of the allowed error: what an iteration may leave; and one that estimates its own error
# Where a step is dear, one that errs by a little too much is kept, and one that nearly does is followed by refinement.
_LEEWAY, _NEARLY = 1.5, 0.8
_FOR_A_FRONT = 0.03  # on those: what is left in a flux moves the front, for good and in both marches alike
_ROUGH = 1e-3  # the accuracy of an iteration that only a size is wanted from
_FAILURES = 4  # of the iteration in the first step, after which shorter steps are not the cure
_SCREEN = 3  # a companion that foresees this multiple of the allowed error spares the march its attempt
_COLUMNS_PER_STEP = 13  # a factorisation takes as long as one step for every so many columns of a block
_SETUP_APART = 4  # or as so many steps, where the stages are apart
_SHOCK_WIDTH = 2e-3  # of the domain
_JUMP_WIDTH = 1e-5  # the same, for what a linear equation carries along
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
    def __init__(self, context: Context, pair: Pair, budget: Budget, pace: Pace, wear: Wear, course: Course):
        self.problem, self.context, self.pair, self.budget, self.pace = pair.problem, context, pair, budget, pace
        problem, march, rate = pair.problem, pair.march, growth_rate(pair.problem)
        self.inviscid = bool(not problem.linear and problem.order == 1 and problem.pde.orders[:, :-1].any())
        self.steps = StepController(
            breaks=course.breaks(problem.domain.breaks(pair.axes))[:: -1 if problem.backward else 1],
            order=len(pair.companion.radau.nodes),
            any_length=march.scheme.apart,
            # On a line, factors are made about as quickly as a step is.
            setup=_SETUP_APART if march.scheme.apart else march.columns / _COLUMNS_PER_STEP * (pair.axes > 1),
            growth_rate=rate,
            diffusive=pair.diffusion.some,
            constant=march.constant,
        )
        self.allowance = Allowance(problem, pair, budget, self.steps, self.inviscid)
        # What a linear solve leaves out, both marches leave out, and it could grow by exp(rate T).
        self._iteration = _ITERATION[pair.iterates_apart] * math.exp(-rate * self.steps.duration * march.constant)
        self._iteration *= _FOR_A_FRONT if problem.moving else 1
        self.mesher = Mesher(context, pair, budget.bends, wear)
        self._even_step = even_step(problem, budget.cells) if budget.cells else np.inf
        self.pace = replace(pace, wanted=min(pace.wanted, self._even_step))
        self.events = Events(pair, course, context.targets.accuracy)

    @property
    def finished(self) -> bool:
        return self.steps.finished(self.pace)

    @property
    def now(self) -> float:
        return self.steps.time(self.pace, self.pace.position)

    @property
    def elapsed(self) -> float:
        return self.steps.elapsed(self.pace)

    @property
    def settling(self) -> bool:
        """Whether the error of a sudden start may still be dying away."""
        return self.pair.diffusion.some and 0 < self.pace.position < 0.25

    def attempt(self) -> Taken | None:
        """Try a step. If it fails, shorten it or refine the partition."""
        self._require_room()
        end = self.steps.next_end(self.pace)
        length = (end - self.pace.position) * self.steps.span(self.pace)
        self.pace = replace(self.pace, attempts=self.pace.attempts + 1)
        try:
            hiding = self.mesher.hiding_axes(span := (self.now, self.now + length))
            if not hiding.any():
                return self._attempt(end, length)
            if hiding[-1]:  # the step goes first, since a long one sweeps over many cells
                if not self.elapsed:
                    self._scout(length)
                self.pace = self.steps.halved(self.pace, abs(length))
            else:
                self.mesher.bring_into_view(span, self.pace)
            return None
        except TooManyElements:
            raise Stop(self._reached(stopping.over_budget(Cause.MAX_ELEMENTS, self.context.method))) from None

    def _attempt(self, end: float, length: float) -> Taken | None:
        """The companion goes first, and spares the march an attempt that would fail."""
        pair, budget, pace, allowance = self.pair, self.budget, self.pace, self.allowance
        even = np.inf if budget.cells else 1.0  # every step is then kept
        scaled = self._sizes(budget.latest) if (budget.latest + budget.expected).any() else None
        accuracy = self._iteration * allowance.allowed(pace, end)
        latest = theirs = pair.companion.attempt(self.now, length, scaled, accuracy, budget.ramp)
        if not theirs.settled:
            self._after_a_failure(abs(length))
            return None
        with self.context.stopwatch("indicator"):
            squares, budget.coupling = pair.companion.mean_squares(theirs.series), theirs.system.loss.scaled.coupling
            sizes = self._sizes(squares.sum(axis=0))
            height = max(float((np.sqrt(squares.sum(axis=0)) / sizes).max()), 1) if pair.diffusion.every else 1
            allowed, foreseen = allowance.allowed(pace, end, height), pair.foreseen(theirs, squares, sizes)
            errors = allowance.discounted(foreseen, pace, end, allowed, height)
        most = even * allowed * (_LEEWAY if pair.iterates_apart and pace.position else 1)
        if np.linalg.norm(errors.space) <= most and errors.time <= even * _SCREEN * allowed:
            scaled, accuracy = sizes if scaled is None else scaled, self._iteration * allowed
            latest = pair.march.attempt(
                self.now, length, scaled, accuracy, budget.ramp, pair.guess(theirs), theirs.step
            )
            if not latest.settled:
                self.pace = self.steps.halved(pace, abs(length))
                return None
            with self.context.stopwatch("indicator"):
                squares, differences, carried = pair.differences(latest, theirs)
                found = pair.errors(latest, squares, foreseen, sizes)
                errors = allowance.discounted(found, pace, end, allowed, height)
                excess = allowance.of_the_start(pace, differences, sizes, found.ratio, abs(length))
                errors = errors._replace(time=max(errors.time, excess * allowed)) if excess > 1 else errors
            if np.linalg.norm(errors.space) <= most and errors.time <= most:
                if not budget.cells and pair.is_unmet(theirs, most * sizes):
                    self._unmet(theirs, errors, sizes)
                    return None
                return self._keep(latest, theirs, end, (squares, differences, carried), sizes, (found, errors), allowed)
        self._learn_sizes(abs(length), squares.sum(axis=0), errors)
        self._reject(latest, errors, allowed, sizes, early=latest is theirs)
        return None

    def _keep(
        self,
        ours: Attempt,
        theirs: Attempt,
        end: float,
        means: tuple[Array, Array, Array],
        sizes: Array,
        both: tuple[Errors, Errors],
        allowed: float,
    ) -> Taken | None:
        """Up to the first event in it. `means` are `Pair.differences`, and `both` the errors, raw and discounted."""
        pair, pace, (found, errors) = self.pair, self.pace, both
        with self.context.stopwatch("indicator"):
            event = self.events.first_in(ours, theirs)
        share, taken, whole = event.share if event else 1.0, None, theirs
        if 0 < share < 1:
            ours, theirs = pair.march.shortened(ours, share), pair.companion.shortened(theirs, share)
            means = pair.differences(ours, theirs)
        stop = self.steps.time(pace, end) if share == 1 else self.now + share * whole.step.length
        if share:
            self._spend(
                abs(ours.step.length) * self._weight(ours), means[0].sum(axis=0), means[1], means[2], sizes, found
            )
            taken = self._accept(ours, theirs, stop, errors)
            if errors.shared and self.problem.jumps:
                pair.disturb(whole)
            self.pace = self.steps.accepted(pace, end, errors.time / allowed)
            self.events.reached(stop)
        if event:
            self._restart(event, stop)
        if share:
            self.pace = replace(self.pace, turnover=turnover_rate(ours.system.loss.equations, ours.step, ours.stages))
            self.mesher.stepped(self.pace)
        if self.budget.cells:
            self.pace = replace(self.pace, wanted=self._even_step)
        elif end < 1 and pair.axes and not event:
            self._prepare(ours, errors.space, allowed)
        return taken

    def _weight(self, attempt: Attempt) -> float:
        """Norms are over the true interval, and in units of the greatest length that it has had."""
        if not self.problem.moving:
            return 1.0
        self.budget.widen(float((lengths := self.problem.length(attempt.driven)).max()))
        return float(attempt.step.radau.weights @ lengths / self.budget.widest)

    def _restart(self, event: Event, time: float) -> None:
        self.events.happen(event, time)
        self.steps = replace(self.steps, breaks=self.events.course.breaks(self.steps.breaks))
        self.allowance = replace(self.allowance, steps=self.steps)
        segment, opening = int(np.searchsorted(self.steps.breaks, time)), self.pace.opening
        self.pace = Pace(opening if opening < np.inf else self.pace.wanted, segment, 0.0, opening, self.pace.length)

    def _unmet(self, attempt: Attempt, errors: Errors, sizes: Array) -> None:
        """An iteration may have stopped short, or the space may be too coarse.

        So new factors, a finer space and a shorter step take turns. On a line, short steps are cheap enough.
        """
        length, aim = attempt.step.length, float(np.linalg.norm(errors.space)) / 2
        wanted = Aim(self.pace, (self.now, self.now + length), errors.space, aim, sizes)
        self.pair.forget()
        turn = self.pace.attempts % 3 if self.pair.axes > 1 else 0
        if not turn or (turn == 2 and not self.mesher.refine(attempt, wanted)):
            self.pace = self.steps.halved(self.pace, abs(length))

    def _scout(self, length: float) -> None:
        """Learn from a step that is too long to keep how large a pulse will make the solution."""
        pair = self.pair
        theirs = pair.companion.attempt(self.now, length, None, _ROUGH, self.budget.ramp)
        if theirs.settled:
            squares = pair.companion.mean_squares(theirs.series)
            errors = pair.foreseen(theirs, squares, self._sizes(squares.sum(axis=0)))
            self._learn_sizes(abs(length), squares.sum(axis=0), errors)

    def _sizes(self, latest: Array) -> Array:
        return self.allowance.sizes(latest, self.elapsed)

    def _spend(
        self, length: float, squares: Array, differences: Array, carried: Array, sizes: Array, errors: Errors
    ) -> None:
        budget, local = self.budget, float(np.hypot(np.linalg.norm(errors.space), errors.time))
        # Near rounding both errors are noise, and their ratio says nothing.
        ratio = errors.ratio if local > TIGHTEST / 10 else min(errors.ratio, budget.ratio)
        if budget.cells:  # a jump is smeared over h / p^2
            ratio = (self.pair.companion.degree / self.pair.march.degree) ** 2
        budget.assumed = budget.assumed if self.elapsed else sizes**2 * self.steps.duration
        budget.add(length, squares, differences, sizes, local, ratio)
        budget.carried = float((np.sqrt(carried) / sizes).max())
        budget.vanishing = self.allowance.stand_ins(np.sqrt(budget.norms)) ** 2

    def _learn_sizes(self, length: float, squares: Array, errors: Errors) -> None:
        """Even a step that failed tells how large the solution gets, which spares a quiet start needless care.

        Under linear diffusion, one over the whole time also tells how soon it dies away.
        """
        budget = self.budget
        if not budget.known and errors.time + np.linalg.norm(errors.space) < 1:
            budget.known = length == self.steps.duration and self.pair.march.constant and self.pair.diffusion.every
            budget.expected = np.maximum(budget.expected, (1 if budget.known else 0.25) * length * squares)

    def _after_a_failure(self, length: float) -> None:
        """Polynomials overshoot at a jump, and a strongly nonlinear equation may have no solution out there.

        So after some failures the boundary values go over from the initial ones in a time r. Diffusion reaches
        (r / T)^(1/2) of the way into the domain by then, which makes an error of (r / T)^(3/4).
        """
        budget, self.pace = self.budget, self.steps.unsettled(self.pace, length)
        budget.failures += 1
        if budget.failures >= _FAILURES and not (self.elapsed or budget.ramp) and self.pair.diffusion.every:
            budget.ramp = self.steps.duration * (RAMP_SHARE * budget.tolerance) ** (4 / 3)
            self.pace = replace(self.pace, wanted=budget.ramp, attempts=0)

    def _accept(self, ours: Attempt, theirs: Attempt, stop: float, errors: Errors) -> Taken:
        pair, residual = self.pair, float(np.linalg.norm(ours.residual))
        with self.context.stopwatch("solve"):
            series, companion = pair.march.accept(ours), (pair.companion.space, *pair.companion.accept(theirs))
        return Taken(pair.march.space, *series, errors.space, residual, self.now, stop, companion)

    def _prepare(self, last: Attempt, errors: Array, allowed: float) -> None:
        """Refine ahead of the next step if the last nearly failed, or merge cells if new factors are due or can pay."""
        pair, pace, mesher, length = self.pair, self.pace, self.mesher, last.step.length
        aim = Aim(pace, (self.now, self.now + length), errors, allowed, self._sizes(self.budget.latest))
        if pair.iterates_apart and np.linalg.norm(errors) > _NEARLY * allowed:
            partition = mesher.refined(last, aim)
            if partition and len(partition) <= self.context.method.max_elements:
                mesher.place(partition, pace)
        elif mesher.may_coarsen:
            following = (self.steps.next_end(pace) - pace.position) * self.steps.span(pace)
            if pair.march.scheme.apart:
                changes, used = not pair.march.serves(following), mesher.wear.age
            else:
                changes, used = abs(following / length - 1) > 0.01, min(pace.repeats, mesher.wear.age)
            if changes or min(used, (1 - self.elapsed) * self.steps.duration / abs(length) / 2) >= self.steps.setup:
                mesher.coarsen(aim)

    def _reject(self, attempt: Attempt, errors: Errors, allowed: float, sizes: Array, early: bool) -> None:
        pair, length, spatial = self.pair, attempt.step.length, float(np.linalg.norm(errors.space))
        # While one kind of error is far the larger, the other mostly follows from it.
        if shorten := errors.time > max(allowed * (_SCREEN if early else 1), 0.3 * spatial):
            self.pace = self.steps.rejected(self.pace, abs(length), errors.time / allowed)
        if spatial <= max(allowed, 0.3 * errors.time * shorten):
            return
        if not pair.axes:  # there is nothing to refine: the equations of the step have no solution
            self.pace = self.steps.halved(self.pace, abs(length))
            self.mesher.wear.travelled += 1
            if self.mesher.wear.travelled > _CHATTER:
                raise Stop(self._chatter())
            return
        space, worst = pair.march.space, int(np.argmax(errors.space))
        chased = self.mesher.wear.travelled and space.relative_widths[worst] < _JUMP_WIDTH
        if chased and self.context.targets.outputs.any() and may_be_smeared(self.problem):
            raise TravellingJump
        if self.inviscid and space.relative_widths[worst] < _SHOCK_WIDTH:
            raise Stop(self._shock(space.elements.centres[worst]))
        if not self.mesher.refine(attempt, Aim(self.pace, (self.now, self.now + length), errors.space, allowed, sizes)):
            raise Stop(self._reached(stopping.rounding_floor()))

    def _require_room(self) -> None:
        method = self.context.method
        if (late := time.monotonic() > self.context.deadline) or self.mesher.too_slow:
            raise Stop(self._reached(stopping.over_budget(Cause.MAX_SECONDS, method, foreseen=not late)))
        if self.steps.has_collapsed(self.pace):
            raise Stop(self._collapse())
        if self.pace.attempts >= method.max_iterations:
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
        if self.problem.moving:
            remedy = "If the ends meet there, stop a little sooner with 'until'."
        elif self.pair.pressures.any() and not self.elapsed:
            remedy = "An inflow that starts at once needs an infinite pressure. Let it rise, as with tanh(t/0.01)."
        return Verdict(Cause.STEPS_COLLAPSE, f"{cause} {remedy}")
