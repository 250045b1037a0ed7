"""The one rule from a sequence of solves to an error: for fields, outputs, eigenvalues and marches.

If the error falls by the factor q from one solve to the next, and the two differ by d, the first had the error
d / (1 - q) and the second has d q / (1 - q). That is the sum of a geometric series, as in Richardson's and Aitken's
extrapolations. Where the second error is orthogonal to d, it is d q / sqrt(1 - q^2).
"""

import numpy as np

from piranns_cli.arrays import Array

SAFETY = 3  # on an error that is extrapolated
_MOST_MULTIPLE = 8  # of d, in a bound: the rate is not trusted beyond this


def earlier(change: Array | float, q: Array | float) -> Array:
    """The error before the change."""
    return np.asarray(change / np.maximum(1 - q, 1e-9))


def remaining(change: Array | float, q: Array | float, orthogonal: bool = False) -> Array:
    """The error after it."""
    return np.asarray(q * earlier(change, 1 - np.sqrt(np.maximum(1 - q**2, 0)) if orthogonal else q))


def bound(change: Array | float, q: Array | float, least: float, orthogonal: bool = False) -> Array:
    """With a margin, and no less than the share `least` of the change, however fast the error seems to fall."""
    return np.asarray(change * np.clip(SAFETY * remaining(1.0, q, orthogonal), least, _MOST_MULTIPLE))


def rate(predicted: Array | float, change: Array | float, before: Array | float) -> Array:
    """q: the `predicted` fall, or the ratio of two successive changes if that is slower. `before` may be infinite."""
    return np.asarray(np.maximum(predicted, change / np.maximum(before, 1e-300)))
