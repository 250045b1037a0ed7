"""The terms of the bound that `converged` rests on. The bound is the largest of them.

An enrichment solve measures the error by the change d from the solution before, and `alone.py` by the residual. The
other terms are errors that neither shows. All are relative L2 errors.
"""

from typing import NamedTuple

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.extrapolation import SAFETY

_LEAST_SHARE = 0.5  # of d: the rate of convergence is not trusted beyond this
_SLOWEST = 0.9  # a residual that falls by less than this says nothing of the rate
_PER_ORDER = 15  # how much each derivative beyond the second magnifies high modes, and so rounding
_WEAK = 1e-6  # a relative singular value below which a mode yields to any residual
_SLUGGISH_SHARE = 0.2  # of the worst error that a residual can cause: what a weak singular point was seen to cause


class Bound(NamedTuple):
    resolution: float = np.inf
    rounding: float = 0.0
    damping: float = 0.0
    smooth_residual: float = 0.0
    locking: float = 0.0
    imbalance: float = 0.0
    aliasing: float = 0.0
    trespass: float = 0.0
    leftover: float = 0.0
    ripple: float = 0.0


def magnification(order: int) -> float:
    """Of high modes by an operator of this order, relative to one of second order."""
    return float(_PER_ORDER ** max(order - 2, 0))


def enrichment(change: float, fall: float, ratio: float, estimate: float) -> float:
    """See `extrapolation.py`.

    The part that falls slowest sets the rate, so q is the larger of the prediction's `fall` and the residual's
    `ratio`, which gives more weight to singular points.
    """
    q = min(max(fall, ratio if ratio < _SLOWEST else 0), _SLOWEST)
    return max(float(extrapolation.bound(change, q, _LEAST_SHARE)), SAFETY * estimate)


def enrichment_at_the_floor(change: float, alike: float) -> float:
    """Rounding errors of solves with different features are independent, so they cannot hide in d.

    They could cancel by chance, but not if the new one is far the smaller: `alike` is its share of the old.
    """
    return max(SAFETY * alike, 1) * change


def rounding_floor(relative: float, magnification: float) -> float:
    """10 eps / s: rounding in the operator's terms, amplified by the smallest relative singular value s."""
    return float(10 * np.finfo(float).eps * magnification / relative)


def rounding(floor: float, blur: float, smallest: float) -> float:
    """The floor, or the pollution sum e_K f_K / s^2 from rounding noise: e in the solution, f in the weakest mode."""
    return max(floor, blur / smallest**2)


def aliasing(change: float) -> float:
    """Twice the change that a denser rule makes."""
    return 2 * change


def damping(bias: float) -> float:
    """Twice the change that the solver's damping makes to first order."""
    return 2 * bias


def smooth_residual(residual: float, smallest: float, in_full: bool, sluggish: bool) -> float:
    """|r| / s, the worst that a residual can do: a smooth one, or one that an iteration stopped short with.

    Where wider features did little (`sluggish`), the error falls so slowly that one change can miss it.
    """
    return max(in_full, _SLUGGISH_SHARE * sluggish) * residual / smallest


def locking(residual: float, smallest: float, relative: float) -> float:
    """(|r| / s)^2: least squares gives up that share of a very weak mode to lower the residual."""
    return (residual / smallest) ** 2 * (relative < _WEAK)
