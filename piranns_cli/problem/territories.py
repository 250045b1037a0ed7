"""Regions with equations of their own, made into one system with a slot for each unknown.

In each region, every equation takes the slot of one unknown that exists there. The other slots are empty, and those
unknowns stay zero.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from piranns_cli.errors import InputError, Key
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.symbols import All, Expr, Jet, Not, Partial, Where, decode, symbols_of


@dataclass(frozen=True, eq=False)
class Territory:
    name: str
    condition: Expr
    equations: dict[int, Equation]  # by the unknown whose slot each takes


def jets_of(expression: Expr) -> list[Jet]:
    return [decode(symbol)[1] for symbol in symbols_of(expand(expression), "unknown")]


def territory(name: str, condition: Expr, equations: Sequence[Equation], names: Sequence[str], parts: int) -> Territory:
    """Each equation goes with the unknown of which it has the most and the highest derivatives, as far as can be."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    scores = np.zeros((len(equations), len(names)))
    for row, equation in zip(scores, equations):
        for source, orders in jets_of(equation.residual):
            row[source // parts] += 1 + 10.0 ** (2 * max(orders) - (sum(orders) > max(orders)))
    used = np.flatnonzero(scores.any(axis=0)).tolist()
    if len(used) != len(equations):
        cause = f"it has {len(equations)} equation{'s' * (len(equations) > 1)} for {', '.join(names[k] for k in used)}"
        remedy = "An unknown exists wherever an equation uses it. Give one equation for each."
        raise InputError(cause, remedy, key=("pde", name))
    rows, columns = linear_sum_assignment(np.log1p(scores[:, used]), maximize=True)
    return Territory(name, condition, {used[c]: equations[r] for r, c in zip(rows, columns)})


class Territories(list[Territory]):
    def __init__(self, regions: Iterable[Territory] = (), parts: int = 1):
        super().__init__(regions)
        self.parts = parts

    @cached_property
    def unknowns(self) -> list[int]:
        return sorted({k for own in self for k in own.equations})

    def with_all(self, unknowns: Iterable[int]) -> list[Territory]:
        return [own for own in self if set(unknowns) <= set(own.equations)]

    def exists(self, expression: Expr, key: Key = ()) -> Expr:
        """The condition that all of its unknowns do."""
        holders = self.with_all({jet.source // self.parts for jet in jets_of(expression)})
        if self and not holders:
            remedy = "Between two regions, a condition goes under 'interior', as in 'A meets B'."
            raise InputError("no region has all of its unknowns", remedy, key=key)
        return sympy.S.One if len(holders) == len(self) else Not(All(*(Not(own.condition) for own in holders)))

    def confined(self, equation: Equation) -> Equation:
        """It holds only where its unknowns exist."""
        return Equation(Where(self.exists(*equation), equation.residual, 0), equation.key)

    def system(self, time: int | None) -> list[Equation]:
        equations = []
        for k in self.unknowns:
            holders = self.with_all([k])
            terms = (_confined(own.equations[k].residual, own.condition, time) for own in holders)
            equations.append(Equation(sympy.Add(*terms), holders[0].equations[k].key))
        return equations


def _confined(residual: Expr, condition: Expr, time: int | None) -> Expr:
    """With what is conserved still under its dt: see `evolution.py`."""
    stored, rest = [], []
    for term in sympy.Add.make_args(residual):
        factor, core = term.as_coeff_Mul()
        if isinstance(core, Partial) and core.args[1] == time:
            stored.append(factor * Partial(Where(condition, core.args[0], 0), time))
        else:
            rest.append(term)
    return sympy.Add(*stored, Where(condition, sympy.Add(*rest), 0))
