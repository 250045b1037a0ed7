"""A shaded surface in parallel projection, drawn from back to front. It needs no display."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.tri import Triangulation

from piranns_cli.arrays import Array
from piranns_cli.output.plots.canvas import Axes
from piranns_cli.output.shapes.skin import Skin, unit
from piranns_cli.problem.triangles import Columns, area_vectors, sliced

_EYES = unit(np.array([(0.62 * x, y, z) for z, y, x in product((0.6, -0.6), (-1, 1), (1, -1))]))
_PREFERRED = np.array([1, 0.8, 0.7, 0.7, 0.5, 0.5, 0.4, 0.4])  # from the front and from above
_LIGHT, _AMBIENT = unit(np.array([-0.1, 0.6, 1])), 0.55  # as the viewer sees it
_BEHIND = 0.006  # of the size: what is no farther behind a surface is on it


class Camera:
    """It looks from the direction `eye`, with z up."""

    def __init__(self, skin: Skin, eye: Array):
        right = unit(np.cross([0, 1e-9, 1], eye := unit(eye)))
        self.skin, self.turn = skin, np.array([right, np.cross(eye, right), eye]).T
        self.places = skin.places @ self.turn  # across, up, and toward the viewer
        self.facing = np.flatnonzero(area_vectors(self.places[skin.triangles])[:, 2] > 0)

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self.places[self.skin.triangles[self.facing]], 2)

    def sees(self, places: Array) -> Array:
        turned, seen = places @ self.turn, np.ones(len(places), bool)
        line, _, depth, _ = self._columns.hits(turned)
        seen[line[depth > turned[line, 2] + _BEHIND * self.skin.size]] = False
        return seen

    def draw(self, axes: Axes, colours: Array) -> None:
        """`colours` (facing triangles, 3, 3) are those of their corners, before the light falls on them."""
        skin, triangles = self.skin, self.skin.triangles[self.facing]
        light = _AMBIENT + (1 - _AMBIENT) * np.clip(1.08 * skin.normals @ self.turn @ _LIGHT, 0, 1)
        order = np.argsort(self.places[triangles, 2].mean(axis=1))
        x, y = self.places[triangles[order], :2].reshape(-1, 2).T
        mesh = TriMesh(Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)), rasterized=True)
        mesh.set_facecolor((colours * light[triangles, None])[order].reshape(-1, 3))
        axes.add_collection(mesh, autolim=False)
        edges = skin.edges[self.sees(skin.places[skin.edges].mean(axis=1))]
        lines = LineCollection(list(self.places[edges, :2]), colors="0.08", linewidths=0.55, capstyle="round")
        axes.add_collection(lines, autolim=False)
        low, high = self.places[:, :2].min(axis=0), self.places[:, :2].max(axis=0)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        for drawn in (mesh, lines):
            drawn.set_clip_on(False)
        axes.set_axis_off()

    def draw_contours(self, axes: Axes, values: Array, levels: Iterable[float]) -> None:
        corners = np.column_stack([self.skin.places, np.nan_to_num(values)])[self.skin.triangles[self.facing]]
        for level in levels:
            segments = sliced(corners, 3, np.full(len(corners), level))[0][:, :, :3]
            lines = segments[self.sees(segments.mean(axis=1))] @ self.turn[:, :2]
            axes.add_collection(LineCollection(list(lines), colors="0.1", linewidths=0.35), autolim=False)

    def draw_axes(self, axes: Axes) -> None:
        """Below the picture, on the left."""
        arrow = {"arrowstyle": "<-", "lw": 0.6, "color": "0.3", "shrinkA": 0, "shrinkB": 0}
        style = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center", "va": "center"}
        for name, direction in zip("xyz", self.turn[:, :2]):
            axes.annotate(
                name, (-0.08, -0.02), 22 * direction, arrowprops=arrow, annotation_clip=False, size=8, **style
            )

    @property
    def shape(self) -> Array:
        return np.asarray(np.ptp(self.places[:, :2], axis=0))


def best_camera(skin: Skin, values: Array, marks: Sequence[Array] = ()) -> Camera:
    """One that shows the most of the surface and of the changes in these values, and the first mark if one can."""
    corners, vectors = np.nan_to_num(values)[skin.triangles], area_vectors(skin.places[skin.triangles])
    interest = np.abs(corners.mean(axis=1) - np.median(corners))
    scores = np.maximum(_EYES @ vectors.T, 0) @ (interest + 0.5 * interest.mean() + 1e-300) * _PREFERRED
    cameras = (Camera(skin, eye) for eye in _EYES[np.argsort(-scores, kind="stable")])
    first = next(cameras)
    if not marks or first.sees(marks[0][None])[0]:
        return first
    return next((camera for camera in cameras if camera.sees(marks[0][None])[0]), first)
