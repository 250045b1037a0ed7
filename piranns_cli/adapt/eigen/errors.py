"""The errors of eigenvalues, and of the outputs of each mode.

If the mode u is off by e, its eigenvalue is off by (e, u) / (u, u) times its distance from the shift. That is an output
like any other. Where the operator is not normal the true factor is larger, and calibration finds it.
"""

from dataclasses import replace

import numpy as np

from piranns_cli.adapt.eigen.modes import Modes, ModeSteps
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.duality import weighted_residuals
from piranns_cli.adapt.estimate.outputs import Inherited, OutputErrors, assess_outputs
from piranns_cli.adapt.solve import Step
from piranns_cli.adapt.targets import Targets
from piranns_cli.adapt.verdict import Cause, Verdict
from piranns_cli.arrays import Array

_FAR = 1e-3, 100  # a relative change, and a multiple of the prediction, that no error of the space accounts for
_PATIENCE = 3
_NOT_REAL = 30  # times its error: an imaginary part that is no artefact of a repeated value
_ZERO = 1e-7  # of the other values


class ComplexModes(Exception):
    """A real problem has been seen to have them."""


def assess_modes(
    solved: ModeSteps, now: Assessment, old: tuple[Modes, OutputErrors] | None, targets: Targets
) -> tuple[Modes, OutputErrors]:
    modes, problem = solved.modes, solved.step.problem
    width, parts, far = len(problem.outputs), [], False
    size = float(np.abs(modes.values[: modes.count + 1]).max())
    matches = _matched(modes.values[: modes.count], old[0].values) if old else ()
    steps = solved.steps[: modes.count]
    weighted = weighted_residuals(steps, list(map(_gradient, steps)))
    for index, (value, step) in enumerate(zip(modes.values, steps)):
        terms, earlier = abs(value - modes.shift) * weighted[index], None
        terms *= 1 + solved.moves[index] / (terms.sum() + 1e-300)
        if old and matches[index] < old[0].count:
            earlier = old[1].part(slice(matches[index] * width, (matches[index] + 1) * width))
            change, expected = abs(value - old[0].values[matches[index]]), earlier.terms[0].sum()
            far |= change > max(_FAR[0] * abs(value - modes.shift), _FAR[1] * expected)
        if not problem.is_complex and abs(value.imag) > max(_NOT_REAL * terms.sum(), 1e-9 * abs(value)):
            raise ComplexModes
        shown = value * (abs(value) > min(_ZERO * size, max(terms.sum(), 1e-12 * size)))  # or its root could be nan
        step = replace(step, problem=problem.with_eigenvalue(shown + 0))  # the sum turns -0.0 into 0.0
        lost = abs(value - (shown if problem.is_complex else shown.real))
        parts.append(assess_outputs(step, now, earlier, targets, inherited=Inherited(terms, lost, size)))
    return replace(modes, doubts=(old[0].doubts + 1) * far if old else 0), OutputErrors.joined(parts)


def _gradient(step: Step) -> Array:
    """Of (e, u) / (u, u)."""
    space, values = step.solution.space, step.solution.values
    weighted = values * space.interior.weights / step.loss.scaled.scales[:, None] ** 2
    return np.asarray(space.interior.transposed(weighted, (0,) * space.domain.dimension) / np.sum(weighted * values))


def _matched(values: Array, earlier: Array) -> list[int]:
    """For each value in turn, the nearest earlier one that is still free."""
    distances, matches = np.abs(values[:, None] - earlier), []
    for index, own in enumerate(distances):
        same = index < len(earlier) and own[index] <= 2 * own.min() + 1e-3 * abs(values[index])
        matches.append(index if same else int(np.argmin(own)))
        distances[:, matches[-1]] = np.inf
    return matches


def judge(modes: Modes, estimate: float, verdict: Verdict | None) -> Verdict | None:
    """Least squares also finds functions that are nearly modes and near none. Those move with every new space."""
    cause = verdict and verdict.cause
    stalled = cause in (Cause.SINGULAR_POINT, Cause.STAGNATION) and estimate > _FAR[0] * _FAR[1]
    if (
        modes.doubts < _PATIENCE
        and not stalled
        and cause not in (Cause.NO_SOLUTION, Cause.ILL_CONDITIONED, Cause.NOT_UNIQUE)
    ):
        return verdict
    return Verdict(
        Cause.NO_EIGENVALUE,
        "There is no eigenvalue here that a wider space confirms, or there are fewer than were asked for. Either the "
        "conditions are too many or too few, or the operator is so far from normal that they are too sensitive.",
    )
