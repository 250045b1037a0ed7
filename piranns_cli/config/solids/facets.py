"""The smooth faces of closed surfaces of triangles, and how far the triangles are from them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from piranns_cli.arrays import Array
from piranns_cli.problem.triangles import area_vectors

_FLAT = 1e-3  # radians: a smaller bend is the rounding of a flat face
_RADII, _THICKNESSES = 2, 3  # the powers of those that a result is taken to depend on: an area, and a bending stiffness


def components(count: int, first: Array, second: Array) -> Array:
    """A label for each of so many things, which those share that the pairs join."""
    return np.asarray(connected_components(coo_array((np.ones(len(first)), (first, second)), (count, count)), False)[1])


def edges(triangles: Array) -> tuple[Array, Array]:
    """(3 m, 2) the ends of each triangle's edges, and a number that equal edges share."""
    ends = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64)
    return ends, np.unique(ends.min(axis=1) << 32 | ends.max(axis=1), return_inverse=True)[1]


def twins(numbers: Array) -> Array:
    """(2, n): the places of each number that stands just twice."""
    places = np.flatnonzero(np.bincount(numbers)[numbers] == 2)
    return places[np.argsort(numbers[places], kind="stable")].reshape(-1, 2).T


def smooth_faces(vertices: Array, triangles: Array, sharp: float, known: Array | None) -> tuple[Array, float, float]:
    """Each triangle's face, the relative error that the facets cause, and the most by which they miss the faces.

    Triangles with the same `known` number are on one face in any case, and a bend between others is the part's own.
    Facets of width w that bend by an angle a lie a w / 12 inside the curve on average, which is a^2 / 12 of its radius.
    """
    (ends, numbers), vectors = edges(triangles), area_vectors(corners := vertices[triangles])
    areas = np.linalg.norm(vectors, axis=1)
    first, second = (pairs := twins(numbers)) // 3
    lengths = np.linalg.norm(np.subtract(*vertices[ends[pairs[0]].T]), axis=1)
    widths = 2 * np.minimum(areas[first], areas[second]) / np.maximum(lengths, 1e-300)
    sines = np.linalg.norm(np.cross(vectors[first], vectors[second]), axis=1)
    angles = np.arctan2(sines, (vectors[first] * vectors[second]).sum(axis=1))
    gentle = (angles < sharp) & (widths > 1e-6 * lengths)
    within = gentle if known is None else known[first] == known[second]
    faces = components(len(triangles), first[gentle | within], second[gentle | within])
    bent = within & (angles > _FLAT) & (angles < np.pi / 3)
    face, angles, strips, widths = faces[first[bent]], angles[bent], (lengths * widths)[bent], widths[bent]
    radial = np.bincount(face, strips * angles**2 / 12, len(faces)) / np.maximum(
        np.bincount(faces, areas, len(faces)), 1e-300
    )
    volume = ((corners[:, 0] - vertices[0]) * vectors).sum() / 3
    error = _RADII * radial.max() + _THICKNESSES * (strips * angles * widths).sum() / 12 / volume
    return faces, float(error), float((angles * widths).max(initial=0) / 8)
