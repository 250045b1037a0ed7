"""The indicators of Bi and Deng's section 4."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.rows import TraceRows
from piranns_cli.forms.weights import FixedWeights
from piranns_cli.space.faces import Side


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
