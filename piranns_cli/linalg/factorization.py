"""A sparse factorisation of J^T J + D^2.

With trace unknowns m on every face, the loss is |B x - E m|^2 and the elements decouple. Static condensation
eliminates each through B = QR, and leaves the Schur complement I - sum Z Z^T for m, where Z is E^T Q: the features'
ill-conditioning stays inside the element. That system is factorised by multifrontal Cholesky.
That squares its condition, which `linear.py` makes good by iterating.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg import lapack
from piranns_cli.linalg.blockwise import for_each_stack
from piranns_cli.linalg.condensation import Pairs, condense
from piranns_cli.linalg.jacobian import Condensed, Jacobian, Panel
from piranns_cli.linalg.ordering import Front
from piranns_cli.linalg.substitution import BlockFactors, solve_fronts
from piranns_cli.threads import parallel_map, threads

_MOST_SHARED_BYTES = 2e8
_CALLS = 3e7  # what threads lose on each front by waiting for the interpreter, in operations
_SHIFTS = (2e-15, 1e-13, 1e-11, 1e-8, 1e-4)  # tried in turn on the diagonal, in case the system is singular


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

        pairs = self._pairs = [self._pairs_of(panel) if self.traces.paired else None for panel in panels]

        def factors(index: int) -> Condensed:
            block = blocks[index]
            if self._reusable and block.factors and not careful:
                return block.factors
            element, columns = panels[index].elements[0], panels[index].columns[0]
            result = condense(block, partial(interior.matrix, element), self.damping[columns], careful, pairs[index])
            block.factors = result if self._reusable else None
            return result

        costs = [0 if b.factors else (4.0 * b.matrix.size + len(b.damping) ** 2) * len(b.damping) for b in blocks]
        self.blocks = parallel_map(factors, range(len(blocks)), costs)
        # The places of each block's rows and columns, such that a vector taken there can be viewed in the block's type.
        rows, self.columns = [panel.rows for panel in panels], [panel.columns for panel in panels]
        for index, (own, block) in enumerate(zip(pairs, self.blocks)):
            if own and np.iscomplexobj(block.upper):
                rows[index] = rows[index].take(own.rows.ravel(), axis=1)
                self.columns[index] = self.columns[index].take(own.columns.ravel(), axis=1)
        self._elements = for_each_stack(partial(BlockFactors, self.blocks, rows, self.columns, self.jacobian.shape))

    def _pairs_of(self, panel: Panel) -> Pairs:
        unknowns = self.jacobian.layout.complex_unknowns
        columns = np.arange(panel.columns.shape[1]).reshape(unknowns, 2, -1)
        return Pairs(self.traces.pairs(panel.elements[0]), columns.swapaxes(1, 2).reshape(-1, 2), unknowns)

    def _factorize_fronts(self, shift: float) -> None:
        self.fronts: dict[Front, tuple[Array, Array]] = {}
        updates: dict[Front, Array] = {}
        block_of, panels = self.jacobian.block_of.tolist(), self.jacobian.traces
        keys = {
            e: (block_of[e], *(self.traces.pattern(e) if len(panels[block_of[e]].rows) > 1 else ()))
            for front in self.ordering.fronts
            for e in front.elements
        }
        shared, waiting = dict[tuple, Array](), Counter(keys.values())

        def contribution(element: int) -> Array:
            index, key = block_of[element], keys[element]
            waiting[key] -= 1
            if (known := shared.get(key) if waiting[key] else shared.pop(key, None)) is not None:
                return known
            rows, pairs = self.blocks[index].traces, self._pairs[index]
            if pairs and not np.iscomplexobj(rows):  # each complex column is then there twice
                rows = np.sqrt(0.5) * pairs.of_rows(rows)
            rows = self.traces.reduce(element, rows)
            product = rows.conj() @ rows.T
            if waiting[key] and product.nbytes * len(shared) < _MOST_SHARED_BYTES:
                shared[key] = product
            return product

        def eliminate(front: Front) -> None:
            sources = [*map(contribution, front.elements), *map(updates.pop, front.children)]
            pivots, coupling, updates[front] = assemble(front, sources)
            np.negative(pivots, out=pivots)
            pivots.flat[:: len(pivots) + 1] += 1 + shift
            if not lapack.cholesky(pivots):
                raise _Indefinite
            lapack.divide_columns(pivots, coupling)
            lapack.add_gram(updates[front], coupling)
            self.fronts[front] = pivots, coupling

        def eliminate_all(fronts: list[Front]) -> None:
            for front in fronts:
                eliminate(front)

        for stage in self.ordering.stages(threads()):
            parallel_map(eliminate_all, stage, [sum(front.cost - _CALLS for front in fronts) for fronts in stage])

    def triangles(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each block: the elements that share it, their columns, and its factor R, which may be complex."""
        return zip((own.elements for own in self.jacobian.traces), self.columns, (own.upper for own in self.blocks))

    def solve(self, gradient: Array) -> Array:
        """x with (J^T J + D^2) x = gradient, up to the rounding of the factors. It may be a stack (count, unknowns)."""
        elements = self._elements(gradient)
        reduced, rows = elements.forward(gradient)
        solution, shared = np.empty(gradient.shape), self.traces.gather(rows)
        solve_fronts([(front, *self.fronts[front]) for front in self.ordering.fronts], shared)
        return elements.backward(reduced, self.traces.scatter(shared), solution)


def assemble(front: Front, sources: list[Array]) -> tuple[Array, Array, Array]:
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
