"""Curves, images and their colours, on one set of axes."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from piranns_cli.arrays import Array
from piranns_cli.errors import printable
from piranns_cli.output.plots.canvas import Axes, label_decades
from piranns_cli.output.plots.scene import Sampled
from piranns_cli.output.quantities import Peak
from piranns_cli.output.stored import Stored
from piranns_cli.output.table import value_text

_BAR = np.array([0.12, 1.1])  # inches: the width of a colour bar, and its least length


def colour_scale(values: list[Array], logarithmic: bool) -> dict:
    finite = np.concatenate([own[np.isfinite(own)] for own in values])
    finite = finite if len(finite) else np.zeros(1)
    if logarithmic:
        top = max(finite.max(), 1e-300)
        return {"cmap": "magma", "norm": LogNorm(max(np.percentile(finite, 5), 1e-6 * top) / 2, top, clip=True)}
    low, high = finite.min(), finite.max()
    inner = np.percentile(finite, [1, 99])
    if np.ptp(np.percentile(finite, [25, 75])) > 1e-4 * (high - low) and high - low > 20 * np.ptp(inner):
        low, high = inner  # a singular point would leave everything else one colour
    if high - low < 1e-6 * abs(high):  # or the noise on a constant would pass for a pattern
        low, high = low - 0.05 * abs(high), high + 0.05 * abs(high)
    if min(-low, high) > 0.2 * max(-low, high):
        return {"cmap": "RdBu_r", "norm": Normalize(-max(-low, high), max(-low, high))}
    return {"cmap": "viridis", "norm": Normalize(low, high if high > low else low + 1)}


def draw(axes: Axes, sampled: Sampled, values: Array, name: str, colours: dict) -> object | None:
    """A curve, or an image, which is returned for its colour bar."""
    view, image = sampled.view, None
    if len(view.axes) == 1:
        axes.plot(sampled.nodes[0], values, color="C0")
        if isinstance(colours["norm"], LogNorm):
            axes.set(yscale="log", ylim=np.array([colours["norm"].vmin, colours["norm"].vmax]) * [0.1, 3])
    else:
        pixels = _grown(values.reshape(len(sampled.nodes[0]), -1).T)
        image = axes.imshow(pixels, origin="lower", extent=view.bounds, interpolation="bilinear", **colours)
        view.outline(axes, blank=True)
    view.frame(axes, name)
    return image


def at_points(axes: Axes, points: Array, errors: Array) -> Any:
    """As an image if the points make a grid, and otherwise as dots with the largest on top."""
    colours, lines = colour_scale([errors], logarithmic=True), [np.unique(column) for column in points.T]
    if len(lines[0]) * len(lines[1]) == len(points) and min(map(len, lines)) > 1:
        pixels = errors[np.lexsort(points.T)].reshape(len(lines[1]), -1)
        return axes.pcolormesh(*lines, pixels, rasterized=True, **colours)
    order, size = np.argsort(np.nan_to_num(errors)), np.clip(1e5 / len(points), 1, 30)
    return axes.scatter(*points[order].T, size, errors[order], linewidths=0, rasterized=True, **colours)


def _grown(pixels: Array) -> Array:
    """Spread the values two pixels into the blank, which is painted over again along the true boundary."""
    for axis, shift in [(0, 1), (0, -1), (1, 1), (1, -1)] * 2:
        pixels = np.where(np.isnan(pixels), np.roll(np.pad(pixels, 1, "edge"), shift, axis)[1:-1, 1:-1], pixels)
    return pixels


def colour_bar(figure: Figure, image: Any, axes: Axes, label: str = "") -> None:
    """With an arrow at an end that the values go beyond."""
    values = np.ma.masked_invalid(image.get_array()).compressed()
    below, above = (values < image.norm.vmin).any(), (values > image.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[bool(below) + 2 * bool(above)]
    across, length = _BAR / (axes.get_position().size * figure.get_size_inches())
    length = np.clip(length, 1 if axes.axison else 0.75, 3)
    bar = figure.colorbar(image, cax=axes.inset_axes([1 + across, 0.5 - length / 2, across, length]), extend=extend)
    bar.set_label(printable(label), parse_math=False)
    label_decades(bar.ax.yaxis)


def mark(axes: Axes, stored: Stored, peak: Peak, place: Array, hidden: bool = False) -> None:
    """Its label leans toward the middle of the picture."""
    entry = stored.outputs.get(peak.name) or stored.outputs[f"{peak.name}_{stored.mode}"]
    axes.plot(*place, "o", ms=8, mfc="none", mec="white", mew=2.4, zorder=5, clip_on=False)
    axes.plot(*place, "o", ms=8, mfc="none", mec="C3", mew=1.2, zorder=6, clip_on=False)
    right, up = np.where(place > [np.mean(axes.get_xlim()), np.mean(axes.get_ylim())], -1, 1)
    axes.annotate(
        f"{peak.name} = {value_text(entry)}" + " (hidden)" * bool(hidden),
        place,
        (16 * right, 16 * up),
        textcoords="offset points",
        ha="left" if right > 0 else "right",
        va="center",
        fontsize=8,
        zorder=7,
        parse_math=False,
        annotation_clip=False,
        bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": "0.5", "lw": 0.5, "alpha": 0.92},
        arrowprops={"arrowstyle": "-", "color": "0.2", "lw": 0.6, "shrinkB": 4},
    )
