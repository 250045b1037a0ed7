"""A sparse factorisation of J^T J + D^2.

With the shared trace m on every face as an unknown, the loss is |B x - E m|^2 and the elements decouple.
Each is eliminated through B = QR and subtracts Z Z^T from the identity in a system for m, where Z is E^T Q:
the features' ill-conditioning stays inside the element. The system for m is eliminated front by front.
That squares its condition, which `linear.py` makes good by iterating.
"""

import numpy as np
from scipy.linalg.blas import dtrsv

from piranns_cli import lapack
from piranns_cli.arrays import Array
from piranns_cli.machine import spread, threads
from piranns_cli.solvers.jacobian import Batch, Block, Jacobian
from piranns_cli.solvers.ordering import Front

_MOST_SHARED_BYTES = 2e8
_SHIFTS = (2e-15, 1e-13, 1e-11, 1e-8, 1e-4)  # tried in turn on the diagonal, in case the system is singular
_SMALLEST_PIVOT = 1e-4  # relative to its column; a block with a smaller one is factorised by Householder's QR


class _Indefinite(Exception):
    pass


class Factorization:
    def __init__(self, jacobian: Jacobian, damping: Array | None = None):
        """`damping` (unknowns,) adds to the Jacobian's own, for a Levenberg-Marquardt step."""
        self.jacobian, self.links, self.ordering = jacobian, jacobian.layout.links, jacobian.layout.links.ordering
        self.damping = jacobian.damping if damping is None else np.hypot(jacobian.damping, damping)
        self._reusable = damping is None
        for attempt, shift in enumerate(_SHIFTS):
            if attempt < 2:
                self._factorize_blocks(careful=attempt == 1)
            try:
                self._factorize_fronts(shift)
                return
            except _Indefinite:
                continue
        raise np.linalg.LinAlgError("the least-squares matrix could not be factorised")

    def _factorize_blocks(self, careful: bool) -> None:
        def factors(batch: Batch) -> tuple[Array, Array]:
            block = batch.block
            if self._reusable and block.factors and not careful:
                return block.factors
            result = _eliminate(block, self.damping[batch.columns[0]], careful or block.delicate)
            block.factors = result if self._reusable else None
            return result

        batches = self.jacobian.batches
        costs = [0 if b.block.factors else 2.0 * b.rows.shape[1] * b.columns.shape[1] ** 2 for b in batches]
        self._blocks = spread(factors, batches, costs)

    def _factorize_fronts(self, shift: float) -> None:
        self._fronts: dict[Front, tuple[Array, Array]] = {}
        updates: dict[Front, Array] = {}
        block_of, batches = self.jacobian.block_of.tolist(), self.jacobian.batches
        shared: dict[tuple, Array] = {}

        def contribution(element: int) -> Array:
            index = block_of[element]
            key = (index, *self.links.pattern(element)) if len(batches[index].elements) > 1 else ()
            if key in shared:
                return shared[key]
            reduced = self.links.reduce(element, self._blocks[index][1])
            product = reduced @ reduced.T
            if key and product.nbytes * len(shared) < _MOST_SHARED_BYTES:
                shared[key] = product
            return product

        def eliminate(front: Front) -> None:
            sources = [*map(contribution, front.elements), *map(updates.pop, front.children)]
            pivots, coupling, updates[front] = _assemble(front, sources)
            np.negative(pivots, out=pivots)
            pivots.flat[:: len(pivots) + 1] += 1 + shift
            if not lapack.cholesky(pivots):
                raise _Indefinite
            lapack.divide_columns(pivots, coupling)
            lapack.add_gram(updates[front], coupling)
            self._fronts[front] = pivots.T, coupling

        def eliminate_all(fronts: list[Front]) -> None:
            for front in fronts:
                eliminate(front)

        for stage in self.ordering.stages(threads()):
            spread(eliminate_all, stage, [sum(front.cost for front in fronts) for fronts in stage])

    def solve(self, gradient: Array) -> Array:
        """x with (J^T J + D^2) x = gradient, up to the rounding of the factors."""
        batches, costs, rows = self.jacobian.batches, self.jacobian.costs, np.zeros(self.jacobian.shape[0])

        def forward(index: int) -> Array:
            batch, (upper, traces) = batches[index], self._blocks[index]
            own = _divide(gradient[batch.columns], upper, transposed=False)
            rows[batch.trace_rows] = own @ traces.T
            return own

        def backward(index: int) -> None:
            batch, (upper, traces) = batches[index], self._blocks[index]
            solution[batch.columns] = _divide(reduced[index] + rows[batch.trace_rows] @ traces, upper, transposed=True)

        reduced = spread(forward, range(len(batches)), costs)
        faces = self.links.gather(rows)
        for front in self.ordering.fronts:
            lower, coupling = self._fronts[front]
            faces[front.own] = own = dtrsv(lower, faces[front.own], lower=1)
            faces[front.rest] += own @ coupling
        for front in reversed(self.ordering.fronts):
            lower, coupling = self._fronts[front]
            faces[front.own] = dtrsv(lower, faces[front.own] + coupling @ faces[front.rest], lower=1, trans=1)
        solution, rows = np.empty(len(gradient)), self.links.scatter(faces)
        spread(backward, range(len(batches)), costs)
        return solution


def _divide(rows: Array, upper: Array, transposed: bool) -> Array:
    if len(rows) == 1:
        return dtrsv(upper.T, rows[0], lower=1, trans=transposed)[None]
    lapack.divide_rows(rows, upper, transposed)
    return rows


def _eliminate(block: Block, damping: Array, careful: bool) -> tuple[Array, Array]:
    """R and Q_t of the damped block. Cholesky's is three times faster, and as good if the block is well conditioned."""
    matrix, traces = block.matrix, block.traces
    if not careful:
        done, gram = (block.head[0], block.head[1].copy()) if block.head else (0, np.zeros((len(damping),) * 2))
        gram.flat[:: len(gram) + 1] += damping**2
        lapack.add_gram(gram, matrix[done:])
        norms = np.sqrt(gram.diagonal())
        if lapack.cholesky(gram) and (gram.diagonal() > _SMALLEST_PIVOT * norms).all():
            trace_rows = matrix[len(matrix) - traces :].copy()
            lapack.divide_rows(trace_rows, gram)
            return gram, trace_rows
    return lapack.qr(np.vstack([np.diag(damping), matrix]), traces)


def _assemble(front: Front, sources: list[Array]) -> tuple[Array, Array, Array]:
    """The upper triangle of the sources' sum: among the eliminated unknowns, from them to the rest, and the rest."""
    rest = len(front.rest)
    own = front.size - rest
    pivots, coupling, update = np.zeros((own, own)), np.zeros((own, rest)), np.zeros((rest, rest))
    for source, runs in zip(sources, front.runs):
        places = [
            (slice(s, s + n), slice(t, t + n) if t < own else slice(t - own, t - own + n), t < own) for s, t, n in runs
        ]
        for index, (from_rows, to_rows, row_is_own) in enumerate(places):
            for from_columns, to_columns, column_is_own in places[index:]:
                target = (pivots if column_is_own else coupling if row_is_own else update)[to_rows, to_columns]
                target += source[from_rows, from_columns]
    return pivots, coupling, update
