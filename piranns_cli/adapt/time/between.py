"""What the equations do between the stages of a step.

A diode can open and close, a latent heat be passed, or a barrier be crossed between two stages, and neither the march
nor its companion sees it. But the argument of a switch or of a sharp function is smooth, since the solution is a
polynomial in the step. It is at an extreme while that happens, or two such arguments have just passed zero. So those
times are found, and there the defect R(t) - sum_i l_i(t) R(t_i) counts as a residual for as long as it may last.

Where one switch is crossed, the solution itself shows the error, unless the equation is of second order in time. Then
the error is in the speed, and lasts, so the defect is taken at the crossing too, and counts for more.
"""

from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.arrays import Array
from piranns_cli.forms.time.stages import StageRows, TimeStep
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.space.features.quadrature import lagrange

_TIMES = 25, 129  # at which arguments are searched: those of the solution alone, and those with data in time
_PER_TURN = 8  # with fewer of them from one extreme to the next, the search cannot be trusted
_FLAT = 1e-12  # of an argument's largest size: a change that is rounding
_SHARP = 0.1  # of its value, or of one: with such a second difference, a function of it may be narrow
_ZOOM = np.linspace(0, 1, 17)
_ROUNDS = 9  # of zooming, to 1e-9 of the step
_BESIDE = 0.25 ** np.arange(2, 15)  # shares of the step from an extreme: a force is zero at the top of its barrier


class _Moments(NamedTuple):
    """Times are shares of the step."""

    point: Array
    time: Array
    duration: Array


def unseen(attempt: Attempt, lasting: float) -> Array | None:
    """The change in the stages that those defects would make; None if the step is too long to tell.

    `lasting` is the weight of the points at which a switch is crossed, or zero if they need none.
    """
    system, step = attempt.system, attempt.step
    derivatives, values = step.derivatives(attempt.stages), []
    for rows in system.loss.rows:
        defects = np.zeros((len(rows.form), rows.patches.first[-1]))
        if rows.form.triggers.expressions:
            path = _Path(rows, step, derivatives)
            if (moments := path.moments(lasting)) is None:
                return None
            defects = path.defects(moments)
        values.append(np.tile(defects, (len(attempt.stages), 1)))
    return system.iterate(step, attempt.stages, system.weighted(values, None)).update


class _Path:
    """The solution at the points of some rows, at any time in a step."""

    def __init__(self, rows: StageRows, step: TimeStep, derivatives: list[Array | None]):
        self._form, self._step, self._nodes = rows.form.given(step.tables), step, step.radau.nodes
        self._stages, self._count = rows.inputs(rows.form.residuals, step, derivatives), int(rows.patches.first[-1])
        self._jets = {jet: own.reshape(len(self._nodes), -1) for jet, own in self._stages.unknowns.items()}

    def _inputs(self, point: Array, times: Array, unknowns: dict) -> Inputs:
        """At the ends of the step, data that switch there are those within it."""
        at = self._stages
        places = at.points[point]
        places[:, -1] = self._step.start + self._step.length * np.clip(times, 1e-9, 1 - 1e-9)
        assert at.zones is not None
        return Inputs(places, None if at.normals is None else at.normals[point], at.zones[point], unknowns)

    def _at(self, formula: Formula, point: Array, times: Array) -> Array:
        between = lagrange(self._nodes, times).T
        jets = {jet: (between * self._jets[jet][:, point]).sum(axis=0) for jet in formula.jets}
        return formula(self._inputs(point, times, jets))

    def _gaps(self, times: Array) -> Array:
        return np.asarray(np.diff(self._nodes, prepend=0)[np.searchsorted(self._nodes, times)])

    def moments(self, lasting: float) -> _Moments | None:
        """The start is among them, since no stage is there."""
        triggers, every = self._form.triggers, np.arange(self._count)
        count = _TIMES[bool(triggers.kinds & {"coordinate", "table", "found"})]
        times = np.arange(-1, count + 1) / (count - 1)  # one beyond each end, for an extreme just inside it
        between = lagrange(self._nodes, times)
        jets = {jet: (between @ self._jets[jet]).ravel() for jet in triggers.jets}
        values = triggers(self._inputs(np.tile(every, len(times)), np.repeat(times, len(every)), jets))
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, len(times), len(every))
        rises, sizes = np.diff(values, axis=1), np.abs(values[:, 1:-1]).max(axis=(1, 2), keepdims=True)
        turns = rises[:, 1:] * rises[:, :-1] < -((_FLAT * sizes) ** 2)
        if turns.sum(axis=1).max() > max(len(times) / _PER_TURN, 2 * len(self._nodes)):
            return None
        found = [_Moments(every, 0.0 * every, self._gaps(0 * every)), *self._extremes(values, turns, times)]
        values, rises, times = values[:, 1:-1], rises[:, 1:-1], times[1:-1]
        trigger, index, point = np.nonzero(values[:, 1:] * values[:, :-1] < 0)
        found.append(self._windows(trigger, point, times[index], times[index + 1]))
        weights = np.ones(len(every))
        if lasting:
            crossed = (index - values[trigger, index, point] / rises[trigger, index, point]) * times[1]
            found.append(_Moments(point, crossed, self._gaps(crossed)))
            weights[point] = lasting
        point, time, duration = map(np.concatenate, zip(*found))
        return _Moments(point, time, duration * weights[point])

    def _extremes(self, values: Array, turns: Array, times: Array) -> list[_Moments]:
        """Each at the vertex of a parabola. A sharp one is zoomed in on, and has moments on both sides."""
        trigger, index, point = np.nonzero(turns)
        first, middle, last = (values[trigger, index + shift, point] for shift in range(3))
        bends = first - 2 * middle + last
        vertices = times[index + 1] + (first - last) / (2 * bends) * (times[1] - times[0])
        sharp = np.flatnonzero(np.abs(bends) > _SHARP * np.minimum(np.abs(middle), 1))
        low, high = times[index[sharp]], times[index[sharp] + 2]
        for _ in range(_ROUNDS) if len(sharp) else ():
            tried = self._zoomed(trigger[sharp], point[sharp], low, high) * np.sign(bends[sharp, None])
            best = np.clip(np.argmin(tried, axis=1), 1, len(_ZOOM) - 2)
            low, high = low + (high - low) * _ZOOM[[best - 1, best + 1]]
        vertices[sharp], offsets = (low + high) / 2, np.append(_BESIDE, -_BESIDE)
        beside, within = (vertices[sharp, None] + offsets).ravel(), np.clip(vertices, 0, 1)
        return [
            _Moments(point, within, self._gaps(within) * (within == vertices)),
            _Moments(
                point[sharp].repeat(len(offsets)),
                np.clip(beside, 0, 1),
                np.tile(np.abs(offsets), len(sharp)) * (np.abs(beside - 0.5) <= 0.5),
            ),
        ]

    def _windows(self, trigger: Array, point: Array, low: Array, high: Array) -> _Moments:
        """The middle of each stretch between two crossings that holds no stage. They lie from `low` to `high`."""
        trigger, point, low, high = (own[np.bincount(point)[point] > 1] for own in (trigger, point, low, high))
        for _ in range(_ROUNDS) if len(point) else ():
            below = self._zoomed(trigger, point, low, high) < 0
            after = np.maximum(np.argmax(below != below[:, :1], axis=1), 1)
            low, high = low + (high - low) * _ZOOM[[after - 1, after]]
        order = np.lexsort((low, point))
        point, times = point[order], low[order]
        pairs = np.flatnonzero((np.diff(point) == 0) & (np.diff(np.searchsorted(self._nodes, times)) == 0))
        return _Moments(point[pairs], (times[pairs] + times[pairs + 1]) / 2, np.diff(times)[pairs])

    def _zoomed(self, trigger: Array, point: Array, low: Array, high: Array) -> Array:
        """(n, times): each one's own trigger, from `low` to `high`."""
        times = (low[:, None] + (high - low)[:, None] * _ZOOM).ravel()
        values = self._at(self._form.triggers, point.repeat(len(_ZOOM)), times)
        return np.asarray(values.reshape(len(values), len(point), -1)[trigger, np.arange(len(point))])

    def defects(self, moments: _Moments) -> Array:
        """(equations, points): the largest of each, as a residual over the whole step that would do as much."""
        (point, times, durations), residuals = moments, self._form.residuals
        at_stages = residuals(self._stages).reshape(len(self._form), len(self._nodes), -1)
        known = (lagrange(self._nodes, times).T * at_stages[:, :, point]).sum(axis=1)
        found = np.nan_to_num(np.abs(self._at(residuals, point, times) - known), posinf=1e100)
        defects = np.zeros((self._count, len(self._form)))
        np.maximum.at(defects, point, (durations * np.minimum(found, 1e100)).T)
        return defects.T
