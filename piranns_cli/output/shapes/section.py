"""Grids that are trimmed to a shape, and with them the plane sections of a domain."""

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.config.solids import facets
from piranns_cli.output.shapes.contouring import Inside, bisected
from piranns_cli.output.shapes.skin import Skin
from piranns_cli.problem.domain import OUTSIDE, Domain

_LEAST_ALONG = 12  # cells along an axis


def grid_cells(shape: list[int]) -> Array:
    """(cells, 2^d) the corners of each, in a lattice of so many nodes along each axis."""
    corners = lattice([np.arange(count - 1) for count in shape])[:, None] + lattice([np.arange(2)] * len(shape))
    return np.asarray(np.ravel_multi_index(tuple(corners.T), shape).T)


def trimmed(holds: Inside, points: Array, cells: Array, steps: int = 40) -> tuple[Array, Array]:
    """The cells with a corner inside. Their other corners are drawn in to the surface, along edges if possible."""
    inside = holds(points)
    cells = cells[inside[cells].any(axis=1)]
    slots = np.arange(cells.shape[1])
    apart = np.bitwise_count(slots ^ slots[:, None])  # edges between two corners of a cell
    distances = np.where(inside[cells][:, None], apart, 9)  # (cells, corners, corners) to those inside
    nearest = np.take_along_axis(cells, distances.argmin(axis=2), axis=1).ravel()
    order = np.argsort(distances.min(axis=2), axis=None, kind="stable")
    used, first = np.unique(cells.ravel()[order], return_index=True)
    points, targets, beyond = points[used], points[nearest[order[first]]], np.flatnonzero(~inside[used])
    points[beyond] = bisected(holds, targets[beyond], points[beyond], steps)[0]
    return points, np.searchsorted(used, cells)


def section_of(domain: Domain, materials: Inside, axes: tuple[int, ...], through: Array, count: int) -> Skin:
    """In about `count` cells. Each material has points of its own, so that a jump stays sharp, and its own outline."""
    polar = axes == (0, 1) and domain.axes[1] == "theta"
    lengths = domain.extent[list(axes)] * [1, domain.high[0] if polar else 1]
    lengths = lengths if polar or not {"t", "theta"} & {domain.axes[a] for a in axes} else np.ones(2)
    counts = np.clip(lengths * (count / lengths.prod()) ** 0.5, _LEAST_ALONG, count / _LEAST_ALONG)
    lines = [_line(domain, axis, own) for axis, own in zip(axes, counts)]
    nodes, parts = np.tile(through, (len(lines[0]) * len(lines[1]), 1)), []
    nodes[:, axes], cells = lattice(lines), grid_cells(list(map(len, lines)))
    for material in np.setdiff1d(materials(nodes), OUTSIDE).tolist() or [-2]:
        points, quads = trimmed(lambda own, it=material: materials(own) == it, nodes, cells, 10)  # type: ignore[misc]
        triangles = np.vstack([quads[:, [0, 2, 3]], quads[:, [0, 3, 1]]])
        ends, numbers = facets.edges(triangles)
        edges, places = ends[np.bincount(numbers)[numbers] == 1], points[:, axes]
        if polar:  # the axis and the seam of a whole turn are no outline
            seam = np.isclose(domain.extent[1], 2 * np.pi) & np.isin(points[:, 1], lines[1][[0, -1]])
            edges, places = edges[~seam[edges].all(axis=1)], domain.cartesian(places)
        parts.append(Skin(points, places, np.zeros((len(points), 3)), triangles, edges, np.zeros(len(triangles), int)))
    return Skin.joined(parts)


def _line(domain: Domain, axis: int, count: float) -> Array:
    """With a node just on each side of every plane."""
    breaks, margin = domain.breaks(axis), 1e-6 * domain.extent[axis]
    counts = 1 + np.ceil(np.diff(breaks) / domain.extent[axis] * count).astype(int)
    return np.concatenate([np.linspace(a + margin, b - margin, n) for a, b, n in zip(breaks, breaks[1:], counts)])
