"""Curves, images and their colours, on one set of axes."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from piranns_cli.arrays import Array
from piranns_cli.output.plots.canvas import Axes, label_decades
from piranns_cli.output.plots.scene import Sampled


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
        pixels = np.where(np.isnan(pixels), np.roll(pixels, shift, axis), pixels)
    return pixels


def colour_bar(figure: Figure, image: Any, axes: Axes) -> None:
    """With an arrow at an end that the values go beyond."""
    below, above = np.nanmin(image.get_array()) < image.norm.vmin, np.nanmax(image.get_array()) > image.norm.vmax
    extend = ("neither", "min", "max", "both")[bool(below) + 2 * bool(above)]
    label_decades(figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.04, 1]), extend=extend).ax.yaxis)
