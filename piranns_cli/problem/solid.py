"""Bodies inside closed surfaces of triangles, as they come from a CAD file."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from piranns_cli.arrays import Array, groups, lattice
from piranns_cli.problem.triangles import Columns, area_vectors, overlapping

HAIRLINE = 1e-5  # of the size: bodies that are nearer touch, and a narrower gap in a surface is mended
_LARGE_FLAT = 0.03  # of the cross-section of the box: a smaller flat face gets no plane of the starting grid

_MOST_CELLS = 100  # that those planes may make
_SUPPOSED = ContextVar[tuple["Solid", int] | None]("supposed", default=None)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each body has a closed surface of its own, whose triangles face outward."""

    vertices: Array  # (n, 3)
    triangles: Array  # (m, 3) numbers of vertices
    bodies: Array  # (m,) counted from 1
    faces: Array  # (m,) the smooth face that each is on
    names: list[str]  # of the bodies
    remarks: list[str]
    precision: float  # of a coordinate
    faceting: float  # the relative error that the facets are expected to cause in a result
    sagitta: float  # by how much they miss the curved faces
    curved: bool  # whether the file has the true surfaces, so that the facets are our error and not the part
    digest: str  # of the file


class Solid:
    """A point's label is the number of the body that it is in, or 0."""

    def __init__(self, mesh: Mesh, scale: float):
        self.mesh, self.triangles, self.bodies = mesh, scale * mesh.vertices[mesh.triangles], mesh.bodies
        self.low, self.high = self.triangles.min(axis=1), self.triangles.max(axis=1)  # of each triangle
        self.box = np.array([self.low.min(axis=0), self.high.max(axis=0)])
        self.size, self.precision = float(np.ptp(self.box, axis=0).max()), scale * mesh.precision
        self.slack = 2 * scale * mesh.sagitta + 4 * self.precision  # within which a point is on the surface
        self.areas = np.linalg.norm(vectors := area_vectors(self.triangles), axis=1)
        self.normals = vectors / np.maximum(self.areas, 1e-300)[:, None]
        heights = ((self.triangles[:, 0] - self.box[0]) * vectors).sum(axis=1)
        self.volumes = np.bincount(self.bodies, heights / 3)[1:]
        self.kept: dict = {}  # see `solid_cutting.py`
        self._columns, self._shells = dict[int, Columns](), dict[int, "Shell"]()
        self._labelled = np.zeros((0, 3)), np.zeros(0, np.int64)

    def columns(self, axis: int) -> Columns:
        if axis not in self._columns:
            self._columns[axis] = Columns(self.triangles, axis)
        return self._columns[axis]

    def shell(self, dimension: int) -> "Shell":
        """The same one for every region that is made of these bodies."""
        return self._shells.setdefault(dimension, Shell(self, dimension))

    @contextmanager
    def labelling_all(self, label: int) -> Iterator[None]:
        """For asking what a condition would say of a point if that were in this body."""
        token = _SUPPOSED.set((self, label))
        try:
            yield
        finally:
            _SUPPOSED.reset(token)

    def labels(self, points: Array) -> Array:
        if (supposed := _SUPPOSED.get()) and supposed[0] is self:
            return np.full(len(points), supposed[1])
        known, labels = self._labelled
        if not np.array_equal(points, known):  # each region of a file asks about the same points
            labels = np.zeros(len(points), np.int64)
            for axis, rows in groups(np.argmin([self.columns(axis).crowding(points) for axis in range(3)], axis=0)):
                line, triangle, position, sign = self.columns(axis).hits(own := points[rows])
                labels[rows] = np.bincount(line, (position > own[line, axis]) * sign * self.bodies[triangle], len(rows))
            self._labelled = points.copy(), labels
        return labels.copy()

    def stretches(self, points: Array, axis: int, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
        """Of the lines through points, from `low` to `high`: the lines, starts, stops and labels between the hits."""
        line, triangle, position, sign = self.columns(axis).hits(points)
        line, position = np.append(line, np.arange(len(points))), np.append(position, np.full(len(points), -np.inf))
        order = np.lexsort((position, line))
        line, start, changes = (
            line[order],
            position[order],
            np.pad(-sign * self.bodies[triangle], (0, len(points)))[order],
        )
        labels, first = np.cumsum(changes), np.isinf(start)
        labels -= labels[first][line]
        stop = np.minimum(np.where(np.roll(first, -1), np.inf, np.roll(start, -1)), high[line])
        kept = (stop > (start := np.maximum(start, low[line]))) & (labels >= 0) & (labels <= len(self.volumes))
        return line[kept], start[kept], stop[kept], labels[kept]

    def nearest(self, points: Array, reach: float) -> Array:
        """The triangle that a line along an axis meets first, within `reach`; or -1."""
        found, least = np.full(len(points), -1), np.full(len(points), reach)
        for axis in range(3):
            line, triangle, position, _ = self.columns(axis).hits(points)
            np.minimum.at(least, line, distances := np.abs(position - points[line, axis]))
            found[line[distances == least[line]]] = triangle[distances == least[line]]
        return found

    def distances(self, point: Array) -> Array:
        """From a point to each triangle."""
        from trimesh.triangles import closest_point

        unit = (self.triangles - point) / self.size
        return np.asarray(np.linalg.norm(closest_point(unit, np.zeros((len(unit), 3))), axis=1) * self.size)

    def beyond(self, points: Array, triangles: Array) -> Array:
        """The labels across the surface, at points on these triangles. From CAD, each has one all over."""
        if len(self.volumes) == 1 or self.mesh.curved:
            return self.across[triangles]
        return self.labels(points + self.normals[triangles] * self._touching)

    @cached_property
    def across(self) -> Array:
        """The label beyond the middle of each triangle."""
        if len(self.volumes) == 1:
            return 0 * self.bodies
        return self.labels(self.triangles.mean(axis=1) + self.normals * self._touching)

    @property
    def _touching(self) -> float:
        return max(HAIRLINE * self.size * (not self.mesh.curved), 4 * self.precision)

    @cached_property
    def flats(self) -> list[tuple[int, float, float]]:
        """The axis, position and area of all that lies in each plane normal to an axis, the largest first."""
        found = list[tuple[int, float, float]]()
        for axis in range(3):
            level = self.low[:, axis] == self.high[:, axis]
            positions, plane = np.unique(self.low[level, axis], return_inverse=True)
            found += zip([axis] * len(positions), positions.tolist(), np.bincount(plane, self.areas[level]).tolist())
        extent = np.ptp(self.box, axis=0)
        return sorted(found, key=lambda own: -own[2] * extent[own[0]])

    @cached_property
    def levels(self) -> list[Array]:
        """Their positions along each axis, and the ends of the box."""
        return [np.union1d([own[1] for own in self.flats if own[0] == axis], self.box[:, axis]) for axis in range(3)]

    @cached_property
    def planes(self) -> list[tuple[int, float]]:
        """Planes of the grid along the large flat faces leave no slivers, and put inner edges on those of cells."""
        extent, counts, planes = np.ptp(self.box, axis=0), np.ones(3), []
        for axis, position, area in self.flats:
            if position in self.box[:, axis]:
                planes.append((axis, position))
            elif (
                area * extent[axis] > _LARGE_FLAT * extent.prod()
                and (counts + np.eye(3)[axis]).prod() <= _MOST_CELLS
                and not self._ends_in_a_fillet(axis, position)
            ):
                planes.append((axis, position))
                counts[axis] += 1
        return planes

    def _ends_in_a_fillet(self, axis: int, position: float) -> bool:
        """Whether a smooth face rises out of this plane, which would cut a cusp off the place where stresses peak."""
        lying = (self.low[:, axis] == position) & (self.high[:, axis] == position)
        for sign, reach in ((1, self.high), (-1, self.low)):
            faces = self.mesh.faces[lying & (sign * self.normals[:, axis] > 0)]
            if (sign * (reach[np.isin(self.mesh.faces, faces), axis] - position) > self.slack).any():
                return True
        return False


class Shell:
    """The surfaces of all the bodies, in the first three axes, as a `Surface`."""

    def __init__(self, solid: Solid, dimension: int):
        self.solid, self.free, self._more = solid, [0, 1, 2], ((0, 0), (0, dimension - 3))
        self.corners = self.joints = np.zeros((0, dimension))
        self.turns, self.bends = np.zeros((0, dimension), bool), np.zeros((0, 4))

    def crossings(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        starts, ends = starts[:, :3], ends[:, :3]
        moves = starts != ends
        oblique = np.flatnonzero(moves.sum(axis=1) > 1)  # these are short, and only test for the boundary
        oblique = oblique[self.solid.labels(starts[oblique]) != self.solid.labels(ends[oblique])]
        lines, fractions = [oblique], [np.full(len(oblique), 0.5)]
        for axis in range(3):
            if len(own := np.flatnonzero(moves[:, axis] & (moves.sum(axis=1) == 1))):
                line, _, position, _ = self.solid.columns(axis).hits(starts[own])
                fraction = (position - starts[own[line], axis]) / (ends - starts)[own[line], axis]
                lines.append(own[line[within := (fraction > 0) & (fraction < 1)]])
                fractions.append(fraction[within])
        return np.concatenate(lines), np.concatenate(fractions)

    def meets(self, low: Array, high: Array) -> Array:
        box, _ = overlapping(low[:, :3], high[:, :3], self.solid.low, self.solid.high)
        return np.bincount(box, minlength=len(low)) > 0

    def normals(self, points: Array) -> Array:
        """Zero away from it. On an edge, lines from a little aside find one of its faces."""
        solid, found = self.solid, np.full(len(points), -1)
        for step in (0, *lattice([np.array([-0.7, 0.7])] * 3)):
            rows = np.flatnonzero(found < 0)
            found[rows] = solid.nearest(points[rows, :3] + step * solid.slack, 2 * solid.slack)
        return np.pad(solid.normals[found] * (found >= 0)[:, None], self._more)

    def planes(self, low: Array, high: Array) -> tuple[list[tuple[int, float]], bool]:
        return self.solid.planes, False

    def islands(self, low: Array, high: Array) -> Array:
        return self.corners


class SolidFaces:
    """Some smooth faces of a solid, as a named part of the boundary."""

    def __init__(self, solid: Solid, faces: list[int]):
        triangles, self._reach = solid.triangles[np.isin(solid.mesh.faces, faces)], 32 * solid.precision
        self._low, self._high = triangles.min(axis=1) - self._reach, triangles.max(axis=1) + self._reach
        self._columns = [Columns(triangles, axis) for axis in range(3)]

    def meets(self, low: Array, high: Array) -> Array:
        return np.bincount(overlapping(low[:, :3], high[:, :3], self._low, self._high)[0], minlength=len(low)) > 0

    def holds(self, points: Array, normals: Array) -> Array:
        """A line along the axis that is nearest to the normal meets one of them there."""
        points, holds = points[:, :3], np.zeros(len(points), bool)
        near = np.flatnonzero(((self._low.min(axis=0) <= points) & (points <= self._high.max(axis=0))).all(axis=1))
        for axis, rows in groups(np.abs(normals[near, :3]).argmax(axis=1)):
            line, _, position, _ = self._columns[axis].hits(own := points[near[rows]])
            holds[near[rows[line[np.abs(position - own[line, axis]) <= self._reach]]]] = True
        return holds
