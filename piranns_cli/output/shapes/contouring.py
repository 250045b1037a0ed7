"""The surface of any shape from a test for what is inside it, by dual contouring.

Each edge of a grid that crosses the surface gives a quadrilateral, with a corner in each of the four cells around it.
A cell's corner is the point nearest to the tangent planes at its crossings, so it lands on any sharp edge there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.output.shapes.skin import unit

Inside = Callable[[Array], Array]
_BISECTIONS = 22
_ASIDE = 0.01  # of a cell: how far from a crossing two more are taken, for its tangent plane
_FLAT = 0.01  # of the largest: along a direction with less of the normals' weight, a corner stays in the middle


class Contoured(NamedTuple):
    vertices: Array
    triangles: Array
    anchors: Array  # (m, 3) a point just beyond the true surface, for each triangle
    normals: Array  # (m, 3) outward, there


def bisected(inside: Inside, inner: Array, outer: Array, steps: int = _BISECTIONS) -> tuple[Array, Array]:
    for _ in range(steps if len(inner) else 0):
        within = inside(middle := (inner + outer) / 2)[:, None]
        inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
    return inner, outer


def contoured(inside: Inside, lines: list[Array]) -> Contoured:
    """On a grid whose outermost nodes are outside."""
    shape, units = tuple(map(len, lines)), np.array([np.diff(own).max() for own in lines])
    held, quads, parts = inside(lattice(lines)).reshape(shape), [], []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        low = np.argwhere(np.diff(held, axis=axis))
        outward, (u, v) = held[tuple(low.T)][:, None], np.roll(np.eye(3, dtype=int), -axis, axis=0)[1:]
        inner, outer = (_at(lines, low + step * own) for own in (~outward, outward))
        shifts = 0, _ASIDE * units * u, _ASIDE * units * v
        here, *aside = (bisected(inside, inner + own, outer + own)[1] / units for own in shifts)
        parts.append((here, unit(np.cross(aside[0] - here, aside[1] - here)) * (2 * outward - 1)))
        cells = np.ravel_multi_index(tuple(np.array([low - u - v, low - v, low, low - u]).T), shape)
        quads.append(np.where(outward, cells, cells[:, ::-1]))
    crossings, normals = map(np.concatenate, zip(*parts))
    cells, corners = np.unique(np.vstack(quads), return_inverse=True)
    corners, low = corners.reshape(-1, 4), np.column_stack(np.unravel_index(cells, shape))
    start, stop = _at(lines, low), _at(lines, low + 1)  # a curved edge can pass just outside a cell that meets it
    vertices = np.clip(_nearest(corners, crossings, normals) * units, 2 * start - stop, 2 * stop - start)
    own = vertices[corners] / units
    # Each is divided along the diagonal that passes nearer to the surface, which follows a sharp edge.
    misses = np.abs(((own[:, :2] + own[:, 2:]) / 2 - crossings[:, None]) @ normals[:, :, None])
    # But at a hollow corner it must begin, or one half would be folded over.
    turns = np.cross(own - np.roll(own, 1, axis=1), np.roll(own, -1, axis=1) - own) @ normals[:, :, None]
    misses -= (turns[:, :2] < 0) | (turns[:, 2:] < 0)
    corners = np.where(misses[:, 0] <= misses[:, 1], corners, np.roll(corners, 1, axis=1))
    triangles = np.vstack([corners[:, :3], corners[:, [0, 2, 3]]])
    return Contoured(vertices, triangles, np.tile(crossings * units, (2, 1)), np.tile(unit(normals / units), (2, 1)))


def _at(lines: list[Array], nodes: Array) -> Array:
    return np.column_stack([own[index] for own, index in zip(lines, nodes.T)])


def _nearest(corners: Array, crossings: Array, normals: Array) -> Array:
    """For each cell, the x that minimises the sum of (n . (x - p))^2 over its crossings p."""
    count = corners.max(initial=-1) + 1
    middles, matrices, pulls = np.zeros((count, 3)), np.zeros((count, 3, 3)), np.zeros((count, 3))
    np.add.at(middles, corners, crossings[:, None])
    middles /= np.bincount(corners.ravel())[:, None]
    np.add.at(matrices, corners, (normals[:, :, None] * normals[:, None])[:, None])
    np.add.at(pulls, corners, ((crossings[:, None] - middles[corners]) @ normals[:, :, None]) * normals[:, None])
    return np.asarray(middles + (np.linalg.pinv(matrices, _FLAT, hermitian=True) @ pulls[:, :, None])[:, :, 0])
