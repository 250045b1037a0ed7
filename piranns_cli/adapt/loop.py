"""The adaptive loop: solve, estimate, mark, refine, until there is a reason to stop."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.estimate import Assessment, assess, probe_stability
from piranns_cli.adapt.indicators import paper_indicators
from piranns_cli.adapt.record import NOT_CONVERGED, Verdict
from piranns_cli.adapt.spots import hidden_peaks
from piranns_cli.adapt.step import Solution, Step, mean_squares
from piranns_cli.adapt.strategy import Strategy
from piranns_cli.adapt.survey import survey
from piranns_cli.adapt.verdict import (
    Stop,
    history_row,
    judge,
    judge_budget,
    judge_progress,
    locate_trouble,
    no_progress,
    over_budget,
)
from piranns_cli.adapt.workshop import Workshop
from piranns_cli.arrays import Array
from piranns_cli.memory import OutOfMemory
from piranns_cli.problem.problem import Problem
from piranns_cli.space.space import Space


@dataclass(eq=False)
class State:
    """Where the loop stands after a solve."""

    solution: Solution
    assessment: Assessment
    indicators: Array  # (elements,)
    history: Array  # a `history_row` for each solve
    residual: float = 0.0  # the square root of the loss
    seconds: float = 0.0  # that its solve took
    step: Step | None = None  # dropped before the next solve, since its factors are large
    verdict: Verdict | None = None


@dataclass
class Loop:
    problem: Problem
    workshop: Workshop
    tolerance: float | None
    degrees: Degrees
    least_sizes: Array | float = 0.0  # see `assess`
    probe: bool = True  # whether to look for a second solution

    def __post_init__(self) -> None:
        self.method = self.workshop.method
        self.strategy = Strategy(self.method, self.degrees, self.tolerance)

    def states(self, state: State | None = None) -> Iterator[State]:
        """Solve after solve, from the start or from a state. Ends with a state that has a verdict, or with Stop."""
        while not (state and state.verdict):
            try:
                if state:
                    self._prepare_check(state)
                    state.step = None
                space, checked = self._next_space(state)
                state = self._solve(space, state, checked)
            except (OutOfMemory, MemoryError) as error:
                raise Stop(Verdict(NOT_CONVERGED, f"The next solve does not fit in memory: {error}.")) from None
            except np.linalg.LinAlgError:
                raise Stop(
                    Verdict(NOT_CONVERGED, "The next solve overflowed. Try a 'guess', or other units.")
                ) from None
            state.verdict = self.verdict(state)
            yield state

    def verdict(self, state: State) -> Verdict | None:
        space, now, tolerance = state.solution.space, state.assessment, self.tolerance
        verdict = tolerance and (
            judge(self.problem, now, tolerance) or judge_progress(self.problem, space, now, state.history, tolerance)
        )
        return verdict or judge_budget(
            self.method, len(state.history), self.workshop.deadline, locate_trouble(space, now)
        )

    def _prepare_check(self, state: State) -> None:
        """A check compares its stability with that of the solve before it, whose factors are about to go."""
        now, solution = state.assessment, state.solution
        if (
            self.probe
            and self.tolerance
            and self.method.free
            and np.isnan(now.stability)
            and self.strategy.may_check(now)
        ):
            scales = np.repeat(now.sizes, self.problem.parts)
            step = state.step or self.workshop.solver(self.problem, solution.space, solution, scales)
            with self.workshop.stopwatch("indicator"):
                probe_stability(step, now, None)

    def _next_space(self, state: State | None) -> tuple[Space, bool]:
        with self.workshop.stopwatch("refinement"):
            if state:
                partition, checked = self.strategy.next_partition(
                    state.solution.space, state.assessment, state.indicators
                )
            else:
                accuracy, checked = self.tolerance or 1e-6, False
                partition = survey(
                    self.problem, self.method, self.degrees, self.workshop.peaks, accuracy, self.least_sizes
                )
        with self.workshop.stopwatch("assembly"):
            space = Space(self.problem.domain, partition, self.workshop.family)
        if state and len(space) > self.method.max_elements:
            trouble = locate_trouble(state.solution.space, state.assessment)
            raise Stop(over_budget(f"adapt.max_elements = {self.method.max_elements}", trouble))
        if (
            state
            and time.monotonic() + state.seconds * self._growth(state.solution.space, space) > self.workshop.overdue
        ):
            trouble = locate_trouble(state.solution.space, state.assessment)
            budget = f"adapt.max_seconds = {self.method.max_seconds:g}, which the next solve would overrun,"
            raise Stop(over_budget(budget, trouble))
        if state and np.array_equal(partition.grades, state.solution.space.partition.grades):
            raise Stop(no_progress(state.solution.space, state.assessment))
        return space, checked

    def _growth(self, old: Space, new: Space) -> float:
        before, after = (self.degrees.cost(np.array([b.degree for b in s.elements.bases])).sum() for s in (old, new))
        return float(after / before)

    def _solve(self, space: Space, state: State | None, checked: bool) -> State:
        old = state.assessment if state else None
        sizes = old.sizes if old else self.least_sizes if np.all(self.least_sizes) else None
        scales = None if sizes is None else np.repeat(sizes, self.problem.parts)
        begun = time.monotonic()
        step = self.workshop.solver(self.problem, space, state.solution if state else None, scales)
        seconds = time.monotonic() - begun
        with self.workshop.stopwatch("indicator"):
            now = assess(step, old, checked, self.least_sizes)
            indicators = paper_indicators(step.loss, step.minimum.residual) if self.method.penalties else now.errors
            if self.tolerance and checked:
                self._probe(step, now, old)
        if self.tolerance and not self.method.free:
            self._check_on_the_side(step, now, self.tolerance)
        row = history_row(now, step.minimum.damped)
        history = np.vstack([state.history, row]) if state else row
        return State(step.solution, now, indicators, history, float(np.sqrt(step.minimum.loss)), seconds, step)

    def _probe(self, step: Step, now: Assessment, old: Assessment | None) -> None:
        now.steady = not self.probe
        if self.probe:
            probe_stability(step, now, old)

    def _check_on_the_side(self, step: Step, now: Assessment, tolerance: float) -> None:
        """A method with fixed widths or weights cannot check itself, so a free solve measures it and is dropped."""
        problem, workshop, underived = self.problem, self.workshop, [(0,) * self.problem.domain.dimension]
        reference, latest = step.solution, now
        for second in (False, True):
            with workshop.stopwatch("refinement"):
                partition = self.strategy.check_partition(reference.space, latest)
                partition = partition.refined_while(
                    lambda cells: hidden_peaks(workshop.peaks, cells, self.degrees.start)
                )
                space = Space(problem.domain, partition, workshop.check_family)
            better = workshop.check_solver(problem, space, reference, np.repeat(now.sizes, problem.parts))
            with workshop.stopwatch("indicator"):
                reference, previous = better.solution, latest if second else None
                latest = assess(better, previous, second, self.least_sizes)
                self._probe(better, latest, previous)
                ours = step.solution.field.evaluate(problem.domain, space.interior.inputs.points, underived)[0]
                squares = mean_squares(problem, space, np.nan_to_num(reference.values - ours)).sum(axis=1)
                now.estimate = max(float((np.sqrt(squares) / latest.sizes).max()), latest.estimate * second)
            if now.estimate > tolerance:
                break
        now.bound, now.steady, now.singularity = 1.1 * now.estimate + latest.bound, latest.steady, latest.singularity
        now.calibration = now.estimate / max(now.predicted, 1e-300)
        step.before = np.nan_to_num(
            reference.field.evaluate(problem.domain, step.solution.space.interior.inputs.points, underived)[0]
        )
