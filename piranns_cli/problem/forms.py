"""Residual expressions with their exact linearisation."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from piranns_cli.arrays import Orders
from piranns_cli.errors import Key
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.formula import Formula, rebound
from piranns_cli.problem.sharp import STEPS
from piranns_cli.problem.singularities import (
    always_positive,
    continued_by_zero,
    is_removable,
    positional,
    singular_arguments,
)
from piranns_cli.problem.symbols import Expr, Floor, Negative, Tabulated, Where, decode, is_complex, symbols_of
from piranns_cli.problem.tables import Table


class Equation(NamedTuple):
    residual: Expr  # real, and zero when the equation holds
    key: Key  # where the problem file states it


class Term(NamedTuple):
    """An equation depends on this derivative of this component."""

    equation: int
    component: int
    orders: Orders


class Form:
    """Equations that hold at the same points: the PDE, one entry of the conditions, or an interface law."""

    def __init__(self, equations: Sequence[Equation], tables: Sequence[Table]):
        self.keys = [equation.key for equation in equations]
        written = [expand(equation.residual) for equation in equations]
        # Data are singular at the zeros of these. Where they hold an unknown, an iteration must not pass through zero.
        bases = sorted({base for residual in written for base in singular_arguments(residual)}, key=str)
        self.singular_at = [base for base in bases if positional(base)]
        sources = [_source(residual) for residual in written]
        singular = any(positional(base) for source in sources for base in singular_arguments(source))
        self.singular_sources = Formula(sources, tables) if singular else None
        bases = [base for base in bases if symbols_of(base, "unknown") and not always_positive(base)]
        self.barriers = Formula(
            [b for b in bases if not all(is_removable(r, b) for r in written if b in singular_arguments(r))], tables
        )
        # A solution may rest at the zero of a root, as in a dead core, and no polynomial does so without dipping below.
        walls = {base for residual in written for base in singular_arguments(residual, roots=False)}
        self.roots = np.array([base not in walls for base in self.barriers.expressions], bool)
        roots = set(self.barriers.expressions) - walls
        residuals = [continued_by_zero(residual, roots) for residual in written]
        slopes = {
            Term(e, *decode(symbol)[1]): slope
            for e, residual in enumerate(residuals)
            for symbol in symbols_of(residual, "unknown")
            if (slope := residual.diff(symbol)) != 0
        }
        self.terms = list(slopes)
        self.residuals = Formula(residuals, tables)
        self.coefficients = Formula(list(slopes.values()), tables)  # d residual / d derivative, one for each term
        switches = any(symbols_of(node, "unknown") for r in residuals for node in r.atoms(Negative, Floor))
        self.linear = not self.coefficients.jets and not switches
        # Whether the coefficients are the same all over a flat patch, so that like elements share their matrix.
        self.uniform = self.coefficients.kinds <= {"normal", "material", "found"}
        self.depends_on_solution = np.array([bool(symbols_of(slope, "unknown")) for slope in slopes.values()])
        self.zoned = np.array([_is_zoned(slope) for slope in slopes.values()])
        self.unbounded = np.array([bool(list(singular_arguments(slope, roots=False))) for slope in slopes.values()])
        self.triggers = Formula(_triggers(residuals, tables), tables)
        self.orders = np.array([term.orders for term in self.terms], int)  # (terms, axes)
        self.equation_of = np.array([term.equation for term in self.terms], int)
        self.component_of = np.array([term.component for term in self.terms], int)
        self.derivatives = tuple(sorted({term.orders for term in self.terms}))
        # For each equation and each component in it: their terms, and which of the derivatives those take.
        self.couplings: dict[tuple[int, int], tuple[list[int], list[int]]] = {}
        for index, (e, k, orders) in sorted(enumerate(self.terms), key=lambda pair: pair[1]):
            terms, derivatives = self.couplings.get((e, k), ([], []))
            self.couplings[e, k] = [*terms, index], [*derivatives, self.derivatives.index(orders)]

    def __len__(self) -> int:
        return len(self.keys)

    def given(self, tables: Sequence[Table]) -> "Form":
        if (residuals := self.residuals.given(tables)) is self.residuals:
            return self
        others = {name: getattr(self, name).given(tables) for name in ("coefficients", "barriers", "triggers")}
        return rebound(self, residuals=residuals, **others)

    @cached_property
    def homogeneous(self) -> bool:
        """Whether it is zero where the unknowns are."""
        every = sympy.Tuple(*self.residuals.expressions)
        return all(own == 0 for own in every.xreplace(dict.fromkeys(symbols_of(every, "unknown"), sympy.S.Zero)))

    @property
    def holomorphic(self) -> bool:
        """Whether equations and components, taken in pairs as complex ones, satisfy Cauchy and Riemann's equations."""
        slopes = dict(zip(self.terms, self.coefficients.expressions))
        return all(
            slopes.get(Term(e ^ 1, k ^ 1, orders)) == (slope if e % 2 == k % 2 else -slope)
            for (e, k, orders), slope in slopes.items()
        )


def _is_zoned(slope: Expr) -> bool:
    """Whether it is zero throughout some zones, as it is written."""
    cases = [own.args[0] for own in sympy.Add.make_args(slope) if isinstance(own, Where) and own.args[2] == 0]
    return len(cases) == len(sympy.Add.make_args(slope)) and not symbols_of(sympy.Tuple(*cases), "unknown")


def _source(residual: Expr) -> Expr:
    """Its terms that are known before anything is solved for."""
    if not symbols_of(residual, "unknown", "found"):
        return residual
    if residual.is_Add:
        return sympy.Add(*map(_source, residual.args))
    factor, rest = residual.as_independent(*symbols_of(residual, "unknown"), as_Add=False)
    return factor * _source(rest) if rest.is_Add and not symbols_of(factor, "found") else sympy.S.Zero


def _triggers(residuals: Sequence[Expr], tables: Sequence[Table]) -> list[Expr]:
    """The arguments of switches and of sharp functions of the unknowns. Where a bump is at zero, also the square."""
    every, bumps = sympy.Tuple(*residuals), (sympy.sech, sympy.cosh)
    nodes = every.atoms(Negative, Floor, sympy.Abs, sympy.exp, sympy.sinh, *bumps, *STEPS)
    found = {node.args[0] for node in nodes} | set(singular_arguments(every))
    found |= {node.args[0] - sympy.Rational(own) for node in every.atoms(Tabulated) for own in node.curve.bends}
    found |= {node.args[0] ** 2 for node in every.atoms(*bumps)}
    for base, exponent in (power.args for power in every.atoms(sympy.Pow)):
        steps = base.atoms(sympy.exp) if exponent.is_number and exponent.is_real and exponent < -1 else ()
        found |= {exponent, *(step.args[0] ** 2 for step in ([base] if isinstance(base, STEPS) else steps))}
    solved = {*symbols_of(every, "unknown")}
    solved |= {own for own in symbols_of(every, "found") if tables[decode(own)[1].source].axes}  # such as an integral
    return sorted((own for own in found if own.free_symbols & solved and not is_complex(own)), key=str)
