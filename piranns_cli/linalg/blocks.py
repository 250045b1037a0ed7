"""A sparse matrix that is a sum of dense blocks, many of which may be one and the same."""

from collections.abc import Sequence

import numpy as np
import scipy  # its parts load on first use

from piranns_cli.arrays import Array


class Blocks:
    """It multiplies arrays along their first axis."""

    def __init__(
        self, matrices: Sequence[Array], rows: Sequence[Array], columns: Sequence[Array], shape: tuple[int, int]
    ):
        alike: dict[int, list[int]] = {}
        for index, matrix in enumerate(matrices):
            alike.setdefault(id(matrix), []).append(index)
        self._groups = [(matrices[own[0]], len(own)) for own in alike.values() if matrices[own[0]].size]
        # Within a group, entries go row by row over its blocks, so that one product serves them all.
        self._places = [
            np.concatenate(
                [
                    np.zeros(0, int),
                    *(
                        np.transpose([indices[k] for k in own]).ravel()
                        for own in alike.values()
                        if matrices[own[0]].size
                    ),
                ]
            )
            for indices in (rows, columns)
        ]
        self._sums = [
            scipy.sparse.csc_array((np.ones(len(own)), own, np.arange(len(own) + 1)), (size, len(own)))
            for own, size in zip(self._places, shape)
        ]

    def __matmul__(self, vectors: Array) -> Array:
        return self._product(vectors, transposed=False)

    def transposed(self, vectors: Array) -> Array:
        return self._product(vectors, transposed=True)

    def _product(self, vectors: Array, transposed: bool) -> Array:
        given, sums = vectors.take(self._places[not transposed], axis=0), self._sums[transposed]
        width, row, column = int(np.prod(vectors.shape[1:])), 0, 0
        given, images = given.ravel(), np.empty(sums.shape[1] * width)
        for matrix, count in self._groups:
            matrix = matrix.T if transposed else matrix
            height, length = matrix.shape
            part = given[column : (column := column + length * count * width)].reshape(length, -1)
            np.matmul(matrix, part, out=images[row : (row := row + height * count * width)].reshape(height, -1))
        return np.asarray(sums @ images.reshape(-1, width)).reshape(-1, *vectors.shape[1:])
