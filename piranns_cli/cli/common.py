"""Options and messages that several commands share."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from piranns_cli.errors import printable

BUG, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The problem file.")]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A result.h5, or its folder.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: results/<config stem>]")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in --set network.M=3. May be repeated."),
]
Expressions = Annotated[
    list[str] | None,
    typer.Option("--expr", metavar="EXPR", help="A further field, as in 'k*grad(u)'. May be repeated."),
]
Mode = Annotated[int | None, typer.Option(metavar="K", help="Of an eigenvalue problem, counted from 1.")]
Point = Annotated[int | None, typer.Option(metavar="K", help="A special point of a path, counted from 1.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print a JSON summary on standard output.")]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Draw nothing.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from what DIR already holds.")]


def say(text: str) -> None:
    """A message, as plain text on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


class Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


def folder_for(config: Path, out: Path | None) -> Path:
    return out or Path("results") / config.stem


def parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    from piranns_cli.config.source import parse_assignment

    return dict(map(parse_assignment, assignments or ()))


@contextmanager
def importing() -> Iterator[None]:
    """SymPy and SciPy bring objects by the hundred thousand, which the garbage collector need never walk."""
    known = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > known:  # and not at every call, since garbage would be frozen with them
            gc.freeze()
        gc.enable()
