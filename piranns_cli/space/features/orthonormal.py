"""Polynomials that are orthonormal for any points and weights, by Arnoldi's process.

Each is a coordinate times one of the degree below, less its parts along all earlier ones. To combine the box's Legendre
polynomials instead would lose ten digits on a triangle, at degree 13.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg import lapack
from piranns_cli.space.features.polynomials import degrees_up_to, modes_of_degree

_RIDGE = 1e-10  # of a new polynomial: what is left of it if the points are too few to tell it from the others


class _Level(NamedTuple):
    """The polynomials of one degree: x[axes] * q[parents]."""

    own: slice
    axes: Array
    parents: Array


@cache
def _levels(degree: int, dimension: int) -> list[_Level]:
    exponents = degrees_up_to(degree, dimension)
    numbers, axes = {tuple(own): k for k, own in enumerate(exponents.tolist())}, exponents.argmax(axis=1)
    parents = np.array(
        [numbers.get(tuple(own), 0) for own in (exponents - np.eye(dimension, dtype=int)[axes]).tolist()]
    )
    blocks = [slice(modes_of_degree(k, dimension), modes_of_degree(k + 1, dimension)) for k in range(degree)]
    return [_Level(own, axes[own], parents[own]) for own in blocks]


class Orthonormal:
    """In the order of `degrees_up_to`. The points should span about [-1, 1] along each axis."""

    def __init__(self, points: Array, weights: Array, degree: int):
        self._levels, self._first = _levels(degree, points.shape[1]), weights.sum() ** -0.5
        root, places = np.sqrt(weights), points.T
        table, self._mixes = np.empty((self._levels[-1].own.stop, len(weights))), list[Array]()
        table[0] = self._first * root
        for own, axes, parents in self._levels:
            new, earlier = places[axes] * table[parents], table[: own.start]
            new -= (shares := new @ earlier.T) @ earlier
            new -= (more := new @ earlier.T) @ earlier
            inverse = np.eye(len(new))
            lapack.divide_rows(inverse, lapack.qr(np.full(len(new), _RIDGE), [new.T], 0)[0])
            table[own] = inverse.T @ new
            self._mixes.append(inverse.T @ np.hstack([-shares - more, np.eye(len(new))]))
        self.values = np.ascontiguousarray((table / root).T)  # (points, polynomials)
        lower, rank = modes_of_degree(degree - 2, len(places)), self._levels[-1].own.start
        self.slopes = self._slopes(np.array([table[:lower] * own @ table[:rank].T for own in places]))

    def at(self, points: Array) -> Array:
        table, places = np.empty((self.values.shape[1], len(points))), points.T
        table[0] = self._first
        for (own, axes, parents), mix in zip(self._levels, self._mixes):
            table[own] = places[axes] * table[parents]
            table[own] = mix @ table[: own.stop]
        return np.ascontiguousarray(table.T)

    def _slopes(self, products: Array) -> Array:
        """(axes, those below the highest degree, all): their derivatives in terms of themselves, by the product rule.

        `products` (axes, lower, rank) are the same of each coordinate times those of still lower degrees.
        """
        dimension, lower, rank = products.shape
        slopes = np.zeros((self.values.shape[1], dimension, rank))
        for (own, axes, parents), mix in zip(self._levels, self._mixes):
            slopes[own] = slopes[parents, :, :lower] @ products[axes]
            slopes[np.arange(own.start, own.stop), axes, parents] += 1
            slopes[own] = (mix @ slopes[: own.stop].reshape(own.stop, -1)).reshape(-1, dimension, rank)
        return slopes.transpose(1, 2, 0)
