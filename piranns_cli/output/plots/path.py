"""The path of a solution that was followed."""

from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from piranns_cli.adapt.follow.special import KINDS
from piranns_cli.output.plots.canvas import MARKERS, legend
from piranns_cli.output.plots.curves import panels_for
from piranns_cli.output.stored import Stored


def path_figure(stored: Stored) -> Figure | None:
    """Each output against the parameter, or else the size of the first unknown. Unstable stretches are dashed."""
    problem, path = stored.study.problem, stored.path_of_solutions
    if not (path and problem.follow):
        return None
    (rows, points), dynamic = path, bool(problem.follow.frequency)
    unstable, size, parameter, *outputs = rows.real.T
    shown = dict(list(zip(problem.outputs.names[1:], outputs))[dynamic:]) or {
        f"root mean square of {problem.unknowns[0]}": size
    }
    figure, line = panels_for(len(shown), stored.study.settings.title)
    for axes, (name, values) in zip(line, shown.items()):
        for dashed, stretch in groupby(range(len(rows) - 1), lambda row: dynamic and unstable[row] > 0):
            own = np.append(run := list(stretch), run[-1] + 1)
            axes.plot(parameter[own], values[own], "--" if dashed else "-", color="C0")
        for kind in np.unique(points[:, 0]).tolist():
            own = points[points[:, 0] == kind, 2]
            axes.plot(parameter[own], values[own], MARKERS[kind], color=f"C{kind + 1}", label=KINDS[kind])
        for number, row in enumerate(points[:, 2], 1):
            axes.annotate(str(number), (parameter[row], values[row]), xytext=(5, 3), textcoords="offset points")
        axes.set(xlabel=problem.follow.parameter.name, ylabel=name)
        axes.grid(True, alpha=0.3)
    if len(points):
        legend(line[0])
    return figure
