"""What a sweep found, against one of its keys."""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from piranns_cli.errors import InputError, suggest
from piranns_cli.output.plots.canvas import MARKERS, Axes, legend
from piranns_cli.output.plots.curves import NAMES, chosen, panels_for
from piranns_cli.output.sweep_file import MEASURES, OUTPUT, Cell, SweepTable

_WIDE = 30  # the factor that an output must span for a logarithmic axis
_MOST_MARKERS = 40


class SweepView(NamedTuple):
    """What is not given is chosen from the numbers."""

    against: str | None = None
    measures: Sequence[str] = ()
    xscale: str | None = None
    yscale: str | None = None


def sweep_figure(table: SweepTable, view: SweepView) -> Figure:
    """Mean and one standard deviation over the seeds, with a curve for each value of the other keys."""
    if view.against not in (None, *table.keys):
        raise InputError(f"the sweep does not vary '{view.against}'", suggest(str(view.against), table.keys))
    key, groups = table.keys.index(view.against or table.keys[0]), dict[str, list[str]]()
    known = {name.removeprefix(OUTPUT): name for name in (*MEASURES, *table.measures)}
    for measure in [known[name] for name in chosen(view.measures, list(known))] or table.measures:
        groups.setdefault(re.sub(r"_\d+$", "", measure) if table.eigen else measure, []).append(measure)  # the modes
    figure, line = panels_for(len(groups), table.title)
    labels = list(dict.fromkeys(cell.values[key] for cell in table.cells))
    try:
        places = {label: float(label) for label in labels}
    except ValueError:
        places = {label: float(index) for index, label in enumerate(labels)}
        for axes in line:
            axes.set_xticks(list(places.values()), labels, parse_math=False)
    xscale = view.xscale or ("log" if _geometric(sorted(places.values())) else "linear")
    for axes, (title, measures) in zip(line, groups.items()):
        for style, (measure, (name, cells)) in enumerate(product(measures, table.curves(key).items())):
            name = ", ".join(filter(None, [measure.removeprefix(OUTPUT) * (len(measures) > 1), name]))
            _curve(axes, {places[cell.values[key]]: cell for cell in cells}, measure, name or "mean", style)
        means = [mean for c in table.cells for m in measures if np.isfinite(mean := c.statistics(m)[0])] or [0]
        wide = max(means) > 0 if title in NAMES else xscale == "log" and 0 < _WIDE * min(means) < max(means)
        axes.set_xlabel(table.keys[key].removeprefix("network.").removeprefix("define."), parse_math=False)
        axes.set(
            ylabel=NAMES.get(title, title.removeprefix(OUTPUT)), yscale=view.yscale or ("log" if wide else "linear")
        )
        if xscale == "log":
            axes.set_xscale("log")
        elif isinstance(axes.xaxis.get_major_locator(), AutoLocator):
            axes.locator_params(axis="x", nbins=5)
        axes.grid(True, alpha=0.3)
    if table.seeds > 1 or len(table.keys) > 1 or table.eigen:
        legend(line[0], title=f"mean ± std of {table.seeds} seeds" if table.seeds > 1 else None, title_fontsize=8)
    return figure


def _geometric(places: list[float]) -> bool:
    """Whether they span a decade, in steps that are more even on a logarithmic axis."""
    if len(places) < 3 or not 0 < 10 * places[0] <= places[-1]:
        return False
    plain, logarithmic = (np.diff(own).max() / np.ptp(own) for own in (places, np.log(places)))
    return bool(logarithmic < plain)


def _curve(axes: Axes, cells: dict[float, Cell], measure: str, label: str, style: int) -> None:
    """A member that did not converge has a hollow marker."""
    x, colour = np.array(sorted(cells)), f"C{style}"
    mean, spread = np.array([cells[own].statistics(measure) for own in x]).T
    marker = MARKERS[style % len(MARKERS)]
    axes.plot(x, mean, marker=marker if len(x) <= _MOST_MARKERS else "", color=colour, label=label)
    doubtful = [any(member["status"] == "not_converged" for member in cells[own].members) for own in x]
    axes.plot(x[doubtful], mean[doubtful], marker, color=colour, markerfacecolor="white")
    lowest = np.maximum(mean - spread, mean / 10 if measure in NAMES else -np.inf)  # a logarithmic axis has no zero
    axes.fill_between(x, lowest, mean + spread, color=colour, alpha=0.2, lw=0)
