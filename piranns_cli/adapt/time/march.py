"""A march through time: Radau steps on a partition of space, saved in stretches and then let go.

If the difference from the companion ends above the tolerance, or soon looks set to, the march is repeated with tighter
steps. Tightening halfway would not do: the error that is already there stays.
"""

import math
from collections.abc import Iterator

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.checkpoint import march_arrays, recall_march
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.find.data import Sensors
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.targets import Reading
from piranns_cli.adapt.time.allowance import TIGHTEST, first_step
from piranns_cli.adapt.time.budget import Budget, safety
from piranns_cli.adapt.time.control import Control, Taken
from piranns_cli.adapt.time.curves import Followed, carry_on, follow
from piranns_cli.adapt.time.events import Course
from piranns_cli.adapt.time.jumps import TravellingJump
from piranns_cli.adapt.time.mesher import Wear
from piranns_cli.adapt.time.pair import Pair
from piranns_cli.adapt.time.remesh import for_waves
from piranns_cli.adapt.time.running import Stretch
from piranns_cli.adapt.time.start import first_partition
from piranns_cli.adapt.time.steps import Pace
from piranns_cli.adapt.time.symbol import diffusion
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.stepped import SteppedField

_MOST_PASSES = 4
_STRETCH = 1e6  # coefficients that are saved at a time
# The fewest and the most steps in a stretch, by whether the equations stay the same. If they do, steps are quick.
# If not, each stretch begins with new factors.
_STEPS = {True: (1, 2000), False: (25, 40)}
_MOST_TIGHTENING = 1e-4, 1e-2  # from pass to pass: for the unknowns, and for an output, which may be unbounded
# Diffusion forgets early errors, so steps for outputs alone start this many times looser, up to this tolerance.
_LOOSE = 30, 1e-2
_LEAST_FIRST = 1e-12  # share of the time, for the first step
_EVEN_CELLS = 32, 512  # for a jump that travels: in the first pass, and at most. The work grows with their square
_SMEARED = "A jump travels, and the stored solution smears it. So the tolerance holds only for the outputs."
_AIM = 0.4  # of the tolerance, in the next pass
_SUPERCONVERGENT = 0.7  # what is carried falls faster than local errors do, so these need only this power of its gain
_SECOND_GAIN = (
    0.1  # the step across a jump may be far within what it is allowed, and then only a large gain shortens it
)
_LASTING_SHARE = 0.05  # of the tolerance, for the initial data where nothing damps their error
_NO_GAIN, _GROWN = 0.5, 1.05  # of an output's error and of its size, from one pass to the next
_FINAL = Cause.CONFIRMED, Cause.UNBOUNDED, Cause.FACETS  # verdicts that are about the last pass
_FORESIGHT = 0.05, 0.4  # the part of the interval in which a carried error is taken to last to its end


class March:
    def __init__(self, problem: Problem, context: Context):
        self.problem, self.context, self.tolerance = problem, context, context.method.tolerance or 1e-6

    def iterations(self, last: Iteration | None, done: int) -> Iterator[Iteration]:
        with stopping.if_a_solve_fails():
            control, taken = self._resume(last, done) if last else self._begin(self._fresh(done)), list[Taken]()
            while True:
                if control.finished or self._excess(control) > 1:
                    control = self._begin(self._again(control, done))
                try:
                    while not self._stretch_ends(control, taken):
                        taken += filter(None, [control.attempt()])
                except TravellingJump:
                    control, taken = self._begin(self._fresh(done, _EVEN_CELLS[0])), []
                    continue
                except Stop:
                    if taken:
                        yield self._report(control, taken, done)
                    raise
                yield (iteration := self._report(control, taken, done))
                if iteration.verdict:
                    return
                control.pair.forget()
                done, taken = done + 1, []

    def verdict(self, budget: Budget, finished: bool) -> Verdict | None:
        if not finished:
            return None
        if budget.bound <= self.tolerance and budget.cells:
            return Verdict(Cause.CONFIRMED, f"A march with other features confirms the outputs to {self.tolerance:g}.")
        if budget.bound <= self.tolerance and (budget.norm >= self.context.targets.unknowns).all():
            return Verdict(Cause.CONFIRMED, f"A march with other features confirms an error within {self.tolerance:g}.")
        if not self._same_aim(budget) or self._may_repeat(budget):
            return None
        if budget.passes == 1 and not budget.cells:
            return stopping.rounding_floor()
        if budget.cells:
            cause = f"A jump travels, and {budget.cells} even cells smear it too much for the outputs."
            return Verdict(Cause.SHOCK, f"{cause} Ask for less, or for outputs that keep clear of it.")
        if budget.bound_of_fields <= self.tolerance and len(budget.outputs):
            worst = int(np.argmax(budget.outputs[:, 0]))
            name, reached = (
                self.problem.outputs.names[worst],
                budget.outputs[worst, 0] / self.context.targets.outputs[worst],
            )
            cause = (
                f"The output '{name}' is confirmed only to {reached:.1e}, though the solution is within its tolerance."
            )
            remedy = (
                "That happens to one that ends far below its earlier values. Ask less of it, or for a shorter time."
            )
            return Verdict(Cause.ERROR_GROWTH, f"{cause} {remedy}")
        cause = "Errors grow in time faster than tighter steps can make up for, by instability or by rounding."
        return Verdict(Cause.ERROR_GROWTH, f"{cause} Ask for less, or for a shorter time.")

    def _same_aim(self, budget: Budget) -> bool:
        return budget.tolerance == self.tolerance and bool(
            budget.cells or (budget.norm == self.context.targets.unknowns).all()
        )

    def _judge_outputs(self, budget: Budget, followed: Followed, taken: Taken) -> tuple[Verdict | None, list[Reading]]:
        """At the end of a pass. An output is unbounded if even the tightest made it larger, and no more certain.

        In an earlier one that may be a thin layer, which only now shows.
        """
        readings, names = list(followed.readings), self.problem.outputs.names
        for index in np.flatnonzero(followed.bounds).tolist():
            own, (bound, size) = readings[index], budget.outputs[index]
            before, smaller = budget.earlier[index] if len(budget.earlier) else (np.inf, np.inf)
            grows = bound > max(self.tolerance, _NO_GAIN * before) and size > _GROWN * smaller
            if grows and not (followed.faint[index] or self._may_repeat(budget)):
                finest = taken.space.elements.centres[np.argmin(taken.space.relative_widths)]
                own = readings[index] = own._replace(
                    unbounded=True, place=np.where(np.isnan(own.place), finest, own.place)
                )
            if own.unbounded:
                return stopping.unbounded(self.problem, names[index], own.place), readings
            if not np.isfinite(size):
                return stopping.undefined(names[index]), readings
        return None, readings

    def _may_repeat(self, budget: Budget) -> bool:
        finest = budget.cells == _EVEN_CELLS[1]
        return not finest and budget.passes < _MOST_PASSES and self.tolerance * budget.tightening > 10 * TIGHTEST

    def _excess(self, control: Control) -> float:
        """The bound that an unfinished pass looks set to end with, over the tolerance; 0 if that cannot be said."""
        budget, elapsed = control.budget, control.elapsed
        if (
            not (_FORESIGHT[0] < elapsed < _FORESIGHT[1] and self._may_repeat(budget))
            or control.settling
            or budget.cells
        ):
            return 0.0
        lasting = 0.5 * budget.carried * safety(budget.ratio)
        # Diffusion lets an error die away, so one step says less than all so far.
        return (min(lasting, 0.5 * budget.bound) if control.pair.diffusion.every else lasting) / self.tolerance

    def _stretch_ends(self, control: Control, taken: list[Taken]) -> bool:
        if not taken:
            return False
        full = len(taken) >= np.clip(_STRETCH / taken[0].series.size, *_STEPS[control.pair.march.constant])
        return full or control.finished or control.pair.march.space is not taken[0].space or self._excess(control) > 1

    def _fresh(self, done: int, cells: int = 0) -> Budget:
        zeros, norm = np.zeros(len(self.problem.unknowns)), self.context.targets.unknowns * (not cells)
        budget = Budget(self.tolerance, done, zeros, zeros, zeros, zeros, zeros, zeros, norm=norm, cells=cells)
        if not norm.any() and diffusion(self.problem).every:
            budget.tightening = float(np.clip(_LOOSE[1] / self.tolerance, 1, _LOOSE[0]))
        return budget

    def _again(self, control: Control, done: int) -> Budget:
        budget, again = control.budget, self._fresh(done, control.budget.cells)
        whole = np.array([budget.first, done - 1, budget.estimate])
        again.finished = whole if control.finished and whole[2] <= budget.finished[2] else budget.finished
        again.earlier = budget.outputs if control.finished else budget.earlier
        again.known, again.bends = control.finished or budget.known, budget.bends
        again.expected = budget.norms if control.finished else np.maximum(budget.norms, budget.expected)
        if budget.cells:  # the error is in proportion to their width
            wanted = 2 ** math.ceil(math.log2(budget.cells * max(budget.bound / self.tolerance, 2)))
            again.cells, again.passes = min(wanted, _EVEN_CELLS[1]), budget.passes + 1
        elif self._same_aim(budget):
            # A carried error goes on adding up.
            excess = (
                budget.bound / self.tolerance
                if control.finished
                else 2 * self._excess(control) / control.elapsed ** (0.5 * (not control.pair.diffusion.every))
            )
            # Steps that took the solution for larger than it is are tightened by knowing better.
            excess /= max(float(np.sqrt(budget.assumed / (again.expected + 1e-300)).min()), 1) if again.known else 1
            least = _MOST_TIGHTENING[bool(budget.outputs[:, 0].max(initial=0) > self.tolerance)]
            gain = np.clip((_AIM / excess) ** (_SUPERCONVERGENT if budget.passes == 1 else 1), least, 1)
            gain = min(gain, _SECOND_GAIN) if budget.passes > 1 and self.problem.jumps else gain
            again.tightening, again.passes = budget.tightening * float(gain), budget.passes + 1
        return again

    def _begin(self, budget: Budget) -> Control:
        pair = Pair(self.problem, self.context, budget.tolerance * budget.tightening)
        with self.context.stopwatch("refinement"):
            lasting = 1.0 if pair.diffusion.some else _LASTING_SHARE
            accuracy = max(budget.tolerance * budget.tightening * lasting, TIGHTEST)
            partition = first_partition(self.problem, self.context, pair.companion.degree, accuracy, budget.bends)
            widest = self.problem.domain.extent[0] / max(budget.cells, 1)
            partition = partition.refined_while(lambda cells: cells.widths > widest) if budget.cells else partition
        pair.place(partition if pair.diffusion.some else for_waves(self.problem.domain, partition), at_start=True)
        counts = self.context.method.partition or (1,)
        pace = Pace(
            float(self.problem.domain.extent[-1])
            * min(1 / counts[-1], max(first_step(self.problem, budget), _LEAST_FIRST))
        )
        return Control(self.context, pair, budget, pace, Wear(), Course.at_the_start(self.problem))

    def _resume(self, last: Iteration, done: int) -> Control:
        if "position" not in last.memory:
            return self._after_slabs(last, done)
        (budget, pace, wear, course), partition, states = recall_march(last)
        pair = Pair(self.problem, self.context, budget.tolerance * budget.tightening)
        pair.place(partition, states)
        control = Control(self.context, pair, budget, pace, wear, course)
        if len(budget.outputs) and not np.array_equal(last.memory["asked"], self.context.targets.outputs):
            return self._begin(self._fresh(done))
        if verdict := self.verdict(budget, control.finished):
            raise Stop(stopping.unless_facets_slide(self.problem, pair.march.space, verdict, self.tolerance))
        if any(own.state.shape[-1] != own.space.elements.first[-1] for own in (pair.march, pair.companion)):
            return self._begin(self._fresh(done))  # the file is from a release that chose other degrees
        if pair.march.space.cut.any() and "legendre" not in last.memory:
            return self._begin(self._fresh(done))  # or other modes, which on part of a cell are far from these
        return control if self._same_aim(budget) else self._begin(self._again(control, done))

    def _after_slabs(self, last: Iteration, done: int) -> Control:
        """Format 1 holds slabs of space-time elements. They stand as the solution until a march has bettered them."""
        memory, budget = last.memory, self._fresh(done)
        if "vouched" in memory and memory["time"] == self.problem.domain.high[-1]:
            bound = float(np.sqrt(memory["bounds"] / np.maximum(memory["norms"], 1e-300)).max())
            if memory["vouched"] and bound <= self.tolerance:
                raise Stop(
                    Verdict(Cause.CONFIRMED, f"Solves with new features confirm an error within {self.tolerance:g}.")
                )
            budget.finished = np.array([*last.solution, bound])
        return self._begin(budget)

    def _stretch(self, solution: SteppedField, driven: Array, past: Array) -> Stretch:
        solved = self.problem.with_functions(self.problem.found.driven_by(solution.times, driven))
        return Stretch(solved, solution, self.context.targets.accuracy).extended(past)

    def _remarks(self, course: Course, absent: Array) -> list[str]:
        problem, never = self.problem, "The condition of 'until' never holds, so the march ran to the end of t."
        names = [name for name, lacking in zip(problem.outputs.names, absent) if lacking]
        remarks = [f"{name} has no value, since the condition of its first(...) never holds." for name in names]
        return remarks + [never] * bool(problem.history.until and course.ended == np.inf)

    def _report(self, control: Control, taken: list[Taken], index: int) -> Iteration:
        budget, pair, space = control.budget, control.pair, taken[0].space
        problem, times = self.problem, np.array([taken[0].start, *(step.end for step in taken)])
        with self.context.stopwatch("solve"):
            series = np.array([step.series for step in taken])
            field, missed = SteppedField.of_steps(space, pair.axes, times, series[:, :, : problem.components])
            budget.add_misfit(missed.reshape(-1, problem.parts).sum(axis=1))
        verdict, readings, curves, predicted = None, list[Reading](), None, None
        course, order, remarks = control.events.course, slice(None, None, -1 if problem.backward else 1), list[str]()
        driven = np.array([step.driven for step in taken])
        if problem.outputs or problem.found.data:
            with self.context.stopwatch("indicator"):
                own, *columns = zip(*(step.companion for step in taken))
                other = SteppedField.of_steps(own[0], pair.axes, times, np.array(columns[0]))[0]
                ours = self._stretch(field, driven[order], course.past[0])
                theirs = self._stretch(other, np.array(columns[1])[order], course.past[1])
                carry_on(course, ours, theirs)
                if problem.found.data:
                    whole = SteppedField.of_steps(space, pair.axes, times, series)[0]
                    predicted = Sensors(ours.problem, whole).predict(), Sensors(theirs.problem, other).predict().values
        if problem.outputs:
            with self.context.stopwatch("indicator"):
                followed = follow(self.context.targets, budget, course, ours, theirs)
            readings, curves = followed.readings, followed.curves
            if control.finished:
                sizes = np.where(followed.absent, 0, [abs(own.value) for own in readings])
                budget.outputs = np.column_stack([followed.bounds, sizes])
                budget.bends = np.vstack([budget.bends, followed.bends])
                verdict, readings = self._judge_outputs(budget, followed, taken[-1])
                remarks = self._remarks(course, followed.absent) + [_SMEARED] * bool(budget.cells)
        verdict = stopping.open_corner(problem, space) or verdict or self.verdict(budget, control.finished)
        verdict = verdict and stopping.unless_facets_slide(problem, space, verdict, self.tolerance)
        solution, estimate = (budget.first, index), budget.estimate
        first, last, earlier = budget.finished
        if first >= 0 and not (control.finished and (estimate < earlier or (verdict and verdict.cause in _FINAL))):
            solution, estimate = (int(first), int(last)), float(earlier)
        return Iteration(
            field,
            series[:, 1:, : problem.components].size,
            taken[-1].errors,
            taken[-1].residual,
            budget.estimate,
            self.context.stopwatch.lap(),
            solution,
            estimate,
            march_arrays(
                (budget, control.pace, control.mesher.wear, course),
                pair.march.space.partition,
                [(own.state, own.start) for own in (pair.march, pair.companion)],
            )
            | {"asked": self.context.targets.outputs, "legendre": np.array(True)},
            verdict,
            stopping.notices(self.problem, budget.vanishing > 0, readings) + remarks,
            control.elapsed,
            readings,
            curves,
            problem.found.arrays() | {"driven": driven[order]} if problem.found else None,
            predicted,
        )
