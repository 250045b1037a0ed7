"""Linear least squares: conjugate gradients on the unsquared residual, preconditioned by the factorisation."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.solvers.factorization import Factorization

_MOST_STEPS = 200
_RESTARTS = 3


def least_squares(factors: Factorization, residual: Array, accuracy: float = 1e-4) -> Array:
    """The x that minimises |J x + residual|^2 + |D x|^2, to `accuracy` times the final residual in |J x|."""
    jacobian, damping = factors.jacobian, factors.damping**2
    solution, remainder = np.zeros(jacobian.shape[1]), -residual
    direction, before = solution, np.inf
    for step in range(_MOST_STEPS):
        gradient = jacobian.adjoint(remainder) - damping * solution
        correction = factors.solve(gradient)
        gain = float(gradient @ correction)  # the fall in the loss that is still to be had
        contraction, wanted = gain / before, accuracy**2 * (remainder @ remainder)
        # A small, quickly shrinking correction shows that the factors are good. If not, they understate what is left.
        good = contraction < 1e-3 and correction @ correction < 1e-18 * (solution @ solution)
        if not 0 < gain < np.inf or (step and gain * (1e3 * contraction if good else 1e4) <= wanted):
            return solution + correction
        # On a sliver the first steps are huge, and their rounding would stay in an updated remainder for good.
        restarted = jacobian.delicate and step <= _RESTARTS
        direction, before = correction + (0 if restarted else contraction) * direction, gain
        image = jacobian @ direction
        length = (gradient @ direction) / (image @ image + damping @ direction**2)
        solution = solution + length * direction
        recomputed = restarted and step < _RESTARTS
        remainder = -residual - jacobian @ solution if recomputed else remainder - length * image
    return solution
