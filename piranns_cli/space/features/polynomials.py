"""Chebyshev and Legendre polynomials on [-1, 1]^d. The Legendre polynomials have mean square one."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from piranns_cli.arrays import Array, Orders, batched, lattice, offsets


def chebyshev(nodes: Array, count: int) -> Array:
    """T_0 to T_(count - 1), by T_(n + 1) = 2 x T_n - T_(n - 1)."""
    table = np.empty((count, nodes.size))
    table[0], table[1:2], twice, rows = 1, nodes.ravel(), 2 * nodes.ravel(), list(table)
    for before, now, after in zip(rows, rows[1:], rows[2:]):
        np.multiply(twice, now, after)
        after -= before
    return table.reshape(count, *nodes.shape)


def cosine_series(degree: int) -> Array:
    """With P_n(1) = 1 and g_k = binomial(2k, k) / 4^k, P_n(cos t) is the sum of g_k g_(n - k) cos((n - 2k) t)."""
    g = np.cumprod(np.append(1, 1 - 0.5 / np.arange(1, degree + 1)))
    return np.asarray(g * g[::-1])


def legendre_values(nodes: Array, degree: int) -> Array:
    """(nodes, degree + 1), by x P_n = b_(n + 1) P_(n + 1) + b_n P_(n - 1), where b_n = n / sqrt(4 n^2 - 1)."""
    table, b = np.empty((degree + 1, len(nodes))), [0.0, *(n / math.sqrt(4 * n * n - 1) for n in range(1, degree + 1))]
    table[0], rows = 1, [np.zeros(1), *table]
    for before, now, after, lower, upper in zip(rows, rows[1:], rows[2:], b, b[1:]):
        np.multiply(nodes, now, after)
        after -= lower * before
        after /= upper
    return table.T


@cache
def degrees_up_to(degree: int, dimension: int) -> Array:
    """Exponents of total degree at most `degree`, (modes, dimension), by rising total."""
    exponents = lattice([np.arange(degree + 1)] * dimension).astype(int)
    exponents = exponents[exponents.sum(axis=1) <= degree]
    return exponents[np.argsort(exponents.sum(axis=1), kind="stable")]


def legendre_table(points: Array, degree: int) -> Array:
    """Their products, in the order of `degrees_up_to`, (points, modes)."""
    exponents, table = degrees_up_to(degree, points.shape[1]), np.ones((1, len(points)))
    rows = legendre_values(points.T.ravel(), degree).T.reshape(degree + 1, *points.T.shape)
    for axis in range(points.shape[1]):
        table = rows[exponents[:, axis], axis] * table if axis else rows[exponents[:, 0], 0]
    return table.T


@cache
def differentiation(degree: int, dimension: int) -> Array:
    """(axes, modes, modes): a table times these is that of its derivatives.

    P_n' is the sum of sqrt((2n + 1)(2k + 1)) P_k over k = n - 1, n - 3, and so on.
    """
    exponents, n = degrees_up_to(degree, dimension), np.arange(degree + 1)
    slopes = np.sqrt(np.outer(2 * n + 1, 2 * n + 1)) * np.triu((n - n[:, None]) % 2)
    digits = exponents * (degree + 1) ** np.arange(dimension)
    others = (digits.sum(axis=1, keepdims=True) - digits).T  # equal where the exponents along the other axes are
    matrices = [slopes[own][:, own] * (rest == rest[:, None]) for own, rest in zip(exponents.T, others)]
    return np.reshape(matrices, (dimension, len(exponents), len(exponents)))  # the face of a line has no axes


@cache
def derivative_matrix(degree: int, orders: Orders) -> Array:
    """(modes of the degree that is left, modes): the same for one derivative of any order."""
    matrix = np.eye(modes_of_degree(degree, len(orders)))
    for slopes, order in zip(differentiation(degree, len(orders)), orders):
        matrix = np.linalg.matrix_power(slopes, order) @ matrix
    return matrix[: modes_of_degree(max(degree - sum(orders), 0), len(orders))]


def modes_of_degree(degree: int, dimension: int) -> int:
    return math.comb(degree + dimension, dimension)


def legendre_tables(point_sets: Sequence[Array], degree: int) -> Iterator[Array]:
    return batched(lambda points: legendre_table(points, degree), point_sets)


@cache
def total_degrees(degree: int, dimension: int) -> Array:
    """Of the columns of a table."""
    return degrees_up_to(degree, dimension).sum(axis=1)


def spanning(point_sets: Sequence[Array]) -> list[Array]:
    """Each set moved and stretched to span [-1, 1] along each axis on which it varies, and 0 on any other."""
    counts = [len(points) for points in point_sets]
    first, columns = offsets(counts).tolist(), np.concatenate([points.T for points in point_sets], axis=1)
    low, high = (np.repeat(end.reduceat(columns, first[:-1], axis=1), counts, 1) for end in (np.minimum, np.maximum))
    moved = ((2 * columns - (low + high)) / np.where(high - low > 1e-9, high - low, np.inf)).T
    return [moved[start:stop] for start, stop in zip(first, first[1:])]
