"""Quadrature rules with positive weights that have given moments.

From points inside a piece with roughly the right weights w, they become w (1 + q), with q the least polynomial for
which the moments are met. Where that would be negative it is cut off, and the step repeated.
"""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, chunks
from piranns_cli.linalg import lapack
from piranns_cli.space.features.polynomials import degrees_up_to, legendre_table, legendre_values

# Of its size on the box: a polynomial that is smaller on the piece has only rounding for its moment. One that vanishes
# on a curved face has only the ripple of the facets, which few points cannot follow; that counts up to the second.
_RIDGE = 1e-6, 3e-3
_LEAST_FACTOR = 0.1  # on a weight, in one step
_MOST_STEPS = 8
_POINTS = 20_000  # at a time


class Frame(NamedTuple):
    """The box on which the Legendre polynomials up to a total degree are taken."""

    low: Array
    high: Array
    degree: int
    ripple: float = 0.0  # by how much the points stray from a smooth surface

    def reference(self, points: Array) -> Array:
        return np.asarray((2 * points - (self.low + self.high)) / np.maximum(self.high - self.low, 1e-300))

    def moments(self, points: Array, weights: Array, integrated: int = 0) -> Array:
        """The sums of the weights times each, after it is integrated from the low side along so many first axes."""
        dimension, size = len(self.low), self.degree + 1
        totals = np.zeros((size ** (dimension - 1), size))
        for part in chunks(len(weights), _POINTS):
            tables = [legendre_values(own, size).T for own in self.reference(points[part]).T]
            for axis in range(integrated):
                tables[axis] = _integrals(tables[axis]) * (self.high - self.low)[axis] / 2
            first, *middle, last = (own[:size] for own in tables)
            products = (first[:, None] * middle[0]).reshape(size**2, -1) if middle else first
            totals += products @ (last * weights[part]).T
        return np.asarray(totals.reshape([size] * dimension)[tuple(degrees_up_to(self.degree, dimension).T)])


def _integrals(table: Array) -> Array:
    """From -1, by (2n + 1) P_n = (P_(n + 1) - P_(n - 1))' for the polynomials with P_n(1) = 1."""
    roots = np.sqrt(2 * np.arange(len(table)) + 1)[:, None]
    plain = np.vstack([-table[:1], table / roots])
    return np.asarray((plain[2:] - plain[:-2]) / roots[:-1])


def corrections(frame: Frame, points: Array, weights: Array, values: Array, moments: Array) -> Array:
    """The least polynomials q (n, points) for which the weights times values + q have the moments (n, polynomials)."""
    table = legendre_table(frame.reference(points), frame.degree)
    least = np.clip(frame.degree**2 * frame.ripple / np.max(frame.high - frame.low), *_RIDGE)
    ridge = np.full(table.shape[1], least * np.sqrt(weights.sum()))
    triangle, lacking = lapack.qr(ridge, [np.sqrt(weights)[:, None] * table], 0)[0], moments - values * weights @ table
    lapack.divide_rows(lacking, triangle)
    lapack.divide_rows(lacking, triangle, transposed=True)
    return np.asarray(lacking @ table.T)


def fitted_weights(frame: Frame, points: Array, weights: Array, moments: Array) -> tuple[Array, bool]:
    """And whether they have the moments. If not, the points miss a part of the piece, and only their sum is right."""
    rough = weights = weights * moments[0] / weights.sum()
    for _ in range(_MOST_STEPS):
        factors = 1 + corrections(frame, points, weights, np.ones((1, len(weights))), moments[None])[0]
        weights = weights * np.maximum(factors, _LEAST_FACTOR)
        if factors.min() >= _LEAST_FACTOR:
            return weights, True
        if weights.sum() > 10 * moments[0]:
            break
    return rough, False
