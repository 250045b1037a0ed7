"""The figure for a `Plot`, whether a file asks for it or the kind of problem does."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from piranns_cli.config.plots import Plot
from piranns_cli.errors import printable
from piranns_cli.output.plots.canvas import panels
from piranns_cli.output.plots.drawing import mark
from piranns_cli.output.plots.pictures import Picture, as_number, figure_of
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.plots.views import View
from piranns_cli.output.quantities import displacement, is_of, vectors_of, velocity

_POINTS = 2000  # of a curve
_MOMENTS = 3


def view_for(scene: Scene, plot: Plot) -> View:
    """Unless it says otherwise, with two space axes or more it shows the last moment."""
    domain, through = scene.domain.within(plot.window), scene.focus.copy()
    free = [a for a in range(domain.dimension) if a not in plot.fixed]
    if domain.time in free and (len(free) > 2 or plot.line is not None):
        through[free.pop()] = domain.low[-1] if scene.stored.study.problem.backward else domain.high[-1]
    through[list(plot.fixed)] = list(plot.fixed.values())
    return View(domain, tuple(free[::-1] if domain.time in free else free), through, scene.materials)


def asked_figure(scene: Scene, plot: Plot) -> Figure:
    view = view_for(scene, plot)
    if plot.line is not None or len(view.axes) == 1:
        return _curve_figure(scene, plot, view)
    return figure_of([[Picture(scene, plot, view)]], scene.title)


def _curve_figure(scene: Scene, plot: Plot, view: View) -> Figure:
    domain, ends = view.domain, np.tile(view.through, (2, 1))
    if plot.line is None:
        ends[:, view.axes] = view.box
    else:
        ends[:, : domain.time] = plot.line
    points, moves = np.linspace(ends[0], ends[1], _POINTS), np.flatnonzero(np.ptp(ends, axis=0))
    lengths = np.linalg.norm(np.diff(domain.cartesian(points), axis=0, prepend=domain.cartesian(points[:1])), axis=1)
    along = points[:, moves[0]] if len(moves) == 1 else np.cumsum(lengths)
    entries = np.atleast_2d(scene.stored.evaluate(points, [plot.expression], scene.iteration)[0])
    values = as_number(entries)
    figure, ((axes,),) = panels(1, 1, scene.title, (5.0, 3.3))
    axes.plot(along, values, color="C0")
    if len(moves) == 1 and moves[0] in plot.mirrors:
        axes.plot(2 * plot.mirrors[moves[0]] - along, values, color="C0")
    held = domain.describe_planes([(a, ends[0, a]) for a in range(domain.dimension) if a not in moves])
    start, stop = (", ".join(f"{own:.4g}" for own in end[: domain.time]) for end in ends)
    axes.set_xlabel(domain.axes[moves[0]] if len(moves) == 1 else f"distance from ({start}) to ({stop})")
    axes.set_ylabel(printable(plot.named(entries)), parse_math=False)
    axes.set(title=held, ylim=plot.limits)
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=6)
    axes.grid(True, alpha=0.3)
    for peak in (own for own in scene.peaks if is_of(scene.stored, own, plot.expression)):
        if (gaps := np.abs((points - peak.point) / domain.extent).max(axis=1)).min() < 0.01:
            mark(axes, scene.stored, peak, np.array([along, values])[:, np.argmin(gaps)])
    return figure


def default_fields(scene: Scene) -> list[str]:
    """The unknowns, with a displacement or a velocity as one."""
    study = scene.stored.study
    entries = displacement(study.problem) or velocity(study.problem)
    vector = [name for name, own in vectors_of(study).items() if own == entries][:1]
    return [*vector, *(name for name in study.problem.unknowns if name not in entries)]


def shape_figure(scene: Scene, expressions: list[str]) -> Figure:
    """On the surface of a solid, or on a plane that is deformed. In time, at a few moments."""
    domain, rows = scene.domain, []
    times = np.linspace(domain.low[-1], domain.high[-1], _MOMENTS + 1)
    times = times[-2::-1] if scene.stored.study.problem.backward else times[1:]
    for text in expressions:
        plots = [Plot(text, " ".join(text.split()), scene.displacement)]
        plots = [replace(plots[0], fixed={domain.time: t}) for t in times] if domain.time else plots
        rows.append(alike([Picture(scene, own, view_for(scene, own)) for own in plots]))
    return figure_of(rows, scene.title)


def alike(pictures: list[Picture]) -> list[Picture]:
    """With one shape, one magnification and one point of view."""
    if len(pictures) > 1:
        *others, last = pictures
        for own in others:
            own.shared = last.skin if last.view.domain.section else None
        scale = min(own.scale for own in pictures)
        for own in pictures:
            own.scale = scale
        for own in others:
            own.plot = replace(own.plot, eye=last.camera.turn[:, 2] if last.solid else None)
    return pictures
