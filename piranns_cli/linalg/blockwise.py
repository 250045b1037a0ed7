"""Products with many small dense blocks, for one vector or a stack of them.

Small blocks cost more in calls than in arithmetic. So a vector is indexed once for all blocks, and each product is
bound to its operands beforehand. An object has its own work arrays, and serves one thread at a time.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from operator import call
from typing import TypeVar

import numpy as np

from piranns_cli.arrays import Array, offsets
from piranns_cli.threads import parallel_map

Work = TypeVar("Work")


class Gathering:
    """Room for the entries at many arrays of indices (n, m), in `count` vectors of some `length`.

    The `parts` are views of its `values`, (count * n, m), or (m,) if that is a single row.
    """

    def __init__(self, indices: Sequence[Array], length: int, count: int):
        if count > 1:
            starts = length * np.arange(count)[:, None, None]
            indices = [(starts + own).reshape(count * len(own), own.shape[1]) for own in indices]
        self._flat, first = np.concatenate([own.ravel() for own in indices]), offsets([own.size for own in indices])
        self.values = np.empty(len(self._flat))
        parts = (self.values[start:stop] for start, stop in pairwise(first.tolist()))
        self.parts = [part.reshape(own.shape) if len(own) > 1 else part for part, own in zip(parts, indices)]

    def read(self, vectors: Array) -> None:
        vectors.take(self._flat, out=self.values, mode="clip")  # the default mode goes through a copy

    def write(self, vectors: Array) -> Array:
        """They must be contiguous."""
        vectors.reshape(-1)[self._flat] = self.values
        return vectors


class Products:
    """Each part of one gathering times its matrix, into another. Where that is complex, entries are taken in pairs."""

    def __init__(self, given: Gathering, matrices: list[Array], wanted: Gathering):
        self._given, self._wanted, self.costs = given, wanted, product_costs(given, matrices)
        self._tasks = [
            partial(rows.view(matrix.dtype).dot, matrix, out.view(matrix.dtype))
            for rows, matrix, out in zip(given.parts, matrices, wanted.parts)
        ]

    def multiply(self) -> None:
        parallel_map(call, self._tasks, self.costs)

    def __call__(self, vectors: Array, out: Array) -> Array:
        self._given.read(vectors)
        self.multiply()
        return self._wanted.write(out)


def product_costs(given: Gathering, matrices: list[Array]) -> list[float]:
    """In operations, with the reading of a matrix counted as some."""
    return [25.0 * matrix.size + 2.0 * part.size * matrix.shape[1] for part, matrix in zip(given.parts, matrices)]


def for_each_stack(make: Callable[[int], Work]) -> Callable[[Array], Work]:
    """From vectors (length,) or (count, length) to what `make` gives for so many. The last two are kept."""
    kept = lru_cache(maxsize=2)(make)
    return lambda vectors: kept(len(vectors) if vectors.ndim > 1 else 1)
