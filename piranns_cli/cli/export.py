from pathlib import Path
from typing import Annotated

import typer

from piranns_cli.cli.common import Expressions, Mode, Point, ResultFile, say


def export(
    result: ResultFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .vtu (ParaView), .csv or .npz.")],
    time: Annotated[float | None, typer.Option(help="Only this moment. Otherwise t is one more axis.")] = None,
    divisions: Annotated[int | None, typer.Option(min=1, max=1000, help="Cells along each axis of an element.")] = None,
    expressions: Expressions = None,
    mode: Mode = None,
    point: Point = None,
) -> None:
    """Write the solution on a fine grid that follows the partition, or a sweep's table as CSV."""
    from piranns_cli.cli.plot import opened
    from piranns_cli.output import export as exporter

    runs, sweeps = opened([result])
    if sweeps:
        exporter.export_table(sweeps[0], file)
    else:
        exporter.export(runs[0].of_mode(mode).of_point(point), file, time, divisions, expressions or ())
    say(f"wrote {file}")
