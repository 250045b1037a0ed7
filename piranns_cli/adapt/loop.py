"""The adaptive loop of Bi and Deng's section 4: solve, estimate, stop, mark, refine."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.analysis import Analysis, Findings, Solved, Start
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.estimate.alone import checked
from piranns_cli.adapt.estimate.assessment import Assessment, assess
from piranns_cli.adapt.estimate.outputs import OutputErrors, overall
from piranns_cli.adapt.estimate.reference import against_reference
from piranns_cli.adapt.initial.partition import MOST_CELLS, initial_partition
from piranns_cli.adapt.refine.strategies import Enrichment, choose
from piranns_cli.adapt.solve import Solution
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.forms.formulation import Galerkin
from piranns_cli.problem.problem import Problem
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space


@dataclass(eq=False)
class State:
    """Where the loop stands after a solve."""

    problem: Problem  # at the values that have been found
    solution: Solution
    assessment: Assessment
    outputs: OutputErrors | None
    findings: Findings
    indicators: Array  # (elements,)
    history: Array  # a `history_row` for each solve
    residual: float  # the square root of the loss
    fresh_from: int = 0  # the solve that started again from the guess, if one did
    verdict: Verdict | None = None

    @property
    def start(self) -> Start:
        return Start(self.problem, self.solution, np.repeat(self.assessment.sizes, self.problem.parts), self.findings)


class Loop:
    def __init__(self, analysis: Analysis):
        self.analysis, self.problem, self.context = analysis, analysis.problem, analysis.context
        self.method, self.tolerance = self.context.method, self.context.method.tolerance

    @property
    def degrees(self) -> Degrees:
        return Degrees.of(self.problem, self.tolerance, isinstance(self.context.solver.formulation, Galerkin))

    def states(self, state: State | None = None) -> Iterator[State]:
        """Solve after solve, from the start or from a state. Ends with a state that has a verdict, or with Stop."""
        if state is None:
            yield (state := self._estimate(self.analysis.begin(self.first_partition(), self.degrees), None))
        while not state.verdict:
            stalled, now = self.stalled(state), self._overall(state)
            strategy = choose(self.method, self.degrees, self.tolerance, now, stalled)
            with self.context.stopwatch("refinement"):
                marked = strategy.mark(now, state.indicators)
                partition = self._in_view(state.problem, strategy.refine(state.solution.space, now, marked))
                enriched = strategy.enriches(state.solution.space, now, partition)
            if verdict := self._refusal(state, space := self.analysis.space_on(partition)):
                raise Stop(verdict)
            solved = self.analysis.solve(self.context.solver, space, Start(state.problem) if stalled else state.start)
            before, state = state.solution.space.partition, self._estimate(solved, state, enriched, afresh=stalled)
            if state.verdict and state.verdict.cause is Cause.CONFIRMED:
                self.context.neighbour.take(before, self.degrees, self._overall(state).bound / (self.tolerance or 1))
            del solved  # its factors are most of the memory
            yield state

    def first_partition(self) -> Partition:
        with self.context.stopwatch("refinement"):
            narrow = self.context.narrow(self.problem)
            goal_oriented = (
                isinstance(self.context.solver.formulation, Galerkin) and not self.context.targets.unknowns.any()
            )
            partition = initial_partition(
                self.problem, self.method, self.degrees, narrow, self.tolerance or 1e-6, goal_oriented
            )
            partition = self._in_view(self.problem, self.context.neighbour.start(partition)).restarted()
            if self.method.free and self.problem.domain.surfaces and partition.grades.max() > self.degrees.on_cut:
                cut = self.analysis.space_on(replace(partition, grades=0 * partition.grades + 2)).is_cut
                partition = replace(partition, grades=np.minimum(partition.grades, self.degrees.highest_on(cut)))
            return partition

    def _in_view(self, problem: Problem, partition: Partition) -> Partition:
        """A cell can hold two narrow peaks and show one. The other turns up once they are parted."""
        if not (self.method.free and self.method.strategy == "doerfler" and self.method.max_iterations > 1):
            return partition
        hidden = partial(self.context.narrow(problem).hidden, degree=self.degrees.start)
        return partition.refined_while(hidden, len(partition) + MOST_CELLS)

    def _estimate(self, solved: Solved, previous: State | None, enriched: bool = False, afresh: bool = False) -> State:
        step, free, asked, old = solved.step, self.method.free, self.context.targets, None if afresh else previous
        with self.context.stopwatch("indicator"):
            widened = free and previous is not None and _widened(step.solution.space, previous.solution.space)
            now = assess(step, old.assessment if old else None, enriched, asked.norm, free, widened)
            now = checked(step, now, asked) if free and self.tolerance else now
            outputs, findings = solved.assess(now, old.outputs if old else None, asked)
            predicted = overall(now, outputs, targets := findings.targets(asked)).errors
            indicators = self.context.solver.formulation.indicators(step.loss, step.minimum.residual, predicted)
        if self.tolerance and not free:
            enrichment = Enrichment(self.method, self.degrees, self.tolerance)
            now, outputs = against_reference(self.analysis, step, now, outputs, enrichment)
        step.solution.space.kept.clear()
        row = stopping.history_row(overall(now, outputs, targets), step.minimum.damped)
        history = np.vstack([previous.history, row]) if previous else row
        fresh_from = old.fresh_from if old else len(history) - 1
        residual = float(np.sqrt(step.minimum.loss))
        state = State(step.problem, step.solution, now, outputs, findings, indicators, history, residual, fresh_from)
        state.verdict = self.verdict(state)
        return state

    def _overall(self, state: State) -> Assessment:
        return overall(state.assessment, state.outputs, state.findings.targets(self.context.targets))

    def verdict(self, state: State) -> Verdict | None:
        trouble = stopping.locate_trouble(state.solution.space, self._overall(state))
        verdict = None if self.stalled(state) else self._judged(state)
        if verdict and verdict.cause is not Cause.CONFIRMED and time.monotonic() > self.context.deadline:
            verdict = None  # an iteration that was cut short proves nothing
        return verdict or stopping.judge_budget(self.method, len(state.history), self.context.deadline, trouble)

    def _judged(self, state: State) -> Verdict | None:
        problem, space, findings, tolerance = state.problem, state.solution.space, state.findings, self.tolerance
        if findings.verdict or not tolerance:
            return findings.verdict
        if corner := stopping.open_corner(problem, space):
            return corner
        now, targets = self._overall(state), findings.targets(self.context.targets)
        verdict = state.outputs and stopping.judge_outputs(problem, state.outputs, targets)
        verdict = verdict or stopping.judge(problem, now, tolerance, not targets.unknowns.any())
        verdict = verdict or stopping.judge_progress(problem, space, now, state.history[state.fresh_from :], tolerance)
        verdict = findings.judge(now, state.outputs, verdict)
        if verdict and verdict.cause is Cause.CONFIRMED and self.method.free and (unseen := self._unseen(state)):
            return None if self.method.strategy == "uniform" else unseen
        return verdict and stopping.unless_facets_slide(problem, space, verdict, tolerance)

    def _unseen(self, state: State) -> Verdict | None:
        space = state.solution.space
        degree = max(self.degrees.start, min(basis.degree for basis in space.elements.bases))
        hidden = self.context.narrow(state.problem).hidden(space.partition, degree)[space.elements.cells].any(axis=1)
        return stopping.unseen(space, int(np.argmax(hidden))) if hidden.any() else None

    def stalled(self, state: State) -> bool:
        """Whether coarse solves may have led a nonlinear iteration astray, so that it is worth starting again, once.

        With more than one axis that would take far longer than saying so.
        """
        may_restart = self.method.free and self.problem.domain.dimension == 1 and not state.fresh_from
        verdict = self._judged(state) if may_restart else None
        return verdict is not None and verdict.cause is Cause.NONLINEAR_STALL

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
