"""J^+ for several vectors at a time, many times over: the factors, rearranged so that matrix products do the work.

With each element's block B = Q R and Z the rows of Q at its traces, the x that minimises |J x - r| is given by

    c = Q^T r,    (I - E^T Z Z^T E) m = E^T Z c,    R x = c + Z^T E m.

R x is called reduced. Unlike x, it is well conditioned on a cut cell. Vectors are the columns of (length, n) arrays.
Their entries go block by block, and within a block mode by mode over the elements that share it, so that a block's
part is a matrix as it stands.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from piranns_cli.arrays import Array, offsets
from piranns_cli.linalg import lapack
from piranns_cli.linalg.factorization import Factorization

_SINGLE = 1e-3  # the error that single precision may make in an iteration, which it makes nearly twice as fast


class _Block(NamedTuple):
    upper: Array  # R
    own_traces: Array  # the rows of B at the traces
    traces: Array  # Z
    body: Array  # the other rows of Q
    mass: Array  # Q^T M R^-1
    columns: slice
    body_rows: slice
    trace_rows: slice  # among the trace rows, which come after all others


class _Front(NamedTuple):
    own: slice
    rest: Array
    every: Array  # both
    inverse: Array  # A^-1 (I, -C), where (A, C) are the rows of its own unknowns when their turn comes


class PseudoInverse:
    def __init__(self, factors: Factorization, bodies: Iterable[tuple[Array, Array]], iterated: bool):
        """`bodies` are each block's rows other than traces, in J and in M. If `iterated`, a few digits are enough."""
        jacobian, panels = factors.jacobian, factors.jacobian.traces
        first_rows, self.shape = jacobian.layout.first_rows, jacobian.shape
        heights = [first_rows[p.elements[0] + 1] - first_rows[p.elements[0]] - len(p.matrix) for p in panels]
        places = (
            [panel.columns.T.ravel() for panel in panels],
            [(first_rows[p.elements] + np.arange(height)[:, None]).ravel() for p, height in zip(panels, heights)],
            [panel.rows.T.ravel() for panel in panels],
        )
        firsts, self._blocks = [offsets(list(map(len, own))).tolist() for own in places], list[_Block]()
        for index, (panel, (upper, traces), (rows, mass)) in enumerate(zip(panels, factors.blocks, bodies)):
            lapack.divide_rows(rows, upper)
            lapack.divide_rows(mass := rows.T @ mass, upper)
            parts = (slice(*first[index : index + 2]) for first in firsts)
            self._blocks.append(_Block(upper, panel.matrix.copy(), traces, rows, mass, *parts))
        damped = zip(self._blocks, jacobian.blocks)
        self._damped = [(own, block.damping[:, None] ** 2) for own, block in damped if block.cut]
        self.columns, self._traces = np.concatenate(places[0]), slice(firsts[1][-1], None)  # of J, for each entry
        self._column_of, self.row_of = _inverse(self.columns), _inverse(np.concatenate(places[1] + places[2]))
        shared = jacobian.layout.traces.matrix()
        indices, shape = self.row_of[shared.indices] - self._traces.start, (shared.shape[0], firsts[2][-1])
        exact = csr_array((shared.data, indices, shared.indptr), shape)
        self._exact = self._shared = exact, exact.T  # E^T and E
        self._fronts = []
        for front in factors.ordering.fronts:
            upper, coupling = factors.fronts.pop(front)
            lapack.divide_columns(upper, inverse := np.eye(len(upper)))
            lapack.divide_columns(upper, inverse := np.hstack([inverse, coupling]), transposed=False)
            every = np.append(np.arange(front.own.start, front.own.stop), front.rest)
            self._fronts.append(_Front(front.own, front.rest, every, inverse))
        if iterated and not jacobian.delicate:
            self._try_single_precision()
        arrays = [*(own.inverse for own in self._fronts), *(each for own in self._blocks for each in own[:5])]
        self.entries = sum(own.nbytes for own in arrays) // 8

    def _try_single_precision(self) -> None:
        probe, single = np.random.default_rng(0).normal(size=(self.shape[1], 1)), np.float32
        exact, double = self.reduce_mass(probe), (self._blocks, self._fronts, self._shared)
        self._blocks = [
            own._replace(traces=own.traces.astype(single), body=own.body.astype(single), mass=own.mass.astype(single))
            for own in self._blocks
        ]
        self._fronts = [own._replace(inverse=own.inverse.astype(single)) for own in self._fronts]
        self._shared = (gather := self._exact[0].astype(single)), gather.T
        if not np.linalg.norm(self.reduce_mass(probe) - exact) < _SINGLE * np.linalg.norm(exact):
            self._blocks, self._fronts, self._shared = double

    def _working(self, vectors: Array) -> tuple[Array, float]:
        """In the precision of the factors and within its range, and the scale that was taken out."""
        if self._shared is self._exact:
            return vectors, 1.0
        scale = float(max(vectors.max(), -vectors.min(), 1e-300))
        return np.multiply(vectors, 1 / scale, out=np.empty(vectors.shape, np.float32)), scale

    def traces(self, vectors: Array) -> Array:
        """B x in the trace rows, for (n, unknowns) in their usual order. The other rows are left unset."""
        rows, vectors = np.empty((self.shape[0], len(vectors))), np.ascontiguousarray(vectors.T).take(self.columns, 0)
        for block in self._blocks:
            _product(block.own_traces, vectors[block.columns], rows[self._traces][block.trace_rows])
        return rows

    def project(self, rows: Array) -> Array:
        """I - E E^T, in place."""
        rows[self._traces] -= self._exact[1] @ (self._exact[0] @ rows[self._traces])
        return rows

    def reduce(self, residual: Array, at: Array | None = None) -> Array:
        """R J^+ r. If r is the residual `at` some (n, unknowns), their damping on cut cells is a part of it.

        With only each change damped, the huge coefficients that a rough start leaves there would stay for good.
        """
        residual, scale = self._working(residual)
        reduced, traces = np.empty((self.shape[1], residual.shape[1]), residual.dtype), residual[self._traces]
        for block in self._blocks:
            own = _product(block.body.T, residual[block.body_rows], reduced[block.columns])
            own += block.traces.T @ traces[block.trace_rows].reshape(len(block.traces), own.shape[1])
        if at is not None and self._damped:
            vectors = np.ascontiguousarray(at.T).take(self.columns, 0)
            for block, squares in self._damped:
                lapack.divide_columns(block.upper, own := squares * vectors[block.columns].reshape(len(squares), -1))
                reduced[block.columns] += own.reshape(-1, len(at))
        return np.multiply(self._couple(reduced, traces), scale, dtype=float)

    def reduce_mass(self, reduced: Array) -> Array:
        """R J^+ M R^-1"""
        reduced, scale = self._working(reduced)
        images = np.empty(reduced.shape, reduced.dtype)
        for block in self._blocks:
            _product(block.mass, reduced[block.columns], images[block.columns])
        return np.multiply(self._couple(images, None), scale, dtype=float)

    def divide(self, reduced: Array) -> Array:
        """R^-1, to (n, unknowns) in their usual order."""
        vectors = reduced.copy()
        for block in self._blocks:
            lapack.divide_columns(block.upper, vectors[block.columns].reshape(len(block.upper), -1), transposed=False)
        return vectors.take(self._column_of, axis=0).T

    def multiply(self, reduced: Array) -> Array:
        """J R^-1"""
        reduced, scale = self._working(reduced)
        rows = np.empty((self.shape[0], reduced.shape[1]), reduced.dtype)
        for block in self._blocks:
            _product(block.body, reduced[block.columns], rows[block.body_rows])
            _product(block.traces, reduced[block.columns], rows[self._traces][block.trace_rows])
        return self.project(np.multiply(rows, scale, dtype=float))

    def _couple(self, reduced: Array, given: Array | None) -> Array:
        """c to R x, in place. Taking off the `given` traces removes what rounding left of their mean."""
        gather, scatter = self._shared
        traces = np.empty((gather.shape[1], reduced.shape[1]), reduced.dtype)
        for block in self._blocks:
            _product(block.traces, reduced[block.columns], traces[block.trace_rows])
        if given is not None:
            traces -= given
        traces = scatter @ self._solve_traces(gather @ traces)
        for block in self._blocks:
            own = reduced[block.columns].reshape(len(block.upper), -1)
            own += block.traces.T @ traces[block.trace_rows].reshape(len(block.traces), own.shape[1])
        return reduced

    def _solve_traces(self, faces: Array) -> Array:
        row = np.dtype((np.void, faces.itemsize * faces.shape[1]))  # NumPy scatters single items several times faster
        items = faces.view(row)[:, 0]
        for own, rest, _, inverse in self._fronts:
            moved = faces.take(rest, axis=0)
            moved += (faces[own].T @ inverse[:, len(inverse) :]).T
            items[rest] = moved.view(row)[:, 0]
        for own, _, every, inverse in reversed(self._fronts):
            np.dot(inverse, faces.take(every, axis=0), out=faces[own])
        return faces


def _inverse(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _product(matrix: Array, vectors: Array, out: Array) -> Array:
    """For all the elements of a block."""
    vectors = vectors.reshape(matrix.shape[1], -1)
    return np.dot(matrix, vectors, out=out.reshape(len(matrix), vectors.shape[1]))
