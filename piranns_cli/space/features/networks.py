"""Random features sigma(A . xi + B) on the reference element [-1, 1]^d."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import Polynomial, hermite

from piranns_cli.arrays import Array, Orders, batched, chunks, lattice
from piranns_cli.space.features.quadrature import Rule
from piranns_cli.space.features.waves import TURNS, Waves

_IN_CACHE = 16384  # feature values at a time


@cache
def _tanh_derivative(order: int) -> Polynomial:
    """The derivative of tanh z, as a polynomial in tanh z."""
    return _tanh_derivative(order - 1).deriv() * Polynomial([1, 0, -1]) if order else Polynomial([0, 1])


def _tanh_bump(z: Array, order: int) -> Array:
    right, left, polynomial = np.tanh(z + 0.5), np.tanh(z - 0.5), _tanh_derivative(order)
    return polynomial(right) - polynomial(left) if order else right - left


def _gaussian(z: Array, order: int) -> Array:
    return np.exp(-z * z) * (hermite.hermval(-z, [0] * order + [1]) if order else 1)


def _sin(z: Array, order: int) -> Array:
    """Through the tangent of the half angle, which NumPy computes up to ten times faster than a sine."""
    tangent = np.tan(0.5 * z)
    square, sign = tangent * tangent, -1.0 if order % 4 > 1 else 1.0
    return (sign - sign * square if order % 2 else 2 * sign * tangent) / (1 + square)


# name: derivative of a given order at z
ACTIVATIONS: dict[str, Callable[[Array, int], Array]] = {"tanh-bump": _tanh_bump, "gaussian": _gaussian, "sin": _sin}
# name: the logarithm of the size of its Taylor coefficient of degree p
_TAYLOR: dict[str, Callable[[int], float]] = {
    "tanh-bump": lambda p: -p * math.log(1.65),
    "gaussian": lambda p: -math.lgamma(p / 2 + 1),
    "sin": lambda p: -math.lgamma(p + 1),
}


def lowest_order(activation: str, order: int) -> int:
    """The lowest at which the activation's derivative is the same but for its sign."""
    return order % 2 if activation == "sin" else order


@dataclass(frozen=True, eq=False)
class Network:
    """The hidden layer of one element."""

    activation: str
    A: Array  # (N, d)
    B: Array  # (N,)

    def slopes(self, orders: Orders) -> Array:
        """The chain rule's factor for each feature, (N,), and the sign that `lowest` leaves out."""
        if orders not in self._slopes:
            sign = (-1) ** ((sum(orders) - self.lowest(sum(orders))) // 2)
            self._slopes[orders] = sign * np.prod(self.A ** np.array(orders), axis=1)
        return self._slopes[orders]

    def all_slopes(self, derivatives: tuple[Orders, ...]) -> Array:
        """(derivatives, N)"""
        if derivatives not in self._slopes:
            self._slopes[derivatives] = np.array(list(map(self.slopes, derivatives)))
        return self._slopes[derivatives]

    def lowest(self, order: int) -> int:
        return lowest_order(self.activation, order)

    def activations(self, points: Array, order: int) -> Array:
        """(points, N): times `slopes(orders)`, the features' derivative of that total order."""
        if self.activation == "sin" and self._waves.serves(points):
            return self._waves.at(points, order % 2)
        values, function = np.empty((len(points), len(self.B))), ACTIVATIONS[self.activation]
        for rows in chunks(len(points), 1 + _IN_CACHE // len(self.B)):
            values[rows] = function(points[rows] @ self.A.T + self.B, self.lowest(order))
        return values

    def sums(self, weights: Array, point_sets: Sequence[Array], derivatives: tuple[Orders, ...]) -> Iterator[Array]:
        """(derivatives, n, points) on each set, for weights (sets, n, N). Only a single set may leave [-1, 1]^d."""
        orders, count = [self.lowest(sum(own)) for own in derivatives], weights.shape[1]
        scaled = weights[:, None] * self.all_slopes(derivatives)[:, None]
        if self.activation == "sin" and self._waves.few(len(orders) * count, max(point_sets, key=len)):
            turned = (scaled * TURNS[orders, None, None]).reshape(len(weights), -1, len(self.B))
            yield from (own.reshape(len(orders), count, -1) for own in self._waves.sums(turned, point_sets))
            return
        by_order = {order: batched(partial(self.activations, order=order), point_sets) for order in set(orders)}
        for each in scaled:
            features = {order: next(sets).T for order, sets in by_order.items()}
            yield np.array([own @ features[order] for own, order in zip(each, orders)])

    def on_rule(self, rule: Rule, order: int) -> Array:
        return self.on_grid(rule.grid, order) if rule.shared else self.activations(rule.points, order)

    def on_grid(self, nodes: Sequence[Array], order: int) -> Array:
        """The `activations` at the lattice of these nodes along each axis."""
        if self.activation == "sin" and len(nodes) > 1:
            return self._waves.on_grid(nodes, order % 2)
        return self.activations(lattice(list(nodes)), order)

    @cached_property
    def _waves(self) -> Waves:
        return Waves(self.A, self.B)

    @cached_property
    def _slopes(self) -> dict[Orders | tuple[Orders, ...], Array]:
        return {}

    def part(self, features: slice) -> "Network":
        return Network(self.activation, self.A[features], self.B[features])


def draw(activation: str, count: int, M: float, dimension: int, sampling: str, random: np.random.Generator) -> Network:
    """A uniform on the ball of radius M/2 and B on [-M, M]. For sin, B is a phase in [-pi, pi]."""
    if sampling == "stratified":
        unit = _stratified(count, dimension + 1, random)
        A, B = _ball_from_cube(unit[:, :-1]), 2 * unit[:, -1] - 1
    else:
        direction = random.standard_normal((count, dimension))
        radius = random.random((count, 1)) ** (1 / dimension)
        A, B = radius * direction / np.linalg.norm(direction, axis=1, keepdims=True), random.uniform(-1, 1, count)
    return Network(activation, M / 2 * A, (np.pi if activation == "sin" else M) * B)


def range_for_degree(activation: str, degree: int) -> float:
    """The M at which features resolve this degree with singular values that stay just above rounding.

    A smaller M loses modes to rounding. A larger one reproduces constants and slopes less exactly,
    which small elements need. The mode of degree p has a size near taylor(p) * (M/4)^p.
    """
    degree = max(degree, 2)
    return 4 * 1.6 * math.exp((math.log(2e-11) - _TAYLOR[activation](degree)) / degree)


def _stratified(count: int, dimension: int, random: np.random.Generator) -> Array:
    """One uniform point in each of `count` boxes of equal volume and similar sides that tile the unit cube."""
    boxes, points = [(np.zeros(dimension), np.ones(dimension), count)], []
    while boxes:
        low, size, share = boxes.pop()
        if share == 1:
            points.append(low + size * random.random(dimension))
            continue
        step = np.eye(dimension)[np.argmax(size)] * size * (share // 2) / share
        boxes += [(low, np.where(step > 0, step, size), share // 2), (low + step, size - step, share - share // 2)]
    return np.array(points)


def _ball_from_cube(unit: Array) -> Array:
    """A map of the unit cube onto the unit ball that keeps volumes in proportion."""
    dimension = unit.shape[1]
    if dimension == 1:
        return 2 * unit - 1
    angle = 2 * np.pi * unit[:, 1]
    direction = np.column_stack([np.cos(angle), np.sin(angle)])
    for axis in range(2, dimension):
        from scipy.special import betaincinv  # slow to import, and rarely needed

        height = 2 * betaincinv(axis / 2, axis / 2, unit[:, axis]) - 1
        direction = np.column_stack([direction * np.sqrt(1 - height**2)[:, None], height])
    return unit[:, :1] ** (1 / dimension) * direction
