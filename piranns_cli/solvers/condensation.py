"""Static condensation: one element's damped block B = QR, of which R and the rows of Q at the traces are kept."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from piranns_cli import lapack
from piranns_cli.arrays import Array
from piranns_cli.solvers.jacobian import Block, Condensed

_SMALLEST_PIVOT = 1e-4  # relative to its column; a block with a smaller one is factorised by Householder's QR


class Pairs(NamedTuple):
    """Where the real and the imaginary parts are, in a block that is linear over the complex numbers."""

    rows: Array  # (n, 2) among its traces
    columns: Array  # (m, 2)

    def of_rows(self, matrix: Array) -> Array:
        return matrix[self.rows[:, 0]] + 1j * matrix[self.rows[:, 1]]

    def of_gram(self, gram: Array) -> Array:
        """The upper triangle of C^H C, from that of the real form of C."""
        return np.triu(gram[self.columns[:, 0]].take(self.columns.ravel(), axis=1).view(complex).conj())


def condense(
    block: Block, interior: Callable[[], Array], damping: Array, careful: bool, pairs: Pairs | None
) -> Condensed:
    """With weak rows W, which take C of the traces, Z = Q_t + C^T Q_w. With `pairs`, the factors may be complex."""
    if block.tests is None or block.tested is None:
        return Condensed(*_triangle(block, block.matrix, block.traces, interior, damping, careful, pairs))
    matrix, last = np.vstack([block.matrix, block.tested]), block.traces + len(block.tested)
    upper, rows = _triangle(block, matrix, last, interior, damping, careful)
    taken = block.tests.of_last_rows(block.traces)
    traces = rows[: block.traces] + taken.T @ rows[block.traces :]
    return Condensed(upper, traces, traces @ traces.T - taken.T @ taken)


def _triangle(
    block: Block,
    matrix: Array,
    last: int,
    interior: Callable[[], Array],
    damping: Array,
    careful: bool,
    pairs: Pairs | None = None,
) -> tuple[Array, Array]:
    """R and the last rows of Q. Cholesky's is three times faster, and as good if the block is well conditioned."""
    gram, block.gram = block.gram, None
    if not (careful or block.cut):
        gram = lapack.gram(interior()) if gram is None else np.require(gram, requirements="W")
        others, rows = np.split(matrix, [len(matrix) - last])
        lapack.add_gram(gram, others)
        gram.flat[:: len(gram) + 1] += damping**2
        if pairs:
            gram, rows = pairs.of_gram(gram), pairs.of_rows(rows.take(pairs.columns[:, 0], axis=1))
        lapack.add_gram(gram, rows := rows.copy())
        norms = np.sqrt(gram.diagonal().real)
        if lapack.cholesky(gram) and (gram.diagonal().real > _SMALLEST_PIVOT * norms).all():
            lapack.divide_rows(rows, gram)
            return gram, rows
    return lapack.qr(damping, [matrix] if block.cut else [interior(), matrix], last)
