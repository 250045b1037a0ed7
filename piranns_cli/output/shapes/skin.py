"""A surface of triangles with its sharp edges, on which a field is shown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.arrays import Array, offsets, ranges
from piranns_cli.config.solids import facets
from piranns_cli.problem.triangles import area_vectors, clipped

_SHARP = np.radians(28)


@dataclass(frozen=True)
class Skin:
    points: Array  # (n, axes) of the domain
    places: Array  # (n, 3) in the picture. Those of a section have no third coordinate
    normals: Array  # (n, 3) outward, and smooth up to the sharp edges
    triangles: Array  # (m, 3)
    edges: Array  # (k, 2)
    origins: Array  # (m,) the triangle that each was cut from

    @classmethod
    def joined(cls, parts: Sequence["Skin"]) -> "Skin":
        first = offsets([len(own.points) for own in parts])
        parts = [replace(own, triangles=own.triangles + n, edges=own.edges + n) for own, n in zip(parts, first)]
        return cls(*(np.concatenate([getattr(own, name) for own in parts]) for name in cls.__annotations__))

    @property
    def size(self) -> float:
        return float(np.ptp(self.places, axis=0).max())

    def moved(self, shifts: Array) -> "Skin":
        """The normals turn as the triangles around them do."""
        places, turns = self.places + shifts, np.zeros(self.normals.shape)
        if places.shape[1] == 3:
            before, after = (area_vectors(own[self.triangles]) for own in (self.places, places))
            np.add.at(turns, self.triangles, (unit(after) * np.linalg.norm(before, axis=1)[:, None] - before)[:, None])
            areas = np.bincount(self.triangles.ravel(), np.repeat(np.linalg.norm(before, axis=1), 3), len(places))
            turns /= areas[:, None] + 1e-300
        return replace(self, places=places, normals=unit(self.normals + turns))

    def mirrored(self, column: int, position: float, seam: Array) -> "Skin":
        """With its image in a plane. `seam` are the points in that plane, which is no longer a boundary."""
        signs, kept = 1 - 2 * (np.arange(3) == column), ~seam[self.triangles].all(axis=1)
        own = replace(self, triangles=self.triangles[kept], origins=self.origins[kept])
        own = replace(own, edges=self.edges[~seam[self.edges].all(axis=1)])
        places = self.places.copy()
        places[:, column] = 2 * position - places[:, column]
        image = replace(own, places=places, normals=self.normals * signs, triangles=own.triangles[:, ::-1])
        return Skin.joined([own, image])


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300))


def creased(places: Array, triangles: Array) -> tuple[Array, Array]:
    """Each triangle's normals at its corners (m, 3, 3), and the sharp edges (k, 2).

    Corners that meet across a gentle edge share the mean of their triangles' normals.
    """
    vectors, (ends, numbers) = area_vectors(places[triangles]), facets.edges(triangles)
    first, second = facets.twins(numbers)
    gentle = (unit(vectors)[first // 3] * unit(vectors)[second // 3]).sum(axis=1) > np.cos(_SHARP)
    a, b = first[gentle], second[gentle]  # an edge begins at its own corner, and ends at the next
    fans = facets.components(len(ends), np.append(a, _next(a)), np.append(_next(b), b))
    sums = np.zeros((len(ends), 3))
    np.add.at(sums, fans, np.repeat(unit(vectors) * np.linalg.norm(vectors, axis=1)[:, None] ** 0.5, 3, axis=0))
    return unit(sums[fans]).reshape(-1, 3, 3), ends[first[~gentle]]


def _next(corners: Array) -> Array:
    return corners - corners % 3 + (corners + 1) % 3


def divided(corners: Array, width: float) -> tuple[Array, Array]:
    """Triangles (m, 3, n), cut by the planes of a grid along their first three columns; and where each is from."""
    origins = np.arange(len(corners))
    for axis in range(3):
        start = corners[:, :, axis].min() - 0.37 * width
        first, last = (((own(corners[:, :, axis], axis=1) - start) // width).astype(int) for own in (np.min, np.max))
        counts = last - first + 1
        owner, low = np.repeat(np.arange(len(corners)), counts), start + width * ranges(first, counts)
        low = np.tile(low[:, None], 3)
        corners, rows = clipped(corners[owner], low, low + width, [axis])
        origins = origins[owner[rows]]
    return corners, origins


def stepped(segments: Array, width: float) -> Array:
    """Segments (k, 2, 3), in parts that are no longer than the width."""
    counts = 1 + (np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) // width).astype(int)
    start, stop = np.repeat(segments, counts, axis=0).swapaxes(0, 1)
    shares = (ranges(0 * counts, counts)[:, None] + [0, 1]) / np.repeat(counts, counts)[:, None]
    return np.asarray(start[:, None] + shares[:, :, None] * (stop - start)[:, None])


def welded(rows: Array, precision: Array | float) -> tuple[Array, Array]:
    """The distinct ones, and which of those each is."""
    keys = np.round(rows / precision).astype(np.int64) @ np.random.default_rng(0).integers(2**62, size=rows.shape[1])
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], numbers
