"""What the adaptive loop asks of a kind of problem. `find/analysis.py` and `eigen/analysis.py` have the other kinds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors, assess_outputs
from piranns_cli.adapt.initial.sketch import from_a_sketch
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.solve import Solution, Solver, Step
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What an analysis has learnt beside the solution, and what that changes."""

    verdict: Verdict | None = None  # that holds whatever the error is

    def targets(self, asked: Targets) -> Targets:
        return asked

    def judge(self, now: Assessment, outputs: OutputErrors | None, verdict: Verdict | None) -> Verdict | None:
        """The last word on a verdict.

        Refinement goes on toward a singular point at which an output may be unbounded.
        """
        return None if verdict and verdict.cause is Cause.SINGULAR_POINT and outputs and outputs.closing_in else verdict

    def report(self, problem: Problem, iteration: Iteration) -> Iteration:
        return iteration


class Start(NamedTuple):
    """What a solve takes over from the one before."""

    problem: Problem
    solution: Solution | None = None
    scales: Array | None = None  # (components,) the sizes of the unknowns
    findings: Any = None  # of the analysis's own kind


@dataclass(frozen=True, eq=False)
class Solved:
    step: Step

    def assess(
        self, now: Assessment, old: OutputErrors | None, targets: Targets
    ) -> tuple[OutputErrors | None, Findings]:
        """The errors of the outputs, given the solution's and their `old` ones."""
        return assess_outputs(self.step, now, old, targets) if self.step.problem.outputs else None, Findings()


@dataclass(frozen=True)
class Analysis(ABC):
    problem: Problem
    context: Context

    def begin(self, partition: Partition, degrees: Degrees) -> Solved:
        """The first solve, which may choose a finer partition."""
        return self.solve(self.context.solver, self.space_on(partition), Start(self.problem))

    @abstractmethod
    def solve(self, solver: Solver, space: Space, start: Start) -> Solved: ...

    def recall(self, iteration: Iteration, solution: Solution) -> tuple[Problem, Solution, Findings]:
        """The inverse of `Findings.report`, given the solution that the iteration's field holds."""
        return self.problem, solution, Findings()

    def space_on(self, partition: Partition) -> Space:
        with self.context.stopwatch("assembly"):
            return Space(
                self.problem.domain, partition, self.context.family, spare=self.context.solver.formulation.spare_points
            )


class Steady(Analysis):
    """The solution alone. Time, if there is any, is one more axis."""

    def begin(self, partition: Partition, degrees: Degrees) -> Solved:
        step = from_a_sketch(self.problem, self.context, partition, degrees)
        return Solved(step) if step else super().begin(partition, degrees)

    def solve(self, solver: Solver, space: Space, start: Start) -> Solved:
        return Solved(solver(start.problem, space, start.solution, start.scales))
