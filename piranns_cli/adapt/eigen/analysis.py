"""Eigenvalues and modes, as an analysis of the adaptive loop. The loop's own solution is the sum of the modes."""

import time
from dataclasses import dataclass, replace

from piranns_cli.adapt import stopping
from piranns_cli.adapt.analysis import Analysis, Findings, Solved, Start
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.eigen.errors import assess_modes, judge
from piranns_cli.adapt.eigen.modes import Modes, ModeSteps, solve_modes, wide_enough
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.solve import Solution, Solver
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.problem.problem import Problem
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space


@dataclass(frozen=True, eq=False)
class FoundModes(Findings):
    modes: Modes

    def targets(self, asked: Targets) -> Targets:
        return asked.for_modes(self.modes.count)

    def judge(self, now: Assessment, outputs: OutputErrors | None, verdict: Verdict | None) -> Verdict | None:
        return judge(self.modes, max(now.estimate, now.change), verdict)

    def report(self, problem: Problem, iteration: Iteration) -> Iteration:
        assert problem.eigen
        modes, found, remarks = self.modes, self.modes.arrays(), list(iteration.notices)
        if modes.count < problem.eigen.count:
            remarks.append(f"There are only {modes.count} eigenvalues.")
        if modes.count > problem.eigen.count:
            remarks.append(f"{modes.count} eigenvalues are given, so that a cluster or a conjugate pair is not cut.")
        if modes.mixed and len(problem.outputs) > 1:
            cause = f"Modes {', '.join(map(str, modes.mixed))} each share a value with another, within its error"
            remarks.append(
                f"{cause}. Any combination of such modes is one too, and the outputs are those of one choice."
            )
        return replace(
            iteration, field=replace(iteration.field, weights=found["modes"][0]), found=found, notices=remarks
        )


@dataclass(frozen=True, eq=False)
class _Solved(Solved):
    steps: ModeSteps
    earlier: Modes | None

    def assess(
        self, now: Assessment, old: OutputErrors | None, targets: Targets
    ) -> tuple[OutputErrors | None, Findings]:
        modes, outputs = assess_modes(self.steps, now, (self.earlier, old) if self.earlier and old else None, targets)
        return outputs, FoundModes(modes)


class Modal(Analysis):
    def begin(self, partition: Partition, degrees: Degrees) -> Solved:
        with self.context.stopwatch("refinement"):
            partition = wide_enough(self.problem, self.context, partition)
        return super().begin(partition, degrees)

    def solve(self, solver: Solver, space: Space, start: Start) -> Solved:
        earlier = start.findings and start.findings.modes
        try:
            steps = solver.attempt(
                lambda own: solve_modes(own, self.problem, self.context, space, earlier, start.scales)
            )
        except Stop as stop:  # where a condition is missing, every value is an eigenvalue
            late = time.monotonic() > self.context.deadline
            verdict = stopping.over_budget(Cause.MAX_SECONDS, self.context.method) if late else stop.verdict
            raise Stop(stopping.open_corner(self.problem, space) or verdict) from None
        return _Solved(steps.step, steps, earlier)

    def recall(self, iteration: Iteration, solution: Solution) -> tuple[Problem, Solution, Findings]:
        assert iteration.found
        modes = Modes.restored(iteration.found, iteration.field, solution.space)
        each = modes.solution.coefficients.reshape(len(modes.values), *solution.coefficients.shape)
        return self.problem, Solution(solution.space, each[: modes.count].sum(axis=0)), FoundModes(modes)
