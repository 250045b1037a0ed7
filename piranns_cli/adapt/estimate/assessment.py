"""The relative L2 error, without an exact solution. docs/accuracy.md explains the method and its limits.

Every solve predicts its error from its residual, and the change to the next solution calibrates that
prediction. Only an enrichment solve can confirm it: one in which every element has new, wider features or is
halved, so that the change from the solution before measures that solution's error.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.degrees import STEP
from piranns_cli.adapt.estimate import bound
from piranns_cli.adapt.estimate.bound import Bound
from piranns_cli.adapt.estimate.prediction import NEAR_ROUNDING, TINY, Prediction, predict
from piranns_cli.adapt.estimate.smoothness import ROUGH
from piranns_cli.adapt.estimate.stability import Stability, stability
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array
from piranns_cli.space.space import Space

SLOWEST_FALL = 0.7  # a prediction that falls by less is taken to fall by this, or d / (1 - q) would have no limit
TELLING = 0.5  # a prediction must fall by this for the change to be a fair measure of the old error
_LEAST_CALIBRATION = 0.03  # a change can be small by chance
_UNEXPLAINED = 0.05  # of the prediction: if roughness accounts for less, resolution is not what the solve lacks
_SIGNIFICANT = 10 * NEAR_ROUNDING  # a smaller prediction needs no explaining
_CORE_CHANGE = 3  # times the change elsewhere: the cores then hold an error that no prediction sees
_REMAINING = 0.3  # of an enrichment's change, times the residual's ratio: what is likely to be left of it
_RULED_BY_CORES = 0.6  # a residual that falls by less is that of the cores, whose change calibrates nothing else
_ALIKE = 4  # times the prediction's fall: the new rounding error's share of the old
_GROWN, _SMALL_RESIDUAL = 1.5, 1e-3  # a large residual that grows by so much has only now found something
_STUCK = 0.5  # an error near rounding that falls by less is rounding
_ONE_MODE = 1e-3  # a relative singular value below which one mode holds nearly all of the rounding error
_UNHALVED = 0.7  # of the residual: with more than this in elements that were not halved, one of them is singular
_SUSPECT = 0.5  # of the largest residual: those that may be it


@dataclass(frozen=True)
class Assessment(Prediction):
    """A prediction, with what the solves before it have taught."""

    calibration: float = 1.0  # of the whole prediction
    estimate: float = np.inf
    ratio: float = 1.0  # of the residual to that of the previous solve
    enriched: bool = False  # whether this is an enrichment solve
    measured: float = np.inf  # the error that its change vouches for, or its residual
    alone: float = np.inf  # what its residual would vouch for, if nothing were left undone
    leftover: float = 0.0  # the error that it has left undone, once that is all that stands before `converged`
    inherited: float = np.inf  # the worst that the residual of the solve before can do, plus the change since
    sluggish: bool = False  # whether wider features alone did little for the residual
    explained: bool = False  # set by `overall` alone, and never stored: whether the solution's own residual is
    goal_oriented: bool = False  # the same: whether it is of outputs alone, which any refinement can confirm
    stability: Stability = field(default_factory=Stability)

    @property
    def reducible_errors(self) -> Array:
        return self.errors * self.accounted

    @property
    def calibrated(self) -> float:
        """The estimate, leaving out what refining the cores might never remove."""
        return max(float(np.hypot(self.calibration * self.predicted, self.misfit)), self.ripple)

    @property
    def unexplained(self) -> bool:
        """Whether the solution is far too smooth for its residual to come from a lack of resolution."""
        significant = not (self.floored or self.explained) and self.predicted > _SIGNIFICANT
        return significant and bool(np.linalg.norm(self.reducible_errors) < _UNEXPLAINED * self.predicted)

    def comparable(self, other: "Assessment") -> bool:
        """Whether their residuals are in one norm, and relative to the same sizes."""
        return self.fair and other.fair and self.weak == other.weak and np.array_equal(self.vanishing, other.vanishing)

    @property
    def reported(self) -> float | None:
        """The estimate, unless the residual that it rests on was weighted for wrong sizes or is not a least one."""
        trusted = np.isfinite(self.measured) or (self.fair and self.settled and not self.unexplained)
        return min(self.estimate, 1.0) if trusted else None

    @property
    def terms(self) -> Bound:
        weakest = self.stability
        if not weakest.known:
            return Bound(self.measured)
        in_full, sluggish = self.unexplained or not self.settled, self.sluggish and not self.weak
        return Bound(
            self.measured,
            bound.rounding(weakest.floor, weakest.blur, weakest.smallest),
            bound.damping(weakest.damping_bias),
            min(bound.smooth_residual(self.residual, weakest.smallest, in_full, sluggish), self.inherited),
            bound.locking(self.residual, weakest.smallest, weakest.relative),
            abs(weakest.imbalance),
            bound.aliasing(self.aliased),
            self.trespass,
            self.leftover,
            SAFETY * self.ripple,
        )

    @property
    def bound(self) -> float:
        return max(self.terms) + self.misfit


def assess(
    step: Step, old: Assessment | None, enriched: bool, norm: Array, probes: bool = True, widened: Array | bool = False
) -> Assessment:
    """`norm` (unknowns,) weights their errors. Without `probes`, the stability is taken to be good.

    `widened` (elements,) are those that have more features than in the `old` solve.
    """
    weakest = step.loss.weakest(step.minimum) if probes else None
    prediction, energy = predict(step, weakest, enriched, norm)
    stable = (
        stability(step, weakest, prediction.sizes, enriched, old.stability if old else None)
        if weakest
        else Stability(steady=True)
    )
    new = Assessment(**vars(prediction), enriched=enriched, stability=stable)
    old = old if old and new.comparable(old) else None
    if old:
        new = compared(new, old)
        tried = energy * (enriched | widened) * ~new.rippled
        new = with_hidden_singular_points(new, step.solution.space, tried, _rounding_can_hide_one(step))
    if new.floored and stable.relative < _ONE_MODE and not new.weak:
        blur = new.residual * stable.smallest * _share_in_the_weakest_mode(step)
        new = replace(new, stability=replace(stable, blur=max(stable.blur, blur)))
    return replace(new, estimate=estimate(new, first=old is None))


def _share_in_the_weakest_mode(step: Step) -> float:
    """Of a residual that is rounding. An error in that one mode is a single random number, which two solves can share.

    Noise falls evenly on all directions, and the residual shows it in the n that the space cannot make: so 1 / sqrt(n).
    One draw can be several times that.
    A plate's loss hardly sees the force on a pin, and all that passes for rounding may be that force.
    """
    problem, jacobian = step.problem, step.minimum.factors.jacobian
    spare = jacobian.shape[0] - jacobian.layout.traces.count - jacobian.shape[1]
    return 1.0 if problem.order > 2 and len(problem.found.pins) else min(2 * SAFETY / max(spare, 1) ** 0.5, 1)


def estimate(now: Assessment, first: bool) -> float:
    """The calibrated prediction, or what remains of the last change if that fell no faster than the residual.

    That holds of a change in the cores, and of an error that comes from afar, however small the prediction is.
    """
    in_cores = now.change if not first and now.change > _CORE_CHANGE * now.change_elsewhere else 0
    remaining = max(in_cores, _REMAINING * now.change * (now.enriched and not first)) * min(now.ratio, 1)
    return max(now.calibrated, remaining, float(np.finfo(float).eps))


def compared(new: Assessment, old: Assessment) -> Assessment:
    """The change shows what the old error was, and so calibrates the prediction."""
    new = replace(new, ratio=new.residual / max(old.residual, 1e-300))
    if old.enriched and old.stability.steady:  # under a root, rounding alone can raise the residual again
        worst = old.residual / old.stability.smallest + bound.aliasing(old.aliased)
        new = replace(new, inherited=worst + new.change)
    expected = max(old.predicted, 1e-300)
    fall = new.predicted / expected
    change = new.change_elsewhere if new.ratio > _RULED_BY_CORES else new.change
    old_error = float(extrapolation.earlier(change, min(fall, SLOWEST_FALL)))
    telling = new.enriched or fall < TELLING
    calibration = max(old_error / min(expected, 1), _LEAST_CALIBRATION) if telling else old.calibration
    tiny = min(new.predicted, old.predicted) < NEAR_ROUNDING and new.predicted < 10 * _SIGNIFICANT
    new = replace(new, calibration=calibration, floored=new.floored or (new.enriched and tiny and fall > _STUCK))
    if new.enriched and new.floored:
        alike = float(np.clip(_ALIKE * fall, 1 / SAFETY, 1))
        calibration = alike * new.change / np.sqrt(2) / max(new.predicted, 1e-300)  # d is of two independent errors
        return replace(new, calibration=calibration, measured=bound.enrichment_at_the_floor(new.change, alike))
    if new.enriched and (new.ratio < _GROWN or new.residual < _SMALL_RESIDUAL):
        # The pollution error falls as the square of an error in energy, which a strong residual only bounds.
        rate = float(extrapolation.rate(fall, new.change, old.change if old.enriched else np.inf))
        return replace(new, measured=bound.enrichment(new.change, rate, new.ratio ** (1 + new.weak), new.calibrated))
    return new


def _rounding_can_hide_one(step: Step) -> bool:
    """Beyond second order, what is allowed for rounding is enough to hide the residual of a singular load."""
    return step.problem.order > 2 and bool(step.problem.pde.singular_at)


def with_hidden_singular_points(now: Assessment, space: Space, energy: Array, even_floored: bool = False) -> Assessment:
    """A weak singular point hides in the spectrum, but shows in a residual that more features hardly lower.

    `energy` (elements,) is the residual of those that were given more, and zero on the others.
    """
    if now.ratio <= ROUGH**STEP or (now.floored and not even_floored) or now.unexplained:
        return now
    unhalved = energy * (now.halvings == 0) * (space.relative_widths > TINY)
    if np.linalg.norm(unhalved) <= _UNHALVED * now.residual:
        return now
    return replace(now, sluggish=now.enriched, spectrum=now.spectrum.roughened(unhalved > _SUSPECT * energy.max()))
