"""The block-sparse least-squares matrix.

Every element has a dense block: its own rows, then its weighted traces. A jump is held as each side's
distance from the trace that they share, which is the one nearest to them all. So the matrix is
J = (I - E E^T) B, with B block diagonal and the orthonormal columns of E from `links.py`.
"""

from dataclasses import dataclass

import numpy as np

from piranns_cli.arrays import Array, groups
from piranns_cli.machine import spread
from piranns_cli.solvers.links import Links


@dataclass(eq=False)
class Block:
    """One element's matrix. Like elements share it, and so its factors."""

    matrix: Array  # (rows, columns)
    traces: int  # how many of the rows, at the end, are traces
    damping: Array  # (columns,): it keeps modes from fitting their own rounding noise
    noise: Array  # (columns,): the same for the modes that a resolved solution is made of
    delicate: bool  # whether it is expected to be ill conditioned
    head: tuple[int, Array] | None = None  # first rows that other blocks have too: their count and Gram matrix
    factors: tuple[Array, Array] | None = None  # R, and the trace rows of Q


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each element's rows and columns are, and which rows face each other."""

    first_rows: Array  # (elements + 1,)
    first_columns: Array  # (elements + 1,) for one component
    components: int
    links: Links


@dataclass(frozen=True, eq=False)
class Batch:
    """The elements that share a block."""

    block: Block
    elements: Array  # (n,)
    rows: Array  # (n, block rows)
    columns: Array  # (n, block columns)

    @property
    def trace_rows(self) -> Array:
        return self.rows[:, self.rows.shape[1] - self.block.traces :]


class Jacobian:
    """Vectors of unknowns are the coefficients (components, columns), flattened."""

    def __init__(self, layout: Layout, blocks: list[Block], block_of: Array):
        self.layout, self.blocks, self.block_of = layout, blocks, block_of
        width = int(layout.first_columns[-1])
        self.shape = int(layout.first_rows[-1]), layout.components * width
        self.batches, self.delicate = [], any(block.delicate for block in blocks)
        self.damping, self._noise = np.empty((2, self.shape[1]))
        for index, elements in groups(block_of):
            rows, columns = blocks[index].matrix.shape
            local = (width * np.arange(layout.components)[:, None] + np.arange(columns // layout.components)).ravel()
            places = layout.first_rows[elements, None] + np.arange(rows), layout.first_columns[elements, None] + local
            self.batches.append(Batch(blocks[index], elements, *places))
            self.damping[places[1]], self._noise[places[1]] = blocks[index].damping, blocks[index].noise

        self.costs = [(25.0 + 2 * len(b.elements)) * b.block.matrix.size for b in self.batches]  # of one product

    def stacked(self, vector: Array) -> Array:
        """B x."""
        rows = np.empty(self.shape[0])

        def multiply(batch: Batch) -> None:
            rows[batch.rows] = vector[batch.columns] @ batch.block.matrix.T

        spread(multiply, self.batches, self.costs)
        return rows

    def __matmul__(self, vector: Array) -> Array:
        return self.layout.links.project(self.stacked(vector))

    def rounding(self, coefficients: Array) -> Array:
        """For each element, the share of the loss that rounding alone can account for."""
        noise = (self._noise.reshape(coefficients.shape) * coefficients) ** 2
        return 9 * np.add.reduceat(noise.sum(axis=0), self.layout.first_columns[:-1])

    def adjoint(self, residual: Array) -> Array:
        """J^T r, for a residual in the range of I - E E^T."""
        vector = np.empty(self.shape[1])

        def multiply(batch: Batch) -> None:
            vector[batch.columns] = residual[batch.rows] @ batch.block.matrix

        spread(multiply, self.batches, self.costs)
        return vector
