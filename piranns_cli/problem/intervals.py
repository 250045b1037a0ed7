"""Interval arithmetic: bounds on an expression of position over whole boxes, which no set of points can give.

Each operation maps the bounds of its arguments to bounds of its value, so a variable that occurs twice makes them too
wide by an amount that shrinks with the box. They are not rounded outward. A condition is 1 where it holds, else 0.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.problem.formula import NUMPY, Formula, Inputs
from piranns_cli.problem.symbols import Expr, Shape, Tabulated, decode, is_complex, symbols_of
from piranns_cli.problem.tables import Table

Interval = tuple[Array, Array]
_ANYTHING: Interval = np.array(-np.inf), np.array(np.inf)


def _hull(*values: Array) -> Interval:
    """It passes over nan, as from 0 times infinity."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(x * y for x in a for y in b))


def _size(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _monotone(function: Callable[[Array], Array], low: float = -np.inf, high: float = np.inf) -> Callable:
    """For a function that is defined from `low` to `high`."""
    return lambda a: _hull(*(function(np.clip(end, low, high)) for end in a))


def _unless(unbounded: Array, a: Interval) -> Interval:
    return np.where(unbounded, -np.inf, a[0]), np.where(unbounded, np.inf, a[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    if np.ndim(exponent[0]) or exponent[0] % 1:
        return _hull(*(np.maximum(x, 0) ** y for x in base for y in exponent))
    if exponent[0] % 2 == 0:
        return _hull(*(end ** exponent[0] for end in _size(base)))
    return _unless((exponent[0] < 0) & (base[0] <= 0) & (base[1] >= 0), _hull(*(end ** exponent[0] for end in base)))


def _passes(a: Interval, phase: float, period: float) -> Array:
    return np.asarray(np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period))


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Interval], Interval]:
    def bounds(a: Interval) -> Interval:
        low, high = _hull(*map(function, a))
        return np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, low), np.where(_passes(a, crest, 2 * np.pi), 1, high)

    return bounds


def _angle(y: Interval, x: Interval) -> Interval:
    low, high = _hull(*(np.arctan2(b, a) for b in y for a in x))
    on_the_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0) & ((y[0] < 0) | (x[1] >= 0))
    return np.where(on_the_cut, -np.pi, low), np.where(on_the_cut, np.pi, high)


def _bessel(order: Interval, a: Interval) -> Interval:
    """2 J_n' = J_(n - 1) - J_(n + 1), so the slope is at most one unless a fractional order is below one."""
    middle, radius = NUMPY["besselj"](order[0], (a[0] + a[1]) / 2), (a[1] - a[0]) / 2
    return _unless((order[0] < 1) & (order[0] % 1 > 0), (middle - radius, middle + radius))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    either = _hull(*a, *b)
    low, high = (np.where(condition[0], a[end], np.where(condition[1], either[end], b[end])) for end in (0, 1))
    return low, high


_BOUNDS: dict[str, Callable[..., Interval]] = {
    **{name: _monotone(NUMPY[name]) for name in ("exp", "sinh", "tanh", "atan", "asinh", "erf", "erfc", "Floor")},
    **{name: _monotone(NUMPY[name], -1, 1) for name in ("asin", "acos")},
    "log": _monotone(np.log, 0),
    "Add": lambda *terms: reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), terms),
    "Mul": lambda *factors: reduce(_product, factors),
    "Pow": _power,
    "Abs": _size,
    "cosh": lambda a: _monotone(np.cosh)(_size(a)),
    "sech": lambda a: _monotone(NUMPY["sech"])(_size(a)),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0),
    "tan": lambda a: _unless(_passes(a, np.pi / 2, np.pi), _hull(*map(np.tan, a))),
    "atan2": _angle,
    "besselj": _bessel,
    "Where": _where,
    "Negative": lambda level: (1.0 * (level[1] < 0), 1.0 * (level[0] < 0)),
    "Not": lambda condition: (1 - condition[1], 1 - condition[0]),
    "All": lambda *conditions: reduce(_product, conditions),
}


class Enclosure:
    """Found numbers count at their present values. Whatever else it cannot bound may take any value."""

    def __init__(self, expression: Expr, tables: Sequence[Table] = ()):
        self._slots: dict[Expr, int] = {}
        self._steps: list[Callable[[list[Interval], Array, Array], Interval]] = []
        self._tables = tables
        self._place(expression)

    def _place(self, node: Expr) -> int:
        if node not in self._slots:
            self._steps.append(self._step(node))
            self._slots[node] = len(self._steps) - 1
        return self._slots[node]

    def _step(self, node: Expr) -> Callable[[list[Interval], Array, Array], Interval]:
        if is_complex(node):
            return lambda *_: _ANYTHING
        if not node.free_symbols:
            value = np.float64(Formula([node])(Inputs(np.zeros((1, 0))))[0, 0])
            return lambda *_: (value, value)  # type: ignore[return-value]
        if node.free_symbols == set(symbols_of(node, "found")):
            formula = Formula([node], self._tables)
            return lambda _, low, high: (formula(Inputs(low))[0] * 1.0,) * 2
        if node.is_Symbol and decode(node)[0] == "coordinate":
            axis = decode(node)[1].source
            return lambda _, low, high: (low[:, axis], high[:, axis])
        if isinstance(node, Shape):
            return lambda _, low, high: node.bounds(low, high)
        if isinstance(node, Tabulated) or (bounds := _BOUNDS.get(type(node).__name__)) is None:
            return lambda *_: _ANYTHING
        arguments = list(map(self._place, node.args))
        return lambda known, *_: bounds(*(known[slot] for slot in arguments))

    def __call__(self, low: Array, high: Array) -> Interval:
        """The least and the greatest value (n,) that it can have in each box (n, axes)."""
        known: list[Interval] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                known.append(step(known, low, high))
        least, greatest = known[-1]
        return np.fmax(least, np.full(len(low), -np.inf)), np.fmin(greatest, np.full(len(low), np.inf))


def divided(low: Array, high: Array, axes: Sequence[int]) -> tuple[Array, Array, Array]:
    """Each box cut into about sixteen equal parts along these axes: their corners, and the box that each is from."""
    parts = max(round(16 ** (1 / len(axes))), 2)
    shares = np.zeros((2, parts ** len(axes), low.shape[1]))
    shares[1] = 1
    shares[:, :, axes] = (
        np.indices([parts] * len(axes)).reshape(len(axes), -1).T + np.arange(2)[:, None, None]
    ) / parts
    first, last = (low[:, None] + (high - low)[:, None] * share for share in shares)
    return first.reshape(-1, low.shape[1]), last.reshape(-1, low.shape[1]), np.arange(len(low)).repeat(shares.shape[1])
