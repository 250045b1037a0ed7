"""The symbols and functions that expressions are made of.

Every symbol stands for a real number. Conditions and complex parts are plain functions of our own,
because SymPy's rewrite themselves into forms that hide the surfaces and the divergence structure.
"""

from functools import cache
from typing import Any, NamedTuple

import sympy

from piranns_cli.arrays import Orders
from piranns_cli.errors import InputError

Expr = Any  # a SymPy expression


class Jet(NamedTuple):
    """One derivative of one real component of the unknowns, or of one table."""

    source: int
    orders: Orders


def coordinate(axis: int) -> Expr:
    return sympy.Symbol(f"coordinate:{axis}")


def normal(axis: int) -> Expr:
    return sympy.Symbol(f"normal:{axis}")


def material(index: int) -> Expr:
    """True where the material condition with this index holds."""
    return sympy.Symbol(f"material:{index}")


def sampled(kind: str, source: int, orders: Orders) -> Expr:
    """A derivative of an unknown's component (kind 'unknown') or of a table (kind 'table')."""
    return sympy.Symbol(":".join([kind, str(source), *map(str, orders)]))


@cache
def decode(symbol: Expr) -> tuple[str, Jet]:
    kind, source, *orders = symbol.name.split(":")
    return kind, Jet(int(source), tuple(map(int, orders)))


def symbols_of(expression: Expr, *kinds: str) -> list[Expr]:
    return sorted((s for s in expression.free_symbols if decode(s)[0] in kinds), key=decode)


class Predicate(sympy.Function):
    """A true or false value."""


class Negative(Predicate):
    """level < 0."""

    @classmethod
    def eval(cls, level: Expr) -> Expr:
        return sympy.Integer(bool(level < 0)) if level.is_number and level.is_real else None


class Not(Predicate):
    pass


class All(Predicate):
    pass


class Where(sympy.Function):
    """where(condition, a, b). Derivatives pass to the branches."""

    @classmethod
    def eval(cls, condition: Expr, a: Expr, b: Expr) -> Expr:
        if condition.is_Integer:
            return a if condition else b
        return a if a == b else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        condition, a, b = self.args
        return Where(condition, a.diff(symbol), b.diff(symbol))


class Floor(sympy.Function):
    @classmethod
    def eval(cls, value: Expr) -> Expr:
        return sympy.floor(value) if value.is_number and value.is_real else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sympy.S.Zero


class Shape(sympy.Function):
    """A level of position that is negative inside an outline or a solid. Each has a subclass, which holds it."""

    surface: Any  # in a domain of so many axes
    level: Any
    bounds: Any  # of the level, in boxes

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sympy.S.Zero


class Tabulated(sympy.Function):
    """A curve or one of its derivatives. Each has a subclass, which holds it."""

    curve: Any
    jumps: bool
    level: Any  # its values


class Part(sympy.Function):
    """Part(z, 0) is the real part of z, and Part(z, 1) the imaginary part."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return complex_parts(self.args[0].diff(symbol))[int(self.args[1])]


class Delta(sympy.Function):
    """Dirac's delta of a level."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        remedy = "A moment or a dipole is a jump: state it under 'interior'."
        raise InputError("delta cannot be differentiated", remedy)


class Jump(sympy.Function):
    """An expression on the side of a sheet that its normal points to, less that on the other."""


class Partial(sympy.Function):
    """Partial(e, axis): a derivative not yet carried out, so that fluxes can be read from the equation."""


@cache
def is_complex(expression: Expr) -> bool:
    if expression is sympy.I:
        return True
    return not isinstance(expression, Part) and any(map(is_complex, expression.args))


@cache
def complex_parts(expression: Expr) -> tuple[Expr, Expr]:
    """The real and imaginary parts, spelled out through sums and products so that zeros are seen."""
    if not is_complex(expression):
        return expression, sympy.S.Zero
    if expression is sympy.I:
        return sympy.S.Zero, sympy.S.One
    args = expression.args
    if expression.is_Add:
        real, imaginary = zip(*map(complex_parts, args))
        return sympy.Add(*real), sympy.Add(*imaginary)
    if expression.is_Mul:
        a, b = sympy.S.One, sympy.S.Zero
        for c, d in map(complex_parts, args):
            a, b = a * c - b * d, a * d + b * c
        return a, b
    if isinstance(expression, Partial):
        a, b = (Partial(part, args[1]) if part != 0 else part for part in complex_parts(args[0]))
        return a, b
    if isinstance(expression, Where):
        a, b = (Where(args[0], *pair) for pair in zip(complex_parts(args[1]), complex_parts(args[2])))
        return a, b
    return Part(expression, 0), Part(expression, 1)
