"""What a problem takes over from another one: its unknowns, its definitions and its outputs."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import sympy

from piranns_cli.arrays import Array, Orders
from piranns_cli.errors import InputError, suggest
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.language import Scope
from piranns_cli.problem.operations import Value, each
from piranns_cli.problem.symbols import Expr, coordinate, decode, normal, sampled
from piranns_cli.problem.tables import Table

if TYPE_CHECKING:
    from piranns_cli.config.build import Study


class Earlier(Protocol):
    """A finished run. Its `content` is that of its file."""

    content: bytes
    digest: str

    @property
    def study(self) -> "Study": ...

    @property
    def outputs(self) -> dict[str, dict[str, Any]]: ...

    @property
    def quality(self) -> str:
        """How accurate it is, in words."""

    def read(self, kind: str, source: int, points: Array, orders: Orders) -> Array:
        """The values of one of its symbols, with nan where it has none."""


class Taken(Table):
    """A symbol of an earlier result, as a table of this problem. With `last`, it stays as it was at its end.

    The symbol is its kind, its number, and how often it is then differentiated by time.
    """

    def __init__(self, name: str, result: Earlier, symbol: tuple[str, int, int], axes: tuple[str, ...], last: bool):
        self.name, self.grid, self.interpolation = name, None, "exact"
        self._result, self._symbol, self._theirs = result, symbol, result.study.problem.domain.axes
        self.labels = [axis for axis in self._theirs if not (last and axis == "t")]
        self.axes = [axes.index(axis) for axis in self.labels]

    def __call__(self, points: Array, orders: Orders) -> Array:
        own, more = [orders[a] for a in self.axes], len(self._theirs) - len(self.axes)
        if sum(own) < sum(orders):
            return np.zeros(len(points))
        places = np.pad(points[:, self.axes], ((0, 0), (0, more)), constant_values=self._result.study.problem.end)
        return self._result.read(*self._symbol[:2], places, (*own, *self._symbol[2:] * more))


class Heir:
    """Translates the names of an earlier result into expressions of this problem."""

    def __init__(self, name: str, result: Earlier, scope: Scope, coordinates: str, starting: Callable[[], bool]):
        """`starting` says whether the text being read is an initial state, which gets the last moment of a march."""
        self.name, self._result, self._scope, self._starting = name, result, scope, starting
        self._theirs, self._numbers = result.study.problem.domain.axes, dict[tuple, int]()
        if result.study.settings.coordinates != coordinates:
            cause = f"it is in {result.study.settings.coordinates} coordinates, and this problem is not"
            raise InputError(cause, "State both in the same coordinates.")
        if result.study.problem.moving:
            raise InputError("a result with a moving end cannot be taken over", "Export it, and read it as a table.")
        for axis in set(self._theirs) - {"t", *scope.axes}:
            raise InputError(f"it has the axis {axis}, which this problem lacks", "Give both the same space axes.")

    def __call__(self, name: str) -> Value:
        study, outputs = self._result.study, self._result.outputs
        last = "t" not in self._scope.axes or self._starting()
        if name in outputs and name not in study.settings.define and not (study.settings.find.get(name) and not last):
            if outputs[name]["value"] is None:
                raise InputError(f"the output '{name}' of {self.name} has no value", "Use one that has.")
            return sympy.Rational(outputs[name]["value"]) + sympy.I * sympy.Rational(outputs[name].get("imag") or 0)
        settings = study.settings
        known = [*settings.unknowns, *settings.define, *settings.find, *settings.tables, *outputs]
        if name not in known and "." not in name:
            raise InputError(f"{self.name} has no '{name}'", suggest(name, known))
        return each(lambda own: self._translated(expand(own), last), study.scope.value(name))

    def _translated(self, expression: Expr, last: bool) -> Expr:
        return expression.xreplace({symbol: self._symbol(symbol, last) for symbol in expression.free_symbols})

    def _symbol(self, symbol: Expr, last: bool) -> Expr:
        (kind, (source, orders)), axes, tables = decode(symbol), self._scope.axes, self._scope.tables
        if kind in ("coordinate", "normal"):
            if self._theirs[source] == "t" and last:
                return sympy.Rational(self._result.study.problem.end)
            return (coordinate if kind == "coordinate" else normal)(axes.index(self._theirs[source]))
        # A derivative by a time that this problem does not share is a table of its own.
        rate = orders[-1] if last and orders and self._theirs[-1] == "t" else 0
        if (key := (kind, source, last, rate)) not in self._numbers:
            self._numbers[key] = len(tables)
            tables.append(Taken(self.name, self._result, (kind, source, rate), axes, last))
        theirs = dict(zip(self._theirs, orders)) | ({"t": 0} if last else {})
        return sampled("table", self._numbers[key], tuple(theirs.get(axis, 0) for axis in axes))
