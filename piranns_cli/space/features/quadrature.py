"""Point sets on the reference element, and the modes that go with them."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.space.features.polynomials import (
    cosine_series,
    degrees_up_to,
    differentiation,
    legendre_table,
    legendre_values,
    total_degrees,
)

_NEWTON_STEPS = 4  # from three digits; the last gives the weights


class FaceModes:
    """Polynomials that are orthonormal on a face, by rising degree. Traces are held as their coefficients."""

    def __init__(self, points: Array, weights: Array, count: int, whole: bool = False):
        """`points` (q, d - 1) span [-1, 1] along each axis, and the total degree stays below `count`.

        At the Gauss points of a `whole` face, they are Legendre's as they stand.
        """
        self.count, self._dimension, root = count, points.shape[1], np.sqrt(weights)[:, None]
        table = root * legendre_table(points, count - 1)
        orthonormal, triangle = (table, np.eye(table.shape[1])) if whole else np.linalg.qr(table)
        signs = np.where(triangle.diagonal() < 0, -1, 1)
        self.projection = (root * orthonormal * signs).T  # (modes, q): values to coefficients
        self.degrees = total_degrees(count - 1, points.shape[1])[: len(signs)]
        self._triangle = triangle * signs[:, None]

    def __len__(self) -> int:
        return len(self.degrees)

    @cached_property
    def stiffness(self) -> Array:
        """(d - 1, modes, modes): mean products of the modes' derivatives along each axis of the face."""
        inverse, dimension = np.linalg.pinv(self._triangle, rcond=1e-9), self._dimension
        slopes = self._triangle @ differentiation(self.count - 1, dimension) @ inverse
        return np.asarray(slopes.swapaxes(1, 2) @ slopes)


@dataclass(frozen=True, eq=False)
class Rule:
    """Points with weights that sum to one. A shared rule serves many elements; any other belongs to one."""

    points: Array  # (q, d) in [-1, 1]^d
    weights: Array  # (q,)
    grid: tuple[Array, ...] = ()  # of a shared rule: the nodes along each axis, whose lattice the points are
    tables: dict = field(default_factory=dict)  # what is known at these points; of features, if the rule is not shared

    @cached_property
    def shared(self) -> bool:
        return bool(self.grid)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Nodes cos t and weights 1 / P'(t)^2, by Newton's method on the cosine series of P_n(cos t).

    At 18 points NumPy's takes 3 times as long, with 25 times the weights' error.
    """
    k = np.arange(count + 1)
    series, orders, angles = cosine_series(count), count - 2 * k, np.pi * (k[:0:-1] - 0.25) / (count + 0.5)
    angles += 1 / np.tan(angles) / (8 * (count + 0.5) ** 2)
    for _ in range(_NEWTON_STEPS):
        slopes = np.sin(phases := np.outer(angles, orders)) @ (orders * series)
        angles += np.cos(phases) @ series / slopes
    nodes, weights = np.cos(angles), slopes**-2
    return (nodes - nodes[::-1]) / 2, (weights + weights[::-1]) / 2


@cache
def _tensor_gauss(count: int, dimension: int) -> tuple[Array, Array]:
    nodes, weights = gauss(count)
    return lattice([nodes] * dimension), lattice([weights] * dimension).prod(axis=1)


@cache
def interior_rule(count: int, dimension: int) -> Rule:
    return Rule(*_tensor_gauss(count, dimension), (gauss(count)[0],) * dimension)


@lru_cache(maxsize=20_000)
def face_rule(count: int, low: tuple[float, ...], high: tuple[float, ...], axis: int) -> Rule:
    """Gauss points on the part of a side between `low` and `high`, which agree along `axis`."""
    grid = [(b + a) / 2 + (b - a) / 2 * gauss(1 if k == axis else count)[0] for k, (a, b) in enumerate(zip(low, high))]
    return Rule(lattice(grid), _tensor_gauss(count, len(low) - 1)[1], tuple(grid))


@cache
def face_modes(count: int, dimension: int) -> FaceModes:
    """Those of a whole face, in a domain of this dimension."""
    return FaceModes(*_tensor_gauss(count, dimension - 1), count, whole=True)


@lru_cache(maxsize=2000)
def restriction(count: int, part_count: int, low: tuple[float, ...], high: tuple[float, ...]) -> Array:
    """The modes of a whole face in terms of those of its part from `low` to `high`."""
    whole, part = degrees_up_to(count - 1, len(low)), degrees_up_to(part_count - 1, len(low))
    points, matrix = max(count, part_count), np.ones((len(part), len(whole)))
    for axis, (start, stop) in enumerate(zip(low, high)):
        nodes = (start + stop) / 2 + (stop - start) / 2 * gauss(points)[0]
        matrix *= (to_legendre(points) @ legendre_values(nodes, count - 1))[np.ix_(part[:, axis], whole[:, axis])]
    return matrix


@cache
def to_legendre(count: int) -> Array:
    """Values at Gauss nodes to Legendre coefficients, (count, count)."""
    nodes, weights = gauss(count)
    return legendre_values(nodes, count - 1).T * weights


@lru_cache(maxsize=20_000)
def interpolation(count: int, new_count: int, low: float, high: float) -> Array:
    """Values at Gauss nodes to values at the Gauss nodes of the part from `low` to `high`, (new_count, count)."""
    (nodes, weights), at = gauss(count), (low + high) / 2 + (high - low) / 2 * gauss(new_count)[0]
    gaps = at[:, None] - nodes
    terms = (-1.0) ** np.arange(count) * np.sqrt((1 - nodes**2) * weights) / np.where(gaps == 0, 1e-200, gaps)
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))  # the barycentric formula


def along_axes(matrices: list[Array], values: Array) -> Array:
    """Apply one matrix along each axis of values on a tensor grid, (..., points) to (..., new points)."""
    shape, done = values.shape[:-1], math.prod(values.shape[:-1])
    for matrix in matrices:
        values = values.reshape(done, matrix.shape[1], -1)
        values = values[..., 0] @ matrix.T if values.shape[2] == 1 else matrix @ values
        done *= len(matrix)
    return values.reshape(*shape, -1)


def lagrange(nodes: Array, at: Array) -> Array:
    """(at, nodes): the weights of the polynomial through values at the nodes."""
    others = np.array([np.delete(nodes, index) for index in range(len(nodes))])
    return np.asarray(np.prod((at[:, None, None] - others) / (nodes[:, None] - others), axis=2))
