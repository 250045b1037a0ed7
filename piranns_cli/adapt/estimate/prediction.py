"""What one solve says of its own error, from its residual and its smoothness."""

from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt.estimate.aliasing import aliasing
from piranns_cli.adapt.estimate.bound import magnification, rounding_floor
from piranns_cli.adapt.estimate.decay import energy_spectrum
from piranns_cli.adapt.estimate.indicators import energies, pollution
from piranns_cli.adapt.estimate.ripples import solution_ripples
from piranns_cli.adapt.estimate.smoothness import ROUGH, Spectrum, solution_spectrum
from piranns_cli.adapt.estimate.stability import SAFE
from piranns_cli.adapt.refine.layers import hides_a_layer, layer_thicknesses
from piranns_cli.adapt.solve import Step, mean_squares
from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation, Weakest
from piranns_cli.space.space import Space

NEAR_ROUNDING = 1e-9  # the features reproduce even a polynomial's derivatives only about this well
TINY = 3e-3  # of the domain: an element so small is at a point that is known to be singular
_SHADOW = 0.08  # the most of an element's share of the loss that least squares passes to a neighbour
_FAIR = 1e-3  # an unknown this much smaller than it was weighted for is overlooked by the residual
_NOISE_SPREAD = 0.25  # of the mean squared rounding error: what least squares spreads over all elements
_ACCOUNTED = 100  # times an element's tail: the largest error that a lack of resolution there can predict
_ECHO = 10  # times the others' relative error: an unknown below it may be only their echo,
_ECHO_CHANGE, _ECHO_SIZE = 0.5, 1e-2  # if it changes by this share of itself, and is this far below its expected size
_RULING = 0.9999  # of an equation's terms: an unknown that makes up so much of them is no echo
_MOST_COMPLIANCE = 1e6  # beyond this, an unknown's cost is that of one which an equation hardly holds
_MISFIT = 4  # the error that a residual predicts is about this many times the tail on a smooth element
# A tiny element with such a residual, and such a share of the largest, is a core.
_CORE_RESIDUAL, _CORE_SHARE = 3e-3, 0.1
CORE_REACH = 0.02  # of the domain: so are the small elements this near it
_MOST_CORES, _HARMLESS = 20, 1e-3  # for speed


@dataclass(frozen=True)
class Prediction:
    """Errors are in L2, relative to `sizes`."""

    local: Array  # (elements,) the part of the error that each element's residual predicts on the element itself
    distant: Array  # (elements,) and everywhere else: the pollution error
    accounted: Array  # (elements,) the share of both that the roughness of the solution there can account for
    spectrum: Spectrum
    shadowed: Array  # (elements,) those near one with a far larger residual, which may be the cause of theirs
    cores: Array  # (elements,) those around points where the residual has stayed large while the elements shrank
    changes: Array  # (unknowns, elements) squared relative changes from the previous solution
    sizes: Array  # (unknowns,) root mean squares, that errors are relative to
    vanishing: Array  # (unknowns,) those that cannot be told from zero, and take their size from the others
    layers: Array  # see layer_thicknesses
    halvings: Array  # (elements,) levels gained in the last refinement
    residual: float  # relative to the solution, in the norm of the scaled loss
    floored: bool  # whether rounding makes most of the error
    settled: bool = True  # whether the iteration reached a minimum; in an enrichment solve, by full steps
    fair: bool = True  # whether the unknowns were weighted by about their true sizes
    weak: bool = False  # whether the residual is the error in energy
    aliased: float = 0.0  # the part of the error that the residual between the points causes
    misfit: float = 0.0  # of the stored networks, which adds to the error of the solve
    trespass: float = 0.0  # how far the solution makes the argument of a root negative
    ripples: Array | float = 0.0  # (elements,) the error that facets leave where they are not followed
    shifts: Array | float = 0.0  # the part of it that is felt far from them

    @property
    def errors(self) -> Array:
        return np.hypot(self.local, self.distant)

    @property
    def predicted(self) -> float:
        """The error without what earlier solves have taught, which compares fairly from solve to solve."""
        return float(np.linalg.norm(self.errors))

    @property
    def ripple(self) -> float:
        return float(np.linalg.norm(self.ripples))

    @property
    def rippled(self) -> Array:
        return np.asarray(self.ripples) > 0

    @property
    def change(self) -> float:
        return float(np.sqrt(self.changes.sum(axis=1).max()))

    @property
    def change_elsewhere(self) -> float:
        """Outside the cores."""
        return float(np.sqrt(self.changes[:, ~self.cores].sum(axis=1).max()))


def predict(step: Step, weakest: Weakest | None, enriched: bool, norm: Array) -> tuple[Prediction, Array]:
    """`norm` (unknowns,) weights their errors. Also gives each element's residual."""
    loss, space, problem = step.loss, step.solution.space, step.problem
    values, shares = step.solution.values, loss.shares(step.minimum)
    norms = np.sqrt(mean_squares(problem, space, values).sum(axis=1))
    changes = mean_squares(problem, space, step.change)
    scales = loss.scaled.scales[:: problem.parts]
    # A solution far smaller than its own residual implies has no size to speak of.
    size = max((norms / scales).max(), np.sqrt((shares / loss.scaled.stiffness).sum() / space.volume), 1e-150)
    energy, local = energies(loss, shares, size)
    # By |r| / s, a loss below this cannot cause a share of the error that would count.
    harmless = (_HARMLESS * np.linalg.norm(local) * weakest.smallest * size) ** 2 * space.volume if weakest else 0.0
    # From the equations, not from its own scale: that may be the size of earlier noise.
    expected = size * loss.scaled.units[:: problem.parts]
    floor = rounding_floor(weakest.relative if weakest else SAFE, magnification(problem.order))
    vanishing = _vanishing(loss, norms, np.sqrt(changes.sum(axis=1)), expected, float(np.linalg.norm(local)) + floor)
    sizes = np.where(vanishing, expected, np.maximum(norms, 1e-150))
    # A residual weighted for the wrong sizes overlooks an unknown, and compares with no other.
    fair = bool((sizes / scales).min() > _FAIR * (sizes / scales).max())

    nearby = loss.worst_neighbour(shares)
    shadowed = (shares < _SHADOW * np.maximum(nearby, _SHADOW * loss.worst_neighbour(nearby))) & (not loss.galerkin)
    noise, rounding = energies(loss, loss.rounding(step.minimum, step.minimum.coefficients), size)
    noisy = local**2 <= rounding**2 + _NOISE_SPREAD * np.mean(rounding**2)
    # A tiny element's own error is always below that, but a residual above all the noise there is acts from afar.
    # Beyond second order, halving such an element adds more rounding than it takes error away.
    noisy &= (energy <= np.linalg.norm(noise)) | (problem.order > 2)
    extent = np.sqrt(space.interior.measures / space.volume)
    allowed = sizes / np.maximum(norm, 1e-30)
    local = local * _compliance(loss, allowed / size, vanishing)
    spectrum = _smoothness(step, np.repeat(sizes, problem.parts), local / extent, noisy)
    accounted = _ACCOUNTED * magnification(problem.order) * spectrum.tail * extent / np.maximum(local, 1e-300)
    distant = pollution(energy * ~noisy, weakest, (spectrum.rate > ROUGH) & ~shadowed) if weakest else 0 * local
    # Where the points miss more than the residual shows, the element is rough whatever its spectrum says.
    aliased = aliasing(step, allowed, harmless)
    misfits = step.solution.misfits.reshape(len(allowed), problem.parts, -1).sum(axis=1) / allowed[:, None] ** 2
    missed = aliased > np.maximum(np.hypot(local, distant), NEAR_ROUNDING)
    ripples, shifts = solution_ripples(loss, local, energy, weakest) * ((accounted < 1) & ~noisy)
    spectrum = spectrum.roughened(missed)
    missed |= ripples > 0
    distant, noisy, shadowed = np.hypot(distant, aliased), noisy & ~missed, shadowed & ~missed
    errors = np.hypot(local, distant)
    layers = layer_thicknesses(loss)
    missed |= hides_a_layer(space, layers).any()  # least squares smears it over all elements
    missed |= loss.galerkin and not step.minimum.damped  # whose residual is then a lack of resolution
    prediction = Prediction(
        local=local,
        distant=distant,
        accounted=np.maximum(np.minimum(1, accounted), missed) * ~noisy,
        spectrum=spectrum,
        shadowed=shadowed,
        cores=_cores(space, energy),
        changes=changes / allowed[:, None] ** 2,
        sizes=sizes,
        vanishing=vanishing,
        layers=layers,
        halvings=space.partition.halvings[space.elements.cells],
        residual=float(np.linalg.norm(energy)),
        floored=fair and bool(np.linalg.norm(errors[~noisy]) <= np.linalg.norm(errors[noisy])),
        settled=step.minimum.settled and not (enriched and step.minimum.damped),
        fair=fair,
        weak=loss.galerkin,
        trespass=loss.trespass(step.minimum.coefficients),
        aliased=float(np.linalg.norm(aliased)),
        misfit=float(np.sqrt(misfits.sum(axis=1).max())),
        ripples=ripples,
        shifts=shifts,
    )
    return prediction, energy


def _vanishing(loss: Discretisation, norms: Array, changes: Array, expected: Array, error: float) -> Array:
    """The unknowns that are no larger than the echo of the others' errors, and change by as much as they are."""
    echoes = (norms < min(_ECHO * error, _ECHO_SIZE) * expected) & (changes >= _ECHO_CHANGE * norms)
    terms = loss.scaled.coupling.reshape(-1, len(norms), loss.problem.parts).sum(axis=2) * norms
    return echoes & ~(terms > _RULING * terms.sum(axis=1, keepdims=True)).any(axis=0)


def _compliance(loss: Discretisation, sizes: Array, vanishing: Array) -> Array:
    """(elements,): how much larger a residual's error is in the unknown that it matters most to, if not in all."""
    costs = loss.scaled.costs.reshape(len(sizes), loss.problem.parts, -1).mean(axis=1) * sizes[:, None] ** 2
    least = np.where(loss.scaled.absent[:: loss.problem.parts], np.inf, costs)[~vanishing].min(axis=0, initial=np.inf)
    return np.sqrt(np.clip(loss.scaled.stiffness / np.maximum(least, 1e-300), 1, _MOST_COMPLIANCE))


def _smoothness(step: Step, sizes: Array, misfits: Array, noisy: Array) -> Spectrum:
    """`misfits` are the root mean square errors that the residual implies, relative to the components' `sizes`."""
    space = step.solution.space
    if step.loss.galerkin:
        rate = (spectrum := energy_spectrum(step, sizes)).rate
    else:  # at a singular point, what least squares finds is smoother than its residual shows it should be
        spectrum = solution_spectrum(space, step.solution.values / sizes[:, None])
        degrees = np.array([max(basis.degree - 1, 1) for basis in space.elements.bases])
        rate = np.clip((misfits / _MISFIT / np.maximum(spectrum.curved, 1e-150)) ** (1 / degrees), spectrum.rate, 1)
        noisy = noisy | (misfits < NEAR_ROUNDING)
    return replace(spectrum, rate=np.where(noisy, np.minimum(rate, ROUGH), rate))


def _cores(space: Space, energy: Array) -> Array:
    widths = space.relative_widths
    cores = np.zeros(len(space), bool)
    for centre in space.elements.centres[(widths < TINY) & (energy > max(_CORE_RESIDUAL, _CORE_SHARE * energy.max()))][
        :_MOST_CORES
    ]:
        cores |= (np.abs(space.elements.centres - centre) / space.domain.extent).max(axis=1) < CORE_REACH
    return cores & (widths < 1.5 * CORE_REACH)
