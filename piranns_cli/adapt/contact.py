"""Obstacles and contacts, as a layer round another analysis.

An obstacle of stiffness c gives way by an amount that goes as 1 / c. So each solve is repeated with a stiffer one, and
the change measures that error. It is kept in step with the error of the space, since a stiff obstacle on a coarse one
only stalls Newton's method.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.analysis import Analysis, Findings, Solved, Start
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors, overall
from piranns_cli.adapt.record import Iteration
from piranns_cli.adapt.solve import Solution, Solver, Step, mean_squares
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.readings import read
from piranns_cli.space.space import Space

_FIRST, _STIFFER = 25.0, 4.0  # in the obstacles' own units; and from one solve to the next
_MOST_STIFFENINGS = 8  # on one space
# Of the tolerance, for the change. The error is a third of that, or all of it at the edge of a flat punch.
_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Stiffness(Findings):
    inner: Findings
    multiple: float
    changes: Array  # that the last stiffening made: the relative one in the unknowns, and then those in the outputs
    worst: float  # of them, relative and weighted as the tolerance is
    aim: float  # for that on the next space
    allowed: float  # and in the end

    def targets(self, asked: Targets) -> Targets:
        return self.inner.targets(asked)

    def judge(self, now: Assessment, outputs: OutputErrors | None, verdict: Verdict | None) -> Verdict | None:
        soft = self.worst > self.allowed and verdict and verdict.cause in (Cause.CONFIRMED, Cause.ROUNDING)
        return None if soft else self.inner.judge(now, outputs, verdict)

    def report(self, problem: Problem, iteration: Iteration) -> Iteration:
        iteration = self.inner.report(problem, iteration)
        field, *errors = extrapolation.remaining(self.changes, 1 / _STIFFER).tolist()
        return replace(
            iteration,
            estimate=iteration.estimate and iteration.estimate + field,
            solution_estimate=iteration.solution_estimate and iteration.solution_estimate + field,
            outputs=[
                own._replace(error=own.error + more, estimate=own.estimate * (1 + more / (own.error + 1e-300)))
                for own, more in zip(iteration.outputs, errors)
            ],
            memory=iteration.memory | {"stiffness": np.array([self.multiple, self.worst, self.aim, *self.changes])},
        )


@dataclass(frozen=True, eq=False)
class _Solved(Solved):
    inner: Solved
    multiple: float
    changes: Array
    worst: float
    shifts: Array  # in the outputs, by all the stiffening since the last space

    def assess(
        self, now: Assessment, old: OutputErrors | None, targets: Targets
    ) -> tuple[OutputErrors | None, Findings]:
        outputs, findings = self.inner.assess(now, old and replace(old, values=old.values + self.shifts), targets)
        aim, allowed = _SHARE * overall(now, outputs, targets).estimate / _STIFFER, _SHARE * targets.tolerance
        return outputs, Stiffness(
            findings, self.multiple, self.changes, self.worst, aim, allowed, verdict=findings.verdict
        )


@dataclass(frozen=True)
class Contact(Analysis):
    inner: Analysis

    @property
    def allowed(self) -> float:
        return _SHARE * self.context.targets.tolerance

    def solve(self, solver: Solver, space: Space, start: Start) -> Solved:
        last: Stiffness | None = start.findings
        multiple, aim = (last.multiple / _STIFFER, last.aim) if last else (_FIRST, np.inf)
        inner = start._replace(problem=start.problem.with_stiffness(multiple), findings=last and last.inner)
        solved = self.inner.solve(solver, space, inner)
        before, alike = solved.step.before, None
        for _ in range(_MOST_STIFFENINGS):
            problem, softer, multiple = solved.step.problem, solved.step.solution, _STIFFER * multiple
            values, _ = self._outputs(solved.step)
            del solved  # its factors are most of the memory
            solved = self.inner.solve(
                solver, space, inner._replace(problem=problem.with_stiffness(multiple), solution=softer)
            )
            changes, worst = self._changes(solved.step, softer, values)
            alike = alike or (solved.step.solution.values, self._outputs(solved.step)[0])
            if worst <= max(aim, self.allowed) or time.monotonic() > self.context.deadline:
                break
        # The loop compares spaces, so it is shown the last one's solution as if that had been as stiff.
        assert alike
        step = replace(solved.step, before=None if before is None else before + solved.step.solution.values - alike[0])
        return _Solved(step, replace(solved, step=step), multiple, changes, worst, self._outputs(step)[0] - alike[1])

    def _outputs(self, step: Step) -> tuple[Array, Array]:
        """Their values, and the sizes of their terms."""
        problem, accuracy = step.problem, self.context.targets.accuracy
        if not problem.outputs:
            return np.zeros(0), np.zeros(0)
        _, readings = read(problem.outputs, problem.domain, step.solution.field, np.array([problem.end]), accuracy)
        return readings.values[:, -1], readings.sizes(np.sqrt(np.mean(step.solution.values**2, axis=1)))

    def _changes(self, step: Step, softer: Solution, earlier: Array) -> tuple[Array, float]:
        targets, solution, (values, sizes) = self.context.targets, step.solution, self._outputs(step)
        moved, whole = (
            mean_squares(step.problem, solution.space, own).sum(axis=1)
            for own in (solution.values - softer.values, solution.values)
        )
        fields, changes = (
            np.sqrt(moved / np.maximum(whole, targets.tolerance**2 * whole.max() + 1e-300)),
            np.abs(values - earlier),
        )
        relative = np.append(
            targets.unknowns * fields, targets.outputs * changes / targets.scales(values, changes, sizes)[1]
        )
        return np.append((targets.norm * fields).max(), changes), float(np.nanmax(relative))

    def recall(self, iteration: Iteration, solution: Solution) -> tuple[Problem, Solution, Findings]:
        problem, solution, findings = self.inner.recall(iteration, solution)
        unknown = np.array([_FIRST, np.inf, np.inf, *np.zeros(1 + len(problem.outputs))])
        multiple, worst, aim, *changes = iteration.memory.get("stiffness", unknown).tolist()
        return (
            problem.with_stiffness(multiple),
            solution,
            Stiffness(findings, multiple, np.array(changes), worst, aim, self.allowed),
        )
