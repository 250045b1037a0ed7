"""Pictures of the solution and of its error."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.output.columns import replacing
from piranns_cli.output.plots.asked import default_fields, shape_figure
from piranns_cli.output.plots.canvas import legend, panels
from piranns_cli.output.plots.drawing import at_points, colour_bar, colour_scale, draw, mark
from piranns_cli.output.plots.scene import Sampled, Scene
from piranns_cli.output.plots.views import snapshots
from piranns_cli.output.quantities import is_of, velocity
from piranns_cli.problem.formula import Inputs

_FRAMES = 48


def solution_figure(scene: Scene) -> Figure:
    if scene.shaped:
        return shape_figure(scene, list(scene.expressions) or default_fields(scene))
    return sections_figure(scene)


def sections_figure(scene: Scene) -> Figure:
    return _grid(scene, scene.parts(scene.samples), scene.samples, logarithmic=False)


def error_figure(scene: Scene) -> Figure | None:
    truth, names = scene.stored.study.truth, scene.stored.study.problem.unknowns
    if not truth.exact:
        return _reference_error(scene)
    rows = {}
    for k, exact in truth.exact.items():
        differences = [sampled.values[k].copy() for sampled in scene.samples]
        for sampled, difference in zip(scene.samples, differences):
            inside = np.isfinite(difference)
            difference[inside] = np.abs(difference[inside] - exact(Inputs(sampled.points[inside]))[0])
        rows[f"|error in {names[k]}|"] = [difference.real for difference in differences]
    return _grid(scene, rows, scene.samples, logarithmic=True)


def _reference_error(scene: Scene) -> Figure | None:
    truth, names, view = scene.stored.study.truth, scene.stored.study.problem.unknowns, scene.samples[0].view
    if truth.reference_points is None:
        return None
    points = truth.reference_points
    values = scene.stored.evaluate(points, iteration=scene.iteration)
    figure, grid = panels(len(truth.reference), 1, scene.title, view.size)
    for axes, (k, reference) in zip(grid[:, 0], truth.reference.items()):
        error = np.abs(values[k] - reference)
        if len(view.axes) == 1:
            axes.semilogy(points[:, 0], np.maximum(error, 1e-17), ".")
        else:
            colour_bar(figure, at_points(axes, view.shown(points[:, view.axes]), error), axes)
        view.frame(axes)
        axes.set_title(f"|error in {names[k]}| at the reference points", parse_math=False)
    return figure


def _grid(scene: Scene, rows: dict[str, list[Array]], samples: list[Sampled], logarithmic: bool) -> Figure:
    width, height = samples[0].view.size
    across = len(samples) == 1 and len(rows) <= 4 and width < 6
    size = (width - 0.9, height - 0.3) if len(samples) > 1 else (width, height)
    figure, grid = panels(*((1, len(rows)) if across else (len(rows), len(samples))), scene.title, size)
    for line, (name, values) in zip(grid.T if across else grid, rows.items()):
        colours = colour_scale(values, logarithmic)
        for axes, sampled, own in zip(line, samples, values):
            image = draw(axes, sampled, own, name, colours)
            for peak in (each for each in scene.peaks if sampled.view.holds(each.point)):
                if is_of(scene.stored, peak, name):
                    place = sampled.view.shown(peak.point[list(sampled.view.axes)])
                    place = place if image else np.append(place, np.interp(place, sampled.nodes[0], own))
                    mark(axes, scene.stored, peak, place)
        if image:
            colour_bar(figure, image, axes)
    return figure


def snapshots_figure(scene: Scene) -> Figure | None:
    """Curves at several times, for one space axis. With more, the solution's own figure shows snapshots."""
    if scene.domain.time != 1:
        return None
    samples = [scene.sample(view, 0) for view in snapshots(scene.domain, scene.focus, scene.materials, 6)]
    rows = scene.parts(samples)
    figure, grid = panels(len(rows), 1, scene.title, (5.6, 3.0))
    for axes, (name, values) in zip(grid[:, 0], rows.items()):
        for sampled, own, shade in zip(samples, values, np.linspace(0, 0.9, len(samples))):
            axes.plot(sampled.nodes[0], own, color=colormaps["viridis"](shade), label=sampled.view.label)
        axes.set(xlabel=scene.domain.axes[0], xlim=samples[0].view.bounds, ylabel=name)
        legend(axes, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def streamlines_figure(scene: Scene) -> Figure | None:
    """For a plane flow."""
    problem = scene.stored.study.problem
    if problem.is_complex or scene.domain.axes[:3] not in (("x", "y"), ("x", "y", "t")) or not velocity(problem):
        return None
    first = problem.unknowns.index(velocity(problem)[0])
    sampled = scene.samples[-1]
    figure, ((axes,),) = panels(1, 1, scene.title, sampled.view.size)
    speed = np.hypot(*sampled.values[first : first + 2])
    colour_bar(figure, draw(axes, sampled, speed, "speed and streamlines", colour_scale([speed], False)), axes)
    u, v = (
        np.ma.masked_invalid(values.reshape(len(sampled.nodes[0]), -1).T)
        for values in sampled.values[first : first + 2]
    )
    axes.streamplot(*sampled.nodes, u, v, color="white", density=1.5, linewidth=0.5, arrowsize=0.6)
    return figure


def animate(scene: Scene, path: Path) -> Path:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    if not scene.domain.time:
        lacking = "time" if scene.domain.time is None else "space"
        raise InputError(f"the problem has no {lacking} axis", "Leave out --animate.", file=scene.stored.path)
    samples = [scene.sample(view, 140) for view in snapshots(scene.domain, scene.focus, scene.materials, _FRAMES)]
    rows, frames = scene.parts(samples), []
    figure, (line,) = panels(1, len(rows), scene.title, samples[0].view.size)
    canvas, colours = FigureCanvasAgg(figure), [colour_scale(values, False) for values in rows.values()]
    for index, sampled in enumerate(samples):
        for axes, (name, values), own in zip(line, rows.items(), colours):
            for artist in (*axes.lines, *axes.images, *axes.collections):
                artist.remove()
            image = draw(axes, sampled, values[index], name, own)
            if not image:
                margin = 0.05 * (own["norm"].vmax - own["norm"].vmin)
                axes.set_ylim(own["norm"].vmin - margin, own["norm"].vmax + margin)
            elif not index:
                colour_bar(figure, image, axes)
        canvas.draw()
        figure.set_layout_engine("none")  # so that the frames do not shift
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    with replacing(path, "wb") as stream:
        frames[0].save(stream, "GIF", save_all=True, append_images=frames[1:], duration=80, loop=0)
    return path
