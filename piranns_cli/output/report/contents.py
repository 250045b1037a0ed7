"""What a report says."""

from collections.abc import Sequence

from piranns_cli.config.describe import understood
from piranns_cli.output.plots.curves import NAMES, comparison_figure
from piranns_cli.output.plots.folder import drawn, figures_of
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.plots.sweeps import SweepView, sweep_figure
from piranns_cli.output.report.page import folded, page, pictures, section, table, tag
from piranns_cli.output.stored import Stored
from piranns_cli.output.sweep_file import SweepTable
from piranns_cli.output.table import number, output_rows, sweep_rows, value_text

_ERRORS = "Each value has only its right digits. Errors are the solve's, and say nothing of the model or its data."


def run_report(stored: Stored) -> str:
    scene, study = Scene(stored), stored.study
    estimate = f"Over the whole domain, the least accurate unknown has an estimated error of {number(stored.estimate)}."
    verdict = tag("p", f"{_status(stored.status)}. {stored.reason}", f"verdict {_kind(stored.status)}")
    notes = [tag("p", own, "note") for own in (*stored.notices, *study.warnings) if own not in study.notices]
    outputs = [table(output_rows(stored.outputs, stored.status == "converged")), tag("p", _ERRORS, "note")]
    wanted = figures_of(scene) if stored.history else {}
    left_out = ("slices", "partition") if scene.solid else ()  # the viewer has the slices
    figures = {name: own for name, draw in wanted.items() if name not in left_out and (own := drawn(name, draw))}
    numerical = {name: figures.pop(name) for name in list(figures) if name in ("convergence", "partition", "error")}
    text = folded("The problem file", tag("pre", study.source.text))
    parts = [
        verdict,
        *notes,
        section("Outputs", *outputs * bool(stored.outputs)),
        section("The problem as it was understood", table(understood(study), headed=False), text),
        section("Plots", pictures(figures), tag("p", estimate, "note") * bool(stored.estimate)),
        section("In three dimensions", _viewer(scene) if scene.solid and stored.history else ""),
        section("Convergence", pictures(numerical), folded("Each solve", _history(stored)) * bool(stored.history)),
    ]
    return page(study.settings.title or stored.label, parts)


def _viewer(scene: Scene) -> str:
    from piranns_cli.output.report.viewer import viewer  # with Plotly

    return viewer(scene)


def _status(status: str) -> str:
    return status.replace("_", " ").capitalize()


def _kind(status: str) -> str:
    return status if status in ("converged", "completed") else ""


def _history(stored: Stored) -> str:
    measures = [name for name in NAMES if any(row[name] for row in stored.history)]
    rows = [["solve", "elements", "unknowns", *(NAMES[name] for name in measures), "seconds"]]
    for index, row in enumerate(stored.history, 1):
        counts = map(str, (index, row["elements"], row["dofs"]))
        rows.append([*counts, *(number(row[name]) for name in measures), f"{row['seconds']['total']:.2f}"])
    return table(rows)


def comparison_report(runs: Sequence[Stored], measures: Sequence[str]) -> str:
    names = list(dict.fromkeys(name for run in runs for name in run.outputs))
    errors = [name for name in ("error_l2", "error_h1") if any(run.history[-1][name] for run in runs)]
    rows = [["run", "verdict", "elements", "unknowns", NAMES["estimate"], *(NAMES[name] for name in errors), *names]]
    for run in runs:
        last = run.history[run.solution[-1]]
        rows.append([run.label, _status(run.status), str(last["elements"]), str(last["dofs"]), number(run.estimate)])
        rows[-1] += [number(last[name]) for name in errors]
        rows[-1] += [value_text(run.outputs[name]) if name in run.outputs else "-" for name in names]
    figure = comparison_figure(runs, [run.label for run in runs], measures)
    problems = [folded(run.label, table(understood(run.study), headed=False)) for run in runs]
    parts = section("Results", table(rows)), section("Convergence", pictures({"comparison": figure}))
    return page(runs[0].study.settings.title or "Several runs", [*parts, section("The problems", *problems)])


def sweep_report(sweep: SweepTable, view: SweepView, label: str) -> str:
    """With a figure against each key that was varied."""
    statuses = [member["status"] for member in sweep.members.values()]
    counts = ", ".join(f"{statuses.count(own)} {_status(own).lower()}" for own in dict.fromkeys(statuses))
    kind = _kind(statuses[0]) if len(set(statuses)) == 1 else ""
    keys = [view.against] if view.against else [key for k, key in enumerate(sweep.keys) if sweep.varies(k) or not k]
    figures = {key: sweep_figure(sweep, view._replace(against=key)) for key in keys if sweep.cells}
    troubles = [
        tag("p", f"{', '.join(map(' = '.join, zip(sweep.keys, cell.values)))}: {member['reason']}", "note")
        for cell in sweep.cells
        for member in cell.members[:1]
        if not _kind(member["status"])
    ]
    parts = [
        tag("p", f"A sweep over {', '.join(sweep.keys)}. Its runs: {counts or 'none so far'}.", f"verdict {kind}"),
        section("Plots", pictures(figures)),
        section("Results", table(sweep_rows(sweep)), tag("p", _ERRORS, "note") * bool(sweep.outputs), *troubles),
        section("The problem file", tag("pre", sweep.text)),
    ]
    return page(sweep.title or label, parts)
