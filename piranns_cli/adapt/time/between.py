"""What the equations do between the stages of a step.

A diode or a contact can open and close between two stages, and neither the march nor its companion sees it. But the
argument of a switch or of a sharp function is smooth, and is at an extreme while that happens. So the residual R is
taken at those times too, and the defect R(t) - sum_i l_i(t) R(t_i) counts as a residual over the gap that holds t.
"""

import numpy as np

from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.arrays import Array
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.symbols import Jet
from piranns_cli.solvers.stages import StageRows, TimeStep
from piranns_cli.solvers.weights import RATE
from piranns_cli.space.quadrature import lagrange

_TIMES = 25, 129  # at which arguments are searched: those of the solution alone, and those with data in time
_PER_TURN = 8  # with fewer of them from one extreme to the next, the search cannot be trusted
_FLAT = 1e-12  # of an argument: a change that is rounding


def unseen(attempt: Attempt) -> Array:
    """(elements,) shares of the loss, or infinity if the step is too long to tell."""
    loss = attempt.system.loss
    shares, derivatives = np.zeros(len(loss.space)), None
    for rows in (rows for rows in loss.rows if rows.form.triggers.expressions):
        derivatives = derivatives or attempt.step.derivatives(attempt.stages)
        at = rows.inputs(rows.form.residuals, attempt.step, derivatives)
        if (found := _extremes(rows, attempt.step, at)) is None:
            return shares + np.inf
        weights = rows.weights.reshape(-1, len(rows.form), len(rows.patches)).sum(axis=0) / (1 + bool(loss.poles))
        squares = rows.patches.total(_defects(rows, attempt.step, at, *found) ** 2 * rows.patches.weights)
        shares += np.bincount(rows.element, (weights * squares).sum(axis=0), len(shares))
    return shares


def _at(step: TimeStep, stages: Inputs, point: Array, times: Array, unknowns: dict[Jet, Array]) -> Inputs:
    """`times` are shares of the step. At its ends, data that switch there are those within it."""
    places = stages.points[point]
    places[:, -1] = step.start + step.length * np.clip(times, 1e-9, 1 - 1e-9)
    assert stages.zones is not None
    return Inputs(places, None if stages.normals is None else stages.normals[point], stages.zones[point], unknowns)


def _extremes(rows: StageRows, step: TimeStep, stages: Inputs) -> tuple[Array, Array] | None:
    """Points and times. The start is among them, since no stage is there."""
    triggers, nodes, count = rows.form.triggers, step.radau.nodes, int(rows.patches.first[-1])
    times = np.linspace(0, 1, _TIMES[bool(triggers.kinds & {"coordinate", "table", "found"})])
    between = lagrange(nodes, times)
    jets = {jet: (between @ stages.unknowns[jet].reshape(len(nodes), -1)).ravel() for jet in triggers.jets}
    at = _at(step, stages, np.tile(np.arange(count), len(times)), np.repeat(times, count), jets)
    values = np.nan_to_num(triggers(at), posinf=0, neginf=0).reshape(-1, len(times), count)
    rises = np.diff(values, axis=1)
    turns = rises[:, 1:] * rises[:, :-1] < -((_FLAT * values[:, 1:-1]) ** 2)
    if turns.sum(axis=1).max() > max(len(times) / _PER_TURN, 2 * len(nodes)):
        return None
    trigger, index, point = np.nonzero(turns)
    before, after = rises[trigger, index, point], rises[trigger, index + 1, point]
    vertices = (index + 0.5 + before / (before - after)) / (len(times) - 1)  # of the parabolas through three values
    return np.append(np.arange(count), point), np.append(np.zeros(count), vertices)


def _defects(rows: StageRows, step: TimeStep, stages: Inputs, point: Array, times: Array) -> Array:
    """(equations, points): the largest of each, as a residual over the whole step that would do as much."""
    nodes, residuals = step.radau.nodes, rows.form.residuals
    between = lagrange(nodes, times).T
    jets = {jet: (between * own.reshape(len(nodes), -1)[:, point]).sum(axis=0) for jet, own in stages.unknowns.items()}
    known = (between * residuals(stages).reshape(len(rows.form), len(nodes), -1)[:, :, point]).sum(axis=1)
    gaps = np.diff(nodes, prepend=0)[np.searchsorted(nodes, times)]
    defects = np.zeros((rows.patches.first[-1], len(rows.form)))
    found = np.nan_to_num(np.abs(residuals(_at(step, stages, point, times, jets)) - known), posinf=1e100)
    np.maximum.at(defects, point, (RATE * gaps * np.minimum(found, 1e100)).T)
    return defects.T
