"""`switches` and `until`, and the reductions over time that a problem's expressions have used."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import sympy

from piranns_cli.config.schema import Settings
from piranns_cli.errors import InputError, at_key
from piranns_cli.problem.found import Driven
from piranns_cli.problem.history import History, Running, Watched
from piranns_cli.problem.language import Scope
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.singularities import singular_arguments
from piranns_cli.problem.symbols import All, Expr, Not, Predicate, Where, is_complex, sampled, symbols_of


class Events:
    """Reads them in the order in which a problem is built."""

    def __init__(self, settings: Settings, scope: Scope):
        self.settings, self.scope, self.switches = settings, scope, list[Driven]()
        self._conditions: dict[Expr, list[Expr]] = {}  # by the switch's symbol
        self._until: list[Expr] = []
        for key in (key for key in ("until", "switches") if getattr(settings, key) and "t" not in scope.axes):
            raise InputError("the domain has no time axis", "Add 't: [start, end]' under 'domain'.", key=(key,))

    def declare(self) -> dict[str, Expr]:
        """What the name of each switch stands for."""
        tables, time = self.scope.tables, len(self.scope.axes) - 1
        for name, own in self.settings.switches.items():
            tables.append(switch := Driven(name, len(tables), [time], ["t"], series=np.full((1, 1, 1), own.initially)))
            self.switches.append(switch)
        return {own.name: sampled("found", own.source, (0,) * (time + 1)) for own in self.switches}

    def read(self) -> None:
        for name, own in self.settings.switches.items():
            stated = {"set": own.set, "reset": own.reset or "0"}
            conditions = [self._indicator(text, "switches", name, key) for key, text in stated.items()]
            self._conditions[self.scope.names[name]] = conditions
        self._until = [self._indicator(text, "until") for text in filter(None, [self.settings.until])]

    def _indicator(self, text: str, *key: str) -> Expr:
        with at_key(*key):
            return self.scope.reductions.indicator(self.scope.value(text))

    @property
    def conditions(self) -> Expr:
        return sympy.Tuple(*self._until, *chain(*self._conditions.values()))

    def history(self, flags: Mapping[Expr, Expr]) -> History:
        """It takes in every reduction over time that has been used so far."""
        running = {
            own.source: self._watched(own.operand, flags) for own in self.scope.tables if isinstance(own, Running)
        }
        switches = tuple((self._watched(on, flags), self._watched(off, flags)) for on, off in self._conditions.values())
        until = self._watched(self._until[0], flags) if self._until else None
        read = self.scope.reductions.unfolded(self.conditions)
        return History(
            running, switches, until, tuple(own.source for own in self.scope.reductions.running(read).values())
        )

    def _watched(self, number: Expr, flags: Mapping[Expr, Expr]) -> Watched:
        """A switch in it changes where the levels of its own conditions do."""
        reductions = self.scope.reductions
        whole = reductions.unfolded(number)
        switched = [own for symbol, own in self._conditions.items() if whole.has(symbol)]
        whole = sympy.Tuple(whole, reductions.unfolded(sympy.Tuple(*chain(*switched))))
        levels = [own for own in _arguments(whole) if not (reductions.space and reductions.is_spatial(own))]

        def outputs(numbers: Sequence[Expr]) -> Outputs:
            return Outputs({str(k): own for k, own in enumerate(numbers)}, reductions, flags, self.scope.tables)

        return Watched(outputs([number]), outputs(list(map(reductions.number, levels))))


def _arguments(expression: Expr) -> list[Expr]:
    calls = [own for own in expression.atoms(sympy.Function) if not isinstance(own, Where | Not | All)]
    found = {own.args[-1] for own in calls} | {own.exp for own in expression.atoms(sympy.Pow)}
    found |= set(singular_arguments(expression))
    varying = (own for own in found if symbols_of(own, "unknown", "reduced", "coordinate", "table", "found"))
    return sorted((own for own in varying if not (is_complex(own) or isinstance(own, Predicate))), key=str)
