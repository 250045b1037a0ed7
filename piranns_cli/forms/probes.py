"""What the factors of a least-squares loss show of its problem: the weakest mode, and an imbalance."""

from typing import TYPE_CHECKING

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Minimum, Weakest
from piranns_cli.linalg.cgls import cgls
from piranns_cli.linalg.factorization import Factorization
from piranns_cli.linalg.lapack import triangle_of

if TYPE_CHECKING:
    from piranns_cli.forms.loss import Loss

_SQUARED_FLOOR = 1e-5  # a relative singular value below which the rounding of the squared factors may be what shows
_POLISHING_STEPS = 4  # that such a mode then gets


def weakest_mode(loss: "Loss", factors: Factorization) -> Weakest:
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
    moments = space.moments(loss.coefficients(factors.solve((weights * moments).ravel())) / scales)
    mode = factors.solve((weights * moments).ravel() / (np.abs(moments).max() + 1e-300))
    values, norm = normalised(mode)
    terms = np.sqrt((values**2).sum(axis=0) @ (stiffness * interior.weights))
    if np.linalg.norm(image := jacobian @ mode) < _SQUARED_FLOOR * terms * norm:
        mode = _polished(loss, factors, mode, np.sqrt(stiffness * interior.weights) / scales)
        (values, norm), image = normalised(mode), jacobian @ mode
    smallest = float(np.linalg.norm(image)) / norm + 1e-300
    return Weakest(values, loss.coefficients(mode) / norm, smallest, float(smallest / terms), unmet)


def _polished(loss: "Loss", factors: Factorization, mode: Array, weights: Array) -> Array:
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


def imbalance(loss: "Loss", minimum: Minimum, size: float) -> float:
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
