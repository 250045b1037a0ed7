"""The trace unknowns that elements share: E, whose orthonormal columns give the rows that one of them would make.

A link is the group of trace unknowns on one face.

Two sides of equal extent share their common modes. Where several small sides face a large one, they
share one polynomial over the large one, so that a hanging face costs no more unknowns than any other.

Where the loss is linear over the complex numbers, the real and imaginary parts of a trace come one after the
other, and are shared as one complex unknown. That halves the time and memory of their elimination.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from piranns_cli.arrays import Array, offsets, ranges
from piranns_cli.forms.rows import FluxRows, FormRows, TraceRows
from piranns_cli.forms.weights import emphasis_of
from piranns_cli.linalg.ordering import ordering_of
from piranns_cli.space.faces import Joint
from piranns_cli.space.features.quadrature import restriction


class _Member(NamedTuple):
    """One element's part of a link."""

    start: int  # its first row
    link: int
    size: int  # rows for each trace
    shared: int  # modes of the shared trace
    matrix: Array  # E^T: (traces, shared, size), or (traces, 1, 1) for a multiple of the first rows


class _Hanging(NamedTuple):
    """E^T on a joint of several sides."""

    matrix: Array  # (traces, shared, the modes of all sides)
    blocks: list[Array]  # each side's part of it
    side: Array  # of each entry,
    row: Array  # and its place among that side's rows


class TraceUnknowns:
    def __init__(
        self,
        elements: int,
        rows: int,
        joints: Sequence[TraceRows | FluxRows],
        interface: Sequence[FormRows],
        paired: bool,
        emphasized: bool,
    ):
        self.paired, self._emphasized = paired, emphasized
        self._members: list[list[_Member]] = [[] for _ in range(elements)]
        self._sizes: list[int] = []
        self._modes: list[int] = []  # of each trace in a link
        self._known: dict[Hashable, _Hanging] = {}
        # Rows of E^T, in pieces: their links, lengths, columns and entries.
        self._pieces: list[tuple[Array, Array, Array, Array]] = []
        self._hanging: list[tuple[int, int, int, int]] = []  # small element, large element, its rows
        for traces in joints:
            first = offsets([len(joint) for joint in traces.joints])
            plain = np.diff(first) == 2
            pairs = np.array([first[:-1][plain], first[:-1][plain] + 1])
            self._add_pairs(
                traces.element[pairs], traces.starts[pairs], traces.sizes[pairs], traces.factors_by_side[pairs]
            )
            if not plain.all():
                self._add_hanging(traces, first, np.flatnonzero(~plain).tolist())
        if interface:
            columns = [(rows.element, rows.starts, rows.patches.counts) for rows in interface]
            element, starts, sizes = map(np.array, zip(*columns))
            self._add_pairs(element, starts, sizes, np.ones((*sizes.shape, interface[0].count)))
        by_link = [{member.link: member for member in sorted(members)} for members in self._members]
        self.ordering = ordering_of(tuple(map(tuple, by_link)), tuple(size // (1 + paired) for size in self._sizes))
        self._members = [[own[link] for link in links] for own, links in zip(by_link, self.ordering.links)]
        self._rows, self.count = rows, sum(self._sizes)

    def _add_pairs(self, elements: Array, starts: Array, sizes: Array, factors: Array) -> None:
        """Arguments are (2, links), and `factors` (2, links, traces)."""
        count, traces = factors.shape[1:]
        norms = np.linalg.norm(factors, axis=0)
        entries = np.divide(factors, norms, out=np.full(factors.shape, np.sqrt(0.5)), where=norms > 0)
        shared, links = sizes.min(axis=0), len(self._sizes) + np.arange(count)
        self._sizes += (traces * shared).tolist()
        self._modes += shared.tolist()
        repeats = np.repeat(shared, traces)
        columns = [
            ranges((s[:, None] + n[:, None] * np.arange(traces)).ravel(), repeats) for s, n in zip(starts, sizes)
        ]
        values = np.repeat(entries.reshape(2, -1), repeats, axis=1)
        self._pieces.append((links, np.full(values.shape[1], 2), np.ravel(columns, order="F"), values.ravel("F")))
        for side in (0, 1):
            members = map(
                _Member,
                *(a.tolist() for a in (starts[side], links, sizes[side], shared)),
                entries[side, :, :, None, None],
            )
            for element, member in zip(elements[side].tolist(), members):
                self._members[element].append(member)

    def _add_hanging(self, traces: TraceRows | FluxRows, first: Array, chosen: list[int]) -> None:
        """The `chosen` joints. Joint i has the sides first[i]:first[i + 1]."""
        largest = np.repeat(np.maximum.reduceat(traces.factors_by_side, first[:-1]), np.diff(first), axis=0)
        relative = np.maximum(traces.factors_by_side / np.maximum(largest, 1e-300), 1e-150)
        alike: dict[Hashable, list[int]] = {}
        for index in chosen:
            factors = relative[first[index] : first[index + 1]].tobytes()
            alike.setdefault((factors, *((side.modes, side.place) for side in traces.joints[index])), []).append(index)
        for key, indices in alike.items():
            sides = first[indices, None] + np.arange(len(joint := traces.joints[indices[0]]))
            if key not in self._known:
                self._known[key] = _hanging(joint, relative[sides[0]], self._emphasized)
            matrix, blocks, side_of, row = self._known[key]
            (count, shared, width), starts = matrix.shape, traces.starts[sides]
            links = range(len(self._sizes), len(self._sizes) + len(indices))
            self._sizes += [count * shared] * len(links)
            self._modes += [shared] * len(links)
            for link, index, own in zip(links, indices, starts.tolist()):
                for side, start, block in zip(joint := traces.joints[index], own, blocks):
                    self._members[side.element].append(_Member(start, link, block.shape[2], shared, block))
                    if side.measure < joint[0].measure:
                        self._hanging.append((side.element, joint[0].element, start, count * block.shape[2]))
            lengths, columns = np.full(len(links) * count * shared, width), (starts[:, side_of] + row).ravel()
            self._pieces.append((np.array(links), lengths, columns, np.tile(matrix.ravel(), len(links))))

    @cached_property
    def _transposed(self) -> "tuple[scipy.sparse.csr_array, scipy.sparse.csr_array, Array]":
        """E^T and E, and the place of each of the shared unknowns in the order of elimination."""
        empty = (np.zeros(0, np.int64),) * 3 + (np.zeros(0),)
        links, lengths, columns, entries = map(np.concatenate, zip(empty, *self._pieces))
        self._pieces = []
        matrix = scipy.sparse.csr_array((entries, columns, offsets(lengths)), shape=(len(lengths), self._rows))
        sizes, modes = (np.array(each, np.int64)[links] for each in (self._sizes, self._modes))
        if not self.paired:
            return matrix, matrix.T, ranges(self.ordering.starts[links], sizes)
        modes = np.repeat(modes, sizes)
        trace, mode = np.divmod(ranges(0 * sizes, sizes), modes)
        number = np.repeat(self.ordering.starts[links], sizes) + trace // 2 * modes + mode
        return matrix, matrix.T, 2 * number + trace % 2

    def matrix(self) -> "scipy.sparse.csr_array":
        """E^T, with its rows in the order of elimination."""
        transposed, _, places = self._transposed
        return transposed[np.argsort(places)]

    def gather(self, rows: Array) -> Array:
        """E^T rows, in the order of elimination. Like the next two, it takes a vector or a stack of them."""
        transposed, _, places = self._transposed
        shared = np.empty((*rows.shape[:-1], len(places)))
        shared.T[places] = transposed @ rows.T
        return shared.view(complex) if self.paired else shared

    def scatter(self, shared: Array) -> Array:
        _, matrix, places = self._transposed
        return np.asarray(matrix @ shared.view(float).T[places]).T

    def project(self, rows: Array) -> Array:
        """(I - E E^T) rows. Twice, since traces are far larger than their jumps and rounding leaves some behind."""
        transposed, matrix, _ = self._transposed
        columns = np.ascontiguousarray(rows.T)
        for _ in range(2):
            columns -= matrix @ (transposed @ columns)
        return np.ascontiguousarray(columns.T)

    def pairs(self, element: int) -> Array:
        """(n, 2): the real and the imaginary part of each complex one among an element's trace rows."""
        members = sorted(self._members[element])
        parts = [m.start + np.arange(len(m.matrix) * m.size).reshape(-1, 2, m.size).swapaxes(1, 2) for m in members]
        rows = np.concatenate([np.zeros((0, 2), np.int64), *(own.reshape(-1, 2) for own in parts)])
        return rows - rows[:1, :1]

    def reduce(self, element: int, trace_rows: Array) -> Array:
        """E^T times a matrix with a row for each of an element's trace rows, or pairs, in the order of its links."""
        members, columns, step = self._members[element], trace_rows.shape[1], 1 + self.paired
        first, row = min(member.start for member in members), 0
        reduced = np.empty((sum(self._sizes[member.link] for member in members) // step, columns), trace_rows.dtype)
        for start, _, size, shared, matrix in members:
            start, matrix = (start - first) // step, matrix[::step]
            rows = trace_rows[start : start + len(matrix) * size].reshape(len(matrix), size, columns)
            multiply, rows = (np.multiply, rows[:, :shared]) if matrix.shape[2] == 1 else (np.matmul, rows)
            multiply(matrix, rows, out=reduced[row : (row := row + len(matrix) * shared)].reshape(-1, shared, columns))
        return reduced

    def pattern(self, element: int) -> list[Hashable]:
        """Equal for elements that `reduce` treats alike."""
        first = min(member.start for member in self._members[element])
        return [
            (m.start - first, m.shared, m.matrix.tobytes() if m.matrix.shape[2] == 1 else id(m.matrix))
            for m in self._members[element]
        ]

    def worst_neighbour(self, values: Array) -> Array:
        """For each element, the largest of `values` among itself and those that it shares a link with."""
        elements = np.repeat(np.arange(len(values)), [len(members) for members in self._members])
        links = np.array([member.link for members in self._members for member in members], np.int64)
        by_link, worst = np.zeros(len(self._sizes)), values.copy()
        np.maximum.at(by_link, links, values[elements])
        np.maximum.at(worst, elements, by_link[links])
        return worst

    def passed_on(self, squares: Array) -> Array:
        """Changes to the elements' shares of the loss: a large side takes half the blame for those facing it."""
        small, large, starts, lengths = np.array(self._hanging, np.int64).reshape(-1, 4).T
        if not len(small):
            return np.zeros(len(self._members))
        halves = np.add.reduceat(squares[ranges(starts, lengths)], offsets(lengths)[:-1]) / 2
        return np.bincount(large, halves, len(self._members)) - np.bincount(small, halves, len(self._members))


def _hanging(joint: Joint, factors: Array, emphasized: bool) -> _Hanging:
    """`factors` (sides, traces) are those of the rows."""
    # Where no side covers the joint, each must be able to tell all of the shared trace.
    count = joint[0].modes.count if joint[0].place is None else min(side.modes.count for side in joint)
    whole = (-1.0,) * len(joint[0].widths), (1.0,) * len(joint[0].widths)
    parts = [emphasis_of(s.modes) ** emphasized * restriction(count, s.modes.count, *(s.place or whole)) for s in joint]
    stacked = np.concatenate([scale[:, None, None] * part for scale, part in zip(factors, parts)], axis=1)
    matrix, sizes = np.ascontiguousarray(np.linalg.qr(stacked)[0].swapaxes(1, 2)), np.array(list(map(len, parts)))
    side = np.repeat(np.arange(len(joint)), sizes)
    row = np.arange(len(matrix))[:, None, None] * sizes[side] + ranges(0 * sizes, sizes)
    side, row = (np.broadcast_to(own, matrix.shape).ravel() for own in (side, row))
    return _Hanging(matrix, np.split(matrix, offsets(sizes)[1:-1], axis=2), side, row)
