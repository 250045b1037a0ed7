"""The `piranns` command. Each subcommand imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated

import typer

from piranns_cli import __version__
from piranns_cli.cli import check, evaluate, example, export, plot, report, run, schema, sweep
from piranns_cli.cli.common import BAD_INPUT, BUG, INTERRUPTED, Notes, say
from piranns_cli.errors import InputError, bug_report, remedy_for

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="To begin: piranns example peak > peak.yaml && piranns run peak.yaml",
)
app.command("run")(run.run)
app.command("check")(check.check)
app.command("eval")(evaluate.evaluate)
app.command("plot")(plot.plot)
app.command("report")(report.report)
app.command("export")(export.export)
app.command("sweep")(sweep.sweep)
app.command("sweep-M")(sweep.sweep_m)
app.command("example")(example.example)
app.command("schema")(schema.schema)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"piranns {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Solve a PDE stated in a short YAML file: no mesh, no weak form, no training.

    Exit codes: 0 solved, 2 bad input, 3 tolerance not reached, 130 interrupted.
    """


def main() -> None:
    gc.set_threshold(20_000)  # see `importing`
    atexit.register(gc.freeze)
    logging.getLogger("piranns_cli").addHandler(Notes(logging.INFO))
    logging.getLogger("piranns_cli.chain").setLevel(logging.INFO)
    warnings.simplefilter("ignore", RuntimeWarning)  # overflow in a trial step is handled where it happens
    warnings.filterwarnings("ignore", "Glyph")  # the plots say so in their own words
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A title may not fit a terminal's encoding. What goes to a file or a pipe is data, and is always UTF-8.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        try:
            app(prog_name="piranns")
        finally:
            sys.stdout.flush()  # here, where a failure can still be explained
    except InputError as error:
        cause, remedy = str(error).rsplit("\n", 1)
        say(f"error: {cause}\n  {remedy}")
        sys.exit(BAD_INPUT)
    except MemoryError as error:
        say(f"error: there is not enough memory{f': {error}' * bool(str(error))}")
        say("  Ask for less, such as fewer points or divisions.")
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except OSError as error:
        with suppress(OSError):  # or what is left in its buffer would fail again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # that is only a reader, such as `head`, that has had enough
            say(f"error: {error.filename or 'the output'}: {error.strerror}\n  {remedy_for(error)}.")
            sys.exit(BAD_INPUT)
    except Exception as error:
        say(f"error: {bug_report(error)}")
        sys.exit(BUG)
