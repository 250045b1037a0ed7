from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from piranns_cli.cli.common import Expressions, Mode, Point, importing, say
from piranns_cli.errors import InputError

if TYPE_CHECKING:
    from piranns_cli.config.plots import Plot
    from piranns_cli.output.stored import Stored


class Format(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


class Scale(StrEnum):
    linear = "linear"
    log = "log"


def _text(metavar: str, about: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=about)


Results = Annotated[list[Path], typer.Argument(metavar="RESULT...", help="Files of runs or sweeps, or their folders.")]
Against = Annotated[str | None, _text("KEY", "Of a sweep: the key along the curves.  [default: the first]")]
Measures = Annotated[
    list[str] | None, _text("NAME", "Of a sweep or several runs: an output, or such as error_h1.", "--measure")
]
XScale = Annotated[Scale | None, typer.Option(help="Of a sweep.  [default: as its steps are]")]
YScale = Annotated[Scale | None, typer.Option(help="Of a sweep.")]


def plot(
    results: Results,
    out: Annotated[Path | None, _text("DIR", "Where to write.  [default: beside the first file]")] = None,
    iteration: Annotated[int | None, typer.Option(help="Draw this iteration, counted from 1.")] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Also write animation.gif, through time.")] = False,
    kind: Annotated[Format, typer.Option("--format", help="The figures' format.")] = Format.png,
    expressions: Expressions = None,
    mode: Mode = None,
    point: Point = None,
    field: Annotated[str | None, _text("EXPR", "Draw only this, to field.png, as the next options say.")] = None,
    label: Annotated[str | None, _text("TEXT", "What to call it.")] = None,
    deform: Annotated[str | None, _text("VECTOR", "Displace the shape by this.")] = None,
    scale: Annotated[str | None, _text("FACTOR", "On that displacement.")] = None,
    mirror: Annotated[list[str] | None, _text("AXIS", "Or a side. May be repeated.")] = None,
    style: Annotated[str | None, _text("STYLE", "colours or contours.")] = None,
    limits: Annotated[str | None, _text("[LOW,HIGH]", "Of the colours.", "--range")] = None,
    window: Annotated[list[str] | None, _text("AXIS=[LOW,HIGH]", "Show only this part. May be repeated.")] = None,
    held: Annotated[list[str] | None, _text("AXIS=VALUE", "Hold an axis, or t. May be repeated.", "--slice")] = None,
    line: Annotated[str | None, _text("[POINT,POINT]", "Draw a curve between two points.")] = None,
    view: Annotated[str | None, _text("[X,Y,Z]", "Look at a solid from this direction.")] = None,
    against: Against = None,
    measures: Measures = None,
    xscale: XScale = None,
    yscale: YScale = None,
) -> None:
    """Redraw a run or a sweep. Several runs share one convergence plot, comparison.png.

    With --expr, only those fields are drawn, to expr.png.
    """
    with importing():
        from piranns_cli.output.plots.canvas import save, styled
        from piranns_cli.output.plots.curves import comparison_figure
        from piranns_cli.output.plots.folder import plot_run
        from piranns_cli.output.plots.sweeps import SweepView, sweep_figure
        from piranns_cli.output.sweep_file import SweepTable

    (runs, sweeps), written = opened(results), []
    stated = {"field": field, "label": label, "deform": deform, "scale": scale, "mirror": mirror, "style": style}
    stated |= {"range": limits, "window": window, "slice": held, "line": line, "view": view}
    stated = {key: value for key, value in stated.items() if value}
    if len(runs) != 1 and (iteration or animate or expressions or mode or point or stated):
        raise InputError("the options for fields, modes and iterations are for a single run", "Give one result file.")
    with styled():
        for index, path in enumerate(sweeps):
            name = f"sweep_{index + 1}" if out and len(results) > 1 else path.stem
            figure = sweep_figure(SweepTable(path), SweepView(against, measures or (), xscale, yscale))
            written.append(save(figure, (out or path.parent) / f"{name}.{kind}"))
        if len(runs) == 1:
            run, asked = runs[0].of_mode(mode).of_point(point), _asked(runs[0], stated) if stated else None
            written += plot_run(run, out or run.path.parent, iteration, kind, animate, expressions or (), asked)
        elif runs:
            figure = comparison_figure(runs, [run.label for run in runs], measures or ())
            written.append(save(figure, (out or runs[0].path.parent) / f"comparison.{kind}"))
    say("\n".join(f"wrote {path}" for path in written))


def opened(results: list[Path]) -> tuple[list["Stored"], list[Path]]:
    """The runs, and the files of the sweeps."""
    from piranns_cli.output import layout
    from piranns_cli.output.safe_file import open_file
    from piranns_cli.output.stored import Stored, result_path

    paths = list(map(result_path, results))
    sweeps = [own for own in paths if open_file(own, layout.RESULT, layout.SWEEP).attrs["format"] == layout.SWEEP]
    runs = [Stored(path) for path in paths if path not in sweeps]
    if len({run.marched for run in runs}) > 1:
        raise InputError("some of these runs marched in time and some did not", "Compare runs of one kind.")
    for run in runs if len(runs) > 1 else ():
        run.at_iteration(None)  # which refuses one that has none
    return runs, sweeps


def _asked(run: "Stored", stated: dict[str, Any]) -> "Plot":
    """The options are the keys of an entry of `plots`."""
    from piranns_cli.config.plots import read_plot
    from piranns_cli.config.schema import validate_plot
    from piranns_cli.config.source import parse_assignment

    study = run.study
    try:
        keys: dict[str, Any] = {"field": run.study.problem.unknowns[0]} | stated
        keys |= dict(parse_assignment(f"{key}={stated[key]}") for key in ("range", "line") if key in stated)
        for key in {"window", "slice"} & set(stated):
            maps = [parse_assignment(f"{key}={own}")[1] for own in stated[key] if own.startswith("{")]
            keys[key] = dict(parse_assignment(own) for own in stated[key] if not own.startswith("{"))
            keys[key] |= {axis: value for own in maps for axis, value in own.items()}
        return read_plot(validate_plot(keys), study.scope, study.problem.domain)
    except InputError as error:
        place = f"--{error.key[0]}" if error.key else error.file
        raise InputError(error.cause, error.remedy, file=place) from None
