"""Static condensation: one element's damped block B = QR, of which R and the rows of Q at the traces are kept."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg import lapack
from piranns_cli.linalg.jacobian import Block, Condensed

_SMALLEST_PIVOT = 1e-4  # relative to its column; a block with a smaller one is factorised by Householder's QR


class Pairs(NamedTuple):
    """Where the real and the imaginary parts are, in a block that is linear over the complex numbers."""

    rows: Array  # (n, 2) among its traces
    columns: Array  # (m, 2)
    unknowns: int  # complex ones

    def of_rows(self, matrix: Array) -> Array:
        return matrix[self.rows[:, 0]] + 1j * matrix[self.rows[:, 1]]


def complex_form(rows: Array, unknowns: int) -> Array:
    """The rows a - ib, whose real parts act as the rows [a, b] do. So the real form of C gives C and -iC."""
    parts = rows.reshape(len(rows), unknowns, 2, rows.shape[1] // unknowns // 2)
    joined = np.empty(parts[:, :, 0].shape, complex)
    joined.real, joined.imag = parts[:, :, 0], -parts[:, :, 1]
    return joined.reshape(len(rows), rows.shape[1] // 2)


def as_factorised(rows: Array, unknowns: int) -> Array:
    """Rows with the Gram matrix of the complex form, if there are complex `unknowns`."""
    return complex_form(np.sqrt(0.5) * rows, unknowns) if unknowns else rows


def condense(
    block: Block, interior: Callable[[], Array], damping: Array, careful: bool, pairs: Pairs | None
) -> Condensed:
    """Cholesky's factors are three times faster, and as good if the block is well conditioned.

    `pairs` make them complex.
    """
    matrix, last = block.matrix, block.traces
    gram, block.gram = block.gram, None
    if not (careful or block.cut):
        unknowns, (others, rows) = pairs.unknowns if pairs else 0, np.split(matrix, [len(matrix) - last])
        gram = lapack.gram(as_factorised(interior(), unknowns)) if gram is None else np.require(gram, requirements="W")
        gram.flat[:: len(gram) + 1] += (damping[pairs.columns[:, 0]] if pairs else damping) ** 2
        rows = complex_form(rows[pairs.rows[:, 0]], unknowns) if pairs else rows.copy()
        lapack.add_gram(gram, as_factorised(others, unknowns))
        lapack.add_gram(gram, rows)
        norms = np.sqrt(gram.diagonal().real)
        if lapack.cholesky(gram) and (gram.diagonal().real > _SMALLEST_PIVOT * norms).all():
            lapack.divide_rows(rows, gram)
            return Condensed(gram, rows)
    return Condensed(*lapack.qr(damping, [matrix] if block.cut else [interior(), matrix], last))
