"""How near a problem is to having many solutions, or none."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.estimate.bound import magnification, rounding_floor
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.nonlinear import Minimum
from piranns_cli.linalg.cgls import cgls
from piranns_cli.linalg.factorization import Factorization
from piranns_cli.linalg.lapack import triangle_of

_NOISE_MARGIN = 10  # a singular value within this factor of its own rounding noise cannot be told from zero
_FALLEN = 1 / 30  # of the highest so far. Beyond second order, small elements alone can lower it by as much.
_DRIFT = 0.1, 0.75  # in its logarithm for each order beyond the second: by wider features, and by halving
_PLAINLY_REGULAR = 1e-6  # above this, noise that reaches it comes from tiny elements and not from the problem
_SQUARED_FLOOR = 1e-5  # a relative singular value below which the rounding of the squared factors may be what shows
_POLISHING_STEPS = 4  # that such a mode then gets
SAFE = 3e-3  # a relative singular value that is far from any resonance, however it drifts
_SETTLED = 1.2  # the fall in its logarithm that new weights alone can cause, since they change with the elements
_SAME_IMBALANCE = 0.05  # an imbalance that changes by less than this share is the problem's, and not the solve's


@dataclass(frozen=True)
class Stability:
    smallest: float = np.nan  # singular value of J, from L2 to the loss
    relative: float = np.nan  # the same, against the size of J's terms
    steady: bool = False  # whether it agrees with that of the previous solve
    floor: float = 0.0  # the error that rounding can cause through its mode
    damping_bias: float = 0.0
    imbalance: float = 0.0
    incompatible: bool = False  # whether the solve before had the same imbalance

    noise: float = 0.0  # what rounding alone would make of the singular value
    blur: float = 0.0  # the sum over elements of that noise times the solution's
    highest: float = 0.0  # of the singular values so far, where they compare: in one linear equation
    peak: Array = field(default_factory=lambda: np.zeros(0))  # the point at which its mode is largest

    @property
    def singular(self) -> bool:
        """Whether the mode satisfies the homogeneous problem as well as any combination of features can.

        A free function that is itself singular is never reproduced: its singular value sinks with refinement instead.
        """
        sunk = self.smallest < min(_FALLEN * self.highest, _NOISE_MARGIN**2 * self.noise)
        return sunk or self.smallest < min(_NOISE_MARGIN * self.noise, _PLAINLY_REGULAR)

    @property
    def known(self) -> bool:
        return not np.isnan(self.smallest)


class Weakest(NamedTuple):
    """The function v that the problem constrains least."""

    values: Array  # (components, points), of norm one in the units of the weights
    smallest: float  # |J v|
    relative: float  # |J v| / |v|_E, with L2 weighted by the size of J's terms
    noise: Array  # (elements,) what rounding alone makes of |J v|
    unmet: Array  # (elements,) the residuals of the response to a smooth source, for a response of norm one


def weakest_mode(loss: Loss, factors: Factorization) -> Weakest:
    """Inverse iteration, v <- (J^T J)^-1 M v with M the matrix of |v|_E, from the response to a smooth source."""
    space, jacobian, scales = loss.space, factors.jacobian, loss.scaled.units[:, None]
    interior, stiffness = space.interior, loss.space.interior.at_points(loss.scaled.stiffness)

    def normalised(mode: Array) -> tuple[Array, float]:
        values = space.values(loss.coefficients(mode)) / scales
        norm = float(np.sqrt((values**2 @ interior.weights).sum())) + 1e-300
        return values / norm, norm

    unit = (interior.inputs.points - space.domain.low) / space.domain.extent
    waves = np.random.default_rng(0).uniform(0.5, 1.5, (len(loss.pde.form) + len(scales), space.domain.dimension))
    smooth = np.cos(waves @ unit.T - 0.3)  # anything without symmetry will do
    source = smooth[len(scales) :]
    if loss.problem.floating:
        source = source - (source @ interior.weights)[:, None] / space.volume
    data = loss.disturbance(loss.pde, loss.scaled.typical[:, None] * source, jacobian)
    response = factors.solve(jacobian.adjoint(-data))
    values, norm = normalised(response)
    unmet = np.sqrt(jacobian.shares(data + jacobian @ response)) / norm
    values = values + np.sin(7 * (3 * waves[: len(scales)] @ unit.T) ** 2) / np.sqrt(space.volume)
    moments = interior.transposed(values * interior.weights, (0,) * space.domain.dimension)
    weights = np.repeat(loss.scaled.stiffness, space.elements.ranks) / scales
    moments = space.moments(loss.coefficients(factors.solve(jacobian.unknowns(weights * moments))) / scales)
    mode = factors.solve(jacobian.unknowns(weights * moments / (np.abs(moments).max() + 1e-300)))
    values, norm = normalised(mode)
    terms = np.sqrt((values**2).sum(axis=0) @ (stiffness * interior.weights))
    if np.linalg.norm(image := jacobian @ mode) < _SQUARED_FLOOR * terms * norm:
        mode = _polished(loss, factors, mode, np.sqrt(stiffness * interior.weights) / scales)
        (values, norm), image = normalised(mode), jacobian @ mode
    smallest = float(np.linalg.norm(image)) / norm + 1e-300
    noise = _noise(loss, factors, loss.coefficients(mode) / norm, values * scales)
    return Weakest(values, smallest, float(smallest / terms), noise, unmet)


def _noise(loss: Loss, factors: Factorization, coefficients: Array, values: Array) -> Array:
    """(elements,). On a sliver the modes cancel from huge coefficients, which are a choice and no floor."""
    space = loss.space
    largest = np.maximum.reduceat(np.abs(values), space.interior.first[:-1], axis=1)
    needed = np.minimum(np.abs(coefficients), np.repeat(largest, space.elements.ranks, axis=1))
    return np.sqrt(factors.jacobian.rounding(needed))


def _polished(loss: Loss, factors: Factorization, mode: Array, weights: Array) -> Array:
    """Preconditioned steepest descent on |J v| / |v|_E, with Rayleigh-Ritz on J itself so that nothing is squared."""
    jacobian = factors.jacobian
    for _ in range(_POLISHING_STEPS):
        image = jacobian @ mode
        pair = np.array([mode, factors.solve(jacobian.adjoint(image))])
        triangle = triangle_of(np.array([(loss.space.values(loss.coefficients(v)) * weights).ravel() for v in pair]).T)
        if not abs(triangle[1, 1]) > 1e-12 * abs(triangle[0, 1]):
            break
        pair = np.linalg.solve(triangle.T, pair)
        mode = np.linalg.svd(triangle_of(np.array([jacobian @ v for v in pair]).T))[2][-1] @ pair
    return mode


def stability(step: Step, weakest: Weakest, sizes: Array, enriched: bool, old: Stability | None) -> Stability:
    """Near resonance, least squares leaves out a mode until it is resolved. Until then its singular value falls."""
    problem, (mode, smallest, relative, noise, _) = step.problem, weakest
    lacking = imbalance(step.loss, step.minimum, sizes[0])
    norm = np.linalg.norm(np.repeat(sizes, problem.parts) / step.loss.scaled.units) * np.sqrt(step.loss.space.volume)
    drift = _DRIFT[bool(step.solution.space.partition.halvings.any())] * max(problem.order - 2, 0)
    own_noise = _noise(step.loss, step.minimum.factors, step.minimum.coefficients, step.solution.values)
    compares = problem.linear and problem.components == problem.parts and problem.order <= 2
    return Stability(
        smallest,
        relative,
        steady=relative > SAFE or (old is not None and np.log(old.smallest / smallest) < drift + _SETTLED),
        floor=rounding_floor(relative, magnification(problem.order)),
        damping_bias=damping_bias(step, sizes) if enriched else 0.0,
        imbalance=lacking,
        incompatible=old is not None and persists(lacking, old.imbalance),
        highest=max(smallest, old.highest if old and compares else 0),
        noise=float(np.linalg.norm(noise)),
        blur=float(noise @ own_noise / norm),
        peak=step.loss.space.interior.inputs.points[np.argmax((mode**2).sum(axis=0))],
    )


def persists(imbalance: float, before: float) -> bool:
    return abs(imbalance - before) < _SAME_IMBALANCE * abs(imbalance)


def damping_bias(step: Step, sizes: Array) -> float:
    """The relative L2 norm of (J^T J + D^2)^-1 D^2 x: the change that the damping D makes to x, to first order."""
    factors, coefficients = step.minimum.factors, step.minimum.coefficients
    _, bias = step.response(factors.damping**2 * factors.jacobian.unknowns(coefficients))
    return step.relative_size(bias, sizes)


def imbalance(loss: Loss, minimum: Minimum, size: float) -> float:
    """Where an unknown floats: the uniform source that the problem lacks to have a solution, relative to its terms.

    The residual alone can miss it, since tiny elements at a corner absorb it as a point source.
    """
    if not (loss.problem.floating or (len(loss.problem.found.pins) and loss.problem.order <= 2)):
        return 0.0
    factors, points = minimum.factors, loss.space.interior.first[-1]

    def unmet_share(data: Array) -> float:
        left = data - factors.jacobian @ factors.solve(factors.jacobian.adjoint(data))
        return float(left @ left / (data @ data))

    sources = [np.tile(source[:, None], points) for source in np.diag(loss.scaled.typical * size)]
    each = [loss.disturbance(loss.pde, source, factors.jacobian) for source in sources]
    data = max(each, key=unmet_share) if len(each) > 1 else each[0]  # the equation that needs a balance
    unmet = data + factors.jacobian @ cgls(factors, data).x
    return float(unmet @ minimum.residual / (unmet @ unmet)) if unmet @ unmet > 1e-14 * (data @ data) else 0.0
