"""Local measures of error, from the residual."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation, Weakest

_LEAST_EXCITED = 100  # how much more of a singular function the worst source excites than a smooth one does


def energies(loss: Discretisation, shares: Array, size: float) -> tuple[Array, Array]:
    """Each element's residual relative to the solution, and the relative L2 error that it causes on that element.

    They are eta = sqrt(share / volume) / size and eta / sqrt(E), with E the stiffness of `weights.py`, and `size` the
    solution's root mean square in the units of the scaled weights.
    """
    energy = np.sqrt(shares / loss.space.volume) / size
    return energy, energy / np.sqrt(loss.scaled.stiffness)


def pollution(energy: Array, weakest: Weakest, singular: Array) -> Array:
    """The relative L2 error that the elements cause everywhere else: sum eta_K zeta_K / s^2, by duality.

    A residual is orthogonal to all that the space can make, so it acts only through what the space misses of the
    dual solution. The response to a smooth source stands in for that, with the residuals zeta. The terms add up
    coherently, and are given as shares whose squares add up.
    """
    # Where both are singular, the dual is so as strongly as the solution, whatever this one source happens to excite.
    dual = np.clip(energy * singular, weakest.unmet, _LEAST_EXCITED * weakest.unmet)
    terms = energy * dual / weakest.smallest**2
    return np.sqrt(terms * terms.sum()) / (1 + terms.sum())
