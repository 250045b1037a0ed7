"""Convergence histories, and sweeps."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullLocator, ScalarFormatter

from piranns_cli.output.layout import Row
from piranns_cli.output.plots.canvas import MARKERS, Axes, label_decades, legend, panels
from piranns_cli.output.stored import Stored
from piranns_cli.output.sweep_file import OUTPUT, SweepTable

_TICKS = ((300, (1,)), (30, (1, 3)), (4, (1, 2, 5)))  # for an axis that spans over this factor, those in each decade
_MOST_OUTPUTS = 5  # in a convergence plot
_NAMES = {
    "error_l2": "relative L² error",
    "error_h1": "relative H¹ error",
    "estimate": "estimated L² error",
    "residual": "residual",
    "indicator": "indicator",
}


def _measures(stored: Stored) -> list[str]:
    return [name for name in _NAMES if any(row[name] for row in stored.history)]


def _rows(stored: Stored) -> list[Row]:
    return [stored.history[i] for i in stored.solution] if stored.marched else stored.history


def _abscissae(stored: Stored) -> list[float]:
    return [row["time"][not stored.study.problem.backward] if stored.marched else row["dofs"] for row in _rows(stored)]


def _curve(axes: Axes, stored: Stored, measure: str, label: str, style: int) -> None:
    x, y = _abscissae(stored), [row[measure] or np.nan for row in _rows(stored)]
    axes.plot(x, y, marker=MARKERS[style % len(MARKERS)] if len(x) < 40 else "", color=f"C{style}", label=label)
    axes.set(xscale="linear" if stored.marched else "log", yscale="log")
    axes.set_xlabel("t (errors are over the march so far)" if stored.marched else "degrees of freedom")
    if not stored.marched:
        _plain_ticks(axes)
    axes.grid(True, alpha=0.3)


def _plain_ticks(axes: Axes) -> None:
    low, high = axes.get_xlim()
    multiples = next((steps for span, steps in _TICKS if high > span * low), None)
    axes.xaxis.set_major_locator(LogLocator(subs=multiples or "all"))
    axes.xaxis.set_major_formatter(ScalarFormatter() if high < 1e6 and low > 0.5 else "{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())


def convergence_figure(stored: Stored) -> Figure:
    figure, ((axes,),) = panels(1, 1, stored.study.settings.title, (4.8, 3.5))
    for measure in _measures(stored):
        _curve(axes, stored, measure, _NAMES[measure], list(_NAMES).index(measure))
    for style, name in enumerate(list(stored.outputs)[:_MOST_OUTPUTS], len(_NAMES)):
        rows = _rows(stored)
        errors = [row["outputs"].get(name, {}).get("estimate") or np.nan for row in rows]
        axes.plot(_abscissae(stored), errors, "--", marker=".", color=f"C{style}", label=f"estimated error of {name}")
    if stored.study.method.tolerance:
        axes.axhline(stored.study.method.tolerance, color="0.3", linestyle=":", label="tolerance")
    label_decades(axes.yaxis)
    legend(
        axes, None, **({"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False} if stored.outputs else {})
    )
    return figure


def _panels_for(count: int, title: str) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    figure, grid = panels(-(-count // columns), columns, title, (4.2, 3.0))
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def outputs_figure(stored: Stored) -> Figure | None:
    """Curves in time, with a band for their errors."""
    if not (stored.outputs and (curves := stored.curves)):
        return None
    numbers = [own.name for own in stored.study.problem.found.series if not own.axes]
    varying = [own for own in zip(stored.outputs.items(), curves.values, curves.errors) if own[0][0] not in numbers]
    if not varying:
        return None
    figure, line = _panels_for(len(varying), stored.study.settings.title)
    for axes, ((name, entry), values, errors) in zip(line, varying):
        parts = {"real part": values.real, "imaginary part": values.imag} if "imag" in entry else {"": values.real}
        for label, own in parts.items():
            axes.plot(curves.times, own, label=label)
        # A flux is infinite at a sudden start, and would flatten the rest.
        shown = np.array(list(parts.values()))
        later = shown[:, np.abs(curves.times - stored.study.problem.start) >= 0.01 * np.ptp(curves.times)]
        if np.isfinite(later).all() and np.ptp(shown) > 3 * np.ptp(later) > 0:
            axes.set_ylim(max(shown.min(), later.min() - np.ptp(later)), min(shown.max(), later.max() + np.ptp(later)))
        axes.set_ylim(axes.get_ylim())
        for own in parts.values():
            axes.fill_between(curves.times, own - errors, own + errors, alpha=0.25, lw=0)
        axes.set(xlabel="t", ylabel=name)
        axes.grid(True, alpha=0.3)
        if len(parts) > 1:
            legend(axes)
    return figure


def comparison_figure(runs: Sequence[Stored], labels: Sequence[str]) -> Figure:
    """The errors if every run knows them, or else the estimates; and the residuals."""
    shared = [name for name in _NAMES if all(name in _measures(run) for run in runs)]
    errors = [name for name in shared if name.startswith("error")] or [name for name in shared if name == "estimate"]
    figure, (line,) = panels(1, len(errors) + 1, "", (3.9, 3.3))
    for axes, measure in zip(line, [*errors, "residual"]):
        for style, (run, label) in enumerate(zip(runs, labels)):
            _curve(axes, run, measure, label, style)
        axes.set_ylabel(_NAMES[measure])
    legend(line[0])
    return figure


def sweep_figure(table: SweepTable) -> Figure:
    """Mean and one standard deviation over the seeds against the first key, with a curve for each value of the rest."""
    groups: dict[str, list[str]] = {}  # the modes of an eigenvalue problem share a panel
    for measure in table.measures:
        groups.setdefault(re.sub(r"_\d+$", "", measure) if table.eigen else measure, []).append(measure)
    figure, line = _panels_for(len(groups), table.title)
    labels = list(dict.fromkeys(cell.values[0] for cell in table.cells))
    try:
        places = {label: float(label) for label in labels}
    except ValueError:
        places = {label: float(index) for index, label in enumerate(labels)}
        for axes in line:
            axes.set_xticks(list(places.values()), labels, parse_math=False)
    for axes, (title, measures) in zip(line, groups.items()):
        for style, (measure, (name, cells)) in enumerate(product(measures, table.curves().items())):
            name = ", ".join(filter(None, [measure.removeprefix(OUTPUT) * (len(measures) > 1), name]))
            cells = sorted(cells, key=lambda cell: places[cell.values[0]])
            x, (mean, spread) = [places[c.values[0]] for c in cells], np.array([c.statistics(measure) for c in cells]).T
            axes.plot(x, mean, marker=MARKERS[style % len(MARKERS)], color=f"C{style}", label=name or "mean")
            # A logarithmic axis cannot show a band that reaches zero.
            lowest = np.maximum(mean - spread, mean / 10 if measure in _NAMES else -np.inf)
            axes.fill_between(x, lowest, mean + spread, color=f"C{style}", alpha=0.2, lw=0)
        axes.set_xlabel(table.keys[0].removeprefix("network."), parse_math=False)
        means = np.array(
            [mean for c in table.cells for m in measures if np.isfinite(mean := c.statistics(m)[0])] or [0]
        )
        wide = means.max() > 0 if measure in _NAMES else 0 < 30 * means.min() < means.max()
        axes.set(ylabel=_NAMES.get(title, title.removeprefix(OUTPUT)), yscale="log" if wide else "linear")
        if 0 < 30 * min(places.values()) < max(places.values()):
            axes.set_xscale("log")
        elif isinstance(axes.xaxis.get_major_locator(), AutoLocator):
            axes.locator_params(axis="x", nbins=5)
        axes.grid(True, alpha=0.3)
    if table.seeds > 1 or len(table.keys) > 1 or table.eigen:
        legend(line[0], title=f"mean ± std of {table.seeds} seeds" if table.seeds > 1 else None, title_fontsize=8)
    return figure
