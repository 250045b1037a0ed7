"""Chebyshev and Legendre polynomials on [-1, 1]^d. The Legendre polynomials have mean square one."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from piranns_cli.arrays import Array, batched, lattice, offsets


def chebyshev(nodes: Array, count: int) -> Array:
    """T_0 to T_(count - 1), by T_(m + j) = 2 T_m T_j - T_(m - j)."""
    rows, known = np.empty((count, *nodes.shape)), 1
    rows[0], rows[1:2] = 1, nodes
    while known < count - 1:
        new = min(known, count - 1 - known)
        own = np.multiply(2 * rows[known], rows[1 : new + 1], out=rows[known + 1 : known + new + 1])
        own -= rows[known - new : known][::-1]
        known += new
    return rows


def _central(degree: int) -> Array:
    """g_k = binomial(2k, k) / 4^k"""
    return np.cumprod(np.append(1, 1 - 0.5 / np.arange(1, degree + 1)))


def cosine_series(degree: int) -> Array:
    """With P_n(1) = 1, P_n(cos t) is the sum over k of g_k g_(n - k) cos((n - 2k) t)."""
    return np.asarray((g := _central(degree)) * g[::-1])


@cache
def _from_chebyshev(degree: int) -> Array:
    """By those series, in which T_j comes twice unless j is zero."""
    g, j = _central(degree), np.arange(degree + 1)
    n = j[:, None]
    series = g[(n - j) // 2] * g[(n + j) // 2] * (1 + (j > 0)) * ((j <= n) & ((n - j) % 2 == 0))
    return np.asarray(np.sqrt(2 * n + 1) * series)


def legendre_values(nodes: Array, degree: int) -> Array:
    """(nodes, degree + 1). Through Chebyshev's, which take far fewer steps than Bonnet's recurrence."""
    return (_from_chebyshev(degree) @ chebyshev(nodes, degree + 1)).T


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
    return np.array([slopes[own][:, own] * (rest == rest[:, None]) for own, rest in zip(exponents.T, others)])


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
