import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from piranns_cli.cli import common
from piranns_cli.cli.common import AsJson, Config, NoPlots, Out, Overrides, Resume, say
from piranns_cli.errors import InputError, printable
from piranns_cli.output.table import aligned, sweep_rows

if TYPE_CHECKING:
    from piranns_cli.output.sweep_file import SweepTable

Seeds = Annotated[int, typer.Option(min=1, help="Seeds for each combination, counted from network.seed.")]
Jobs = Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes.  [default: one for each core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the members on this Dask cluster.")]


def sweep(
    config: Config,
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,C", help="Values, or LOW:HIGH:COUNT. May be repeated.")],
    seeds: Seeds = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    no_plots: NoPlots = False,
    resume: Resume = False,
    keep: Annotated[
        bool, typer.Option("--keep", help="Also write each member's result, to DIR/members/NUMBER.")
    ] = False,
) -> None:
    """Solve for every combination of some keys' values. Writes DIR/sweep.h5.

    The table and the plot run along the first key. A member that fails is recorded, and the rest go on.
    """
    from piranns_cli.chain import Chain
    from piranns_cli.cli.progress import member_display
    from piranns_cli.output.sweep_file import SweepTable
    from piranns_cli.studies.executors import in_processes, on_cluster
    from piranns_cli.studies.sweep import Sweep, parse_values
    from piranns_cli.threads import cores

    varied: dict[str, list[str]] = {}
    for key, equals, values in (text.partition("=") for text in vary):
        if not equals or key.strip() in varied:
            raise InputError(
                f"--vary {key} has no values, or is repeated", "Write it once, as in --vary adapt.theta=0.6,0.8."
            )
        varied[key.strip()] = parse_values(values)
    execute = partial(on_cluster, address=scheduler) if scheduler else partial(in_processes, jobs=jobs or cores())
    folder = common.folder_for(config, out)
    try:
        with member_display() as report:
            stated = Sweep(config, common.parse_overrides(overrides), varied, seeds, Chain(folder), keep)
            path = stated.run(folder, partial(execute, work=stated.work()), resume, report)
    except KeyboardInterrupt:
        say("interrupted: finished members are saved; add --resume to go on")
        raise typer.Exit(common.INTERRUPTED) from None
    table = SweepTable(path)
    _show(table, path, as_json)
    if not no_plots:
        from piranns_cli.output.plots.canvas import save, styled
        from piranns_cli.output.plots.sweeps import SweepView, sweep_figure

        with styled():
            say(f"plot:   {save(sweep_figure(table, SweepView()), folder / 'sweep.png')}")
    if all(len(cell.failures) == len(cell.members) for cell in table.cells):
        raise typer.Exit(common.NOT_CONVERGED)


def sweep_m(
    config: Config,
    M: Annotated[str, typer.Option("--M", metavar="A,B,C", help="Values of network.M, or LOW:HIGH:COUNT.")],
    N: Annotated[str | None, typer.Option("--N", metavar="A,B,C", help="Values of network.N.")] = None,
    seeds: Seeds = 10,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    no_plots: NoPlots = False,
    resume: Resume = False,
) -> None:
    """Error and residual against M, with mean and standard deviation over seeds."""
    vary = [f"network.M={M}", *([f"network.N={N}"] if N else [])]
    sweep(config, vary, seeds, jobs, scheduler, out, overrides, as_json, no_plots, resume)


def _show(table: "SweepTable", path: Path, as_json: bool) -> None:
    for cell in table.cells:
        for reason in dict.fromkeys(cell.failures):
            say(f"failed: {', '.join(map('='.join, zip(table.keys, cell.values)))}: {reason}")
    if as_json:
        print(json.dumps({"result": str(path), "rows": table.rows()}))
    else:
        print(printable(aligned(sweep_rows(table))))
    say(f"result: {path}")
