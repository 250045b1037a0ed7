"""Factors of a square matrix that is a sum of dense blocks, each on unknowns of its own and on some that it shares.

Static condensation eliminates each block's own, and a multifrontal factorisation the shared ones. That is Cholesky's if
the matrix is symmetric and positive definite, and otherwise LU with pivoting within each front.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from piranns_cli.arrays import Array
from piranns_cli.linalg import lapack
from piranns_cli.linalg.blocks import Blocks
from piranns_cli.linalg.factorization import assemble
from piranns_cli.linalg.ordering import Front, Ordering

_ASYMMETRY = 1e-9  # of the diagonal: less is rounding


class Eliminated(NamedTuple):
    """Of a block [[A, B], [C, D]]."""

    inverse: Array  # of A
    right: Array  # A^-1 B
    left: Array  # A^-T C^T; the same object if the block is symmetric
    complement: Array  # D - C A^-1 B
    definite: bool  # whether the block is symmetric, and A positive definite

    @property
    def symmetric(self) -> bool:
        return self.left is self.right


def eliminate(matrix: Array, own: int) -> Eliminated:
    roots = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    symmetric = not (np.abs(matrix - matrix.T) > _ASYMMETRY * roots * roots[:, None]).any()
    if symmetric and lapack.cholesky(upper := matrix[:own, :own].copy()):
        lapack.divide_columns(upper, solved := np.hstack([np.eye(own), matrix[:own, own:]]))
        half, coupling = solved[:, :own], solved[:, own:]
        return Eliminated(
            half.T @ half, right := half.T @ coupling, right, matrix[own:, own:] - coupling.T @ coupling, True
        )
    scales = roots[:own] * roots[:own, None]
    inverse = np.linalg.inv(matrix[:own, :own] / scales) / scales
    right = inverse @ matrix[:own, own:]
    left = right if symmetric else (matrix[own:, :own] @ inverse).T
    return Eliminated(inverse, right, left, matrix[own:, own:] - matrix[own:, :own] @ right, False)


class HybridFactors:
    def __init__(
        self,
        blocks: Sequence[Eliminated],
        own: Sequence[Array],
        shared: Sequence[Array],
        ordering: Ordering,
        first: int,
    ):
        """Each block has its `own` unknowns, below `first`, and `shared` ones, counted from it in their `ordering`."""
        self._first, self._ordering, shape = first, ordering, (first, ordering.count)
        self._inverse = Blocks([block.inverse for block in blocks], own, own, (first, first))
        self._right = self._left = Blocks([block.right for block in blocks], own, shared, shape)
        if not all(block.symmetric for block in blocks):
            self._left = Blocks([block.left for block in blocks], own, shared, shape)
        self.symmetric, self._fronts = self._left is self._right, list[tuple]()
        self.definite = all(block.definite for block in blocks) and self._factorize(blocks, cholesky=True)
        if not self.definite:
            self._factorize(blocks, cholesky=False)

    def _factorize(self, blocks: Sequence[Eliminated], cholesky: bool) -> bool:
        self._fronts, updates = [], dict[Front, Array]()
        for front in self._ordering.fronts:
            sources = [*(blocks[element].complement for element in front.elements), *map(updates.pop, front.children)]
            pivots, coupling, update = assemble(front, sources)
            if cholesky:
                if len(pivots) and not lapack.cholesky(pivots):
                    return False
                lapack.divide_columns(pivots, coupling)
                lapack.add_gram(update, coupling, -1)
                self._fronts.append((pivots, coupling))
            else:
                mirror = assemble(front, [source.T for source in sources])
                pivots, update = (np.triu(a) + np.triu(b, 1).T for a, b in ((pivots, mirror[0]), (update, mirror[2])))
                roots = np.sqrt(np.abs(pivots.diagonal()))[:, None] + 1e-150
                factors = scipy.linalg.lu_factor(pivots / roots / roots.T, check_finite=False)
                update -= mirror[1].T @ (scipy.linalg.lu_solve(factors, coupling / roots, check_finite=False) / roots)
                self._fronts.append((factors, roots, coupling, mirror[1]))
            updates[front] = update
        return True

    def solve(self, data: Array, transposed: bool = False) -> Array:
        """For columns (unknowns, n)."""
        left, right = (self._right, self._left) if transposed else (self._left, self._right)
        own, shared = data[: self._first], data[self._first :] - left.transposed(data[: self._first])
        if self.definite:
            self._solve_cholesky(shared)
        else:
            self._solve_lu(shared, transposed)
        return np.vstack(
            [(self._inverse.transposed(own) if transposed else self._inverse @ own) - right @ shared, shared]
        )

    def _solve_cholesky(self, shared: Array) -> None:
        steps = list(zip(self._ordering.fronts, self._fronts))
        for front, (upper, coupling) in steps:
            lapack.divide_columns(upper, shared[front.own])
            shared[front.rest] -= coupling.T @ shared[front.own]
        for front, (upper, coupling) in reversed(steps):
            shared[front.own] -= coupling @ shared[front.rest]
            lapack.divide_columns(upper, shared[front.own], transposed=False)

    def _solve_lu(self, shared: Array, transposed: bool) -> None:
        steps = list(zip(self._ordering.fronts, self._fronts))
        for front, (factors, roots, *couplings) in steps:
            solved = (
                scipy.linalg.lu_solve(factors, shared[front.own] / roots, int(transposed), check_finite=False) / roots
            )
            shared[front.rest] -= couplings[not transposed].T @ solved
        for front, (factors, roots, *couplings) in reversed(steps):
            rest = shared[front.own] - couplings[transposed] @ shared[front.rest]
            shared[front.own] = (
                scipy.linalg.lu_solve(factors, rest / roots, int(transposed), check_finite=False) / roots
            )
