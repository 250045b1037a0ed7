"""Linear least squares: conjugate gradients on the unsquared residual, preconditioned by the factorisation."""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg.factorization import Factorization

_MOST_STEPS = 200
_RESTARTS = 3
_MOST_ROUNDING = 1e-6  # of the loss: a gain that may be put down to rounding. On slivers, 1e-9 was seen.


class LeastSquares(NamedTuple):
    x: Array
    capped: bool  # whether the steps ran out first


def cgls(factors: Factorization, residual: Array, accuracy: float = 1e-4) -> LeastSquares:
    """The x that minimises |J x + residual|^2 + |D x|^2, to `accuracy` times the final residual in |J x|.

    Preconditioned CGLS, with P the factors of J^T J + D^2: from the remainder r = -residual - J x and the gradient
    g = J^T r - D^2 x, the direction is p <- P^-1 g + (g . P^-1 g) / (its last value) p, and x goes to the least on it.
    """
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
            return LeastSquares(solution + correction, capped=False)
        # On a sliver the first steps are huge, and their rounding would stay in an updated remainder for good.
        restarted = jacobian.delicate and step <= _RESTARTS
        direction, before = correction + (0 if restarted else contraction) * direction, gain
        image = jacobian @ direction
        # The slope along it, two ways. Where they disagree it is rounding, as in the modes that a sliver hardly sees.
        slope, again = gradient @ direction, image @ remainder - damping * solution @ direction
        if step and abs(slope - again) > slope / 2 and gain < _MOST_ROUNDING * (remainder @ remainder):
            return LeastSquares(solution, capped=False)
        length = slope / (image @ image + damping @ direction**2)
        solution = solution + length * direction
        recomputed = restarted and 0 < step < _RESTARTS
        remainder = -residual - jacobian @ solution if recomputed else remainder - length * image
    return LeastSquares(solution, capped=True)
