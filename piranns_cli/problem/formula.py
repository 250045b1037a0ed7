"""Numerical values of expressions, by walking them: no generated code is ever executed."""

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import sympy

from piranns_cli.arrays import Array, chunks
from piranns_cli.problem.symbols import Expr, Jet, Shape, Tabulated, decode
from piranns_cli.problem.tables import Table

Copied = TypeVar("Copied")
_CHUNK = 16384  # points at a time, so that intermediate arrays stay in the cache


@dataclass(frozen=True)
class Inputs:
    """Everything that an expression can depend on, at n points."""

    points: Array  # (n, axes)
    normals: Array | None = None  # (n, axes)
    zones: Array | None = None  # (n,), with bit i set where material condition i holds
    unknowns: Mapping[Jet, Array] = field(default_factory=dict)
    reduced: Mapping[int, Array] = field(default_factory=dict)  # see outputs.py
    tables: Mapping[Jet, Array] = field(default_factory=dict)  # values that stand in for the tables' own

    def __getitem__(self, rows: Any) -> "Inputs":
        normals, zones = (None if array is None else array[rows] for array in (self.normals, self.zones))
        given: list[Mapping] = [self.unknowns, self.reduced, self.tables]
        return Inputs(self.points[rows], normals, zones, *({key: v[rows] for key, v in own.items()} for own in given))


def _special(name: str) -> Callable[..., Array]:
    def call(*arguments: Array) -> Array:
        from scipy import special  # slow to import, and rarely needed

        if len(arguments) == 2 and arguments[0] in (0, 1) and not np.iscomplexobj(arguments[1]):
            return getattr(special, f"{name[0]}{int(arguments[0])}")(arguments[1])
        return getattr(special, name)(*arguments)

    return call


def _power(base: Array, exponent: Any) -> Array:
    if isinstance(exponent, float) and 0 < abs(exponent) <= 6 and (2 * exponent).is_integer():
        whole, half = divmod(int(2 * abs(exponent)), 2)  # products are several times faster than pow
        value = reduce(operator.mul, [base] * whole + [np.sqrt(base) for _ in range(half)])
        return value if exponent > 0 else 1 / value
    return np.power(base, exponent)


NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": _power,
    "Abs": np.abs,
    "sec": lambda a: 1 / np.cos(a),
    "cot": lambda a: 1 / np.tan(a),
    "coth": lambda a: 1 / np.tanh(a),
    "sech": lambda a: 1 / np.cosh(a),
    "csch": lambda a: 1 / np.sinh(a),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "erfi": _special("erfi"),
    "besselj": _special("jv"),
    "bessely": _special("yv"),
    "besseli": _special("iv"),
    "Floor": np.floor,
    "Part": lambda z, which: np.imag(z) if which else np.real(z),
    "Where": np.where,
    "Negative": lambda level: level < 0,
    "Not": np.logical_not,
    "All": lambda *conditions: reduce(np.logical_and, conditions),
}


def rebound(thing: Copied, **changes: Any) -> Copied:
    """A copy with other attributes. Unlike `dataclasses.replace`, it repeats none of the symbolic work."""
    new = copy(thing)
    vars(new).update(changes)
    return new


class Formula:
    """Several expressions evaluated together, each common part once."""

    def __init__(self, expressions: Sequence[Expr], tables: Sequence[Table] = ()):
        self.expressions, self.tables = list(expressions), tables
        self._slots: dict[Expr, int] = {}
        self._values: list[Any] = []  # constants in place, None for what is computed at each call
        self._inputs: list[tuple[int, str, Jet]] = []
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        with np.errstate(all="ignore"):
            self._outputs = [self._place(sympy.sympify(e, strict=True)) for e in self.expressions]
        self.jets = [jet for _, kind, jet in self._inputs if kind == "unknown"]
        self.tabled = [jet for _, kind, jet in self._inputs if kind == "table"]
        self.kinds = {kind for _, kind, _ in self._inputs}
        self._origin, self._read = object(), [jet.source for _, kind, jet in self._inputs if kind in ("table", "found")]

    def given(self, tables: Sequence[Table]) -> "Formula":
        """The same expressions with other values of what is found. It is this one if it reads none of those."""
        return rebound(self, tables=tables) if any(self.tables[k] is not tables[k] for k in self._read) else self

    @property
    def identity(self) -> Hashable:
        """Equal only for formulas that have the same values."""
        return self._origin, *(self.tables[k].identity for k in self._read)

    def _place(self, node: Expr) -> int:
        if node not in self._slots:
            arguments = [self._place(argument) for argument in node.args]
            slot, value = len(self._values), None
            if node.is_Symbol:
                self._inputs.append((slot, *decode(node)))
            elif not arguments:
                value = np.complex128(1j) if node is sympy.I else np.float64(node if node.is_real else np.nan)
            else:
                function = node.level if isinstance(node, Shape | Tabulated) else NUMPY[type(node).__name__]
                if any(self._values[a] is None for a in arguments):
                    self._steps.append((slot, function, arguments))
                else:
                    value = function(*(self._values[a] for a in arguments))
            self._slots[node] = slot
            self._values.append(value)
        return self._slots[node]

    def __call__(self, at: Inputs) -> Array:
        """The values, (expressions, n). Constant formulas come back as a read-only broadcast."""
        n = len(at.points)
        if not self._inputs:
            constants = np.array([self._values[slot] for slot in self._outputs])
            return np.broadcast_to(constants[:, None], (len(constants), n))
        if n <= _CHUNK:
            return self._evaluate(at)
        return np.concatenate([self._evaluate(at[rows]) for rows in chunks(n, _CHUNK)], axis=1)

    def limit(self, at: Inputs, inward: Callable[[Array], Array]) -> Array:
        """The values, with removable singularities such as sin(r)/r at 0 taken from the points `inward(rows)`."""
        values = self(at)
        if self._inputs and np.isnan(values).any():
            rows = np.flatnonzero(np.isnan(values).any(axis=0))
            nearby = self(replace(at[rows], points=inward(rows)))
            values[:, rows] = np.where(np.isnan(values[:, rows]), nearby, values[:, rows])
        return values

    def _evaluate(self, at: Inputs) -> Array:
        values = list(self._values)
        for slot, kind, jet in self._inputs:
            values[slot] = self._input(at, kind, jet)
        with np.errstate(all="ignore"):
            for slot, function, arguments in self._steps:
                values[slot] = function(*[values[a] for a in arguments])
        outputs = [values[slot] for slot in self._outputs]
        result = np.empty((len(outputs), len(at.points)), np.result_type(*outputs))
        for row, output in zip(result, outputs):
            row[:] = output
        return result

    def _input(self, at: Inputs, kind: str, jet: Jet) -> Array:
        if kind == "coordinate":
            return at.points[:, jet.source]
        if kind == "unknown":
            return at.unknowns[jet]
        if kind == "reduced":
            return at.reduced[jet.source]
        if kind == "table" and jet in at.tables:
            return at.tables[jet]
        if kind in ("table", "found"):
            return self.tables[jet.source](at.points, jet.orders)
        if kind == "material" and at.zones is not None:
            return (at.zones >> jet.source & 1).astype(bool)
        if kind == "normal" and at.normals is not None:
            return at.normals[:, jet.source]
        raise ValueError(f"the formula needs a {kind}, which these points do not have")
