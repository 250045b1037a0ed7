"""The parts of a formula that can be narrow, and whether a box's points see them.

exp(-1e9 r^2) is zero at every sample, but interval arithmetic shows which boxes can hold more. Branch and bound
divides those until it finds a point that is far above what the samples saw, or shows that there is none. Wide bounds
then cost only time, since nothing is refined without such a point.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import sympy

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.intervals import Enclosure, divided
from piranns_cli.problem.symbols import Expr, Where, complex_parts, decode, is_complex, symbols_of
from piranns_cli.problem.tables import Table

STEPS = (sympy.tanh, sympy.atan, sympy.erf, sympy.erfc)
_SEEN = 0.1  # of its height: two points must reach this on a peak, since one can lie on it by chance
_NEGLIGIBLE = 0.01  # of the accuracy, times a function's greatest height: a flank so low may go unseen
_FINEST = 1e-13  # of the domain: a function that is still unbounded on boxes so small has a pole
_BEAM = 32  # boxes that a search keeps: those with the highest bounds
_SMOOTH_POWER = 4  # up to this, a power is about as wide as its base


class Sharp:
    """A function of some `axes`, within a `box` (2, d) of the domain that may be flat."""

    axes: list[int]
    box: Array
    is_exp = False
    height: float  # about its greatest in the box; infinite if it has a pole, which no refinement brings into view

    def values(self, points: Array) -> Array:
        raise NotImplementedError

    def may_hide(self, low: Array, high: Array, floor: float) -> Array:
        """Which boxes need to be looked at."""
        return np.ones(len(low), bool)

    def background(self, samples: Array) -> Array:
        """What a peak stands on, from the samples (boxes, q)."""
        return np.zeros(len(samples))

    def highest(self, low: Array, high: Array, enough: Array) -> tuple[Array, Array]:
        """In each box, a value near the greatest and its place, if that is above `enough`."""
        raise NotImplementedError

    def hidden(self, low: Array, high: Array, nodes: Sequence[Array], accuracy: float) -> Array:
        """(boxes, d): the axes to halve, for the `nodes` in [0, 1] along each axis to see every peak in each box."""
        axes, floor = np.zeros(low.shape, bool), _NEGLIGIBLE * accuracy * self.height
        slack = 1e-9 * (high - low) + 1e-14 * np.abs(self.box).max(axis=0)
        rows = np.flatnonzero(((low - slack <= self.box[1]) & (self.box[0] <= high + slack)).all(axis=1))
        if not (len(rows) and 0 < floor < np.inf):
            return axes
        # A jump that lies on a side of a box is not in it.
        corners = np.tile(self.box.mean(axis=0), (2, len(rows), 1))
        margin = np.minimum(slack, (high - low) / 4)
        corners[:, :, self.axes] = np.array([low + margin, high - margin])[:, rows][:, :, self.axes]
        distinct, inverse = np.unique(corners, axis=1, return_inverse=True)
        axes[rows] = self._hidden(distinct[0], distinct[1], nodes, floor)[inverse.ravel()]
        return axes

    def _hidden(self, low: Array, high: Array, nodes: Sequence[Array], floor: float) -> Array:
        axes, rows = np.zeros(low.shape, bool), np.flatnonzero(self.may_hide(low, high, floor))
        if not len(rows):
            return axes
        low, high = low[rows], high[rows]
        unit = lattice([own if axis in self.axes else np.zeros(1) for axis, own in enumerate(nodes)])
        samples = self.values((low[:, None] + (high - low)[:, None] * unit).reshape(-1, low.shape[1]))
        samples = np.sort(samples.reshape(len(rows), -1), axis=1)
        background = self.background(samples)
        enough = background + (samples[:, -2] - background) / _SEEN + floor
        peaks, places = self.highest(low, high, enough)
        if (unseen := peaks > enough).any():
            gaps = (high - low)[unseen] / list(map(len, nodes))
            axes[rows[unseen]] = self._narrow(places[unseen], peaks[unseen], background[unseen], gaps)
        return axes

    def _narrow(self, places: Array, peaks: Array, background: Array, gaps: Array) -> Array:
        """The axes along which it does not keep its height for one gap between nodes, to either side.

        So the edge of something wide, which only reaches into a corner of the box, is left to the error estimate.
        """
        narrow = np.zeros(places.shape, bool)
        for axis in self.axes:
            probes = np.tile(places, (2, 2, 1, 1))
            probes[..., axis] += np.array([[-0.5, -1], [0.5, 1]])[:, :, None] * gaps[:, axis]
            inside = np.clip(probes, *self.box)
            changes = np.abs(self.values(inside.reshape(-1, places.shape[1])).reshape(2, 2, -1) - peaks)
            level = (changes <= (1 - _SEEN) * (peaks - background)) & (inside == probes)[..., axis]
            narrow[:, axis] = ~level.all(axis=1).any(axis=0)
        return narrow


class SharpFormula(Sharp):
    """The size of an expression."""

    def __init__(self, expression: Expr, tables: Sequence[Table], box: Array):
        self._formula, self._enclosure = Formula([expression], tables), Enclosure(expression, tables)
        self.axes = [axis for axis in axes_of(expression) if box[0, axis] < box[1, axis]]
        self.box, self.is_exp = box, isinstance(expression, sympy.exp)

    def values(self, points: Array) -> Array:
        return np.fmax(np.abs(self._formula(Inputs(points))[0]), 0)

    def may_hide(self, low: Array, high: Array, floor: float) -> Array:
        least, greatest = self._enclosure(low, high)
        return np.maximum(-least, greatest) > np.maximum(least, 0) / _SEEN + floor

    @cached_property
    def height(self) -> float:  # type: ignore[override]
        return float(self.highest(self.box[:1], self.box[1:], np.zeros(1))[0][0]) if self.axes else 0.0

    def highest(self, low: Array, high: Array, enough: Array) -> tuple[Array, Array]:
        peaks, places, owner = np.zeros(len(low)), (low + high) / 2, np.arange(len(low))
        finest = _FINEST * np.ptp(self.box, axis=0) + 8 * np.spacing(np.abs(self.box).max(axis=0))
        while True:
            least, greatest = self._enclosure(low, high)
            bounds, small = np.maximum(-least, greatest), (high - low <= finest)[:, self.axes].all(axis=1)
            peaks[owner[small & np.isinf(bounds)]] = np.inf
            kept = np.flatnonzero((bounds > np.maximum(enough, peaks / _SEEN * (peaks > enough))[owner]) & ~small)
            if not len(kept):
                return peaks, places
            kept = kept[np.lexsort((-bounds[kept], owner[kept]))]
            kept = kept[np.arange(len(kept)) - np.searchsorted(owner[kept], owner[kept]) < _BEAM]
            low, high, parents = divided(low[kept], high[kept], self.axes)
            owner, values = owner[kept][parents], self.values(centres := (low + high) / 2)
            np.maximum.at(peaks, owner, values)
            best = values == peaks[owner]
            places[owner[best]] = centres[best]


class SharpTable(Sharp):
    """A table times a sign. Its extremes are at its rows, or near them."""

    def __init__(self, table: Table, sign: int, box: Array):
        self._table, self._sign, self.height, self.box = table, sign, table.spread, box.copy()
        self.axes = [axis for axis in table.axes if box[0, axis] < box[1, axis]]

    def values(self, points: Array) -> Array:
        return self._sign * self._table.nearby(points)

    def background(self, samples: Array) -> Array:
        return samples[:, 0]

    def highest(self, low: Array, high: Array, enough: Array) -> tuple[Array, Array]:
        table, peaks, places = self._table, np.full(len(low), -np.inf), low.copy()
        columns = [table.axes.index(axis) for axis in self.axes]
        ends = np.searchsorted(table.points[:, 0], [low[:, table.axes[0]], high[:, table.axes[0]]])
        for box, (start, stop) in enumerate(ends.T.tolist()):
            rows = slice(start, stop) if table.axes[0] in self.axes else slice(None)
            points = table.points[rows][:, columns]
            own = np.flatnonzero(((low[box, self.axes] <= points) & (points <= high[box, self.axes])).all(axis=1))
            if len(own):
                places[box, self.axes] = points[own[np.argmax(self._sign * table.values[rows][own])]]
                peaks[box] = 0
        return peaks + self.values(places), places


def axes_of(expression: Expr) -> list[int]:
    return [decode(symbol)[1].source for symbol in symbols_of(expression, "coordinate")]


def bumps(expression: Expr) -> Iterator[Expr]:
    """Real functions that are large wherever a part of it is sharp. A step's is sech of its argument."""
    for node in expression.atoms(sympy.exp, sympy.sech, sympy.Pow, *STEPS):
        if node.is_Pow and node.exp.is_number and node.exp.is_real:
            if node.exp < 0 or node.exp > _SMOOTH_POWER:
                real, imaginary = complex_parts(node.base)
                yield (real**2 + imaginary**2) ** (node.exp / 2) if is_complex(node.base) else node
            if node.exp < 0:  # as in a logistic step
                yield from (sympy.sech(complex_parts(own.exp)[0]) for own in node.base.atoms(sympy.exp))
        elif node.is_Pow or isinstance(node, sympy.exp):
            exponent = complex_parts(node.exp if isinstance(node, sympy.exp) else node.exp * sympy.log(node.base))[0]
            yield sympy.exp(exponent, evaluate=False)
            if own := symbols_of(exponent, "unknown", "table"):
                yield sympy.exp(exponent.as_independent(*own, as_Add=True)[0], evaluate=False)
        else:
            yield sympy.sech(complex_parts(node.args[0])[0])


def is_data(expression: Expr) -> bool:
    """Whether it varies with position, and is known there before the solution is."""
    return bool(axes_of(expression)) and expression.free_symbols == set(symbols_of(expression, "coordinate", "found"))


def sharp_parts(
    expressions: Sequence[Expr], tables: Sequence[Table], box: Array, conditions: Sequence[Expr] = ()
) -> list[Sharp]:
    """Of some expressions, and the two sides of some `conditions`."""
    every = sympy.Tuple(*expressions)
    parts = {*bumps(every), *(Where(condition, side, 1 - side) for condition in conditions for side in (0, 1))}
    found: list[Sharp] = [SharpFormula(part, tables, box) for part in sorted(filter(is_data, parts), key=str)]
    for source in sorted({decode(symbol)[1].source for symbol in symbols_of(every, "table")}):
        found += [SharpTable(tables[source], sign, box) for sign in (1, -1) if tables[source].spread]
    return [part for part in found if part.axes]
