"""An axis whose bounds hold functions from `find`."""

import re
from collections.abc import Sequence

from piranns_cli.config.constants import constants_of
from piranns_cli.config.schema import Settings
from piranns_cli.errors import InputError, Key, at_key
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.language import Scope
from piranns_cli.problem.moving import Interval
from piranns_cli.problem.problem import SIDES
from piranns_cli.problem.symbols import Expr, decode, symbols_of


def moving_ends(settings: Settings, axes: Sequence[str]) -> list[str]:
    """The names of those functions."""
    bounds = " ".join(text for axis in axes if axis != "t" for text in getattr(settings.domain, axis) or ())
    return [name for name, own in settings.find.items() if own.over == ["t"] and name in re.findall(r"\w+", bounds)]


def read_interval(settings: Settings, scope: Scope, names: Sequence[str]) -> Interval:
    with at_key("domain", axis := scope.axes[0]):
        if len(scope.axes) > 2:
            cause = "an end can move only on a line or along r, since with more axes it is a surface that changes shape"
            raise InputError(cause, "Use one space axis, or let a heat capacity or a phase field smear the front.")
        fixed = {key: getattr(settings.domain, key) for key in ("keep", "remove", "periodic")}
        fixed |= {"faces": settings.faces, "interior": settings.interior, "from": settings.earlier}
        fixed |= {"final": settings.final, "regions": isinstance(settings.pde, dict)}
        fixed |= {f"{table.name}({axis})": axis in table.labels for table in scope.tables}
        for key in (key for key, stated in fixed.items() if stated):
            raise InputError(f"a moving end cannot be combined with '{key}'", f"Use formulas or curves of {axis}.")
        known = constants_of(settings)
        known.names |= {name: scope.names[name] for name in names}
        ends = [known.scalar(text) for text in getattr(settings.domain, axis)]
        if not all(end.diff(symbol).is_Number for end in ends for symbol in end.free_symbols):
            raise InputError(f"a bound must be linear in {names[0]}", f"Let {names[0]} be the bound itself.")
        return Interval(*ends)


def take_condition(scope: Scope, equations: dict[Key, list[Equation]], name: str) -> Equation:
    """Remove from its side the condition that fixes an end, and give it as a number that must be zero.

    That is one with the end's speed, or else the one with the lowest derivatives.
    """
    interval, axis, symbol = scope.frame.moving, scope.axes[0], scope.names[name]
    assert interval
    ends = {axis + side: end for side, end in zip(SIDES, (interval.low, interval.high)) if end.has(symbol)}
    sides = {key: ends[side] for key in equations if key[0] == "boundary" and (side := str(key[1]).lower()) in ends}

    def rank(residual: Expr) -> tuple[bool, int]:
        speeds = [decode(own)[1] for own in symbols_of(residual, "table") if decode(own)[1].orders[-1]]
        orders = [sum(decode(own)[1].orders) for own in symbols_of(residual, "unknown")]
        return decode(symbol)[1].source not in [own.source for own in speeds], max(orders, default=0)

    stated = [(rank(expand(own.residual)), key, own) for key in sides for own in equations[key]]
    stated = [entry for entry in stated if len(equations[entry[1]]) > 1 or not entry[0][0]]
    if not stated:
        side = list(ends)[-1]
        remedy = f"Give {side} an entry of its own, as in '{side}: [u = 0, dt({name}) = -d{axis}(u)]'."
        raise InputError(f"the end {name} moves, so its side takes one more condition", remedy, key=("boundary",))
    _, key, chosen = min(stated, key=lambda entry: entry[0])
    equations[key].remove(chosen)
    return Equation(scope.reductions.at(chosen.residual, sides[key]), chosen.key)
