"""From segments of rows to the blocks of a Jacobian."""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial

import numpy as np

from piranns_cli.arrays import Array, offsets
from piranns_cli.forms.rows import FormRows, TraceRows
from piranns_cli.forms.traces import trace_unknowns
from piranns_cli.linalg import lapack
from piranns_cli.linalg.condensation import as_factorised
from piranns_cli.linalg.jacobian import Block, InteriorRows, Jacobian, Layout
from piranns_cli.memory import reserve
from piranns_cli.space.space import Space
from piranns_cli.threads import parallel_map

Segment = tuple[FormRows | TraceRows, int, int]  # some rows, one of their segments, and its length
BlockCache = dict[Hashable, Block]
_FROZEN = 1e40  # the damping of a component that does not exist on an element, which no solve then moves


class Assembly:
    space: Space
    pde: FormRows
    absent: Array  # (components, elements)

    def _lay_out(
        self,
        own: Sequence[FormRows],
        joints: Sequence[TraceRows],
        interface: Sequence[FormRows],
        components: int,
        paired: bool,
    ) -> None:
        """Give every segment its place: element after element, each one's traces last."""
        self._parts: list[FormRows | TraceRows] = [*own, *joints, *interface]
        count = len(self.space)
        element, lengths = (np.concatenate([getattr(p, name) for p in self._parts]) for name in ("element", "lengths"))
        self._order = np.argsort(element, kind="stable")
        starts = np.empty(len(element), np.int64)
        starts[self._order] = offsets(lengths[self._order])[:-1]
        first = offsets([len(part.element) for part in self._parts])
        for part, start, stop in zip(self._parts, first, first[1:]):
            part.starts = starts[start:stop]
        self._first_segments = offsets(np.bincount(element, minlength=count)).tolist()
        self._segments = [(part, i, length) for part in self._parts for i, length in enumerate(part.lengths.tolist())]
        self._traces = np.bincount(element[first[len(own)] :], lengths[first[len(own)] :], count).astype(int).tolist()
        first_rows = offsets(np.bincount(element, lengths, count))
        emphasized = self.pde.emphasis.by_degree is not None
        traces = partial(trace_unknowns, count, int(first_rows[-1]), joints, interface, paired, emphasized)
        self._unfinished = first_rows, components, traces

    @cached_property
    def layout(self) -> Layout:
        """Made when it is needed, which a check of the data does not do."""
        first_rows, components, traces = self._unfinished
        return Layout(first_rows, self.space.elements.first, components, traces())

    def _jacobian(self, interior: InteriorRows, cache: BlockCache) -> Jacobian:
        segment_keys = [key for part in self._parts for key in part.keys()]  # noqa: SIM118
        segment_keys = [segment_keys[i] for i in self._order.tolist()]
        first, bases = self._first_segments, self.space.elements.bases
        keys = [(basis, *segment_keys[start:stop]) for basis, start, stop in zip(bases, first, first[1:])]
        kinds: dict[Hashable, int] = {}
        block_of = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
        blocks = [cache.get(key) for key in kinds]
        cache.clear()
        missing = np.unique(block_of, return_index=True)[1][[block is None for block in blocks]]
        heights, columns = np.diff(self.layout.first_rows), self.space.elements.ranks * self.layout.components
        stored, traces = heights - self.pde.lengths * ~self.space.cut, self.layout.traces
        entries = ((stored + columns + self._traces) * columns)[missing].sum()
        entries += (10 + len(self.pde.form.terms)) * heights.sum() + (1 + traces.paired) * traces.ordering.entries
        reserve(8.0 * entries)
        new = missing.tolist()
        for part in self._parts if new else ():
            part.prepare()
        grams = self._grams(interior, {element: keys[element][:2] for element in new})
        costs = (50.0 * stored * columns)[missing].tolist()
        for element, block in zip(new, parallel_map(lambda e: self._block(e, grams.get(e)), new, costs)):
            blocks[block_of[element]] = block
        complete = [block for block in blocks if block]
        cache.update(zip(kinds, complete))
        return Jacobian(self.layout, complete, block_of, interior)

    def _grams(self, interior: InteriorRows, keys: dict[int, Hashable]) -> dict[int, Array]:
        """Of the interior rows of whole elements. They are most of the work, and equal keys share it."""
        alike: dict[Hashable, list[int]] = {}
        for element in (element for element in keys if not self.space.cut[element]):
            alike.setdefault(keys[element], []).append(element)
        firsts = [elements[0] for elements in alike.values()]
        columns = self.layout.components * self.space.elements.ranks[firsts]
        costs = self.pde.lengths[firsts] * columns * (50.0 + columns)
        unknowns = self.layout.complex_unknowns
        grams = parallel_map(lambda e: lapack.gram(as_factorised(interior.matrix(e), unknowns)), firsts, costs.tolist())
        for gram, own in zip(grams, alike.values()):
            gram.flags.writeable = len(own) == 1
        return {element: gram for gram, own in zip(grams, alike.values()) for element in own}

    def _segments_of(self, element: int) -> list[Segment]:
        own = self._order[self._first_segments[element] : self._first_segments[element + 1]]
        return [self._segments[index] for index in own.tolist()]

    def _block(self, element: int, gram: Array | None) -> Block:
        """`gram` stands in for the element's first segment, its interior."""
        basis, row = self.space.elements.bases[element], 0
        segments = self._segments_of(element)[gram is not None :]
        matrix = np.zeros((sum(length for _, _, length in segments), self.layout.components * basis.rank))
        for part, segment, length in segments:
            part.fill(segment, matrix[row : (row := row + length)])
        squares = np.einsum("ij,ij->j", matrix, matrix).reshape(self.layout.components, -1)
        if gram is not None:
            squares += np.repeat(gram.diagonal().real.reshape(-1, basis.rank), 1 + self.layout.traces.paired, axis=0)
        norms = np.sqrt(squares)
        # The features themselves are smooth, so their rows are about as large as those of the smallest mode.
        # Polynomials have no such noise, but on part of a cell they must be kept to what a network can be fitted to.
        noise = 0.0 if basis.exact and gram is not None else 3 * norms.min(axis=1, keepdims=True) * basis.noise
        # On part of a cell any mode can nearly vanish. On a whole one, the smooth modes must not be held back.
        least = norms.max(axis=1, keepdims=True) * (1 if gram is None else 1e-4)
        damping = noise + 1e-16 * np.maximum(norms, least) + 1e-100
        damping[self.absent[:, element]] = _FROZEN
        floor = np.minimum(noise, 1e-8 * norms) + 2e-16 * norms
        return Block(matrix, gram, self._traces[element], damping.ravel(), floor.ravel(), gram is None)
