"""The trace unknowns that elements share: E, whose orthonormal columns give the rows that one of them would make.

A link is the group of trace unknowns on one face.


Where the loss is linear over the complex numbers, the real and imaginary parts of a trace come one after the
other, and are shared as one complex unknown. That halves the time and memory of their elimination.
"""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from piranns_cli.arrays import Array, offsets, ranges
from piranns_cli.linalg.ordering import ordering_of


class _Member(NamedTuple):
    """One element's part of a link."""

    start: int  # its first row
    link: int
    size: int  # rows for each trace
    shared: int  # modes of the shared trace
    matrix: Array  # E^T: (traces, shared, size), or (traces, 1, 1) for a multiple of the first rows


class PairedLinks(NamedTuple):
    """Links of two sides each. Arrays are (2, links)."""

    elements: Array
    starts: Array  # their first rows
    sizes: Array  # rows for each trace
    factors: Array  # (2, links, traces) on those rows


class HangingLinks(NamedTuple):
    """Links of several sides that are all alike. Arrays are (links, sides), with the largest side first."""

    matrix: Array  # E^T: (traces, shared, the rows of all sides)
    sizes: Array  # (sides,) rows for each trace
    smaller: Array  # (sides,) than the first
    elements: Array
    starts: Array


class TraceUnknowns:
    def __init__(self, elements: int, rows: int, groups: Iterable[PairedLinks | HangingLinks], paired: bool):
        self.paired = paired
        self._members: list[list[_Member]] = [[] for _ in range(elements)]
        self._sizes: list[int] = []
        self._modes: list[int] = []  # of each trace in a link
        # Rows of E^T, in pieces: their links, lengths, columns and entries.
        self._pieces: list[tuple[Array, Array, Array, Array]] = []
        self._hanging: list[tuple[int, int, int, int]] = []  # small element, large element, its rows
        for group in groups:
            (self._add_pairs if isinstance(group, PairedLinks) else self._add_hanging)(*group)
        by_link = [{member.link: member for member in sorted(members)} for members in self._members]
        self.ordering = ordering_of(tuple(map(tuple, by_link)), tuple(size // (1 + paired) for size in self._sizes))
        self._members = [[own[link] for link in links] for own, links in zip(by_link, self.ordering.links)]
        self._rows, self.count = rows, sum(self._sizes)

    def _add_pairs(self, elements: Array, starts: Array, sizes: Array, factors: Array) -> None:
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

    def _add_hanging(self, matrix: Array, sizes: Array, smaller: Array, elements: Array, starts: Array) -> None:
        (count, shared, width), blocks = matrix.shape, np.split(matrix, offsets(sizes)[1:-1], axis=2)
        links = range(len(self._sizes), len(self._sizes) + len(elements))
        self._sizes += [count * shared] * len(links)
        self._modes += [shared] * len(links)
        for link, owners, firsts in zip(links, elements.tolist(), starts.tolist()):
            for element, start, block, is_smaller in zip(owners, firsts, blocks, smaller):
                self._members[element].append(_Member(start, link, block.shape[2], shared, block))
                self._hanging += [(element, owners[0], start, count * block.shape[2])] * int(is_smaller)
        side = np.repeat(np.arange(len(sizes)), sizes)
        rows = starts[:, None, None, side] + np.arange(count)[:, None, None] * sizes[side] + ranges(0 * sizes, sizes)
        columns, lengths = (
            np.broadcast_to(rows, (len(links), *matrix.shape)),
            np.full(len(links) * count * shared, width),
        )
        self._pieces.append((np.array(links), lengths, columns.ravel(), np.tile(matrix.ravel(), len(links))))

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
