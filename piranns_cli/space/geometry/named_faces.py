"""The smooth faces of a boundary that formulas or drawings make, from points all over it.

Two points are on one face if a chain of near neighbours joins them, each with about the normal of the last and in about
its tangent plane. Any other point is on the face of the nearest one with its normal, and so faces end exactly at edges.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from piranns_cli.arrays import Array
from piranns_cli.space.patches import Patches

_BEND = np.radians(20)  # the most between neighbours on one face
_REACH = 0.4  # of a cell: more than the gaps between its points
_NEIGHBOURS = 24


class Boundary:
    def __init__(self, patches: Patches):
        at, count = patches.inputs, int(patches.first[-1])
        assert at.normals is not None
        widths = patches.at_points(patches.elements.widths[patches.element].max(axis=1))
        self.points, self._normals, self._scale = at.points, at.normals, float(np.median(widths))
        # Points crowd in thin strips of the quadrature, and must not use up each other's neighbours.
        boxes = np.floor(np.hstack([at.points / widths[:, None] * 12, at.normals * 12]))
        _, spread, like = np.unique(boxes, axis=0, return_index=True, return_inverse=True)
        points, normals = at.points[spread], at.normals[spread]
        self._tree = KDTree(self._places(points, normals))
        near = self._tree.query(self._tree.data, min(_NEIGHBOURS, len(spread)))[1].reshape(len(spread), -1)
        steps, means = points[near] - points[:, None], (normals[near] + normals[:, None]) / 2
        lengths = np.linalg.norm(steps, axis=2)
        smooth = (normals[near] * normals[:, None]).sum(axis=2) > np.cos(_BEND)
        smooth &= lengths < _REACH * np.maximum(widths[spread][near], widths[spread, None])
        smooth &= np.abs((steps * means).sum(axis=2)) <= np.sin(_BEND / 4) * lengths
        graph = coo_array((np.ones(smooth.sum()), (np.nonzero(smooth)[0], near[smooth])), (len(spread),) * 2)
        self._faces, self._widths = connected_components(graph, directed=False)[1], widths
        self.faces = self._faces[like.reshape(count)]

    def _places(self, points: Array, normals: Array) -> Array:
        return np.hstack([points / self._scale, normals])

    def face_of(self, points: Array, normals: Array) -> Array:
        axes = self.points.shape[1]
        return np.asarray(self._faces[self._tree.query(self._places(points[:, :axes], normals[:, :axes]))[1]])

    def nearest(self, point: Array) -> int:
        """The face. Each point stands for a small disc of it, so that one on a face is nearest to that."""
        offsets = point - self.points
        across = (offsets * self._normals).sum(axis=1)
        along = np.linalg.norm(offsets - across[:, None] * self._normals, axis=1)
        return int(self.faces[np.argmin(np.hypot(across, np.maximum(along - self._widths / 10, along / 10)))])


class SampledFaces:
    def __init__(self, boundary: Boundary, points: Array):
        self._boundary, self._faces = boundary, list(map(boundary.nearest, points))

    def meets(self, low: Array, high: Array) -> Array:
        return np.ones(len(low), bool)

    def holds(self, points: Array, normals: Array) -> Array:
        return np.isin(self._boundary.face_of(points, normals), self._faces)
