"""The curves of a problem file: their rows, and where the equations use them."""

from collections.abc import Iterable, Mapping

import numpy as np
import sympy

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.symbols import Expr, Tabulated, decode, symbols_of

_MOST_PLANES = 400  # rows of a curve that become lines of the grid in space


def two_columns(columns: Mapping[str, Array], name: str) -> dict[str, Array]:
    """The argument, ascending, and then the value: the column with the curve's own name, or else the second."""
    if len(columns) != 2:
        remedy = f"Name the two, as in {{file: ..., columns: {{argument: HEADING, {name}: HEADING}}}}."
        raise InputError(f"the curve has {len(columns)} columns of numbers: {', '.join(columns)}", remedy)
    label, other = sorted(columns, key=lambda own: own == name)
    arguments, values = columns[label], columns[other]
    rows = np.flatnonzero(np.append(True, (np.diff(arguments) != 0) | (np.diff(values) != 0)))
    if len(rows) < 2:
        raise InputError("the curve has a single row", "Add rows, or put the number under 'define'.")
    steps = np.diff(arguments[rows])
    way = 1 if np.median(np.sign(steps)) >= 0 else -1
    for before, row in zip(rows[:-1][way * steps <= 0], rows[1:][way * steps <= 0]):
        where = f"row {row + 1} of its numbers has {label} = {arguments[row]:.9g}"
        if arguments[row] == arguments[before]:
            raise InputError(f"the curve has two values: {where} again", "Spread the jump over a short stretch.")
        cause = f"the curve is not in order: {where}, after {arguments[before]:.9g}"
        raise InputError(cause, "Sort its rows. A loop, such as that of hysteresis, is no function.")
    return {label: arguments[rows[::way]], other: values[rows[::way]]}


def uses(expressions: Iterable[Expr]) -> list[Expr]:
    """The calls of curves in them."""
    found = {own.curve(expand(own.args[0])) for each in expressions for own in each.atoms(Tabulated)}
    return sorted((own for own in found if isinstance(own, Tabulated)), key=str)


def kinks(calls: Iterable[Expr], time: int | None) -> list[tuple[int, float]]:
    """The planes at the rows of curves whose argument is linear in one axis."""
    planes = []
    for call in calls:
        argument, knots = call.args[0], call.curve.knots
        if len(axes := symbols_of(argument, "coordinate")) == len(argument.free_symbols) == 1:
            axis, slope = decode(axes[0])[1].source, argument.diff(axes[0])
            if slope.is_number and slope and (axis == time or len(knots) <= _MOST_PLANES):
                offset = float(argument.xreplace({axes[0]: sympy.S.Zero}))
                planes += [(axis, (own - offset) / float(slope)) for own in knots.tolist()]
    return planes
