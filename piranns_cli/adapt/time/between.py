"""What the equations do between the stages of a step.

A diode or a contact can open and close between two stages, and neither the march nor its companion sees it. But the
argument of a switch or of a sharp function is smooth, and is at an extreme while that happens. So the residual R is
taken at those times too, and the defect R(t) - sum_i l_i(t) R(t_i) counts as a residual over the gap that holds t.

Where a switch is crossed, the solution itself shows the error, unless the equation is of second order in time. Then the
error is in the speed, and lasts, so the defect is taken at the crossing too, and counts for more.
"""

import numpy as np

from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.arrays import Array
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.symbols import Jet
from piranns_cli.solvers.stages import StageRows, TimeStep
from piranns_cli.space.quadrature import lagrange

_TIMES = 25, 129  # at which arguments are searched: those of the solution alone, and those with data in time
_PER_TURN = 8  # with fewer of them from one extreme to the next, the search cannot be trusted
_FLAT = 1e-12  # of an argument: a change that is rounding


def unseen(attempt: Attempt, lasting: float) -> Array | None:
    """The change in the stages that those defects would make; None if the step is too long to tell.

    `lasting` is the weight of the points at which a switch is crossed, or zero if they need none.
    """
    system, step = attempt.system, attempt.step
    derivatives, values = step.derivatives(attempt.stages), []
    for rows in system.loss.rows:
        defects = np.zeros((len(rows.form), rows.patches.first[-1]))
        if rows.form.triggers.expressions:
            at = rows.inputs(rows.form.residuals, step, derivatives)
            if (found := _moments(rows, step, at, lasting)) is None:
                return None
            defects = _defects(rows, step, at, *found)
        values.append(np.tile(defects, (len(attempt.stages), 1)))
    return system.iterate(step, attempt.stages, system.weighted(values, None)).update


def _at(step: TimeStep, stages: Inputs, point: Array, times: Array, unknowns: dict[Jet, Array]) -> Inputs:
    """`times` are shares of the step. At its ends, data that switch there are those within it."""
    places = stages.points[point]
    places[:, -1] = step.start + step.length * np.clip(times, 1e-9, 1 - 1e-9)
    assert stages.zones is not None
    return Inputs(places, None if stages.normals is None else stages.normals[point], stages.zones[point], unknowns)


def _moments(rows: StageRows, step: TimeStep, stages: Inputs, lasting: float) -> tuple[Array, ...] | None:
    """Points, times and weights. The start is among them, since no stage is there."""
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
    trigger, index, point = np.nonzero(turns)  # each extreme is put at the vertex of a parabola
    before, after = rises[trigger, index, point], rises[trigger, index + 1, point]
    found = [(np.arange(count), np.zeros(count)), (point, index + 0.5 + before / (before - after))]
    weights = np.ones(count)
    if lasting:
        trigger, index, point = np.nonzero(values[:, 1:] * values[:, :-1] < 0)
        found.append((point, index - values[trigger, index, point] / rises[trigger, index, point]))
        weights[point] = lasting
    point, index = map(np.concatenate, zip(*found))
    return point, index / (len(times) - 1), weights[point]


def _defects(rows: StageRows, step: TimeStep, stages: Inputs, point: Array, times: Array, weights: Array) -> Array:
    """(equations, points): the largest of each, as a residual over the whole step that would do as much."""
    nodes, residuals = step.radau.nodes, rows.form.residuals
    between = lagrange(nodes, times).T
    jets = {jet: (between * own.reshape(len(nodes), -1)[:, point]).sum(axis=0) for jet, own in stages.unknowns.items()}
    known = (between * residuals(stages).reshape(len(rows.form), len(nodes), -1)[:, :, point]).sum(axis=1)
    gaps = np.diff(nodes, prepend=0)[np.searchsorted(nodes, times)]
    defects = np.zeros((rows.patches.first[-1], len(rows.form)))
    found = np.nan_to_num(np.abs(residuals(_at(step, stages, point, times, jets)) - known), posinf=1e100)
    np.maximum.at(defects, point, (gaps * weights * np.minimum(found, 1e100)).T)
    return defects.T
