"""Many triangles (n, 3 corners, 3 axes) against many lines or boxes, at a cost of about their sum."""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, chunks, offsets, ranges

_MOST_BINS, _MOST_ENTRIES = 2e6, 2e7  # of an index
_LINES = 50_000  # at a time
_FEW_PAIRS = 50_000  # of a box and a triangle, which are tried one by one


def area_vectors(triangles: Array) -> Array:
    return np.asarray(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2)


class Hits(NamedTuple):
    line: Array
    triangle: Array
    position: Array  # along the line
    sign: Array  # 1 where the triangle faces along it, and -1 where it faces back


class Columns:
    """For lines along one axis: the triangles whose shadows fall on each bin of a grid across it."""

    def __init__(self, triangles: Array, axis: int):
        self._axes = [(axis + 1) % 3, (axis + 2) % 3]
        facing = np.flatnonzero(area_vectors(triangles)[:, axis])
        self._numbers, flat = facing, triangles[facing][:, :, self._axes]
        self._corners = np.ascontiguousarray(triangles[facing][:, :, [*self._axes, axis]].transpose(2, 1, 0))
        self._low, extent = triangles.min(axis=(0, 1))[self._axes], np.ptp(triangles, axis=(0, 1))[self._axes] + 1e-100
        # Bins of about half a triangle along each axis, as far as there is room for them.
        spans = np.ptp(flat, axis=1) / extent
        bins = 2 * len(spans) / (spans.sum(axis=0) + 1e-9) + 2 * len(spans) ** 0.5
        bins *= min(1, (_MOST_BINS / (bins.prod() + 1)) ** 0.5, _MOST_ENTRIES / (spans.sum(axis=0) @ bins + 1))
        self._bins = np.maximum(bins, 1).astype(np.int64)
        self._width = extent / self._bins
        owner, place = self._rasterised((flat - self._low) / self._width)
        self._first = offsets(np.bincount(place, minlength=self._bins.prod()))
        self._listed = owner[np.argsort(place, kind="stable")]

    def _bin(self, positions: Array, axis: int | slice = slice(2)) -> Array:
        return np.clip(positions, 0, self._bins[axis] - 1).astype(np.int64)

    def _rasterised(self, flat: Array) -> tuple[Array, Array]:
        """Each triangle with each bin that it may touch, row by row."""
        first, last = self._bin(flat[:, :, 0].min(axis=1) - 1e-6, 0), self._bin(flat[:, :, 0].max(axis=1) + 1e-6, 0)
        owner, row = np.repeat(np.arange(len(flat)), last - first + 1), ranges(first, last - first + 1)
        low, high = np.full(len(row), np.inf), np.full(len(row), -np.inf)
        for a, b in ((0, 1), (1, 2), (2, 0)):
            (u, v), (du, dv) = flat[owner, a].T, (flat[:, b] - flat[:, a])[owner].T
            enters, leaves = ((row + side - u) / np.where(du == 0, 1e-100, du) for side in (-2e-6, 1 + 2e-6))
            start, stop = np.maximum(np.minimum(enters, leaves), 0), np.minimum(np.maximum(enters, leaves), 1)
            for ends in (np.where(start <= stop, v + own * dv, np.nan) for own in (start, stop)):
                low, high = np.fmin(low, ends), np.fmax(high, ends)
        first, counts = (
            self._bin(low - 1e-6, 1),
            np.maximum(self._bin(high + 1e-6, 1) - self._bin(low - 1e-6, 1) + 1, 0),
        )
        return np.repeat(owner, counts), ranges(row * self._bins[1] + first, counts)

    def _places(self, across: Array) -> Array:
        return np.asarray(self._bin((across - self._low) / self._width) @ [self._bins[1], 1])

    def crowding(self, points: Array) -> Array:
        """How many triangles the line through each point would be tried against."""
        place = self._places(np.nan_to_num(points[:, self._axes]))
        return np.asarray(self._first[place + 1] - self._first[place])

    def hits(self, points: Array) -> Hits:
        """On the whole lines through these points."""
        parts = [self._hits(points[part], part.start) for part in chunks(len(points), _LINES) or [slice(0, 0)]]
        return Hits(*map(np.concatenate, zip(*parts)))

    def _hits(self, points: Array, start: int) -> Hits:
        """Two triangles compute the side of their common edge with opposite signs exactly, so no line slips between.

        A line through the edge itself is taken to pass a little to one side of it.
        """
        place = self._places(across := np.nan_to_num(points[:, self._axes]))
        counts = self._first[place + 1] - self._first[place]
        line, own = np.repeat(np.arange(len(points)), counts), self._listed[ranges(self._first[place], counts)]
        u, v = (self._corners[a].take(own, axis=1) - across[:, a].take(line) for a in (0, 1))
        after, before = [1, 2, 0], [2, 0, 1]
        areas = u[after] * v[before] - v[after] * u[before]  # opposite each corner
        near = np.flatnonzero((areas >= 0).all(axis=0) | (areas <= 0).all(axis=0))
        u, v, areas = u[:, near], v[:, near], areas[:, near]
        ties = np.where(v[after] == v[before], u[before] - u[after], v[after] - v[before])
        sides = np.sign(np.where(areas == 0, ties, areas))
        inside = (np.abs(sides.sum(axis=0)) == 3) & areas.any(axis=0)
        line, own, areas = line[near[inside]], own[near[inside]], areas[:, inside]
        position = (areas * self._corners[2][:, own]).sum(axis=0) / areas.sum(axis=0)
        return Hits(start + line, self._numbers[own], position, sides[0, inside].astype(np.int64))


def overlapping(low: Array, high: Array, others_low: Array, others_high: Array) -> tuple[Array, Array]:
    """The pairs of boxes, one of each set, that meet. The first set is halved until few of the second are near."""
    found, pending = [np.zeros((2, 0), np.int64)], [(np.arange(len(low)), np.arange(len(others_low)))] * bool(len(low))
    while pending:
        boxes, near = pending.pop()
        for axis, (start, stop) in enumerate(zip(low[boxes].min(axis=0), high[boxes].max(axis=0))):
            near = near[(others_low[near, axis] <= stop) & (start <= others_high[near, axis])]
        if len(boxes) > 1 and len(boxes) * len(near) > _FEW_PAIRS:
            centres = low[boxes] + high[boxes]
            order = np.argsort(centres[:, np.argmax(np.ptp(centres, axis=0))])
            pending += [(boxes[half], near) for half in np.array_split(order, 2)]
            continue
        meets = np.ones((len(boxes), len(near)), bool)
        for axis in range(low.shape[1]):
            meets &= (others_low[near, axis] <= high[boxes, axis, None]) & (
                low[boxes, axis, None] <= others_high[near, axis]
            )
        rows, columns = np.nonzero(meets)
        found.append(np.array([boxes[rows], near[columns]]))
    first, second = np.hstack(found)
    return first, second


def clipped(triangles: Array, low: Array, high: Array, axes: list[int]) -> tuple[Array, Array]:
    """The part of each triangle that is in its own box along these axes, as triangles; and which one each is from."""
    origin = np.arange(len(triangles))
    for axis, sign, bound in ((axis, *side) for axis in axes for side in ((1, low), (-1, high))):
        depths = sign * (triangles[:, :, axis] - bound[origin, axis, None])
        whole, crossed, lone, (a, b, c), (ab, ac) = _crossing(triangles, depths)
        tips = np.stack([a, ab, ac], axis=1)[lone]
        rests = [np.stack(corners, axis=1)[~lone] for corners in ((ab, b, c), (ab, c, ac))]
        triangles = np.concatenate([triangles[whole], tips, *rests])
        origin = np.concatenate([origin[whole], origin[crossed][lone], *[origin[crossed][~lone]] * 2])
    return triangles, origin


def sliced(triangles: Array, axis: int, levels: Array) -> tuple[Array, Array]:
    """The segments (n, 2, 3) in which each meets its own plane, and which one each is from.

    Seen from above, what lies behind the triangles is on their left.
    """
    _, crossed, lone, _, ends = _crossing(triangles, triangles[:, :, axis] - levels[:, None])
    segments = np.stack(ends, axis=1)
    return np.where(lone[:, None, None], segments, segments[:, ::-1]), crossed


def _crossing(triangles: Array, depths: Array) -> tuple[Array, Array, Array, Array, tuple[Array, Array]]:
    """Those with all depths positive, and those with some. Of the latter: whether only one is, their corners from the
    one that is alone on its side, and the points of depth zero on its two edges.
    """
    count = (depths > 0).sum(axis=1)
    crossed = np.flatnonzero((count == 1) | (count == 2))
    lone = count[crossed] == 1
    order = crossed, (np.argmax((depths[crossed] > 0) == lone[:, None], axis=1) + np.arange(3)[:, None]) % 3
    corners, own = triangles[order], depths[order][:, :, None]
    ab, ac = corners[0] + (corners[1:] - corners[0]) * own[0] / (own[0] - own[1:])
    return count == 3, crossed, lone, corners, (ab, ac)
