import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from piranns_cli.cli import common
from piranns_cli.cli.common import AsJson, Config, NoPlots, Out, Overrides, Resume, say

if TYPE_CHECKING:
    from piranns_cli import Result

_EXIT_CODES = {"not_converged": common.NOT_CONVERGED, "interrupted": common.INTERRUPTED}
_INTERRUPTED_AT_ONCE: dict[str, Any] = {
    "status": "interrupted",
    "reason": "No iteration finished.",
    "estimate": None,
    "notices": [],
    "outputs": {},
    "result": None,
    "iterations": [],
}


def run(
    config: Config,
    out: Out = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    no_plots: NoPlots = False,
    resume: Resume = False,
) -> None:
    """Solve a problem. Writes DIR/result.h5 and the plots.

    An earlier result in DIR is moved aside. With --resume the tolerance and the budgets may differ.
    """
    folder = common.folder_for(config, out)
    result = _solve(config, folder, overrides, resume)
    summary = _INTERRUPTED_AT_ONCE if result is None else _summary(result)
    for notice in summary["notices"]:
        say(f"note: {notice}")
    estimate = "" if summary["estimate"] is None else f" Estimated relative L2 error: {summary['estimate']:.1e}."
    say(f"{summary['status']}: {summary['reason']}{estimate}" + (f"\nresult: {result.path}" if result else ""))
    if summary["outputs"]:
        from piranns_cli.output.table import output_table

        say(f"\n{output_table(summary['outputs'], summary['status'] == 'converged')}\n")
    if as_json:
        print(json.dumps(summary), flush=True)
    if not no_plots and result and result.history and result.status != "interrupted":
        with common.importing():
            from piranns_cli.output.plots.folder import plot_run
            from piranns_cli.output.stored import Stored

        say(f"plots:  {', '.join(path.name for path in plot_run(Stored(result.path), folder))} in {folder}")
    raise typer.Exit(_EXIT_CODES.get(summary["status"], 0))


def _summary(result: "Result") -> dict[str, Any]:
    stated = {name: getattr(result, name) for name in ("status", "reason", "estimate", "notices")}
    stated["outputs"] = {
        name: {key: value for key, value in entry.items() if key not in ("times", "values", "errors")}
        for name, entry in result.outputs.items()
    }
    return stated | {"result": str(result.path), "iterations": result.history}


def _solve(config: Path, folder: Path, stated: Overrides, resume: bool) -> "Result | None":
    """None if it is interrupted with nothing to show."""
    with common.importing():
        from piranns_cli import load, solve
        from piranns_cli.cli.progress import iteration_display
        from piranns_cli.memory import keep_freed_memory

    keep_freed_memory()
    overrides = common.parse_overrides(stated)
    done, rows = 0, []
    if resume and (folder / "result.h5").exists():
        earlier = load(folder / "result.h5")
        done = len(earlier.history)
        earlier.close()
    try:
        with iteration_display(done) as show:

            def record(row: dict[str, Any]) -> None:
                rows.append(row)
                show(row)

            return solve(config, folder, overrides=overrides, resume=resume, on_iteration=record)
    except KeyboardInterrupt:
        return load(folder / "result.h5") if rows or done else None
