import sys
from pathlib import Path
from typing import Annotated

import typer

from piranns_cli.cli.common import ResultFile, say
from piranns_cli.errors import InputError


def evaluate(
    result: ResultFile,
    points: Annotated[Path, typer.Option(metavar="IN.csv", help="Points, under a header of coordinate names.")],
    out: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Where to write.  [default: standard output]")
    ] = None,
    expressions: Annotated[
        list[str] | None, typer.Option("--expr", metavar="EXPR", help="Add a column, as in 'k*dx(u)'. May be repeated.")
    ] = None,
) -> None:
    """Values of the solution at points, as CSV. Points outside the domain give nan."""
    import numpy as np

    from piranns_cli.config.tabular import read_columns
    from piranns_cli.output.columns import real_columns, replacing, write_csv
    from piranns_cli.output.stored import Stored, result_path

    stored = Stored(result_path(result))
    if out and out.resolve() in (stored.path.resolve(), points.resolve()):
        raise InputError("writing there would replace an input", "Choose another name for --out.", file=out)
    problem = stored.study.problem
    found = read_columns(points, problem.domain.axes)
    coordinates, names = {axis: found[axis] for axis in problem.domain.axes}, [*problem.unknowns, *(expressions or ())]
    values = stored.evaluate(np.column_stack(list(coordinates.values())), names)
    if outside := int(np.isnan(values[0]).sum()):
        say(f"warning: {outside} of {len(values[0])} points are outside the domain, and give nan")
    if stored.status not in ("converged", "completed"):
        say(f"warning: the run's status is {stored.status}. {stored.reason}")
    if out is None:
        write_csv(sys.stdout, coordinates | real_columns(names, values))
        return
    with replacing(out) as stream:
        write_csv(stream, coordinates | real_columns(names, values))
