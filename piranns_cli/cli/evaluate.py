import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from piranns_cli.cli.common import Mode, Point, ResultFile, say
from piranns_cli.errors import InputError

if TYPE_CHECKING:
    from piranns_cli.arrays import Array
    from piranns_cli.output.stored import Stored

_TIMES = 101  # on a curve that the run did not store


def evaluate(
    result: ResultFile,
    points: Annotated[
        Path | None, typer.Option(metavar="IN.csv", help="Points, under a header of coordinate names.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Where to write.  [default: standard output]")
    ] = None,
    expressions: Annotated[
        list[str] | None, typer.Option("--expr", metavar="EXPR", help="Add a column, as in 'k*dx(u)'. May be repeated.")
    ] = None,
    mode: Mode = None,
    point: Point = None,
) -> None:
    """Values of the solution at points, as CSV. Points outside the domain give nan.

    Without --points: the outputs, or expressions such as 'maximum(u)'. In time they are curves.
    """
    from piranns_cli.output.columns import replacing, write_csv
    from piranns_cli.output.stored import Stored, result_path

    stored = Stored(result_path(result)).of_mode(mode).of_point(point)
    if out and out.resolve() in (stored.path.resolve(), points and points.resolve()):
        raise InputError("writing there would replace an input", "Choose another name for --out.", file=out)
    columns = _at_points(stored, points, expressions or []) if points else _numbers(stored, expressions or [])
    if stored.status not in ("converged", "completed"):
        say(f"warning: the run's status is {stored.status}. {stored.reason}")
    if out is None:
        write_csv(sys.stdout, columns)
        return
    with replacing(out) as stream:
        write_csv(stream, columns)


def _at_points(stored: "Stored", points: Path, expressions: list[str]) -> dict[str, "Array"]:
    import numpy as np

    from piranns_cli.config.tabular import Wanted, read_columns
    from piranns_cli.output.columns import real_columns

    problem = stored.study.problem
    found = read_columns(points, Wanted(problem.domain.axes, reserved=problem.unknowns)).columns
    coordinates, names = {axis: found[axis] for axis in problem.domain.axes}, [*problem.unknowns, *expressions]
    values = stored.evaluate(np.column_stack(list(coordinates.values())), names)
    if outside := int(np.isnan(values[0]).sum()):
        say(f"warning: {outside} of {len(values[0])} points are outside the domain, and give nan")
    for name, formula, own in zip(names, stored.formulas(names), values):
        if "normal" in formula.kinds and (inner := int(np.isnan(np.atleast_2d(own)[0]).sum()) - outside):
            say(f"warning: {inner} points are not on the boundary, and give nan for {name}")
    return coordinates | real_columns(names, values)


def _numbers(stored: "Stored", texts: list[str]) -> dict[str, "Array"]:
    import numpy as np

    from piranns_cli.config.outputs import as_output
    from piranns_cli.output.columns import real_columns, unused

    stored.at_iteration(None)
    domain, curves = stored.study.problem.domain, stored.curves
    times = (
        curves.times if curves else np.linspace(domain.low[-1], domain.high[-1], 1 if domain.time is None else _TIMES)
    )
    names, columns = list(texts), []
    for text in texts:
        try:
            entries = [as_output(stored.study.scope, entry) for entry in stored.expression(text)]
        except InputError as error:
            error.file, error.remedy = f"the expression '{text[:60]}'", f"{error.remedy} Or give --points."
            raise
        values = stored.numbers(entries, times)
        columns.append(values if len(values) > 1 else values[0])
    if not (texts or stored.outputs):
        raise InputError("it has no outputs", "Give --points, or --expr as in 'maximum(u)'.", file=stored.path)
    for index, (name, entry) in enumerate({} if texts else stored.outputs.items()):
        real, imaginary, own = (np.array([entry.get(key, 0)], float) for key in ("value", "imag", "error"))
        values, errors = (curves.values[index], curves.errors[index]) if curves else (real + 1j * imaginary, own)
        if curves and (found := stored.study.settings.find.get(name)) and not found.over:
            values, errors = np.full(len(times), real[0]), np.full(len(times), own[0])  # only the whole fit tells these
        names += [name, unused(f"{name}_error", list(stored.outputs))]
        columns += [values if "imag" in entry else values.real, errors]
    return ({} if domain.time is None else {"t": times}) | real_columns(names, columns)
