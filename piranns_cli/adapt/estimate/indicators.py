"""Local measures of error, from the residual."""

import numpy as np

from piranns_cli.adapt.estimate.stability import Weakest
from piranns_cli.arrays import Array
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.rows import TraceRows
from piranns_cli.forms.weights import FixedWeights
from piranns_cli.space.faces import Side

_LEAST_EXCITED = 100  # how much more of a singular function the worst source excites than a smooth one does


def paper_indicators(loss: Loss, residual: Array) -> Array:
    """eta_j = |residual| on the element + sum over its faces of |[u]| + diam * |[grad u]|, in unweighted L2 norms."""
    count = len(loss.space)
    indicators, diameters = np.zeros(count), np.linalg.norm(loss.space.elements.widths, axis=1)
    for rows in loss.forms:
        squares = rows.patches.total(residual[rows.positions()] ** 2) * (4 if rows in loss.interface else 1)
        norms = np.sqrt(
            np.divide(squares, rows.weights, out=np.zeros(squares.shape), where=rows.weights > 0).sum(axis=0)
        )
        indicators += np.bincount(rows.element, norms, count)
    for traces in loss.joints:
        for side, start, weights in zip(traces.sides, traces.starts.tolist(), traces.weights):
            indicators[side.element] += _jump_indicator(
                loss, traces, side, residual[start:], weights, diameters[side.element]
            )
    return indicators


def _jump_indicator(loss: Loss, traces: TraceRows, side: Side, rows: Array, weights: Array, diameter: float) -> float:
    """The rows of the value's jump hold its gradient along the face too, and are taken apart again here."""
    assert isinstance(loss.weights, FixedWeights)
    jumps = rows[: len(weights) * len(side.modes)].reshape(len(weights), -1)
    derived = np.array([any(orders) for _, orders in traces.traces])
    penalties, magnified = loss.weights.penalties, (loss.weights.shaping(side, False) ** 2).sum(axis=1)
    value = 2 * (jumps[~derived] ** 2 / magnified).sum()  # each side holds half of the square
    gradient = max(2 * (jumps**2).sum() - value, 0)
    return float(np.sqrt(value / penalties.value_jump) + diameter * np.sqrt(gradient / penalties.gradient_jump))


def energies(loss: Loss, shares: Array, size: float) -> tuple[Array, Array]:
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
