"""Regions of space, and the surfaces that bound them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np
import sympy

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.calculus import derivative
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.intervals import Enclosure, divided
from piranns_cli.problem.outline import Outline, Prism
from piranns_cli.problem.search import local_minima, roots_on_lines
from piranns_cli.problem.solid import Solid
from piranns_cli.problem.symbols import Expr, Negative, Shape, coordinate, decode, symbols_of

_APART = 1e-10  # of an axis: nearer roots make one line of the grid
_MOST_ROOTS = 50_000  # stretches that may hold one; a level that is zero all along some has no end of them
_LEAST_ROUNDNESS = 1e-2  # the turns of a thinner slanted ellipse are searched for


class Surface(Protocol):
    corners: Array  # (n, axes): its known sharp points; nan along an axis that they do not depend on
    joints: Array  # the same, of all points at which its pieces meet or it turns back, if those are known
    turns: Array  # (joints, axes) whether a curve turns back along an axis there
    bends: Array  # (n, 4) of an outline: the places in its plane, angles and `Joints.lengths` of all its kinks
    free: list[int]  # the axes that it depends on

    def crossings(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Where it cuts each segment: the segments' indices, and fractions of the way along."""

    def meets(self, low: Array, high: Array) -> Array:
        """Which boxes (n, axes) it may pass through."""

    def normals(self, points: Array) -> Array:
        """Unit normals, of either sign, at points on it."""

    def planes(self, low: Array, high: Array) -> tuple[list[tuple[int, float]], bool]:
        """Its parts normal to an axis, as (axis, position), and whether that is all of it."""

    def islands(self, low: Array, high: Array) -> Array:
        """Points that small closed parts of it may surround, with nan as for `corners`."""


class Region(Protocol):
    condition: Formula
    surfaces: list[Surface]
    axes: set[int]  # that it depends on

    def contains(self, points: Array) -> Array: ...

    def on_first(self, dimension: int, time: float = 0.0) -> "Region":
        """The same region among the first axes, at a value of the next."""


class Faces(Protocol):
    """A named part of the boundary."""

    def meets(self, low: Array, high: Array) -> Array:
        """Which boxes it may pass through."""

    def holds(self, points: Array, normals: Array) -> Array:
        """Which points of the boundary are on it."""


class LevelSet:
    """The zeros of an expression of the coordinates."""

    def __init__(self, level: Expr, dimension: int):
        self.level = Formula([level])
        self.gradient = Formula([derivative(level, axis) for axis in range(dimension)])
        self.free = [decode(symbol)[1].source for symbol in symbols_of(level, "coordinate")]
        self.corners = self.joints = np.zeros((0, dimension))
        self.turns, self.bends = np.zeros((0, dimension), bool), np.zeros((0, 4))

    def __call__(self, points: Array) -> Array:
        return self.level(Inputs(points))[0]

    def crossings(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        return roots_on_lines(self, starts, ends)

    def meets(self, low: Array, high: Array) -> Array:
        least, greatest = self._enclosure(low - (slack := 0.01 * (high - low)), high + slack)
        return (least <= 0) & (greatest >= 0)

    @cached_property
    def _enclosure(self) -> Enclosure:
        return Enclosure(self.level.expressions[0])

    def _stops(self, low: Array, high: Array) -> Array:
        """Points on a line along its one axis, with a change of sign between them at every root."""
        starts, ends = low[None], high[None]
        while 0 < len(starts) < _MOST_ROOTS and (ends - starts)[0, self.free] > _APART * (high - low)[self.free]:
            starts, ends, _ = divided(starts, ends, self.free)
            least, greatest = self._enclosure(starts, ends)
            starts, ends = (own[(least < 0) & (greatest >= 0)] for own in (starts, ends))
        positions = np.concatenate([own[:, self.free[0]] for own in (np.linspace(low, high, 257), starts, ends)])
        return np.where(np.arange(len(low)) == self.free[0], np.unique(positions)[:, None], low)

    def normals(self, points: Array) -> Array:
        gradient = np.nan_to_num(self.gradient(Inputs(points)).T)
        return gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-300)

    def planes(self, low: Array, high: Array) -> tuple[list[tuple[int, float]], bool]:
        if len(self.free) != 1:
            return [], False
        (axis,) = self.free
        stops = self._stops(low, high)
        line, fraction = self.crossings(stops[:-1], stops[1:])
        roots = stops[line, axis] + fraction * (stops[line + 1, axis] - stops[line, axis])
        # The search ends within rounding of the root; 0.37 should come back as 0.37.
        digits = 14 - int(np.floor(np.log10(max(abs(low[axis]), abs(high[axis])))))
        return [(axis, round(root, digits)) for root in roots.tolist()], True

    def islands(self, low: Array, high: Array) -> Array:
        minima = local_minima(self, low, high, self.free)
        maxima = local_minima(lambda points: -self(points), low, high, self.free)
        points = np.concatenate([minima[self(minima) < 0], maxima[self(maxima) > 0]])
        return np.where(np.isin(np.arange(len(low)), self.free), points, np.nan)


class Quadric(LevelSet):
    """A plane, a circle, an ellipsoid and the like. On a line it is f + b s + a s^2, whose roots need no search."""

    def __init__(self, level: Expr, dimension: int):
        super().__init__(level, dimension)
        second = [derivative(slope, axis) for slope in self.gradient.expressions for axis in range(dimension)]
        self._hessian = Formula(second)(Inputs(np.zeros((1, dimension)))).reshape(dimension, dimension)
        self._centre, free = None, np.ix_(self.free, self.free)
        if len(self.free) > 1 and _is_definite(self._hessian[free]):
            self._centre, inverse = np.zeros(dimension), np.linalg.inv(self._hessian[free])
            self._centre[self.free] = -inverse @ self.gradient(Inputs(self._centre[None]))[self.free, 0]
            # An ellipse turns back along axis a at its centre +- s H^-1 e_a, where f(centre) + s^2 (H^-1)_aa / 2 = 0.
            if ((squares := -2 * self(self._centre[None]) / inverse.diagonal()) > 0).all():
                reaches = np.sqrt(squares)[:, None] * inverse
                self.joints = np.full((2 * len(self.free), dimension), np.nan)
                self.joints[:, self.free] = self._centre[self.free] + np.vstack([reaches, -reaches])
                self.turns = np.eye(dimension, dtype=bool)[self.free * 2]

    def crossings(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        starts, steps = starts.T.copy(), (ends - starts).T.copy()  # NumPy is many times faster along a long last axis
        a, b = (self._hessian @ steps * steps).sum(axis=0) / 2, (self.gradient(Inputs(starts.T)) * steps).sum(axis=0)
        with np.errstate(all="ignore"):
            # Taken about its nearest approach, or a small circle would be lost in the rounding of a long line.
            middle = np.fmin(np.fmax(-b / (2 * a), 0), 1)
            f, b = self((starts + middle * steps).T), b + 2 * a * middle
            half = -(b + np.copysign(np.sqrt(np.where((gap := b * b - 4 * a * f) > 0, gap, np.nan)), b)) / 2
            roots = middle + np.array([half / a, f / half])
        which, line = np.nonzero((roots > 0) & (roots <= 1))
        return line, roots[which, line]

    def _stops(self, low: Array, high: Array) -> Array:
        return np.linspace(low, high, 257)

    def meets(self, low: Array, high: Array) -> Array:
        centres, halves = (low + high) / 2, (high - low) / 2
        reach = (np.abs(self.gradient(Inputs(centres)).T) + halves @ np.abs(self._hessian) / 2) * halves
        return np.abs(self(centres)) <= 1.01 * reach.sum(axis=1)

    def islands(self, low: Array, high: Array) -> Array:
        """The extremes of an ellipsoid's level are at its centre and at corners."""
        if self._centre is None or not ((low <= self._centre) & (self._centre <= high))[self.free].all():
            return super().islands(low, high)
        varies = np.isin(np.arange(len(low)), self.free)
        corners = lattice([np.array(ends[: 1 + own]) for *ends, own in zip(low, high, varies.tolist())])
        sign, outward = np.sign(self._hessian.trace()), np.sign(corners - (low + high) / 2)
        rising = (sign * self.gradient(Inputs(corners)).T * outward > 0)[:, varies].all(axis=1)
        points = np.vstack([self._centre, corners])
        chosen = np.append(sign * self(self._centre[None]) < 0, rising & (sign * self(corners) > 0))
        return np.where(varies, points[chosen], np.nan)


def _is_definite(matrix: Array) -> bool:
    """And far enough from singular to be inverted to nearly all digits, whatever the units of its axes."""
    if not (np.isfinite(matrix).all() and (matrix.diagonal() * matrix[0, 0] > 0).all()):
        return False
    roots = np.sqrt(np.abs(matrix.diagonal()))
    return bool(np.linalg.eigvalsh(np.sign(matrix[0, 0]) * matrix / roots / roots[:, None])[0] > _LEAST_ROUNDNESS)


def _degree(expression: Expr) -> float:
    """As a polynomial."""
    if not expression.free_symbols or expression.is_Symbol:
        return len(expression.free_symbols)
    if expression.is_Add or expression.is_Mul:
        return (max if expression.is_Add else sum)(map(_degree, expression.args))
    whole = expression.is_Pow and expression.exp.is_Integer and expression.exp > 0
    return _degree(expression.base) * int(expression.exp) if whole else np.inf


def level_sets(expression: Expr, dimension: int) -> list[Surface]:
    """The surfaces on which the conditions on position inside an expression can change."""
    levels = {node.args[0] for node in expression.atoms(Negative)}
    levels = {-level if level.could_extract_minus_sign() else level for level in levels}
    positional = [level for level in levels if level.free_symbols == set(symbols_of(level, "coordinate"))]
    ordered = sorted((level for level in positional if level.free_symbols), key=str)
    return [_surface(level, dimension) for level in ordered]


def _surface(level: Expr, dimension: int) -> Surface:
    return level.surface(dimension) if isinstance(level, Shape) else level_set(level, dimension)


def level_set(level: Expr, dimension: int) -> LevelSet:
    return (Quadric if _degree(level) <= 2 else LevelSet)(level, dimension)


class Inequalities:
    """Where a condition on the coordinates holds."""

    def __init__(self, condition: Expr, dimension: int):
        self.condition = Formula([condition])
        self.surfaces = level_sets(condition, dimension)
        self.axes = {decode(symbol)[1].source for symbol in symbols_of(condition, "coordinate")}

    def on_first(self, dimension: int, time: float = 0.0) -> "Region":
        condition = self.condition.expressions[0]
        return Inequalities(condition.xreplace({coordinate(dimension): sympy.Rational(time)}), dimension)

    def contains(self, points: Array) -> Array:
        return self.condition(Inputs(points))[0].astype(bool)


def inside(outline: Outline, name: str) -> Expr:
    """The condition that a point is inside it."""
    return _shape(name, 2, outline.contains, partial(Prism, outline))


def in_bodies(solid: Solid, bodies: list[int], name: str) -> Expr:
    """The same for some bodies of a solid."""
    return _shape(name, 3, lambda points: np.isin(solid.labels(points), bodies), solid.shell)


def _shape(name: str, axes: int, contains: Callable[[Array], Array], surface: Callable[[int], Surface]) -> Expr:
    def level(*coordinates: Array) -> Array:
        return 1.0 - 2 * contains(np.column_stack(coordinates))

    def bounds(low: Array, high: Array) -> tuple[Array, Array]:
        met, centre = surface(axes).meets(low, high), level(*((low + high) / 2).T[:axes])
        return np.where(met, -1, centre), np.where(met, 1, centre)

    members = {"surface": staticmethod(surface), "level": staticmethod(level), "bounds": staticmethod(bounds)}
    return Negative(type(name, (Shape,), members)(*map(coordinate, range(axes))))
