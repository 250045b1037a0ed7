"""The elements, shaded by the width of their networks."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from piranns_cli.arrays import Array, lattice
from piranns_cli.output.plots.canvas import Axes, panels
from piranns_cli.output.plots.scene import Scene
from piranns_cli.space.fields.stepped import SteppedField

_MOST_STEPS = 300  # that are drawn


def partition_figure(scene: Scene) -> Figure:
    boxes = []
    for field in map(scene.stored.field, scene.indices):
        centres, halves = field.partition.centres[field.cells], field.partition.widths[field.cells] / 2
        if isinstance(field, SteppedField) and scene.domain.dimension < 3:  # each step as a row of boxes
            times = np.append(
                field.times[:-1][:: 1 + len(field.times) * len(scene.indices) // _MOST_STEPS], field.times[-1]
            )
            centres, halves = (np.tile(own, (len(times) - 1, 1)) for own in (centres, halves))
            halves[:, -1] = np.repeat(np.diff(times) / 2, len(field.cells))
            centres[:, -1] = np.repeat(times[:-1], len(field.cells)) + halves[:, -1]
        boxes.append(
            (
                centres - halves,
                centres + halves,
                np.resize([len(network.B) for network in field.networks], len(centres)),
            )
        )
    low, high, features = map(np.concatenate, zip(*boxes))
    views, title = scene.views, "elements and steps" if scene.stored.marched else f"{len(low)} elements"
    solid = scene.domain.axes == ("x", "y", "z")
    figure, (line,) = panels(1, len(views) + solid, scene.title, views[0].size if len(views) == 1 else (3.4, 3.3))
    if solid:
        line[0].remove()
        _wireframe(figure.add_subplot(1, 4, 1, projection="3d"), low, high, title)
    if scene.domain.dimension == 1:
        line[0].hlines((high - low)[:, 0], low[:, 0], high[:, 0], linewidth=2)
        line[0].plot(
            low[:, 0], (high - low)[:, 0], "|", high[:, 0], (high - low)[:, 0], "|", color="black", markersize=8
        )
        line[0].set(yscale="log", ylabel="length of the step" if scene.stored.marched else "width of the element")
        views[0].frame(line[0], title)
        return figure
    shading = Normalize(features.min() - 0.1 * np.ptp(features), features.max() + 0.4 * np.ptp(features) + 1e-9)
    for axes, view in zip(line[int(solid) :], views):
        place = np.minimum(view.through, scene.domain.high - 1e-9 * scene.domain.extent) + 1e-12 * scene.domain.extent
        met = np.delete((low <= place) & (place < high), view.axes, axis=1).all(axis=1)
        corners = np.where(
            [[0, 0], [1, 0], [1, 1], [0, 1]], high[met][:, None, view.axes], low[met][:, None, view.axes]
        )
        shares = np.linspace(0, 1, 24 if view.polar else 1, endpoint=False)[:, None]  # so that sides can bend
        rims = corners[:, :, None] + shares * (np.roll(corners, -1, axis=1) - corners)[:, :, None]
        if scene.stored.study.problem.moving:  # the view has t first
            rims = (
                scene.stored.solved(scene.iteration)
                .out_of_box(rims.reshape(-1, 2)[:, ::-1])[:, ::-1]
                .reshape(rims.shape)
            )
        cells = PolyCollection(
            list(view.shown(rims.reshape(len(rims), 4 * len(shares), 2))),
            array=features[met],
            cmap="Blues",
            norm=shading,
            edgecolor="0.15",
            linewidth=0.3,
        )
        axes.add_collection(cells)
        view.outline(axes, blank=True)
        view.frame(axes, title if len(views) == 1 else "")
    if np.ptp(features):
        figure.colorbar(cells, cax=axes.inset_axes([1.04, 0, 0.045, 1]), label="features N").ax.set_ylim(
            features.min(), features.max()
        )
    return figure


def _wireframe(axes: Axes, low: Array, high: Array, title: str) -> None:
    corners = lattice([np.array([False, True])] * 3)
    edges = np.array([(a, b) for a in corners for b in corners if (b & ~a).sum() == 1 and not (a & ~b).any()])
    lines = np.where(edges, high[:, None, None], low[:, None, None]).reshape(-1, 2, 3)
    axes.add_collection3d(Line3DCollection(lines, colors="C0", linewidths=0.3, alpha=0.6))
    limits = {f"{name}lim": (low[:, a].min(), high[:, a].max()) for a, name in enumerate("xyz")}
    axes.set(xlabel="x", ylabel="y", zlabel="z", title=title, **limits)
    axes.set_box_aspect(high.max(axis=0) - low.min(axis=0), zoom=0.85)
    axes.locator_params(nbins=3)
    axes.grid(False)
