"""Found numbers and functions, as an analysis of the adaptive loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from piranns_cli.adapt.analysis import Analysis, Findings, Solved, Start
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors, assess_outputs
from piranns_cli.adapt.find.steady import Finding, find
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.solve import Solution, Solver, Step
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Verdict
from piranns_cli.problem.problem import Problem
from piranns_cli.space.space import Space

_HELD = 1e-3  # the share of a pin's own term that the equations resist, if they do not need it
_PATIENCE = 1  # solves on which the parameters may fail to settle, since the space may be too coarse


@dataclass(frozen=True, eq=False)
class FoundNumbers(Findings):
    slack: float = np.inf  # see `Finding.slack`
    failures: int = 0  # solves in a row on which they did not settle
    notices: Sequence[str] = ()
    standard_errors: Mapping[str, float] = field(default_factory=dict)

    def judge(self, now: Assessment, outputs: OutputErrors | None, verdict: Verdict | None) -> Verdict | None:
        unsettled = self.failures and verdict and verdict.cause is Cause.CONFIRMED
        return None if unsettled else super().judge(now, outputs, verdict)

    def report(self, problem: Problem, iteration: Iteration) -> Iteration:
        unsettled = self.failures + bool(self.verdict)
        return replace(
            iteration,
            found=problem.found.arrays(),
            memory=iteration.memory | {"slack": np.array(self.slack), "unsettled": np.array(unsettled)},
            outputs=[own._replace(stderr=self.standard_errors.get(own.name)) for own in iteration.outputs],
            notices=[*iteration.notices, *self.notices],
        )


@dataclass(frozen=True, eq=False)
class _Solved(Solved):
    finding: Finding
    earlier: FoundNumbers

    def assess(
        self, now: Assessment, old: OutputErrors | None, targets: Targets
    ) -> tuple[OutputErrors | None, Findings]:
        finding, search = self.finding, self.finding.search
        failures, verdict = (self.earlier.failures + 1) * (not finding.settled), search.verdict
        if finding.slack() > max(_HELD, 0.5 * self.earlier.slack) and finding.strained():
            cause = "There is no solution: there are more constraints than the equations leave room for."
            verdict = Verdict(Cause.NO_SOLUTION, f"{cause} Remove one, or add under 'find' a number for it to fix.")
        verdict = verdict or (search.failure() if failures > _PATIENCE else None)
        found = FoundNumbers(finding.slack(), failures, search.notices(), search.standard_errors(), verdict=verdict)
        return assess_outputs(self.step, now, old, targets, finding) if self.step.problem.outputs else None, found


class Finder(Analysis):
    def solve(self, solver: Solver, space: Space, start: Start) -> Solved:
        def resolve(problem: Problem, solution: Solution | None) -> Step:
            return solver(problem, space, solution, start.scales)

        targets = self.context.targets
        finding = find(start.problem, resolve, start.solution, targets.tolerance, targets.accuracy)
        return _Solved(finding.step, finding, start.findings or FoundNumbers())

    def recall(self, iteration: Iteration, solution: Solution) -> tuple[Problem, Solution, Findings]:
        found = FoundNumbers(float(iteration.memory.get("slack", np.inf)), int(iteration.memory.get("unsettled", 0)))
        return self.problem.with_stored(iteration.found) if iteration.found else self.problem, solution, found
