"""Dirac's delta in the equations.

One alone is a sheet, which becomes a jump in the flux: see `sheets.py`. A product is a point or a line. No polynomial
can hold that, so each factor becomes (3/2 - s^2) exp(-s^2) / (w sqrt(pi)) with s = x / w, whose moments up to the
third are a delta's. With d factors in an equation of order m, that changes the solution by less than
(w / l)^(m - d/2) in relative L2, where l is the distance that the solution spreads over.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError, Key
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.symbols import Delta, Expr, Negative, Partial, coordinate, decode, symbols_of

SPREAD_SHARE = 0.3  # of the tolerance, for spreading point sources
_NARROWEST = 1e-10  # of the domain: coordinates must still tell the points of an element apart
_WIDEST = 0.05  # of l
_CLEAR = 6  # widths: so far away, nothing is left of a spread source
_PLACES = 64  # tried along a line source


class Source(NamedTuple):
    """An equation has the term strength * delta(level) * delta(level) ..."""

    equation: int
    key: Key
    strength: Expr
    levels: tuple[Expr, ...]

    @property
    def planes(self) -> list[tuple[int, float]]:
        """(axis, position) of each factor of a point or a line."""
        axes = [symbols_of(level, "coordinate") for level in self.levels]
        slopes = [level.diff(own[0]) for level, own in zip(self.levels, axes) if len(own) == 1]
        if len(slopes) < len(axes) or not all(s.is_number for s in slopes) or len({a[0] for a in axes}) < len(axes):
            remedy = "Write delta(x - a)*delta(y - b), with constants. For a moving source, use a narrow exp."
            raise InputError("a product of deltas needs one for each of several axes", remedy, key=self.key)
        return [
            (decode(axis)[1].source, float(-level.subs(axis, 0) / slope))
            for level, (axis,), slope in zip(self.levels, axes, slopes)
        ]


class Spread(NamedTuple):
    """A point or a line source as it is solved."""

    planes: list[tuple[int, float]]
    width: float  # as a share of each axis's `lengths`
    lengths: list[float]
    error: float
    power: float  # the true solution goes as r^power, or its logarithm, near the source

    def exponent(self, points: Array) -> Array:
        distances = [(points[:, a] - at) / length for (a, at), length in zip(self.planes, self.lengths)]
        return np.sum(np.square(distances), axis=0) / self.width**2


class Probes(NamedTuple):
    """What outputs, constraints and readings take at single points, perhaps at a source or near one."""

    orders: Sequence[int]  # of derivatives
    points: Array  # (n, space axes) those that are fixed


def split_sources(equation: Equation, index: int) -> tuple[Equation, list[Source]]:
    """The equation without its deltas, and the terms that have them."""
    residual, key = equation
    if any(node.has(Delta) for node in residual.atoms(Partial, Negative)):
        remedy = "Keep it as a factor of a source. A moment or a dipole is a jump: state it under 'interior'."
        raise InputError("delta stands under a derivative or in a comparison", remedy, key=key)
    marks = {node: sympy.Dummy() for node in sorted(residual.atoms(Delta), key=str)}
    absent = dict.fromkeys(marks.values(), sympy.S.Zero)

    def terms(expression: Expr, chosen: tuple[Expr, ...], rest: list[Expr]) -> Iterator[Source]:
        for position, node in enumerate(rest):
            if (factor := expression.diff(marks[node])).has(marks[node]):
                raise InputError("delta is squared, or inside a function", "Keep it as a plain factor.", key=key)
            if (strength := factor.xreplace(absent)) != 0:
                yield Source(index, key, strength, (*chosen, node.args[0]))
            yield from terms(factor, (*chosen, node.args[0]), rest[position + 1 :]) if factor != 0 else ()

    marked = residual.xreplace(marks)
    return Equation(marked.xreplace(absent), key), list(terms(marked, (), list(marks)))


def spread(
    source: Source, others: Sequence[Source], pde: Form, domain: Domain, tolerance: float, probes: Probes
) -> tuple[Expr, Spread]:
    """The term that stands for a point or a line, as narrow as the tolerance needs. `pde` has no sources."""
    planes, key = source.planes, source.key
    if symbols_of(source.strength, "unknown"):
        remedy = "Spread it over its true size, with a 'where' or a narrow exp."
        raise InputError("the strength of a point source depends on an unknown", remedy, key=key)
    orders, in_space = np.zeros(pde.component_of.max() + 1), pde.orders[:, : domain.time].sum(axis=1)
    np.maximum.at(orders, pde.component_of, in_space)
    pointwise = float(orders[orders > 0].min(initial=np.inf) - len(planes))
    power = min(pointwise + len(planes) / 2, 3) if orders.any() else 0
    power = min([power, *(pointwise - order for order in probes.orders if pointwise > order)])
    if power <= 0:
        remedy = "Spread it over its true size, with a 'where' or a narrow exp."
        raise InputError("under a point source these equations have no solution of finite L2 norm", remedy, key=key)
    point, axes = _point_inside(planes, domain, key), [axis for axis, _ in planes]
    # An angle counts by its arc, so that the source is round.
    lengths = [1 / point[0] if domain.axes[axis] == "theta" else 1.0 for axis in axes]
    gaps = [
        min(_room(point, axis, domain), _uniform(pde, point, axis, domain)) / length
        for axis, length in zip(axes, lengths)
    ]
    for other in (dict(other.planes) for other in others if other.planes != planes):
        gaps += [max(abs(other.get(a, at) - at) / length for (a, at), length in zip(planes, lengths)) or np.inf]
    reach = min(*gaps, _screening(pde, source.equation, point, domain))
    width = reach * min((SPREAD_SHARE * tolerance) ** (1 / power), _WIDEST)
    distances = np.linalg.norm((probes.points[:, axes] - point[axes]) / lengths, axis=1)
    least = _NARROWEST * max(max(domain.extent[a], abs(at)) / length for (a, at), length in zip(planes, lengths))
    width = min(width, distances[distances > _CLEAR * least].min(initial=np.inf) / _CLEAR)
    if width < least:
        possible = (least / reach) ** power / SPREAD_SHARE
        remedy = f"Set 'tolerance: {10 ** np.ceil(np.log10(possible)):.0e}' or more, or give the source its true size."
        raise InputError("the solution is too singular at this point source for the tolerance", remedy, key=key)
    term, exponent = source.strength, 0
    for level, (axis, position), length in zip(source.levels, planes, lengths):
        own, slope = sympy.Rational(width * length), abs(level.diff(coordinate(axis)))
        square = ((coordinate(axis) - sympy.Rational(position)) / own) ** 2
        term *= (sympy.Rational(3, 2) - square) / (own * slope * sympy.sqrt(sympy.pi))
        exponent -= square  # in one exp, or each factor would pass for a narrow sheet
    return term * sympy.exp(exponent), Spread(planes, width, lengths, (width / reach) ** power, pointwise)


def _point_inside(planes: list[tuple[int, float]], domain: Domain, key: Key) -> Array:
    points = np.random.default_rng(0).uniform(domain.low, domain.high, (_PLACES, domain.dimension))
    for axis, position in planes:
        if axis == domain.time:
            raise impulse(key)
        points[:, axis] = position
    inside = [p for p in points[domain.zones(points) != OUTSIDE] if all(_room(p, a, domain) for a, _ in planes)]
    if not inside:
        raise misplaced(key)
    return inside[0]


def _room(point: Array, axis: int, domain: Domain) -> float:
    """About how far the boundary is along an axis; zero on it or beyond it."""
    reaches = domain.extent[axis] * 2.0 ** np.arange(-25, 1)
    points = np.tile(point, (2 * len(reaches), 1))
    points[:, axis] += np.append(reaches, -reaches)
    beyond = (points[:, axis] < domain.low[axis]) | (points[:, axis] > domain.high[axis])
    outside = (beyond | (domain.zones(points) == OUTSIDE)).reshape(2, -1).any(axis=0)
    return float(np.append(0, reaches)[np.argmax(outside)])


def _uniform(pde: Form, point: Array, axis: int, domain: Domain) -> float:
    """How far along an axis the highest coefficients stay within a factor of two. An inlay may hold the source."""
    reaches, orders = domain.extent[axis] * 2.0 ** np.arange(-25, 1), pde.orders[:, : domain.time].sum(axis=1)
    points = np.tile(point, (2 * len(reaches), 1))
    points[:, axis] = np.clip(point[axis] + np.append(reaches, -reaches), domain.low[axis], domain.high[axis])
    at = Inputs(points, None, domain.zones(points), dict.fromkeys(pde.coefficients.jets, np.ones(len(points))))
    near = np.tile(reaches <= _room(point, axis, domain), 2)
    sizes = np.full(len(points), np.nan)
    sizes[near] = np.abs(pde.coefficients(at[near])[orders == orders.max()]).sum(axis=0)
    sides = sizes.reshape(2, -1)
    changed = ((sides > 2 * sides[:, :1]) | (2 * sides < sides[:, :1])).any(axis=0)
    return float(reaches[np.argmax(changed) - 1]) if changed.any() else np.inf


def _screening(pde: Form, equation: int, point: Array, domain: Domain) -> float:
    """The shortest length on which a lower term, or a time derivative over the interval, rivals the highest terms."""
    at = Inputs(point[None], None, domain.zones(point[None]), dict.fromkeys(pde.coefficients.jets, np.ones(1)))
    sizes, orders = np.abs(np.nan_to_num(pde.coefficients(at)[:, 0])), pde.orders[:, : domain.time].sum(axis=1)
    sizes = sizes if domain.time is None else sizes / domain.extent[-1] ** pde.orders[:, -1]
    own = np.flatnonzero((pde.equation_of == equation) & (sizes > 0))
    top = max(own, key=lambda term: (orders[term], sizes[term]), default=0)
    lower = own[(orders[own] < orders[top]) & (pde.component_of[own] == pde.component_of[top])]
    return float(((sizes[top] / sizes[lower]) ** (1 / (orders[top] - orders[lower]))).min(initial=np.inf))


def misplaced(key: Key) -> InputError:
    remedy = "Move it inside. On the boundary, state a flux under 'boundary' instead."
    return InputError("a delta lies outside the domain, or on its boundary", remedy, key=key)


def impulse(key: Key) -> InputError:
    remedy = "Use a short pulse, as in where(t < 0.01, 100, 0), or state its effect under 'initial'."
    return InputError("there is no delta of time alone", remedy, key=key)
