"""What a solve can vouch for without an enrichment: a margin on the largest error that its residual allows."""

from dataclasses import replace

import numpy as np

from piranns_cli.adapt.estimate import bound
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.leftover import leftover
from piranns_cli.adapt.estimate.prediction import NEAR_ROUNDING
from piranns_cli.adapt.estimate.stability import SAFE
from piranns_cli.adapt.estimate.worst_case import errors_of_residual
from piranns_cli.adapt.refine.layers import hides_a_layer
from piranns_cli.adapt.solve import Step
from piranns_cli.adapt.targets import Targets
from piranns_cli.arrays import Array

# On the worst case. Where the dual solution is smooth, the true error was seen to reach 1.2 times that. At an inner
# corner the worst errors are singular, which no network holds, and it was seen to reach 3.6 times.
_MARGINS = 2, 10
_SLOW = 15  # times an element's residual over that of its highest modes: the margin that it needs at a corner


def checked(step: Step, now: Assessment, targets: Targets) -> Assessment:
    """With the checks that cost more. What a solve has left undone is sought only once nothing else is amiss."""
    problem, tolerance, sizes = step.problem, targets.tolerance, now.sizes / np.maximum(targets.norm, 1e-30)
    errors = np.repeat(np.minimum(max(tolerance, now.estimate) * sizes, now.sizes), problem.parts)
    if not problem.eigen and step.loss.is_unmet(step.minimum.coefficients, step.minimum.residual, errors):
        return replace(now, measured=np.inf)
    if problem.eigen or problem.found or problem.follow or problem.domain.time is not None or now.weak:
        return now
    # On a line an enrichment costs nothing. Outputs need one, and a plate's loss hardly sees a force on a point.
    if problem.domain.dimension > 1 and not problem.outputs and problem.order <= 2 and tolerance >= NEAR_ROUNDING:
        now = assess_alone(step, now, sizes)
    # An enrichment has new points, and so shows aliasing, unless singular data make that fall too slowly.
    shown = now.measured <= tolerance and not any(form.singular_at for form in problem.forms)
    if shown or replace(now, measured=min(now.measured, now.alone)).bound > tolerance:
        return now
    if (left := leftover(step, sizes)) == np.inf:  # as at a sliver, which an enrichment must then judge
        return now
    measured = min(now.measured, max(now.alone + left, NEAR_ROUNDING))
    return replace(now, leftover=left, measured=measured, estimate=min(now.estimate, measured + now.misfit))


def assess_alone(step: Step, now: Assessment, sizes: Array) -> Assessment:
    """Unchanged unless the solve is a stable minimum, whose residual comes from a lack of resolution."""
    space, problem = step.solution.space, step.problem
    regular = now.fair and now.settled and not (now.unexplained or step.minimum.damped)
    hidden = hides_a_layer(space, now.layers).any()
    if hidden or not regular or now.stability.relative <= SAFE:
        return now
    likely, worst, falls = errors_of_residual(step, sizes)
    cornered = space.cut | problem.divided | (len(problem.unknowns) > 1)
    margins = np.clip(np.inf if now.floored else _SLOW * falls * cornered, *_MARGINS)
    margin = float(np.linalg.norm(margins * now.errors)) / max(now.predicted, 1e-300)
    alone = margin * worst + bound.aliasing(now.aliased)
    if now.floored:  # rounding is no lack of resolution, and only a change can measure it
        return replace(now, alone=alone)
    # Where convection rules, two degrees less can be far worse than the solve is.
    error = min(float(np.hypot(likely, now.aliased)), max(now.estimate, now.predicted))
    return replace(
        now, calibration=error / max(now.predicted, 1e-300), estimate=float(np.hypot(error, now.misfit)), alone=alone
    )
