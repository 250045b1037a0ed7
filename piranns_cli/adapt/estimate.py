"""The relative L2 error, without an exact solution. docs/accuracy.md explains the method and its limits.

Every solve predicts its error from its residual, and the change to the next solution calibrates that
prediction. Only a check can confirm it: a solve in which every element has new, wider features or is
halved, so that the change from the solution before measures that solution's error.
"""

from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt.degrees import STEP
from piranns_cli.adapt.indicators import energies, pollution
from piranns_cli.adapt.layers import layer_thicknesses
from piranns_cli.adapt.spectrum import ROUGH, Spectrum, solution_spectrum
from piranns_cli.adapt.stability import damping_bias, imbalance, weakest_mode
from piranns_cli.adapt.step import Step, mean_squares
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.space import Space

_SHADOW = 0.08  # the most of an element's share of the loss that least squares passes to a neighbour
_TINY = 3e-3  # of the domain: an element so small is at a point that is known to be singular
_LEAST_CALIBRATION = 0.03
_MOST_AMPLIFICATION = 1e13
_PER_ORDER = 15  # how much each derivative beyond the second magnifies high modes, and so rounding
_NEAR_ROUNDING = 1e-9  # the features reproduce even a polynomial's derivatives only about this well


@dataclass
class Assessment:
    """Plain numbers and arrays, which a result file keeps so that a run can be resumed."""

    local: Array  # (elements,) the part of the error that each element's residual predicts on the element itself
    distant: Array  # (elements,) and everywhere else
    accounted: Array  # (elements,) the share of both that the roughness of the solution there can account for
    spectrum: Spectrum
    shadowed: Array  # (elements,) those near one with a far larger residual, which may be the cause of theirs
    changes: Array  # (unknowns, elements) squared relative changes from the previous solution
    sizes: Array  # (unknowns,) root mean squares, that errors are relative to
    vanishing: Array  # (unknowns,) those that cannot be told from zero, and take their size from the others
    layers: Array  # see layer_thicknesses
    dives: Array  # (elements,) levels gained in the last refinement
    residual: float  # relative to the solution, in the norm of the scaled loss
    cores: Array  # (elements,) those around points where the residual has stayed large while the elements shrank
    floored: bool  # whether rounding makes most of the error
    amplification: float = 1.0  # of the distant parts: large in a slender body or near resonance
    calibration: float = 1.0  # of the whole prediction
    estimate: float = np.inf
    bound: float = np.inf  # what a check vouches for
    ratio: float = 1.0  # of the residual to that of the previous solve
    stability: float = np.nan  # see weakest_mode
    singularity: float = np.nan
    floor: float = 0.0  # the error that rounding can cause through the weakest mode
    steady: bool = False  # whether the stability agrees with that of the previous solve
    settled: bool = True  # whether the nonlinear iteration reached a minimum; in a check, by full steps
    checked: bool = False
    sluggish: bool = False  # whether, in a check, wider features alone did little for the residual
    fair: bool = True  # whether the unknowns were weighted by about their true sizes
    imbalance: float = 0.0  # see `imbalance`
    incompatible: bool = False  # whether the solve before had the same imbalance

    @property
    def errors(self) -> Array:
        return np.hypot(self.local, self.amplification * self.distant)

    @property
    def culprits(self) -> Array:
        return self.errors * self.accounted

    @property
    def plain(self) -> float:
        """The prediction without what has been learnt, which compares fairly from solve to solve."""
        return float(np.linalg.norm(np.hypot(self.local, self.distant)))

    @property
    def predicted(self) -> float:
        return float(np.linalg.norm(self.errors))

    @property
    def unexplained(self) -> bool:
        """Whether the solution is far too smooth for its residual to come from a lack of resolution."""
        significant = not self.floored and self.plain > 10 * _NEAR_ROUNDING
        return significant and bool(np.linalg.norm(self.culprits) < 0.05 * self.predicted)

    @property
    def reducible(self) -> float:
        """The estimate, leaving out what refining the cores might never remove."""
        return self.calibration * self.predicted

    @property
    def change_elsewhere(self) -> float:
        return float(np.sqrt(self.changes[:, ~self.cores].sum(axis=1).max()))

    @property
    def change(self) -> float:
        return float(np.sqrt(self.changes.sum(axis=1).max()))


def assess(step: Step, previous: Assessment | None, checked: bool, least_sizes: Array | float = 0.0) -> Assessment:
    """`least_sizes` stand in for the sizes of unknowns that are smaller here than they have been."""
    loss, space, problem = step.loss, step.solution.space, step.loss.problem
    values, shares = step.solution.values, loss.shares(step.minimum.residual)
    norms = np.maximum(np.sqrt(mean_squares(problem, space, values).sum(axis=1)), least_sizes)
    changes = mean_squares(problem, space, values - (0 if step.before is None else step.before))
    scales = loss.scaled.scales[:: problem.parts]
    # A solution far smaller than its own residual implies has no size to speak of.
    size = max((norms / scales).max(), np.sqrt((shares / loss.scaled.stiffness).sum() / space.volume), 1e-150)
    energy, local = energies(loss, shares, size)
    noise = 10 * (np.linalg.norm(local) + 1e-14) * size * scales
    vanishing = (norms < noise) & (np.sqrt(changes.sum(axis=1)) >= 0.5 * norms) & (norms / scales < 1e-2 * size)
    # However small, an unknown that rules one of its equations is not an echo of the others' errors.
    terms = loss.scaled.coupling.reshape(-1, len(norms), problem.parts).sum(axis=2) * norms
    vanishing &= ~(terms > 0.9999 * terms.sum(axis=1, keepdims=True)).any(axis=0)
    sizes = np.where(vanishing, size * scales, np.maximum(norms, 1e-150))
    links = loss.layout.links
    nearby = links.worst_neighbour(shares)
    shadowed = shares < _SHADOW * np.maximum(nearby, _SHADOW * links.worst_neighbour(nearby))
    rounding = energies(loss, step.minimum.factors.jacobian.rounding(step.minimum.coefficients), size)[1]
    noisy = local**2 <= rounding**2 + np.mean(rounding**2) / 4
    extent = np.sqrt(space.interior.measures / space.volume)
    spectrum = _smoothness(space, values / np.repeat(sizes, problem.parts)[:, None], local / extent, noisy)
    distant = pollution(space, energy, spectrum.rate * ~(shadowed | noisy))
    errors = np.hypot(local, distant)
    assessment = Assessment(
        local=local,
        distant=distant,
        accounted=np.minimum(1, 100 * _magnification(problem) * spectrum.tail * extent / np.maximum(local, 1e-300))
        * ~noisy,
        spectrum=spectrum,
        shadowed=shadowed,
        changes=changes / sizes[:, None] ** 2,
        sizes=sizes,
        vanishing=vanishing,
        layers=layer_thicknesses(loss),
        dives=space.partition.dives[space.elements.cells],
        residual=float(np.linalg.norm(energy)),
        checked=checked,
        cores=_cores(space, energy),
        floored=bool(np.linalg.norm(errors[~noisy]) <= np.linalg.norm(errors[noisy])),
        settled=step.minimum.settled and not (checked and step.minimum.damped),
    )
    # A residual weighted for the wrong sizes overlooks an unknown, and compares with no other.
    assessment.fair = bool((sizes / scales).min() > 1e-3 * (sizes / scales).max())
    assessment.floored &= assessment.fair
    if previous and assessment.fair and previous.fair:
        _compare(assessment, previous, checked, problem)
        if checked and assessment.ratio > ROUGH**STEP and not (assessment.floored or assessment.unexplained):
            _suspect_singular_points(assessment, space, energy)
    in_cores = assessment.change if previous and assessment.change > 3 * assessment.change_elsewhere else 0
    # An error that comes from afar falls no faster than the residual, however small the prediction has become.
    remaining = max(in_cores, 0.3 * assessment.change * checked) * min(assessment.ratio, 1)
    assessment.estimate = max(assessment.reducible, remaining, np.finfo(float).eps)
    return assessment


def _magnification(problem: Problem) -> float:
    return float(_PER_ORDER ** max(problem.order - 2, 0))


def _smoothness(space: Space, values: Array, misfits: Array, noisy: Array) -> Spectrum:
    """`values` and the root mean square errors that the residual implies, `misfits`, are relative to the solution."""
    spectrum = solution_spectrum(space, values)
    # At a singular point the solution that least squares finds is smoother than its residual shows it should be.
    degrees = np.array([max(basis.degree - 1, 1) for basis in space.elements.bases])
    rate = np.clip((misfits / 4 / np.maximum(spectrum.curved, 1e-150)) ** (1 / degrees), spectrum.rate, 0.95)
    return replace(spectrum, rate=np.where(noisy | (misfits < _NEAR_ROUNDING), np.minimum(rate, ROUGH), rate))


def _cores(space: Space, energy: Array) -> Array:
    widths = space.relative_widths
    cores = np.zeros(len(space), bool)
    for centre in space.elements.centres[(widths < _TINY) & (energy > max(3e-3, 0.1 * energy.max()))][:20]:
        cores |= (np.abs(space.elements.centres - centre) / space.domain.extent).max(axis=1) < 0.02
    return cores & (widths < 0.03)


def _suspect_singular_points(now: Assessment, space: Space, energy: Array) -> None:
    """A weak singular point hides in the spectrum, but shows in a residual that more features hardly lower."""
    unhalved = energy * (now.dives == 0) * (space.relative_widths > _TINY)
    now.sluggish = bool(np.linalg.norm(unhalved) > 0.7 * now.residual)
    if now.sluggish:
        rate = np.maximum(now.spectrum.rate, 1.01 * ROUGH * (unhalved > 0.5 * energy.max()))
        now.spectrum = replace(now.spectrum, rate=rate)


def _compare(new: Assessment, old: Assessment, checked: bool, problem: Problem) -> None:
    """With q the factor by which the error fell, the old error was change / (1 - q), and the new one q times that."""
    new.amplification = old.amplification
    fall = new.predicted / max(old.predicted, 1e-300)
    new.ratio = new.residual / max(old.residual, 1e-300)
    measured = (
        (new.change_elsewhere if new.ratio > 0.6 else new.change) / (1 - min(fall, 0.7)) / max(old.predicted, 1e-300)
    )
    new.calibration = max(measured, _LEAST_CALIBRATION) if checked or fall < 0.5 else old.calibration
    tiny = min(new.plain, old.plain) < _NEAR_ROUNDING and new.plain < 100 * _NEAR_ROUNDING
    new.floored |= checked and fall > 0.5 and tiny and old.amplification == 1
    # At a high order it is the smooth modes' rounding that shows, as a small residual that stays or grows.
    rounding = _magnification(problem) * (3e-9 if new.ratio > 1.2 else 3e-11) * (problem.order > 2)
    new.floored |= new.ratio > 0.5 and new.residual < rounding
    error = measured * old.predicted
    if not new.floored and (measured > 10 or old.amplification > 1 and (checked or fall < 0.5)):
        # An error far above the residual is not local, and comes from where the residual is largest.
        needed = error / max(float(np.linalg.norm(old.distant)), 1e-300)
        if needed < _MOST_AMPLIFICATION and error > 3 * np.linalg.norm(old.local):
            new.amplification, new.calibration = max(needed, 1), 1
            fall = max(fall, new.predicted / error)
    if checked and new.floored:
        # Rounding errors of solves with different features are independent, so they cannot hide in the change.
        # They could cancel by chance, but not if the residual shows the new one to be far the smaller.
        alike = float(np.clip(4 * fall, 0.1, 1))
        new.calibration = 0.7 * alike * new.change / max(new.predicted, 1e-300)
        new.bound = max(3 * alike, 1) * new.change
    elif checked and new.settled and (new.ratio < 1.5 or new.residual < 1e-3):
        # The part of the error that falls slowest sets the rate. The residual gives more weight to singular points.
        slowest = min(max(fall, new.ratio if new.ratio < 0.9 else 0), 0.9)
        new.bound = max(new.change * np.clip(3 * slowest / (1 - slowest), 0.5, 8), 3 * new.calibration * new.predicted)


def probe_stability(step: Step, new: Assessment, old: Assessment | None) -> None:
    """Near resonance, least squares leaves out a mode until it is resolved. Until then its singular value falls."""
    new.stability, new.singularity = weakest_mode(step.loss, step.minimum.factors)
    new.imbalance = imbalance(step.loss, step.minimum, new.sizes[0])
    new.incompatible = old is not None and abs(new.imbalance - old.imbalance) < 0.05 * abs(new.imbalance)
    new.floor = 10 * np.finfo(float).eps * _magnification(step.loss.problem) / new.singularity
    # What no change between solves shows: rounding, amplified; the part of the weakest mode that is lost
    # to the features' rounding, and to damping; a smooth residual, which no oscillation keeps local; and an error
    # that falls so slowly that one change can miss it.
    hidden = (
        new.floor,
        (1e-11 / new.singularity) ** 2,
        2 * damping_bias(step, new.sizes),
        max(new.unexplained, 0.2 * new.sluggish) * new.residual / new.stability,
    )
    locked = (new.residual / new.stability) ** 2 * (new.singularity < 1e-6)  # so weak a mode yields to any residual
    new.bound = max(new.bound, abs(new.imbalance), locked, *hidden)
    drift = abs(np.log(new.stability / old.stability)) if old else np.inf
    # At a high order, halving alone lowers it.
    drift -= 0.75 * max(step.loss.problem.order - 2, 0) * bool(new.dives.any())
    safe = 3e-3 if step.loss.problem.domain.time is None else 1e-5  # nothing resonates with a start in time
    new.steady = new.singularity > safe or bool(drift < (1.2 if new.singularity > 1e-5 else 0.1))
