"""Linear least squares: conjugate gradients on the unsquared residual, preconditioned by the factorisation."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.solvers.factorization import Factorization

_MOST_STEPS = 30


def least_squares(factors: Factorization, residual: Array, accuracy: float = 1e-4) -> Array:
    """The x that minimises |J x + residual|^2 + |D x|^2, to `accuracy` times the final residual in |J x|."""
    jacobian, damping = factors.jacobian, factors.damping**2
    solution, remainder = np.zeros(jacobian.shape[1]), -residual
    gradient = jacobian.adjoint(remainder)
    direction = factors.solve(gradient)
    gain = gradient @ direction  # the fall in the loss that the next step promises
    for _ in range(_MOST_STEPS):
        if not gain > 0:
            break
        image = jacobian @ direction
        length = (gradient @ direction) / (image @ image + damping @ direction**2)
        solution += length * direction
        remainder -= length * image
        gradient = jacobian.adjoint(remainder) - damping * solution
        correction = factors.solve(gradient)
        gain, contraction = gradient @ correction, gradient @ correction / gain
        if gain * min(1, 1e3 * contraction) <= accuracy**2 * (remainder @ remainder):
            return solution + correction
        direction = correction + contraction * direction
    return solution
