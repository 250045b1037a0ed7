"""The readings against the fit, and found functions."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from piranns_cli.arrays import Array
from piranns_cli.output.plots import fields
from piranns_cli.output.plots.canvas import Axes, legend, panels
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.stored import Stored
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.outputs import Outputs

_MOST_CURVES = 8


def found_figure(scene: Scene) -> Figure | None:
    """Functions of time alone are among the outputs."""
    names = [own.name for own in scene.stored.study.problem.found.series if set(own.labels) - {"t"}]
    return fields.solution_figure(Scene(scene.stored, scene.iteration, names)) if names else None


def fit_figure(scene: Scene) -> Figure | None:
    """A column for each thing measured: the fit above, and the residuals below."""
    stored, problem = scene.stored, scene.stored.study.problem
    if not (data := problem.found.data):
        return None
    figure, grid = panels(2, len(data.names), scene.title, (5.2, 2.7))
    for column, (name, (above, below)) in enumerate(zip(data.names, grid.T)):
        own, text = data.column == column, name if name in stored.study.scope.names else f"{name[-2:]}({name[:-3]})"
        points, values, sigmas = data.points[own], data.values[own], data.sigmas[own]
        predict = partial(_predicted, stored, scene.iteration, text, isinstance(data.formulas[column], Outputs))
        fitted = predict(points)
        # Along the axis that has the fewest lines of readings, such as time for a few sensors.
        lines = [np.unique(np.delete(points, a, axis=1), axis=0, return_inverse=True) for a in range(points.shape[1])]
        axis = min(range(len(lines)), key=lambda a: len(lines[a][0]))
        if len(lines[axis][0]) <= _MOST_CURVES:
            for style in range(len(lines[axis][0])):
                rows = lines[axis][1].ravel() == style
                _curve(above, scene.domain, predict, points[rows], axis, f"C{style}")
                above.plot(points[rows, axis], values[rows], ".", color=f"C{style}")
                errors = sigmas[rows] if np.isfinite(sigmas).all() else None
                below.errorbar(points[rows, axis], (values - fitted)[rows], errors, fmt=".", color=f"C{style}", lw=0.6)
            legend(above)
            above.set(xlabel=problem.domain.axes[axis], ylabel=name)
            below.set(xlabel=problem.domain.axes[axis], xlim=above.get_xlim())
        else:
            above.plot(fitted, values, ".", markersize=3)
            above.axline((fitted[0], fitted[0]), slope=1, color="0.3", lw=0.8)
            above.set(xlabel=f"fitted {name}", ylabel=f"measured {name}")
            below.plot(fitted, values - fitted, ".", markersize=3)
            below.set(xlabel=f"fitted {name}")
        below.axhline(0, color="0.3", lw=0.8)
        below.set(ylabel="reading less fit")
    return figure


def _predicted(stored: Stored, iteration: int | None, text: str, is_output: bool, points: Array) -> Array:
    if is_output:
        return np.asarray(stored.numbers(stored.expression(text), points[:, -1], iteration)[0])
    return stored.evaluate(points, [text], iteration)[0]


def _curve(axes: Axes, domain: Domain, predict: partial, points: Array, axis: int, colour: str) -> None:
    line = np.repeat(points[:1], 400, axis=0)
    line[:, axis] = np.linspace(domain.low[axis], domain.high[axis], len(line))
    label = domain.describe_planes([(a, at) for a, at in enumerate(points[0].tolist()) if a != axis]) or "fit"
    axes.plot(line[:, axis], predict(line), color=colour, label="fit" if predict.args[-1] else label)
