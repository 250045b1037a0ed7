"""Expressions such as u/r, on and beside the side where their denominator vanishes.

The true u is zero there and a computed one only nearly so, which the division magnifies without limit. So nearer to
that side than d, a value is extrapolated from those at d, 4 d, 9 d and so on, on the same element.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from piranns_cli.arrays import Array
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.symbols import Expr, decode
from piranns_cli.space.features.quadrature import lagrange
from piranns_cli.space.fields.field import Field

NODES = np.arange(1.0, 9) ** 2  # crowded as Gauss points are, so that the weights stay near one
# d, times the degree squared over the element's width. It moves with the degree, so a wider network checks it too.
_NEAREST = 0.3


class Stencil(NamedTuple):
    """The value at a point is the sum of those at its rows, times the weights. Most points have one row."""

    point: Array
    places: Array
    weights: Array

    def total(self, values: Array) -> Array:
        """(..., rows) to (..., points)"""
        if not len(self.point) or self.point[-1] == len(self.point) - 1:
            return values
        return np.add.reduceat(values * self.weights, np.flatnonzero(np.diff(self.point, prepend=-1)), axis=-1)


def stencil(domain: Domain, field: Field, formulas: Sequence[Formula], element: Array, places: Array) -> Stencil:
    counts, moves = np.ones(len(places), np.int64), []
    for axis, side, inward in singular_sides(domain, formulas):
        degrees = np.maximum(field.degrees[element], len(NODES))  # so that the nodes stay in the element
        step = inward * _NEAREST * field.partition.widths[field.cells[element], axis] / degrees**2
        near = np.flatnonzero(((places[:, axis] - side) / step < 1) & (counts == 1))
        counts[near] = len(NODES)
        moves.append((axis, side, near, step[near]))
    point = np.repeat(np.arange(len(places)), counts)
    found = Stencil(point, places.take(point, axis=0), np.ones(len(point)))
    for axis, side, near, step in moves:
        rows = np.searchsorted(point, near)[:, None] + np.arange(len(NODES))
        found.places[rows, axis] = side + step[:, None] * NODES
        found.weights[rows] = lagrange(NODES, (places[near, axis] - side) / step)
    return found


def singular_sides(domain: Domain, formulas: Sequence[Formula]) -> list[tuple[int, float, int]]:
    """(axis, position, the sign of the way in) of the sides on which a denominator vanishes."""
    found = set()
    for axis, denominator in _denominators(tuple(e for own in formulas if own.jets for e in own.expressions)):
        if axis != domain.time:
            sizes = np.abs(denominator(Inputs(np.linspace(domain.low, domain.high, 8)))[0])
            ends = (sizes[0], domain.low[axis], 1), (sizes[-1], domain.high[axis], -1)
            found |= {(axis, float(side), inward) for size, side, inward in ends if size <= 1e-14 * sizes[1:-1].min()}
    return sorted(found)


@lru_cache(maxsize=200)
def _denominators(expressions: tuple[Expr, ...]) -> list[tuple[int, Formula]]:
    """Those that depend on one coordinate alone, with its axis."""
    powers = {power for e in expressions for power in e.atoms(sympy.Pow) if power.exp.is_Integer and power.exp < 0}
    bases = {power.base for power in powers} | {sympy.sin(n.args[0]) for e in expressions for n in e.atoms(sympy.cot)}
    alone = [(decode(*base.free_symbols), base) for base in bases if len(base.free_symbols) == 1]
    return [(jet.source, Formula([base])) for (kind, jet), base in alone if kind == "coordinate"]
