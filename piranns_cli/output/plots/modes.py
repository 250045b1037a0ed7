"""A sheet of mode shapes, and a complex spectrum."""

from dataclasses import replace

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from piranns_cli.config.plots import Plot
from piranns_cli.output.plots.asked import view_for
from piranns_cli.output.plots.canvas import panels
from piranns_cli.output.plots.drawing import draw
from piranns_cli.output.plots.pictures import Picture, colours_for
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.plots.views import standard_views
from piranns_cli.output.stored import Stored
from piranns_cli.output.table import value_text

_MOST_SHOWN, _MOST_DEFORMED = 20, 9
_OFF_CENTRE = 0.37  # where a solid is cut: its middle is a node of half the modes


def modes_figure(scene: Scene) -> Figure:
    """Each mode's real part; of a system, its size."""
    stored, problem = scene.stored, scene.stored.study.problem
    assert problem.eigen
    values = stored.eigenvalues[:_MOST_SHOWN]
    if scene.displacement:
        return _deformed(scene, scene.displacement)
    view = standard_views(scene.domain, scene.domain.low + _OFF_CENTRE * scene.domain.extent, scene.materials)[0]
    width, height = (0.7 * (view.size[0] - 0.8), 0.7 * view.size[1] + 0.2) if len(view.axes) > 1 else (3.0, 2.0)
    columns = min(len(values), 3 if len(values) in (5, 6, 9) or width > 3 else 4)
    figure, grid = panels(-(-len(values) // columns), columns, stored.study.settings.title, (width, height))
    # A pressure would drown the velocity that it belongs to.
    moving = [
        k for k in range(len(problem.unknowns)) if problem.orders[k * problem.parts].max() == problem.orders.max()
    ]
    for index, axes in enumerate(grid.flat[: len(values)]):
        sampled = Scene(stored.of_mode(index + 1)).sample(view, 150)
        shape = (
            sampled.values[moving[0]].real
            if len(moving) == 1
            else np.linalg.norm([sampled.values[k] for k in moving], axis=0)
        )
        top, signed = np.nanmax(np.abs(shape)) + 1e-300, len(moving) == 1
        colours = {"cmap": "RdBu_r" if signed else "viridis", "norm": Normalize(-top * signed, top)}
        draw(axes, sampled, shape, caption(stored, index), colours)
    for spare in grid.flat[len(values) :]:
        spare.remove()
    return figure


def caption(stored: Stored, index: int) -> str:
    eigen = stored.study.problem.eigen
    assert eigen
    entry = stored.outputs[f"{eigen.name}_{index + 1}"]
    size = abs(complex(entry["value"] or 0, entry.get("imag") or 0))
    return f"{index + 1}: {value_text(entry | {'error': max(entry['error'] or 0, 1e-6 * size)})}".replace("*I", "i")


def _deformed(scene: Scene, vector: str) -> Figure:
    stored, plot, pictures = scene.stored, Plot(vector, vector, vector), list[Picture]()
    for mode in range(1, 1 + min(len(stored.eigenvalues), _MOST_DEFORMED)):
        own = Scene(stored.of_mode(mode))
        own.peaks, own.materials = [], scene.materials
        pictures.append(Picture(own, plot, view_for(scene, plot), 6000, pictures[0].skin if pictures else None))
        pictures[-1].plot = replace(plot, eye=pictures[0].camera.turn[:, 2]) if mode > 1 and scene.solid else plot
    width, height = np.max([own.size for own in pictures], axis=0) * 0.7 - [0.8, 0]
    columns = min(len(pictures), 2 if len(pictures) == 4 or width > 3 else 3)
    figure, grid = panels(-(-len(pictures) // columns), columns, stored.study.settings.title, (width, height))
    for index, (axes, picture) in enumerate(zip(grid.flat, pictures)):
        picture.draw(axes, colours_for([picture]))
        axes.set_axis_off()
        axes.set_title(f"{caption(stored, index)}\n{picture.remark}", fontsize=8.5)
    for spare in grid.flat[len(pictures) :]:
        spare.remove()
    return figure


def spectrum_figure(scene: Scene) -> Figure | None:
    eigen, values = scene.stored.study.problem.eigen, scene.stored.eigenvalues
    if not (eigen and scene.stored.study.problem.is_complex):
        return None
    figure, ((axes,),) = panels(1, 1, scene.stored.study.settings.title, (4.6, 3.8))
    axes.plot(values.real, values.imag, "o")
    for index, value in enumerate(values[:_MOST_SHOWN]):
        axes.annotate(str(index + 1), (value.real, value.imag), xytext=(4, 4), textcoords="offset points", fontsize=8)
    if eigen.near is not None:
        axes.plot(eigen.near.real, eigen.near.imag, "+", color="0.3")
    axes.set(xlabel=f"Re {eigen.name}", ylabel=f"Im {eigen.name}")
    axes.margins(0.1)
    axes.grid(True, alpha=0.3)
    return figure
