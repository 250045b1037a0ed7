"""Forward and back substitution with the factors of `factorization.py`, for one gradient g or a stack of them.

With each element's R and Z, and the Schur complement S of the traces m:

    c = R^-T g,    S m = E^T Z c,    R x = c + Z^T E m.
"""

from collections.abc import Sequence
from functools import partial
from operator import call

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg.blockwise import Gathering, Products
from piranns_cli.linalg.jacobian import Condensed
from piranns_cli.linalg.lapack import divide_rows
from piranns_cli.linalg.ordering import Front
from piranns_cli.threads import parallel_map


class BlockFactors:
    """The first step and the last, for `count` vectors."""

    def __init__(
        self, blocks: list[Condensed], rows: list[Array], columns: list[Array], shape: tuple[int, int], count: int
    ):
        """`rows` and `columns` are the places of each block's traces and unknowns, in a matrix of this shape."""
        self._height, paired = shape[0], [np.iscomplexobj(block.upper) for block in blocks]
        self._rows, self._columns = Gathering(rows, shape[0], count), Gathering(columns, shape[1], count)
        self._row_signs, self._column_signs = _conjugation(self._rows, paired), _conjugation(self._columns, paired)
        self._to_traces = Products(self._columns, [block.traces.T for block in blocks], self._rows)
        self._from_traces = Products(self._rows, [block.traces for block in blocks], self._columns)
        operands = [(part.view(block.upper.dtype), block.upper) for part, block in zip(self._columns.parts, blocks)]
        self._divisions = [[partial(divide_rows, *own, transposed) for own in operands] for transposed in (False, True)]

    def forward(self, gradient: Array) -> tuple[Array, Array]:
        """c, and Z c among the rows."""
        columns = self._columns
        columns.read(gradient)
        columns.values *= self._column_signs
        parallel_map(call, self._divisions[False], self._to_traces.costs)
        reduced = columns.values.copy()
        columns.values *= self._column_signs
        self._to_traces.multiply()
        return reduced, self._rows.write(np.zeros((*gradient.shape[:-1], self._height)))

    def backward(self, reduced: Array, rows: Array, solution: Array) -> Array:
        """Write x into `solution`, from c and E m."""
        columns = self._columns
        self._rows.read(rows)
        self._rows.values *= self._row_signs
        self._from_traces.multiply()
        columns.values += reduced
        parallel_map(call, self._divisions[True], self._to_traces.costs)
        columns.values *= self._column_signs
        return columns.write(solution)


def _conjugation(gathering: Gathering, paired: list[bool]) -> Array | float:
    """The signs that conjugate its complex parts."""
    if not any(paired):
        return 1.0
    return np.concatenate(
        [np.tile([1.0, -1.0] if own else 1.0, part.size // (1 + own)) for part, own in zip(gathering.parts, paired)]
    )


def solve_fronts(fronts: Sequence[tuple[Front, Array, Array]], traces: Array) -> None:
    """S^-1 in place, from each front with its triangle and its coupling to the rest."""
    columns, solved = np.ascontiguousarray(traces.T), []
    for front, upper, coupling in fronts:
        solved.append(own := np.ascontiguousarray(columns[front.own].T))
        divide_rows(own, upper)
        columns[front.rest] += own.dot(coupling).T
    for (front, upper, coupling), own in zip(reversed(fronts), reversed(solved)):
        own += coupling.dot(columns[front.rest].conj()).conj().T
        divide_rows(own, upper, True)
        columns[front.own] = own.T
    traces[:] = columns.T
