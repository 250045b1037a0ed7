"""The block-sparse least-squares matrix.

Every element has a dense block: its interior rows, those of its conditions, then its weighted traces. A jump is
held as each side's distance from the trace that they share, which is the one nearest to them all. So the matrix is
J = (I - E E^T) B, with B block diagonal and the orthonormal columns of E from `traces.py`.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from piranns_cli.arrays import Array, groups
from piranns_cli.linalg.blockwise import Gathering, Products, for_each_stack
from piranns_cli.linalg.traces import TraceUnknowns


class InteriorRows(Protocol):
    """The rows inside whole elements, which are never stored: see `interior.py`."""

    def matrix(self, element: int) -> Array: ...

    def multiply(self, coefficients: Array, rows: Array) -> None: ...

    def add_adjoint(self, rows: Array, coefficients: Array) -> None: ...


class Condensed(NamedTuple):
    """A block after static condensation."""

    upper: Array  # R
    traces: Array  # Z, which couples it to its traces


@dataclass(eq=False)
class Block:
    """One element's matrix. Like elements share it, and so its factors."""

    matrix: Array  # (rows, columns), without the interior rows unless the element is cut
    gram: Array | None  # of the interior rows left out, until it is factorised; perhaps complex; read-only if shared
    traces: int  # how many of the rows, at the end, are traces
    damping: Array  # (columns,): it keeps modes from fitting their own rounding noise
    noise: Array  # (columns,): the same for the modes that a resolved solution is made of
    cut: bool  # and so likely to be ill conditioned
    factors: Condensed | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each element's rows and columns are, and which rows face each other."""

    first_rows: Array  # (elements + 1,)
    first_columns: Array  # (elements + 1,) for one component
    components: int
    traces: TraceUnknowns

    @property
    def complex_unknowns(self) -> int:
        """Pairs of components that are eliminated as one."""
        return self.components // 2 * self.traces.paired

    def shares(self, squares: Array) -> Array:
        """Each element's share of a sum over the rows, with its part of every jump."""
        return np.add.reduceat(squares, self.first_rows[:-1]) + self.traces.passed_on(squares)


class Panel(NamedTuple):
    """A matrix that stands in n places of B."""

    matrix: Array
    elements: Array  # (n,)
    rows: Array  # (n, its rows)
    columns: Array  # (n, its columns)


class _Stored:
    """The products of `count` vectors with the rows that are stored, in a matrix B of this shape."""

    def __init__(self, bodies: list[Panel], traces: list[Panel], shape: tuple[int, int], count: int):
        every, last = (Gathering([panel.rows for panel in panels], shape[0], count) for panels in (bodies, traces))
        unknowns = Gathering([panel.columns for panel in bodies], shape[1], count)
        self.to_rows = Products(unknowns, [panel.matrix.T for panel in bodies], every)
        self.to_traces = Products(unknowns, [panel.matrix.T for panel in traces], last)
        self.from_rows = Products(every, [panel.matrix for panel in bodies], unknowns)


class Jacobian:
    """Vectors of unknowns are the coefficients (components, columns), flattened.

    The products take one vector, or a stack (count, length), which is far cheaper than one after another.
    """

    def __init__(self, layout: Layout, blocks: list[Block], block_of: Array, interior: InteriorRows):
        self.layout, self.blocks, self.block_of, self.interior = layout, blocks, block_of, interior
        width = int(layout.first_columns[-1])
        self.shape = int(layout.first_rows[-1]), layout.components * width
        self.delicate = any(block.cut for block in blocks)
        self.damping, self._noise = np.empty((2, self.shape[1]))
        self.traces: list[Panel] = []  # one for each block
        bodies: list[Panel] = []
        for block, (_, elements) in zip(blocks, groups(block_of)):
            height, size = block.matrix.shape
            local = (width * np.arange(layout.components)[:, None] + np.arange(size // layout.components)).ravel()
            rows = layout.first_rows[elements + 1, None] + np.arange(-height, 0)
            columns, own = layout.first_columns[elements, None] + local, height - block.traces
            bodies.append(Panel(block.matrix, elements, rows, columns))
            self.traces.append(Panel(block.matrix[own:], elements, rows[:, own:], columns))
            self.damping[columns], self._noise[columns] = block.damping, block.noise
        self._stored = for_each_stack(partial(_Stored, bodies, self.traces, self.shape))

    def stacked(self, vector: Array, only_traces: bool = False) -> Array:
        """B x."""
        stored = self._stored(vector)
        rows = np.zeros((*vector.shape[:-1], self.shape[0]))
        if only_traces:
            return stored.to_traces(vector, rows)
        self.interior.multiply(self._by_component(vector), stored.to_rows(vector, rows))
        return rows

    def _by_component(self, vector: Array) -> Array:
        return vector.reshape(*vector.shape[:-1], self.layout.components, -1)

    def __matmul__(self, vector: Array) -> Array:
        return self.joined(self.stacked(vector))

    def joined(self, rows: Array) -> Array:
        """The residual, from each element's own rows."""
        return self.layout.traces.project(rows)

    def shares(self, residual: Array) -> Array:
        """(elements,) of the loss."""
        return self.layout.shares(residual**2)

    def norms(self, residual: Array) -> Array:
        """(elements,) the roots of the shares."""
        return np.sqrt(np.maximum(self.shares(residual), 0))

    def rounding(self, coefficients: Array) -> Array:
        """For each element, the share of the loss that rounding alone can account for."""
        noise = (self._noise.reshape(coefficients.shape) * coefficients) ** 2
        return 9 * np.add.reduceat(noise.sum(axis=0), self.layout.first_columns[:-1])

    def adjoint(self, residual: Array) -> Array:
        """J^T r, for a residual in the range of I - E E^T."""
        vector = self._stored(residual).from_rows(residual, np.empty((*residual.shape[:-1], self.shape[1])))
        self.interior.add_adjoint(residual, self._by_component(vector))
        return vector
