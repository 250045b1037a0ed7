"""Pictures of the solution and of its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.output.columns import replacing
from piranns_cli.output.plots.canvas import Axes, legend, panels
from piranns_cli.output.plots.views import View, snapshots, standard_views
from piranns_cli.output.result import Stored
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.problem.formula import Inputs

_FRAMES = 48


@dataclass(frozen=True)
class Sampled:
    view: View
    nodes: list[Array]
    points: Array
    values: list[Array]  # one for each unknown


@dataclass
class Scene:
    """A stored solution, or one of its iterations, ready to be drawn."""

    stored: Stored
    iteration: int | None = None

    @cached_property
    def indices(self) -> Sequence[int]:
        return self.stored.at_iteration(self.iteration)

    @cached_property
    def domain(self) -> Domain:
        """As far as the solution reaches."""
        domain, history = self.stored.study.problem.domain, self.stored.history
        if not self.stored.marched:
            return domain
        return domain.during(history[self.indices[0]]["time"][0], history[self.indices[-1]]["time"][1])

    @property
    def title(self) -> str:
        return ", ".join(
            filter(None, [self.stored.study.settings.title, f"iteration {self.iteration}" if self.iteration else ""])
        )

    @cached_property
    def focus(self) -> Array:
        """Where cuts are taken: among the smallest elements if they are much smaller, or else in the middle."""
        field = self.stored.field(self.indices[-1])
        sizes, centres = field.partition.widths[field.cells].prod(axis=1), field.partition.centres[field.cells]
        middle = self.domain.low + 0.5000001 * self.domain.extent
        small = centres[sizes <= 2 * sizes.min()]
        if sizes.max() < 30 * sizes.min() or np.ptp(small, axis=0).max() > 0.5 * self.domain.extent.max():
            return middle if self.domain.zones(middle[None])[0] != OUTSIDE or self.domain.surfaces else centres[0]
        return small[np.argmin(np.linalg.norm(small - small.mean(axis=0), axis=1))]

    def sample(self, view: View, count: int) -> Sampled:
        nodes = view.nodes(count if len(view.axes) == 2 else 1000)
        if self.domain.dimension == 1:  # small elements hold the detail
            partition = self.stored.field(self.indices[-1]).partition
            nodes = [np.union1d(nodes[0], partition.centres + partition.widths * np.linspace(-0.5, 0.5, 21))]
        points = view.points(nodes)
        return Sampled(view, nodes, points, self.stored.evaluate(points, iteration=self.iteration))

    @cached_property
    def samples(self) -> list[Sampled]:
        views = standard_views(self.domain, self.focus)
        return [self.sample(view, 420 if len(views) == 1 else 200) for view in views]

    def solution(self) -> Figure:
        return self._grid(self._parts(self.samples), self.samples, logarithmic=False)

    def error(self) -> Figure | None:
        truth, names = self.stored.study.truth, self.stored.study.problem.unknowns
        if not truth.exact:
            return self._reference_error()
        rows = {}
        for k, exact in truth.exact.items():
            differences = [sampled.values[k].copy() for sampled in self.samples]
            for sampled, difference in zip(self.samples, differences):
                inside = np.isfinite(difference)
                difference[inside] = np.abs(difference[inside] - exact(Inputs(sampled.points[inside]))[0])
            rows[f"|error in {names[k]}|"] = [difference.real for difference in differences]
        return self._grid(rows, self.samples, logarithmic=True)

    def _reference_error(self) -> Figure | None:
        truth, names, view = self.stored.study.truth, self.stored.study.problem.unknowns, self.samples[0].view
        if truth.reference_points is None:
            return None
        points = truth.reference_points
        values = self.stored.evaluate(points, iteration=self.iteration)
        figure, grid = panels(len(truth.reference), 1, self.title, view.size)
        for axes, (k, reference) in zip(grid[:, 0], truth.reference.items()):
            error = np.abs(values[k] - reference)
            if len(view.axes) == 1:
                axes.semilogy(points[:, 0], np.maximum(error, 1e-17), ".")
            else:
                _colour_bar(figure, _at_points(axes, points[:, view.axes], error), axes)
            view.frame(axes)
            axes.set_title(f"|error in {names[k]}| at the reference points", parse_math=False)
        return figure

    def _parts(self, samples: list[Sampled]) -> dict[str, list[Array]]:
        """The real things to draw, each with its values in every view."""
        problem = self.stored.study.problem
        parts = {"Re {}": np.real, "Im {}": np.imag, "|{}|": np.abs} if problem.is_complex else {"{}": np.real}
        return {
            label.format(name): [part(sampled.values[k]) for sampled in samples]  # type: ignore[operator]
            for k, name in enumerate(problem.unknowns)
            for label, part in parts.items()
        }

    def _grid(self, rows: dict[str, list[Array]], samples: list[Sampled], logarithmic: bool) -> Figure:
        width, height = samples[0].view.size
        across = len(samples) == 1 and len(rows) <= 4 and width < 6
        size = (width - 0.9, height - 0.3) if len(samples) > 1 else (width, height)
        figure, grid = panels(*((1, len(rows)) if across else (len(rows), len(samples))), self.title, size)
        for line, (name, values) in zip(grid.T if across else grid, rows.items()):
            colours = _colours(values, logarithmic)
            for axes, sampled, own in zip(line, samples, values):
                image = _draw(axes, sampled, own, name, colours)
            if image:
                _colour_bar(figure, image, axes)
        return figure

    def snapshots(self) -> Figure | None:
        """Curves at several times, for one space axis. With more, the solution's own figure shows snapshots."""
        if self.domain.time != 1:
            return None
        samples = [self.sample(view, 0) for view in snapshots(self.domain, self.focus, 6)]
        rows = self._parts(samples)
        figure, grid = panels(len(rows), 1, self.title, (5.6, 3.0))
        for axes, (name, values) in zip(grid[:, 0], rows.items()):
            for sampled, own, shade in zip(samples, values, np.linspace(0, 0.9, len(samples))):
                axes.plot(sampled.nodes[0], own, color=colormaps["viridis"](shade), label=sampled.view.label)
            axes.set(xlabel="x", xlim=samples[0].view.bounds, ylabel=name)
            legend(axes, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return figure

    def streamlines(self) -> Figure | None:
        """For a plane flow: its velocity is the first two unknowns, which some equation holds to a divergence."""
        problem = self.stored.study.problem
        rest = (0,) * (self.domain.dimension - 2)
        divergence = {(0, (1, 0, *rest)), (1, (0, 1, *rest))}
        terms = [{term[1:] for term in problem.pde.terms if term.equation == e} for e in range(len(problem.pde))]
        if problem.is_complex or self.domain.axes[:3] not in (("x", "y"), ("x", "y", "t")) or divergence not in terms:
            return None
        sampled = self.samples[-1]
        figure, ((axes,),) = panels(1, 1, self.title, sampled.view.size)
        speed = np.hypot(*sampled.values[:2])
        _colour_bar(figure, _draw(axes, sampled, speed, "speed and streamlines", _colours([speed], False)), axes)
        u, v = (np.ma.masked_invalid(values.reshape(len(sampled.nodes[0]), -1).T) for values in sampled.values[:2])
        axes.streamplot(*sampled.nodes, u, v, color="white", density=1.5, linewidth=0.5, arrowsize=0.6)
        return figure

    def animate(self, path: Path) -> Path:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        if self.domain.time is None:
            raise InputError("the problem has no time axis", "Leave out --animate.", file=self.stored.path)
        samples = [self.sample(view, 140) for view in snapshots(self.domain, self.focus, _FRAMES)]
        rows, frames = self._parts(samples), []
        figure, (line,) = panels(1, len(rows), self.title, samples[0].view.size)
        canvas, colours = FigureCanvasAgg(figure), [_colours(values, False) for values in rows.values()]
        for index, sampled in enumerate(samples):
            for axes, (name, values), own in zip(line, rows.items(), colours):
                for artist in (*axes.lines, *axes.images, *axes.collections):
                    artist.remove()
                image = _draw(axes, sampled, values[index], name, own)
                if not image:
                    margin = 0.05 * (own["norm"].vmax - own["norm"].vmin)
                    axes.set_ylim(own["norm"].vmin - margin, own["norm"].vmax + margin)
                elif not index:
                    _colour_bar(figure, image, axes)
            canvas.draw()
            figure.set_layout_engine("none")  # so that the frames do not shift
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
        with replacing(path, "wb") as stream:
            frames[0].save(stream, "GIF", save_all=True, append_images=frames[1:], duration=80, loop=0)
        return path


def _colours(values: list[Array], logarithmic: bool) -> dict:
    finite = np.concatenate([own[np.isfinite(own)] for own in values])
    finite = finite if len(finite) else np.zeros(1)
    if logarithmic:
        top = max(finite.max(), 1e-300)
        return {"cmap": "magma", "norm": LogNorm(max(np.percentile(finite, 5), 1e-6 * top) / 2, top, clip=True)}
    low, high = finite.min(), finite.max()
    inner = np.percentile(finite, [1, 99])
    if np.ptp(np.percentile(finite, [25, 75])) > 1e-4 * (high - low) and high - low > 20 * np.ptp(inner):
        low, high = inner  # a singular point would leave everything else one colour
    if min(-low, high) > 0.2 * max(-low, high):
        return {"cmap": "RdBu_r", "norm": Normalize(-max(-low, high), max(-low, high))}
    return {"cmap": "viridis", "norm": Normalize(low, high if high > low else low + 1)}


def _draw(axes: Axes, sampled: Sampled, values: Array, name: str, colours: dict) -> object | None:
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


def _at_points(axes: Axes, points: Array, errors: Array) -> Any:
    """As an image if the points make a grid, and otherwise as dots with the largest on top."""
    colours, lines = _colours([errors], logarithmic=True), [np.unique(column) for column in points.T]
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


def _colour_bar(figure: Figure, image: Any, axes: Axes) -> None:
    """With an arrow at an end that the values go beyond."""
    below, above = np.nanmin(image.get_array()) < image.norm.vmin, np.nanmax(image.get_array()) > image.norm.vmax
    extend = ("neither", "min", "max", "both")[bool(below) + 2 * bool(above)]
    figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.04, 1]), extend=extend)
