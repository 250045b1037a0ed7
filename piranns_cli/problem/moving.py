"""An interval whose ends are found as a march goes.

Landau's transformation x = a + (X - X0) (b - a) puts it on a box that stands still, with the coordinate X. Then
d/dx = (d/dX) / (b - a), and at a fixed place d/dt gains the term -(dx/dt at fixed X) d/dx.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from piranns_cli.arrays import Array
from piranns_cli.problem.calculus import derivative, expand
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.symbols import Expr, coordinate, decode, symbols_of
from piranns_cli.problem.tables import Table


@dataclass(frozen=True)
class Interval:
    """Of the only space axis. Each end is a number, plus numbers times found functions of time."""

    low: Expr
    high: Expr

    @property
    def origin(self) -> int:
        """X0. The box starts at zero only if the interval always does, since that may be an axis."""
        return int(self.low != 0)

    @property
    def length(self) -> Expr:
        return self.high - self.low

    @cached_property
    def fixed_length(self) -> float:
        """With all the functions at zero."""
        return float(self.length.xreplace(dict.fromkeys(self.length.free_symbols, sympy.S.Zero)))

    @property
    def position(self) -> Expr:
        return self.low + (coordinate(0) - self.origin) * self.length

    def coordinate_of(self, position: Expr) -> Expr:
        return self.origin + sympy.cancel((position - self.low) / self.length)

    def slope(self, expression: Expr) -> Expr:
        """d/dx. Every table is of time alone."""
        along = derivative(expand(expression), 0)
        flat = [symbol for symbol in symbols_of(along, "table") if decode(symbol)[1].orders[0]]
        return along.xreplace(dict.fromkeys(flat, sympy.S.Zero)) / self.length

    def drift(self, expression: Expr) -> Expr:
        """What d/dt at a fixed place has beside that at a fixed X."""
        return -derivative(self.position, 1) * self.slope(expression)

    def opening(self, functions: Sequence[int]) -> Array:
        """The derivatives of the length by the tables in these places."""
        slopes = {decode(own)[1].source: self.length.diff(own) for own in self.length.free_symbols}
        return np.array([slopes.get(source, 0) for source in functions], float)

    def ends(self, tables: Sequence[Table], times: Array) -> Array:
        """(2, times)"""
        return Formula([self.low, self.high], tables)(Inputs(np.column_stack([0 * times, times])))

    def into_box(self, tables: Sequence[Table], points: Array) -> Array:
        (low, high), (places, times) = self.ends(tables, points[:, 1]), points.T
        return np.column_stack([self.origin + (places - low) / np.maximum(high - low, 1e-300), times])

    def out_of_box(self, tables: Sequence[Table], points: Array) -> Array:
        (low, high), (places, times) = self.ends(tables, points[:, 1]), points.T
        return np.column_stack([low + (places - self.origin) * (high - low), times])
