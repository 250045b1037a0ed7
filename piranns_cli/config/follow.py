"""The `follow` of a problem file."""

from collections.abc import Iterable

import numpy as np
import sympy

from piranns_cli.config.constants import constant, constants_of
from piranns_cli.config.schema import Settings
from piranns_cli.errors import InputError, Key, at_key
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.follow import FREQUENCY, Follow
from piranns_cli.problem.forms import Term
from piranns_cli.problem.formula import Formula
from piranns_cli.problem.found import Series
from piranns_cli.problem.language import Scope
from piranns_cli.problem.symbols import Expr, decode, sampled, symbols_of


class Follower:
    """Reads it in the order in which a problem is built."""

    def __init__(self, settings: Settings, scope: Scope):
        assert settings.follow
        self.stated, self.scope, self._pde = settings.follow, scope, list[Expr]()
        others = {"eigen": settings.eigen, "data": settings.data, "t": "t" in scope.axes}
        for key in (key for key, stated in others.items() if stated):
            remedy = (
                "Remove it. Terms with dt may stay, and give the stability." if key == "t" else "Remove one of the two."
            )
            raise InputError(f"a solution that is followed is steady, and has no '{key}'", remedy, key=("follow",))
        with at_key("follow"):
            self._ends = [constant(constants_of(settings), text) for text in (self.stated.start, self.stated.to)]
            if self._ends[0] == self._ends[1]:
                raise InputError("'from' and 'to' are the same", "Give a range.")
        self._parameter = self._table(self.stated.name, self._ends[0])
        self._frequency: Series | None = None
        scope.rates = True

    def _table(self, name: str, value: float) -> Series:
        self.scope.tables.append(table := Series(name, len(self.scope.tables), coefficients=np.array([value])))
        return table

    def _symbol(self, table: Series) -> Expr:
        return sampled("found", table.source, (0,) * len(self.scope.axes))

    @property
    def meaning(self) -> Expr:
        return self._symbol(self._parameter)

    def steady(self, residual: Expr, key: Key) -> Expr:
        """Without its dt terms, which it keeps. Call it for each equation in turn."""
        rates = symbols_of(residual, "rate")
        if rates and (key[0] != "pde" or len(key) > 2):
            raise InputError("without a time axis, dt can stand only in a list under 'pde'", "Remove it here.")
        self._pde += [residual] * (key[0] == "pde")
        return residual.xreplace(dict.fromkeys(rates, sympy.S.Zero))

    def outputs(self, stated: dict[str, Expr]) -> dict[str, Expr]:
        """The parameter comes first, and then the frequency."""
        own = {self.stated.name: self.meaning}
        if any(symbols_of(residual, "rate") for residual in self._pde):
            self._frequency = self._table(FREQUENCY, 0.0)
            own[FREQUENCY] = self._symbol(self._frequency)
        for name, output in stated.items():
            if name in own or symbols_of(self.scope.reductions.unfolded(output), "rate"):
                cause = "the path has an output of that name" if name in own else "a steady solution has no dt"
                raise InputError(cause, "Rename it or remove it.", key=("outputs", name))
        return own | stated

    def finish(self, used: Iterable[Expr], flags: dict[Expr, Expr], is_complex: bool) -> Follow:
        if not self.scope.reductions.unfolded(sympy.Tuple(*used)).has(self.meaning):
            raise InputError(f"nothing depends on '{self.stated.name}'", "Use it in an equation.", key=("follow",))
        if is_complex and self._frequency:
            remedy = "Write the real and the imaginary part as two unknowns."
            raise InputError("the stability of a complex problem is not found", remedy, key=("follow",))
        masses = dict[Term, Expr]()
        for equation, residual in enumerate(map(expand, self._pde)):
            still = dict.fromkeys(rates := symbols_of(residual, "rate"), sympy.S.Zero)
            masses |= {
                Term(equation, *decode(own)[1]): residual.diff(own).xreplace(still).xreplace(flags) for own in rates
            }
        formula = Formula(list(masses.values()), self.scope.tables)
        start, end = self._ends
        return Follow(self._parameter, self._frequency, start, end, self.stated.points, tuple(masses), formula)
