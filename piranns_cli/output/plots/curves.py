"""Convergence histories and outputs, of one run or of several."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, ScalarFormatter

from piranns_cli.errors import InputError, suggest
from piranns_cli.output.layout import Row
from piranns_cli.output.plots.canvas import MARKERS, Axes, label_decades, legend, panels
from piranns_cli.output.stored import Stored

_TICKS = ((300, (1,)), (30, (1, 3)), (4, (1, 2, 5)))  # for an axis that spans over this factor, those in each decade
_MOST_OUTPUTS = 5  # in a convergence plot
NAMES = {
    "error_l2": "relative L² error",
    "error_h1": "relative H¹ error",
    "estimate": "estimated L² error",
    "residual": "residual",
    "indicator": "indicator",
}


def _measures(stored: Stored) -> list[str]:
    return [name for name in NAMES if any(row[name] for row in stored.history)]


def _rows(stored: Stored) -> list[Row]:
    return [stored.history[i] for i in stored.solution] if stored.marched else stored.history


def _abscissae(stored: Stored) -> list[float]:
    return [row["time"][not stored.study.problem.backward] if stored.marched else row["dofs"] for row in _rows(stored)]


def _curve(axes: Axes, stored: Stored, measure: str, label: str, style: int) -> None:
    """Of a measure of error, or of an output's value."""
    x, is_output = _abscissae(stored), measure in stored.outputs
    y = [row["outputs"][measure]["value"] if is_output else row[measure] or np.nan for row in _rows(stored)]
    if is_output and (curves := stored.curves):
        x, y = list(curves.times), list(curves.values[list(stored.outputs).index(measure)].real)
    axes.plot(x, y, marker=MARKERS[style % len(MARKERS)] if len(x) < 40 else "", color=f"C{style}", label=label)
    _frame(axes, stored, "linear" if is_output else "log")


def _frame(axes: Axes, stored: Stored, yscale: str) -> None:
    axes.set(xscale="linear" if stored.marched else "log", yscale=yscale)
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
    for measure in (own for own in _measures(stored) if not stored.outputs or own not in ("residual", "indicator")):
        _curve(axes, stored, measure, NAMES[measure], list(NAMES).index(measure))
    for style, name in enumerate(list(stored.outputs)[:_MOST_OUTPUTS], len(NAMES)):
        rows = _rows(stored)
        errors = [row["outputs"].get(name, {}).get("estimate") or np.nan for row in rows]
        axes.plot(_abscissae(stored), errors, "--", marker=".", color=f"C{style}", label=f"estimated error of {name}")
    method = stored.study.method
    for index, tolerance in enumerate(set(filter(None, [*(method.tolerances or {}).values(), method.tolerance]))):
        axes.axhline(tolerance, color="0.3", linestyle=":", label=None if index else "tolerance")
    _frame(axes, stored, "log")
    label_decades(axes.yaxis)
    legend(
        axes, None, **({"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False} if stored.outputs else {})
    )
    return figure


def panels_for(count: int, title: str) -> tuple[Figure, list[Axes]]:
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
    # A moment has no curve, and nor has the time itself.
    numbers += [
        "t",
        *(
            name
            for name, own in zip(stored.outputs, curves.values)
            if len(set(own[np.isfinite(own)])) < 2 and np.isnan(own[0])
        ),
    ]
    varying = [own for own in zip(stored.outputs.items(), curves.values, curves.errors) if own[0][0] not in numbers]
    if not varying:
        return None
    figure, line = panels_for(len(varying), stored.study.settings.title)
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


def comparison_figure(runs: Sequence[Stored], labels: Sequence[str], measures: Sequence[str] = ()) -> Figure:
    """By default the errors if every run knows them, or else the estimates; the residuals; and their common outputs."""
    shared = [name for name in NAMES if all(name in _measures(run) for run in runs)]
    outputs = [name for name in runs[0].outputs if all(name in run.outputs for run in runs)]
    errors = [name for name in shared if name.startswith("error")] or [name for name in shared if name == "estimate"]
    measures = chosen(measures, [*shared, *outputs]) or [*errors, "residual", *outputs[:_MOST_OUTPUTS]]
    figure, line = panels_for(len(measures), "")
    for axes, measure in zip(line, measures):
        for style, (run, label) in enumerate(zip(runs, labels)):
            _curve(axes, run, measure, label, style)
        axes.set_ylabel(measure if measure in outputs else NAMES[measure])
    legend(line[0])
    return figure


def chosen(asked: Sequence[str], known: Sequence[str]) -> list[str]:
    for name in (name for name in asked if name not in known):
        raise InputError(f"there is no measure '{name}' here", suggest(name, known))
    return list(asked)
