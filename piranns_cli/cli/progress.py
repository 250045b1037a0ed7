"""Progress on standard error: live in a terminal, and plain lines in a pipe."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from piranns_cli.cli.common import say
from piranns_cli.output.table import number, value_text

_OUTPUTS = 2  # that a line has room for
_SHOWN = 15  # rows of a live table


def _cells(index: int, row: dict[str, Any]) -> dict[str, str]:
    cells = {"solve": str(index)}
    if "steps" in row:
        cells = {"stretch": str(index), "done": f"{row['reached']:.0%}", "t": "{:.5g} to {:.5g}".format(*row["time"])}
        cells |= {"steps": str(row["steps"])}
    cells |= {"elements": str(row["elements"]), "dofs": str(row["dofs"]), "residual": number(row["residual"])}
    known = {"estimate": row["estimate"]} if row["estimate"] is not None else {"indicator": row["indicator"]}
    known |= {"L2 error": row["error_l2"], "H1 error": row["error_h1"]}
    cells |= {name: number(value) for name, value in known.items() if value is not None}
    cells |= {name: value_text(entry) for name, entry in list(row.get("outputs", {}).items())[:_OUTPUTS]}
    return cells | {"seconds": f"{row['seconds']['total']:.2f}"}


@contextmanager
def iteration_display(done: int) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Gives a function that shows one more iteration, after `done` earlier ones."""
    rows: list[dict[str, str]] = []
    if not sys.stderr.isatty():

        def print_line(row: dict[str, Any]) -> None:
            rows.append(_cells(done + len(rows) + 1, row))
            say("  ".join(f"{name} {text}" for name, text in rows[-1].items()))

        yield print_line
        return

    from rich import box
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn
    from rich.table import Column, Table

    def table(shown: list[dict[str, str]]) -> Table:
        names = list(dict.fromkeys(name for row in shown for name in row))
        built = Table(
            *(Column(name, justify="right") for name in names),
            box=box.SIMPLE_HEAD,
            show_edge=False,
            padding=(0, 0, 0, 1),
        )
        for row in shown:
            built.add_row(*(row.get(name, "-") for name in names))
        return built

    console, spinner = (
        Console(stderr=True),
        Progress(SpinnerColumn(), "{task.description}", BarColumn(), TimeElapsedColumn()),
    )
    task = spinner.add_task("solving", total=None)

    def show(row: dict[str, Any]) -> None:
        rows.append(_cells(done + len(rows) + 1, row))
        if "steps" in row:
            spinner.update(task, total=1 + 1e-9, completed=row["reached"], description=f"t = {rows[-1]['t']}")

    try:
        with Live(
            console=console,
            transient=True,
            redirect_stdout=False,
            get_renderable=lambda: Group(table(rows[-_SHOWN:]), spinner),
        ):
            yield show
    finally:
        if rows:
            console.print(table(rows[-2 * _SHOWN :]))


@contextmanager
def member_display() -> Iterator[Callable[[int, int], None]]:
    """Gives a function that shows how many members of how many are done."""
    if not sys.stderr.isatty():

        def print_line(done: int, total: int) -> None:
            if done == total or not done % (1 + total // 20):
                say(f"{done} of {total} members done")

        yield print_line
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task("members", total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
