"""Linear least squares: conjugate gradients on the unsquared residual, preconditioned by the factorisation."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.solvers.factorization import Factorization

_MOST_STEPS = 30


def least_squares(factors: Factorization, residual: Array, accuracy: float = 1e-4) -> Array:
    """The x that minimises |J x + residual|^2 + |D x|^2, to `accuracy` times the final residual in |J x|."""
    jacobian, damping = factors.jacobian, factors.damping**2
    solution, remainder = np.zeros(jacobian.shape[1]), -residual
    direction, before = solution, np.inf
    for step in range(_MOST_STEPS):
        gradient = jacobian.adjoint(remainder) - damping * solution
        correction = factors.solve(gradient)
        gain = gradient @ correction  # the fall in the loss that is still to be had
        contraction, left = gain / before, remainder @ remainder
        if not gain > 0 or (step and gain * min(1, 1e3 * contraction) <= accuracy**2 * left):
            return solution + correction
        if step > 2 and contraction > 0.3 and gain < left:  # only rounding is left
            break
        direction, before = correction + min(contraction, 1) * direction, gain
        image = jacobian @ direction
        solution = solution + (gradient @ direction) / (image @ image + damping @ direction**2) * direction
        # Not updated from `image`: on a sliver the first step is huge, and its rounding would stay for good.
        remainder = -residual - jacobian @ solution
    return solution
