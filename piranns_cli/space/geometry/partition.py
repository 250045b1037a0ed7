"""A box divided into boxes, by halving the cells of a starting grid along any of their axes.

Positions are integers, so that adjacency is exact: a starting cell is 2^DEPTH wide.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, lattice, ranges

DEPTH = 42
ROOT = 1 << DEPTH


class Faces(NamedTuple):
    """Where pairs of cells touch along one axis. A hanging face is the part that the two have in common."""

    below: Array  # (n,) the cell on the low side
    above: Array
    low: Array  # (n, d) integer corners, in the terms of the cell below
    high: Array


@dataclass(frozen=True, eq=False)
class Partition:
    grid: tuple[Array, ...]  # the starting grid's lines along each axis
    low: Array  # (cells, d) integers
    size: Array  # (cells, d) powers of two
    grades: Array  # (cells,) which basis of the family each cell uses
    parents: Array  # (cells,) the cell of the partition that this one was refined from
    halvings: Array  # (cells,) how many times it has been halved since

    @classmethod
    def from_grid(cls, grid: list[Array], grade: int) -> "Partition":
        low = lattice([np.arange(len(lines) - 1) for lines in grid]).astype(np.int64) * ROOT
        return cls(
            tuple(grid), low, np.full_like(low, ROOT), np.full(len(low), grade), np.arange(len(low)), 0 * low[:, 0]
        )

    def __len__(self) -> int:
        return len(self.low)

    @property
    def dimension(self) -> int:
        return len(self.grid)

    @cached_property
    def end(self) -> Array:
        return np.array([(len(lines) - 1) * ROOT for lines in self.grid])

    @cached_property
    def widths(self) -> Array:
        """(cells, d). Exactly equal for like cells, so that they share their matrices."""
        roots = np.column_stack(
            [_steps(lines.astype(float).tobytes())[self.low[:, a] >> DEPTH] for a, lines in enumerate(self.grid)]
        )
        return roots * (self.size / ROOT)

    @cached_property
    def centres(self) -> Array:
        return self.physical(self.low) + self.widths / 2

    def physical(self, positions: Array) -> Array:
        columns = []
        for lines, position in zip(self.grid, positions.T):
            root = position >> DEPTH
            columns.append(lines[root] + np.append(np.diff(lines), 0)[root] * ((position - root * ROOT) / ROOT))
        return np.column_stack(columns)

    def integral(self, points: Array) -> Array:
        """The integer positions of points, moved into the box if they lie outside it."""
        columns = []
        for lines, x in zip(self.grid, points.T):
            root = np.clip(np.searchsorted(lines, x, side="right") - 1, 0, len(lines) - 2)
            fraction = np.clip((x - lines[root]) / np.diff(lines)[root] * ROOT, 0, ROOT - 1)
            columns.append(root * ROOT + fraction.astype(np.int64))
        return np.column_stack(columns)

    def can_split(self) -> Array:
        """(cells, d): whether the halves would still be far above the rounding of their coordinates."""
        return (self.size > 2) & (self.widths > 2e-12 * np.abs(self.centres))

    def restarted(self) -> "Partition":
        """The same cells, each its own parent."""
        return replace(self, parents=np.arange(len(self)), halvings=0 * self.halvings)

    def split(self, axes: Array) -> "Partition":
        """Halve each cell along the axes marked in `axes` (cells, d)."""
        origin, low, size = np.arange(len(self)), self.low, self.size
        axes = axes & self.can_split()
        for axis in range(self.dimension):
            halved = axes[origin, axis]
            repeat = np.repeat(np.arange(len(origin)), 1 + halved)
            origin, low, size = origin[repeat], low[repeat], size[repeat]
            size[halved[repeat], axis] //= 2
            upper = np.flatnonzero(repeat[1:] == repeat[:-1]) + 1
            low[upper, axis] += size[upper, axis]
        halvings = self.halvings + axes.any(axis=1)
        return Partition(self.grid, low, size, self.grades[origin], self.parents[origin], halvings[origin])

    def holds(self, positions: Array) -> Array:
        """Whether each cell's closure holds its own one of `positions` (cells, d), axis by axis."""
        return (self.low <= positions) & (positions <= self.low + self.size)

    def faces(self, axis: int, periodic: bool) -> Faces:
        if (axis, periodic) not in self._faces:
            self._faces[axis, periodic] = self._find_faces(axis, periodic)
        return self._faces[axis, periodic]

    @cached_property
    def _faces(self) -> dict[tuple[int, bool], Faces]:
        return {}

    def _find_faces(self, axis: int, periodic: bool) -> Faces:
        high = self.low + self.size
        plane = high[:, axis] % self.end[axis] if periodic else high[:, axis]
        order = np.argsort(self.low[:, axis], kind="stable")
        starts = self.low[order, axis]
        first = np.searchsorted(starts, plane, side="left")
        counts = np.searchsorted(starts, plane, side="right") - first
        belows, aboves = [], []
        for cells in np.array_split(np.arange(len(self)), 1 + counts.sum() // 2_000_000):
            below, above = np.repeat(cells, counts[cells]), order[ranges(first[cells], counts[cells])]
            for other in set(range(self.dimension)) - {axis}:
                overlap = (self.low[below, other] < high[above, other]) & (self.low[above, other] < high[below, other])
                below, above = below[overlap], above[overlap]
            belows.append(below)
            aboves.append(above)
        below, above = np.concatenate(belows), np.concatenate(aboves)
        low, top = np.maximum(self.low[below], self.low[above]), np.minimum(high[below], high[above])
        low[:, axis] = top[:, axis] = high[below, axis]
        order = np.lexsort(low.T)  # like elements then meet their faces in the same order
        return Faces(below[order], above[order], low[order], top[order])

    def too_coarse(self, ratio: int, periodic: tuple[int, ...]) -> Array:
        """(cells, d): the axes to halve in cells that face one over `ratio` times smaller along the face."""
        axes = np.zeros(self.low.shape, bool)
        for axis in range(self.dimension):
            faces = self.faces(axis, axis in periodic)
            large, small = np.concatenate([faces.below, faces.above]), np.concatenate([faces.above, faces.below])
            excess = self.size[large] > ratio * self.size[small]
            excess[:, axis] &= np.delete(excess, axis, axis=1).any(axis=1)
            np.logical_or.at(axes, large, excess)
        return axes

    def refined_while(self, rule: Callable[["Partition"], Array], most: float = np.inf) -> "Partition":
        """Halve along the axes that `rule` marks until it marks none, or there would be over `most` cells."""
        partition = self
        while (axes := rule(partition) & partition.can_split()).any():
            refined = partition.split(axes)
            if len(refined) > most:
                break
            partition = refined
        return partition

    def during(self, axes: int, start: float, end: float) -> "Partition":
        """Its first `axes`, and a time axis along which every cell runs from `start` to `end`."""
        low, size = (
            np.pad(a[:, :axes], ((0, 0), (0, 1)), constant_values=v) for a, v in ((self.low, 0), (self.size, ROOT))
        )
        return replace(self, grid=(*self.grid[:axes], np.array([start, end])), low=low, size=size)

    @property
    def separable(self) -> bool:
        """Whether halving can make it. In 3D, merging can leave cells that no plane parts."""
        try:
            return self._tree is not None
        except ValueError:
            return False

    def locate(self, points: Array) -> Array:
        """The cell that holds each point; for a point outside the box, a nearest one."""
        axes, middles, children = self._tree
        positions, node = self.integral(points), np.zeros(len(points), np.int64)
        active = np.arange(len(points) if len(self) > 1 else 0)
        here = node[active]
        while len(active):  # `take` on flat indices is several times faster than indexing by pairs
            upper = positions.take(self.dimension * active + axes.take(here)) >= middles.take(here)
            node[active] = here = children.take(2 * here + upper)
            active, here = active[inner := here > 0], here[inner]
        return -node

    @cached_property
    def _tree(self) -> tuple[Array, Array, Array]:
        """Planes that separate the cells: each node's axis, position and children, with cell c as -c."""
        high = self.low + self.size
        nodes: list[list[int]] = []
        pending = [(np.arange(len(self)), [0, 0, 0, 0], 2)]
        while pending:
            cells, parent, slot = pending.pop()
            parent[slot] = -int(cells[0]) if len(cells) == 1 else len(nodes)
            if len(cells) == 1:
                continue
            low, top = self.low[cells], high[cells]
            start, stop = low.min(axis=0), top.max(axis=0)
            for axis in np.argsort(start - stop).tolist():
                middle = int(start[axis]) + (1 << (int(stop[axis] - start[axis] - 1).bit_length() - 1))
                upper = low[:, axis] >= middle
                if upper.any() and (upper | (top[:, axis] <= middle)).all():
                    break
            else:
                raise ValueError("no plane separates the cells")
            nodes.append([axis, middle, 0, 0])
            pending += [(cells[~upper], nodes[-1], 2), (cells[upper], nodes[-1], 3)]
        table = np.array(nodes, np.int64).reshape(-1, 4)
        return table[:, 0].copy(), table[:, 1].copy(), table[:, 2:].copy()


@lru_cache(maxsize=16)
def _steps(packed: bytes) -> Array:
    """The distances between lines, with those that differ only by rounding made equal."""
    steps = np.diff(lines := np.frombuffer(packed))
    distinct = np.unique(steps)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 4 * np.spacing(np.abs(lines).max())]
    return distinct[np.searchsorted(distinct, steps, side="right") - 1]
