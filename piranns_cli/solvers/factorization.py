"""A sparse factorisation of J^T J + D^2.

With trace unknowns m on every face, the loss is |B x - E m|^2 and the elements decouple. Static condensation
eliminates each through B = QR, and leaves the Schur complement I - sum Z Z^T for m, where Z is E^T Q: the features'
ill-conditioning stays inside the element. That system is factorised by multifrontal Cholesky.
That squares its condition, which `linear.py` makes good by iterating.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.blas import dtrsv, ztrsv

from piranns_cli import lapack
from piranns_cli.arrays import Array
from piranns_cli.solvers.jacobian import Block, Condensed, Jacobian, product_costs
from piranns_cli.solvers.ordering import Front
from piranns_cli.threads import parallel_map, threads

_MOST_SHARED_BYTES = 2e8
_CALLS = 3e7  # what threads lose on each front by waiting for the interpreter, in operations
_SHIFTS = (2e-15, 1e-13, 1e-11, 1e-8, 1e-4)  # tried in turn on the diagonal, in case the system is singular
_SMALLEST_PIVOT = 1e-4  # relative to its column; a block with a smaller one is factorised by Householder's QR


class _Indefinite(Exception):
    pass


class Factorization:
    def __init__(self, jacobian: Jacobian, damping: Array | None = None):
        """`damping` (unknowns,) adds to the Jacobian's own, for a Levenberg-Marquardt step."""
        self.jacobian, self.traces, self.ordering = jacobian, jacobian.layout.traces, jacobian.layout.traces.ordering
        self.damping = jacobian.damping if damping is None else np.hypot(jacobian.damping, damping)
        self._reusable = damping is None
        for attempt, shift in enumerate(_SHIFTS):
            if attempt < 2:
                self._condense_blocks(careful=attempt == 1)
            try:
                self._factorize_fronts(shift)
                return
            except _Indefinite:
                continue
        raise np.linalg.LinAlgError("the least-squares matrix could not be factorised")

    def _condense_blocks(self, careful: bool) -> None:
        blocks, panels, interior = self.jacobian.blocks, self.jacobian.traces, self.jacobian.interior

        def factors(index: int) -> Condensed:
            block = blocks[index]
            if self._reusable and block.factors and not careful:
                return block.factors
            element, columns = panels[index].elements[0], panels[index].columns[0]
            result = _condense(block, partial(interior.matrix, element), self.damping[columns], careful)
            block.factors = result if self._reusable else None
            return result

        costs = [0 if b.factors else (4.0 * b.matrix.size + len(b.damping) ** 2) * len(b.damping) for b in blocks]
        self.blocks = parallel_map(factors, range(len(blocks)), costs)

    def _factorize_fronts(self, shift: float) -> None:
        self.fronts: dict[Front, tuple[Array, Array]] = {}
        updates: dict[Front, Array] = {}
        block_of, panels = self.jacobian.block_of.tolist(), self.jacobian.traces
        shared: dict[tuple, Array] = {}

        def contribution(element: int) -> Array:
            index = block_of[element]
            key = (index, *self.traces.pattern(element)) if len(panels[index].rows) > 1 else ()
            if key in shared:
                return shared[key]
            if (complement := self.blocks[index].complement) is None:
                rows = self.traces.reduce(element, self.blocks[index].traces)
                product = rows.conj() @ rows.T
            else:
                product = self.traces.reduce(element, self.traces.reduce(element, complement).T)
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
            self.fronts[front] = pivots.T, coupling

        def eliminate_all(fronts: list[Front]) -> None:
            for front in fronts:
                eliminate(front)

        for stage in self.ordering.stages(threads()):
            parallel_map(eliminate_all, stage, [sum(front.cost - _CALLS for front in fronts) for fronts in stage])

    def solve(self, gradient: Array) -> Array:
        """x with (J^T J + D^2) x = gradient, up to the rounding of the factors."""
        panels, rows = self.jacobian.traces, np.zeros(self.jacobian.strong_rows)
        costs = [2 * cost for cost in product_costs(panels)]

        def forward(index: int) -> Array:
            panel, (upper, traces, _) = panels[index], self.blocks[index]
            own = _divide(gradient[panel.columns], upper, transposed=False)
            rows[panel.rows] = own @ traces.T
            return own

        def backward(index: int) -> None:
            panel, (upper, traces, _) = panels[index], self.blocks[index]
            solution[panel.columns] = _divide(reduced[index] + rows[panel.rows] @ traces, upper, transposed=True)

        reduced = parallel_map(forward, range(len(panels)), costs)
        solution, shared, count = np.empty(len(gradient)), self.traces.gather(rows), self.jacobian.coefficients
        if explicit := len(gradient) > count:
            shared += gradient[count:]
        rows = self.traces.scatter(shared := self._solve_traces(shared))
        if explicit:
            solution[count:] = shared
        parallel_map(backward, range(len(panels)), costs)
        return solution

    def _solve_traces(self, faces: Array) -> Array:
        trsv = ztrsv if np.iscomplexobj(faces) else dtrsv
        for front in self.ordering.fronts:
            lower, coupling = self.fronts[front]
            faces[front.own] = own = trsv(lower, faces[front.own], lower=1)
            faces[front.rest] += own @ coupling
        for front in reversed(self.ordering.fronts):
            lower, coupling = self.fronts[front]
            known = (coupling @ faces[front.rest].conj()).conj()
            faces[front.own] = trsv(lower, faces[front.own] + known, lower=1, trans=2)
        return faces


def _divide(rows: Array, upper: Array, transposed: bool) -> Array:
    if len(rows) == 1:
        return dtrsv(upper.T, rows[0], lower=1, trans=transposed)[None]
    lapack.divide_rows(rows, upper, transposed)
    return rows


def _condense(block: Block, interior: Callable[[], Array], damping: Array, careful: bool) -> Condensed:
    """Static condensation of the damped block. With weak rows W, which take C of the traces, Z = Q_t + C^T Q_w."""
    if block.tests is None or block.tested is None:
        return Condensed(*_triangle(block, block.matrix, block.traces, interior, damping, careful))
    matrix, last = np.vstack([block.matrix, block.tested]), block.traces + len(block.tested)
    upper, rows = _triangle(block, matrix, last, interior, damping, careful)
    fluxes, taken = block.tests.of_last_rows(block.traces)
    traces = rows[: block.traces].copy()
    traces[fluxes] += taken.T @ rows[block.traces :]
    complement = traces @ traces.T
    complement[np.ix_(fluxes, fluxes)] -= taken.T @ taken
    return Condensed(upper, traces, complement)


def _triangle(
    block: Block, matrix: Array, last: int, interior: Callable[[], Array], damping: Array, careful: bool
) -> tuple[Array, Array]:
    """R and the last rows of Q. Cholesky's is three times faster, and as good if the block is well conditioned."""
    gram, block.gram = block.gram, None
    if not (careful or block.cut):
        gram = lapack.gram(interior()) if gram is None else gram
        lapack.add_gram(gram, matrix)
        gram.flat[:: len(gram) + 1] += damping**2
        norms = np.sqrt(gram.diagonal())
        if lapack.cholesky(gram) and (gram.diagonal() > _SMALLEST_PIVOT * norms).all():
            rows = matrix[len(matrix) - last :].copy()
            lapack.divide_rows(rows, gram)
            return gram, rows
    return lapack.qr(damping, [matrix] if block.cut else [interior(), matrix], last)


def _assemble(front: Front, sources: list[Array]) -> tuple[Array, Array, Array]:
    """The upper triangle of the sources' sum: among the eliminated unknowns, from them to the rest, and the rest."""
    rest = len(front.rest)
    own = front.size - rest
    pivots, coupling, update = (np.zeros(s, sources[0].dtype) for s in ((own, own), (own, rest), (rest, rest)))

    def add_rows(source: Array, places: list[tuple[slice, slice, bool]], index: int) -> None:
        from_rows, to_rows, row_is_own = places[index]
        for from_columns, to_columns, column_is_own in places[index:]:
            target = (pivots if column_is_own else coupling if row_is_own else update)[to_rows, to_columns]
            target += source[from_rows, from_columns]

    for source, runs in zip(sources, front.runs):
        places = [
            (slice(s, s + n), slice(t, t + n) if t < own else slice(t - own, t - own + n), t < own) for s, t, n in runs
        ]
        parallel_map(
            partial(add_rows, source, places), range(len(runs)), [30.0 * n * (front.size - t) for _, t, n in runs]
        )
    return pivots, coupling, update
