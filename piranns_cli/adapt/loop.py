"""The adaptive loop of Bi and Deng's section 4: solve, estimate, stop, mark, refine."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.eigen import errors as eigen
from piranns_cli.adapt.eigen.modes import Modes, Solved, solve_modes, wide_enough
from piranns_cli.adapt.estimate.alone import checked
from piranns_cli.adapt.estimate.assessment import Assessment, assess
from piranns_cli.adapt.estimate.indicators import paper_indicators
from piranns_cli.adapt.estimate.outputs import OutputErrors, assess_outputs, overall
from piranns_cli.adapt.estimate.reference import against_reference
from piranns_cli.adapt.find.steady import Finding, FoundState, find
from piranns_cli.adapt.initial.partition import MOST_CELLS, initial_partition
from piranns_cli.adapt.initial.sketch import from_a_sketch
from piranns_cli.adapt.refine.strategies import Enrichment, choose
from piranns_cli.adapt.solve import Solution, Step
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space


@dataclass(eq=False)
class State:
    """Where the loop stands after a solve."""

    solution: Solution
    assessment: Assessment
    indicators: Array  # (elements,)
    history: Array  # a `history_row` for each solve
    residual: float = 0.0  # the square root of the loss
    fresh_from: int = 0  # the solve that started again from the guess, if one did
    outputs: OutputErrors | None = None
    found: FoundState = field(default_factory=FoundState)
    modes: Modes | None = None
    verdict: Verdict | None = None


@dataclass
class Loop:
    problem: Problem
    context: Context
    tolerance: float | None
    degrees: Degrees

    def states(self, state: State | None = None) -> Iterator[State]:
        """Solve after solve, from the start or from a state. Ends with a state that has a verdict, or with Stop."""
        if state is None:
            state = self._estimate(self._first_solve(), None, enriched=False)
            state.verdict = self.verdict(state)
            yield state
        while not state.verdict:
            stalled, now = self._stalled(state), self._overall(state)
            strategy = choose(self.context.method, self.degrees, self.tolerance, now, stalled)
            with self.context.stopwatch("refinement"):
                marked = strategy.mark(now, state.indicators)
                partition = self._in_view(strategy.refine(state.solution.space, now, marked))
                enriched = strategy.enriches(state.solution.space, now, partition)
            state = self._estimate(self._solve(partition, state, stalled), state, enriched, stalled)
            state.verdict = self.verdict(state)
            yield state

    def _in_view(self, partition: Partition) -> Partition:
        """A cell can hold two narrow peaks and show one. The other turns up once they are parted."""
        method = self.context.method
        if not (method.free and method.strategy == "doerfler" and method.max_iterations > 1):
            return partition
        hidden = partial(self.context.narrow.hidden, degree=self.degrees.start)
        return partition.refined_while(hidden, len(partition) + MOST_CELLS)

    def _unseen(self, space: Space) -> Verdict | None:
        degree = max(self.degrees.start, min(basis.degree for basis in space.elements.bases))
        hidden = self.context.narrow.hidden(space.partition, degree)[space.elements.cells].any(axis=1)
        return stopping.unseen(space, int(np.argmax(hidden))) if hidden.any() else None

    def targets(self, modes: Modes | None) -> Targets:
        return self.context.targets.for_modes(modes.count) if modes else self.context.targets

    def _overall(self, state: State) -> Assessment:
        return overall(state.assessment, state.outputs, self.targets(state.modes))

    def verdict(self, state: State) -> Verdict | None:
        trouble = stopping.locate_trouble(state.solution.space, self._overall(state))
        verdict = None if self._stalled(state) else self._judged(state)
        if verdict and verdict.cause is not Cause.CONFIRMED and time.monotonic() > self.context.deadline:
            verdict = None  # an iteration that was cut short proves nothing
        return verdict or stopping.judge_budget(self.context.method, len(state.history), self.context.deadline, trouble)

    def _judged(self, state: State) -> Verdict | None:
        now, tolerance, history = self._overall(state), self.tolerance, state.history[state.fresh_from :]
        if state.found.verdict or not tolerance:
            return state.found.verdict
        if corner := stopping.open_corner(self.problem, state.solution.space):
            return corner
        verdict = state.outputs and stopping.judge_outputs(self.problem, state.outputs, self.targets(state.modes))
        verdict = verdict or stopping.judge(self.problem, now, tolerance, not self.context.targets.unknowns.any())
        verdict = verdict or stopping.judge_progress(self.problem, state.solution.space, now, history, tolerance)
        verdict = eigen.judge(state.modes, max(now.estimate, now.change), verdict) if state.modes else verdict
        if verdict and verdict.cause is Cause.CONFIRMED and state.found.failures:
            return None
        free, strategy = self.context.method.free, self.context.method.strategy
        if verdict and verdict.cause is Cause.CONFIRMED and free and (unseen := self._unseen(state.solution.space)):
            return None if strategy == "uniform" else unseen
        early = (
            verdict
            and verdict.cause is Cause.SINGULAR_POINT
            and state.outputs
            and state.outputs.closing_in
            and not state.modes
        )
        if early or not verdict:
            return None
        return stopping.unless_facets_slide(self.problem, state.solution.space, verdict, tolerance)

    def _stalled(self, state: State) -> bool:
        """Whether coarse solves may have led a nonlinear iteration astray, so that it is worth starting again, once.

        With more than one axis that would take far longer than saying so.
        """
        may_restart = self.context.method.free and self.problem.domain.dimension == 1 and not state.fresh_from
        verdict = self._judged(state) if may_restart else None
        return verdict is not None and verdict.cause is Cause.NONLINEAR_STALL

    def _first_solve(self) -> Step | Finding | Solved:
        context, accuracy = self.context, self.tolerance or 1e-6
        with context.stopwatch("refinement"):
            partition = initial_partition(self.problem, context.method, self.degrees, context.narrow, accuracy)
            partition = self._in_view(partition).restarted()
            partition = wide_enough(self.problem, context, partition) if self.problem.eigen else partition
        return from_a_sketch(self.problem, context, partition, self.degrees) or self._solve(partition, None)

    def _solve(self, partition: Partition, previous: State | None, afresh: bool = False) -> Step | Finding | Solved:
        with self.context.stopwatch("assembly"):
            space = Space(self.problem.domain, partition, self.context.family)
        if previous and (verdict := self._refusal(previous, space)):
            raise Stop(verdict)
        previous = None if afresh else previous
        sizes = previous.assessment.sizes if previous else None
        scales = None if sizes is None else np.repeat(sizes, self.problem.parts)
        resolve, targets = partial(self.context.solver, self.problem, space, scales=scales), self.context.targets
        start = previous.solution if previous else None
        if self.problem.eigen:
            try:
                return solve_modes(self.problem, self.context, space, previous.modes if previous else None, scales)
            except Stop as stop:  # where a condition is missing, every value is an eigenvalue
                late = time.monotonic() > self.context.deadline
                verdict = stopping.over_budget(Cause.MAX_SECONDS, self.context.method) if late else stop.verdict
                raise Stop(stopping.open_corner(self.problem, space) or verdict) from None
        if not self.problem.found:
            return resolve(start)
        return find(self.problem, resolve, start, targets.tolerance, targets.accuracy)

    def _estimate(
        self, solved: Step | Finding | Solved, previous: State | None, enriched: bool, afresh: bool = False
    ) -> State:
        step, finding = (
            solved if isinstance(solved, Step) else solved.step,
            solved if isinstance(solved, Finding) else None,
        )
        method, old = self.context.method, previous.assessment if previous and not afresh else None
        targets, modes = self.context.targets, None
        with self.context.stopwatch("indicator"):
            widened = method.free and previous is not None and _widened(step.solution.space, previous.solution.space)
            now, outputs = assess(step, old, enriched, targets.norm, method.free, widened), None
            now = checked(step, now, targets) if method.free and self.tolerance else now
            if isinstance(solved, Solved):
                earlier = (
                    (previous.modes, previous.outputs) if previous and previous.modes and previous.outputs else None
                )
                modes, outputs = eigen.assess_modes(solved, now, earlier, targets)
                targets = self.targets(modes)
            elif self.problem.outputs:
                outputs = assess_outputs(step, now, previous.outputs if previous and old else None, targets, finding)
            indicators = overall(now, outputs, targets).errors
            indicators = paper_indicators(step.loss, step.minimum.residual) if method.penalties else indicators
        if self.tolerance and not method.free:
            enrichment = Enrichment(method, self.degrees, self.tolerance)
            now, outputs = against_reference(step, now, outputs, enrichment, self.context)
        row = stopping.history_row(overall(now, outputs, targets), step.minimum.damped)
        history = np.vstack([previous.history, row]) if previous else row
        fresh_from = len(history) - 1 if afresh else previous.fresh_from if previous else 0
        found = finding.after(previous.found if previous else FoundState()) if finding else FoundState()
        return State(
            step.solution,
            now,
            indicators,
            history,
            float(np.sqrt(step.minimum.loss)),
            fresh_from,
            outputs,
            found,
            modes,
        )

    def _refusal(self, previous: State, space: Space) -> Verdict | None:
        """Why the next solve, on `space`, is not to be begun."""
        old, now, method = previous.solution.space, self._overall(previous), self.context.method
        if len(space) > method.max_elements:
            return stopping.over_budget(Cause.MAX_ELEMENTS, method, stopping.locate_trouble(old, now))
        before, after = (self.degrees.cost(np.array([b.degree for b in s.elements.bases])).sum() for s in (old, space))
        if time.monotonic() + self.context.solver.last_seconds * after / before > self.context.overdue:
            return stopping.over_budget(Cause.MAX_SECONDS, method, stopping.locate_trouble(old, now), foreseen=True)
        return stopping.no_progress(old, now) if np.array_equal(space.partition.grades, old.partition.grades) else None


def _widened(space: Space, before: Space) -> Array:
    """(elements,) those with more features than they had in the space that this one was refined from."""
    return np.asarray(space.partition.grades > before.partition.grades[space.partition.parents])[space.elements.cells]
