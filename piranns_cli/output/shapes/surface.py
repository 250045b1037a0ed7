"""The boundary of a domain with three space axes."""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.output.shapes.contouring import contoured
from piranns_cli.output.shapes.skin import Skin, creased, divided, stepped, unit, welded
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.solid import Solid
from piranns_cli.problem.triangles import area_vectors

_SQUARES = 9000  # that the surface is divided into, about
_DETAIL = 4  # times finer than those: nearer vertices of a solid are merged
_LEAST_ALONG = 8  # cells along an axis


class Surface(NamedTuple):
    skin: Skin
    anchors: Array  # for each of the skin's `origins`, a point of the true boundary
    normals: Array  # and the normal there, in the domain's axes


def surface_of(domain: Domain, corner: Array | None = None) -> Surface:
    """At the end of its time. With a `corner` (2, 3), what lies in that box is cut away."""
    if corner is None and (solid := _only_solid(domain)):
        return _of_a_solid(domain, solid)

    def inside(points: Array) -> Array:
        cut = corner is not None and ((corner[0] < points) & (points < corner[1])).all(axis=1)
        return np.asarray(domain.holds(_timed(domain, points)) & np.logical_not(cut))

    vertices, triangles, anchors, normals = contoured(inside, _lines(domain, corner))
    real = np.ones(len(triangles), bool)
    if "theta" in domain.axes:  # the axis and the seam of a whole turn are no surfaces
        whole = np.isclose(domain.extent[1], 2 * np.pi)
        ends = np.abs(anchors[:, [1]] - [domain.low[1], domain.high[1]]).min(axis=1) < 1e-6
        real = (anchors[:, 0] > 0) & ~(ends & whole) & (np.median(vertices[triangles, 0], axis=1) > domain.slack[0])
    places, kept = domain.cartesian(vertices), np.flatnonzero(real)
    smooth, edges = creased(places, triangles[kept])
    corners = np.concatenate([vertices[triangles[kept]], smooth], axis=2)
    return Surface(_skin(domain, corners, vertices[edges], kept), _timed(domain, anchors), _timed(domain, normals, 0))


def _only_solid(domain: Domain) -> Solid | None:
    """If the domain's surface is that of one solid, in full."""
    if len(domain.solids) != 1 or len(domain.keep) != 1 or domain.remove or domain.axes[:3] != ("x", "y", "z"):
        return None
    (solid,), (region,) = domain.solids, domain.keep.values()
    whole = np.allclose(solid.box, [domain.low[:3], domain.high[:3]], 0, solid.slack)
    return solid if whole and len(region.surfaces) == 1 and region.surfaces[0].free == [0, 1, 2] else None


def _of_a_solid(domain: Domain, solid: Solid) -> Surface:
    anchors, normals = _timed(domain, solid.triangles.mean(axis=1)), _timed(domain, solid.normals, 0)
    steps = 16 * solid.precision * normals
    kept = np.flatnonzero(domain.holds(anchors - steps) & ~domain.holds(anchors + steps))
    width = min((solid.areas[kept].sum() / _SQUARES) ** 0.5, solid.size / 40)
    vertices, triangles = welded(solid.triangles[kept].reshape(-1, 3) - solid.box[0], width / _DETAIL)
    vertices, triangles = vertices + solid.box[0], triangles.reshape(-1, 3)
    proper = np.linalg.norm(area_vectors(vertices[triangles]), axis=1) > 0
    smooth, edges = creased(vertices, triangles[proper])
    corners, origins = divided(np.concatenate([vertices[triangles[proper]], smooth], axis=2), width)
    return Surface(_skin(domain, corners, stepped(vertices[edges], width), kept[proper][origins]), anchors, normals)


def _skin(domain: Domain, corners: Array, segments: Array, origins: Array) -> Skin:
    """From triangles (m, 3, 6) of coordinates and normals, and segments (k, 2, 3)."""
    rows = np.vstack([corners.reshape(-1, 6), np.pad(segments.reshape(-1, 3), ((0, 0), (0, 3)))])
    rows, numbers = welded(rows, np.append(1e-6 * domain.extent[:3], [0.05] * 3))
    triangles, edges = numbers[: 3 * len(corners)].reshape(-1, 3), numbers[3 * len(corners) :].reshape(-1, 2)
    return Skin(
        _timed(domain, rows[:, :3]), domain.cartesian(rows[:, :3]), unit(rows[:, 3:]), triangles, edges, origins
    )


def _timed(domain: Domain, points: Array, value: float | None = None) -> Array:
    more = (0, 0), (0, domain.dimension - 3)
    return np.pad(points, more, constant_values=domain.high[-1] if value is None else value)


def _lines(domain: Domain, corner: Array | None) -> list[Array]:
    """Nodes midway between the planes of the problem and those of an even grid, so that no thin wall is missed."""
    lengths = domain.extent[:3] * [1, domain.high[0] if "theta" in domain.axes else 1, 1]
    width, lines = (2 * (lengths @ np.roll(lengths, 1)) / (3 * _SQUARES)) ** 0.5, []
    for axis, length in enumerate(lengths):
        breaks = domain.breaks(axis)
        breaks = breaks if corner is None else np.union1d(breaks, np.clip(corner[:, axis], breaks[0], breaks[-1]))
        counts = np.ceil(np.diff(breaks) / domain.extent[axis] * max(length / width, _LEAST_ALONG)).astype(int)
        nodes = np.concatenate(
            [a + (b - a) * (np.arange(n) + 0.4987) / n for a, b, n in zip(breaks, breaks[1:], counts)]
        )
        lines.append(np.concatenate([[2 * breaks[0] - nodes[0]], nodes, [2 * breaks[-1] - nodes[-1]]]))
    return lines
