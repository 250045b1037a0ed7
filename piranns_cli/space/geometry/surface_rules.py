"""Quadrature on a solid's triangles within one box, with a number of points that does not grow with theirs."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, row_groups
from piranns_cli.problem.solid import Solid
from piranns_cli.problem.triangles import area_vectors
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.geometry.moment_fitting import Frame, corrections, fitted_weights

_ACCURACY = 1e-7  # of a polynomial's integral along an edge that is short beside the box
_BINS, _FEW = 2, 10  # along an axis for each degree; and the points in each that are not worth thinning


class Surface(NamedTuple):
    labels: tuple[int, int]  # behind it, and ahead along its normals
    points: Array
    weights: Array
    normals: Array


def on_triangles(triangles: Array, widths: Array, degree: int) -> tuple[Array, Array, Array]:
    """Points, weights, and the triangle of each. They are Gauss's on a square, whose one side shrinks to a corner.

    That corner is opposite the shortest edge, so that a needle needs few points across it.
    """
    edges = np.abs(triangles[:, [2, 0, 1]] - triangles[:, [1, 2, 0]]) @ np.divide(
        1, widths, out=0 * widths, where=widths > 0
    )
    order = (np.argmin(edges, axis=1)[:, None] + np.arange(3)) % 3
    turned, areas = np.take_along_axis(triangles, order[:, :, None], 1), np.linalg.norm(area_vectors(triangles), axis=1)
    along, across = (1 + np.searchsorted(_reaches(degree), own) for own in (edges.max(axis=1), edges.min(axis=1)))
    parts = [(np.zeros((0, 3)), np.zeros(0), np.zeros(0, np.int64))]
    for counts, rows in row_groups(np.minimum(along + 1, (degree + 3) // 2), np.minimum(across, degree // 2 + 1)):
        mixes, weights = _triangle_rule(*counts)
        rows = rows[areas[rows] > 0]
        parts.append(
            (
                (mixes @ turned[rows]).reshape(-1, 3),
                np.outer(areas[rows], weights).ravel(),
                np.repeat(rows, len(weights)),
            )
        )
    points, weights, owners = map(np.concatenate, zip(*parts))
    return points, weights, owners


@cache
def _reaches(degree: int) -> Array:
    """The longest share s of the box for n points, by Gauss's error n!^4 (2 s degree)^2n / (2n)!^3 / (2n + 1)."""
    errors = [math.factorial(n) ** 4 / math.factorial(2 * n) ** 3 / (2 * n + 1) for n in range(1, degree + 1)]
    return np.array([(_ACCURACY / error) ** (0.5 / n) / (2 * degree) for n, error in enumerate(errors, 1)])


@cache
def _triangle_rule(along: int, across: int) -> tuple[Array, Array]:
    """The shares of the three corners in each point, and its weight."""
    s, t = np.meshgrid((gauss(along)[0] + 1) / 2, (gauss(across)[0] + 1) / 2, indexing="ij")
    weights = 2 * s * np.outer(gauss(along)[1], gauss(across)[1])
    return np.column_stack([own.ravel() for own in (1 - s, s * (1 - t), s * t)]), weights.ravel()


def surface_rules(solid: Solid, points: Array, weights: Array, triangles: Array, degree: int) -> Iterator[Surface]:
    """One for each smooth face and each body beyond it. Where two bodies touch, only the first has one."""
    normals, behind = solid.normals[triangles], solid.bodies[triangles]
    for (_, *labels), rows in row_groups(solid.mesh.faces[triangles], behind, solid.beyond(points, triangles)):
        if not 0 < labels[1] <= labels[0]:
            surface = Surface((labels[0], labels[1]), points[rows], weights[rows], normals[rows])
            yield _thinned(surface, degree, solid.slack * (np.ptp(surface.normals, axis=0).max() > 1e-9))


def _thinned(surface: Surface, degree: int, ripple: float) -> Surface:
    """One of its points for each bin of a grid, with the same moments of the area and of the normal as all have."""
    labels, points, weights, normals = surface
    if len(weights) <= _FEW * (bins := _BINS * degree) ** 2:
        return surface
    axes = np.flatnonzero(np.ptp(points, axis=0) > 1e-9 * np.ptp(points, axis=0).max())
    frame = Frame((places := points[:, axes]).min(axis=0), places.max(axis=0), degree, ripple)
    # The bins are narrow at the rim, as the gaps between Gauss points are.
    angles = np.arccos(np.clip(frame.reference(places), -1, 1)) * (bins / np.pi * 0.999)
    _, owner = np.unique(angles.astype(int) @ (1 + int(bins)) ** np.arange(len(axes)), return_inverse=True)
    sums = np.bincount(owner, weights)
    centres = np.array([np.bincount(owner, weights * own) / sums for own in angles.T]).T
    order = np.lexsort((((angles - centres[owner]) ** 2).sum(axis=1), owner))
    chosen = order[np.searchsorted(owner[order], np.arange(len(sums)))]
    fewer, exact = (
        fitted_weights(frame, places[chosen], sums, frame.moments(places, weights)) if len(axes) > 1 else (sums, False)
    )
    if not exact:
        return surface
    turned = normals[chosen]
    if len(bent := np.flatnonzero(np.ptp(normals, axis=0) > 1e-9)):
        moments = np.array([frame.moments(places, weights * normals[:, axis]) for axis in bent])
        turned[:, bent] += corrections(frame, places[chosen], fewer, turned[:, bent].T, moments).T
    return Surface(labels, points[chosen], fewer, turned)
