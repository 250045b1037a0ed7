"""Where elements end: against each other, against another material, or at the boundary."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, row_groups
from piranns_cli.problem.domain import OUTSIDE
from piranns_cli.problem.problem import SIDES
from piranns_cli.space.features.polynomials import spanning
from piranns_cli.space.features.quadrature import FaceModes, Rule, face_modes, face_rule
from piranns_cli.space.geometry.cutting import Boxes, cut
from piranns_cli.space.geometry.partition import Faces
from piranns_cli.space.patches import Patch
from piranns_cli.space.space import Space

_NO_CELL = -1
_NEGLIGIBLE = 1e-6  # a smaller share of a face is what rounding leaves where a surface only touches it


class Side(NamedTuple):
    """One element's part in a joint."""

    element: int
    rule: Rule
    modes: FaceModes
    measure: float
    widths: tuple[float, ...]  # along the face
    place: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # its corners within the joint, if it is a part


Joint = list[Side]  # elements of one zone that must agree on a face; the largest side comes first


class Contacts:
    def __init__(self, space: Space, merge: bool, ends_of: Array | None = None, spare: int = 0):
        """With `merge`, all the faces on one side of an element make one joint; otherwise each is its own.

        With `ends_of` (cells, d, 2), only those low and high sides of cells are searched, and only for ends of zones.
        `merge` must then be false. Every face gets `spare` further points along each axis.
        """
        self.space, self._merge, self._ends_of = space, merge, ends_of
        self.joints: list[list[Joint]] = [[] for _ in space.domain.axes]  # by the axis that they are normal to
        self.interfaces: list[tuple[Patch, Patch]] = []  # between zones; both carry the same normals
        self.boundary: list[Patch] = []  # with outward normals
        self._traces = np.zeros(len(space.partition) + 1, np.int64)  # the last entry serves _NO_CELL
        self._traces[space.elements.cells] = [
            round(space.density * basis.trace_points) + spare for basis in space.elements.bases
        ]
        self._cut = np.append(space.is_cut, False)
        for axis in range(space.domain.dimension):
            self._add_faces(axis)
        if space.crossings is not None:
            self._add_surfaces()

    def _faces(self, axis: int) -> Faces:
        """The faces between cells and those on the sides of the box."""
        partition, periodic = self.space.partition, axis in self.space.domain.periodic
        parts = [partition.faces(axis, periodic)]
        for position in () if periodic else (0, partition.end[axis]):
            low, high = partition.low.copy(), partition.low + partition.size
            cells = np.flatnonzero((high if position else low)[:, axis] == position)
            low[:, axis] = high[:, axis] = position
            nothing = np.full(len(cells), _NO_CELL)
            below, above = (cells, nothing) if position else (nothing, cells)
            parts.append(Faces(below, above, low[cells], high[cells]))
        faces = Faces(*map(np.concatenate, zip(*parts)))
        used = np.maximum(self._traces[faces.below], self._traces[faces.above]) > 0
        if self._ends_of is not None:
            zones, wanted = np.append(self.space.cell_zones, OUTSIDE), np.vstack([self._ends_of[:, axis], [False] * 2])
            used &= wanted[faces.below, 1] | wanted[faces.above, 0]
            used &= (zones[faces.below] != zones[faces.above]) | self._cut[faces.below] | self._cut[faces.above]
        return Faces(*(column[used] for column in faces))

    def _add_faces(self, axis: int) -> None:
        space, partition, faces = self.space, self.space.partition, self._faces(axis)
        cells = np.array([faces.below, faces.above])  # (2, faces)
        # Boundary data get spare points: features could pass through just enough of them, and hide their error.
        counts = self._traces[cells].max(axis=0)
        counts += (3 - counts % 2) * (self._traces[cells].min(axis=0) == 0)
        # The corners of each face in the reference coordinates of both cells, (2, faces, d).
        low, high = (2 * ((c - partition.low[cells]) / partition.size[cells]) - 1 for c in (faces.low, faces.high))
        low[0, :, axis], high[0, :, axis], low[1, :, axis], high[1, :, axis] = 1, 1, -1, -1
        owner = (faces.below == _NO_CELL).astype(int), np.arange(len(counts))
        widths = np.delete((high - low)[owner] * partition.widths[cells[owner]] / 2, axis, axis=1)
        zones = np.append(space.cell_zones, OUTSIDE)[cells]
        whole = np.ones(len(counts), bool)
        if (touched := np.nonzero(self._cut[cells]))[0].size:  # the sides and the faces
            middles = (low + high)[touched] / 2
            zones[touched] = space.domain.zones(self._just_inside(cells[touched], middles, axis))
            whole[self._add_cut_faces(axis, touched, cells, low, high, counts)] = False

        if self._merge:
            plain = ~self._cut[cells].any(axis=0) & (zones[0] == zones[1]) & (zones[0] != OUTSIDE)
            whole &= ~self._add_merged(axis, cells, plain)

        columns = cells.T, zones.T, low.swapaxes(0, 1), high.swapaxes(0, 1), counts, widths
        for pair, pair_zones, lows, highs, count, extent in zip(*(column[whole].tolist() for column in columns)):
            places = zip(pair_zones, map(tuple, lows), map(tuple, highs))
            rules = [None if zone == OUTSIDE else face_rule(count, start, stop, axis) for zone, start, stop in places]
            self._add(axis, pair, pair_zones, rules, face_modes(count, partition.dimension), math.prod(extent), extent)

    def _add_merged(self, axis: int, cells: Array, plain: Array) -> Array:
        """Join whole sides of cells that overlap, where all their faces are plain. Says which faces that covers."""
        partition, dimension = self.space.partition, self.space.partition.dimension
        sides = cells + np.array([[0], [len(partition) + 1]]) + 1  # the high sides of cells, then the low sides
        labels = np.arange(2 * len(partition) + 2)
        inner = sides[:, (cells != _NO_CELL).all(axis=0)]
        while (labels[inner[0]] != labels[inner[1]]).any():
            np.minimum.at(labels, inner, np.tile(labels[inner].min(axis=0), (2, 1)))
        merged = plain & ~np.isin(labels[sides[0]], labels[sides[:, ~plain]])
        members = np.unique(sides[:, merged])
        is_low, cell = np.divmod(members - 1, len(partition) + 1)
        across = [a for a in range(dimension) if a != axis]
        low, size = partition.low[cell][:, across], partition.size[cell][:, across]
        start, stop = np.full((len(labels), len(across)), 2**62), np.zeros((len(labels), len(across)), np.int64)
        np.minimum.at(start, labels[members], low)
        np.maximum.at(stop, labels[members], low + size)
        start, extent = start[labels[members]], (stop - start)[labels[members]]
        corners = 2 * (low - start) / extent - 1, 2 * (low + size - start) / extent - 1
        share, counts = (size / extent).prod(axis=1), self._traces[cell]
        order = np.lexsort((*corners[0].T, counts, -share, labels[members]))
        columns = labels[members], cell, is_low, counts, share, partition.widths[cell][:, across], *corners
        zones, joints = self.space.cell_zones.tolist(), dict[int, Joint]()
        for label, c, on_low, count, part, widths, *place in zip(*(column[order].tolist() for column in columns)):
            joints.setdefault(label, []).append(
                Side(
                    self.space.element_of[c, zones[c]],
                    _side_rule(count, dimension, axis, on_low),
                    face_modes(count, dimension),
                    math.prod(widths),
                    tuple(widths),
                    None if part == 1 else (tuple(place[0]), tuple(place[1])),
                )
            )
        self.joints[axis] += joints.values()
        return merged

    def _just_inside(self, cells: Array, reference: Array, axis: int) -> Array:
        """Points on the sides of cells, moved into them by a rounding error."""
        partition = self.space.partition
        points = partition.centres[cells] + reference * partition.widths[cells] / 2
        step = np.minimum(self.space.domain.rounding[axis], partition.widths[cells, axis] / 4)
        points[:, axis] -= reference[:, axis] * step
        return points

    def _add_cut_faces(self, axis: int, touched: tuple, cells: Array, low: Array, high: Array, counts: Array) -> Array:
        """Add the parts of the faces that a surface crosses on a `touched` side, and say which they were."""
        domain, others = self.space.domain, [a for a in range(low.shape[2]) if a != axis]
        start, stop = (self._just_inside(cells[touched], corner[touched], axis) for corner in (low, high))
        partition, boxes = self.space.partition, Boxes(domain, start, stop, counts[touched[1]], self.space.boxes.spare)
        planes = partition.physical(partition.low[cells[touched]] + partition.size[cells[touched]] * (low[touched] > 0))
        volume, _, _ = cut(boxes.lying_in(axis, planes[:, axis]), others)
        seen_from = np.full(len(counts), len(start))  # the first of its sides that is crossed
        np.minimum.at(seen_from, touched[1][volume.box], volume.box)
        box, points, areas = (column[seen_from[touched[1][volume.box]] == volume.box] for column in volume)
        faces, local = touched[1][box], np.zeros(points.shape)  # in [0, 1] across the face
        local[:, others] = (points - start[box])[:, others] / (stop - start)[box][:, others]
        reference = low[:, faces] + local * (high - low)[:, faces]
        zones = domain.zones(self._just_inside(cells[:, faces].ravel(), np.vstack(reference), axis)).reshape(2, -1)
        zones[cells[:, faces] == _NO_CELL] = OUTSIDE
        totals = np.bincount(faces, areas)
        for (face, *pair), part in row_groups(faces, *zones):
            if (measure := areas[part].sum()) <= _NEGLIGIBLE * totals[face]:
                continue
            weights = areas[part] / measure
            if len(others) == 1 and len(part) == counts[face]:  # one stretch of a line, with its Gauss points
                modes, extent = face_modes(len(part), 2), [measure]
            else:
                across = local[part][:, others]
                modes = FaceModes(spanning([across])[0], weights, counts[face])
                spread = np.maximum(np.ptp(across, axis=0), 1e-300)
                extent = (spread * (stop - start)[seen_from[face], others]).tolist()
            rules = [Rule(points, weights) for points in reference[:, part]]
            self._add(axis, cells[:, face].tolist(), pair, rules, modes, measure, extent)
        return faces

    def _add(
        self, axis: int, cells: list[int], zones: list[int], rules: list, modes: FaceModes, measure: float, widths: list
    ) -> None:
        below, above = map(self.space.element_of.get, zip(cells, zones))
        if below is not None and above is not None and zones[0] == zones[1]:
            self.joints[axis].append([Side(e, r, modes, measure, tuple(widths)) for e, r in zip((below, above), rules)])
            return
        side = self.space.domain.axes[axis] + SIDES[cells.index(_NO_CELL)] if _NO_CELL in cells else ""
        self._add_ends((below, above), zones, rules, measure, np.eye(self.space.domain.dimension)[axis], side)

    def _add_ends(self, elements: tuple, zones: list, rules: list, measure: float, normals: Array, side: str) -> None:
        """A surface with its normals pointing from the first element to the second."""
        behind, ahead = elements
        if behind is not None and ahead is not None:
            # See `meetings.py`: each side has the other's flags above its own, and the second one more bit.
            count = len(self.space.domain.materials)
            other = [(int(zone) << count | k << 2 * count) * (count <= 30) for k, zone in enumerate(zones[::-1])]
            first, second = (Patch(e, rule, measure, normals, "", own) for e, rule, own in zip(elements, rules, other))
            self.interfaces.append((first, second))
        elif behind is not None and zones[1] == OUTSIDE:
            self.boundary.append(Patch(behind, rules[0], measure, normals, side))
        elif ahead is not None and zones[0] == OUTSIDE:
            self.boundary.append(Patch(ahead, rules[1], measure, -normals, side))

    def _add_surfaces(self) -> None:
        space, crossings = self.space, self.space.crossings
        assert crossings is not None
        swap = crossings.behind > crossings.ahead
        normals = np.where(swap[:, None], -crossings.normals, crossings.normals)
        zones = np.sort([crossings.behind, crossings.ahead], axis=0)
        for (cell, *pair), part in row_groups(crossings.box, *zones):
            reference = 2 * (crossings.points[part] - space.partition.centres[cell]) / space.partition.widths[cell]
            measure = crossings.weights[part].sum()
            rule = Rule(reference, crossings.weights[part] / measure)
            elements = tuple(space.element_of.get((cell, zone)) for zone in pair)
            self._add_ends(elements, pair, [rule, rule], measure, normals[part], "")


@cache
def _side_rule(count: int, dimension: int, axis: int, on_low: int) -> Rule:
    low, high = [-1.0] * dimension, [1.0] * dimension
    low[axis] = high[axis] = -1.0 if on_low else 1.0
    return face_rule(count, tuple(low), tuple(high), axis)
