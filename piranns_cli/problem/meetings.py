"""The laws on the surfaces between zones, where regions have equations of their own.

As in `sheets.py`, a law is an expression whose difference between the two sides must vanish. Each side knows the flags
of the other, so a law can depend on the pair of regions. A condition a + b = 0, with a of the unknowns in A and b of
those in B, is the law that is a on the one side and -b on the other.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, zip_longest
from typing import NamedTuple

import numpy as np
import sympy

from piranns_cli.errors import InputError, Key
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.interfaces import fluxes, interface_laws
from piranns_cli.problem.symbols import All, Expr, Jump, Where, complex_parts, decode, material, normal, symbols_of
from piranns_cli.problem.territories import Territories, Territory, jets_of

_TRIALS = 50  # points at which the sign of a coefficient is tried


class Law(NamedTuple):
    first: Expr  # on the side of the first region of a pair
    second: Expr
    key: Key


class Meeting(NamedTuple):
    first: Territory
    second: Territory
    continuous: dict[tuple[int, int], Law]  # by the unknown, and the order of its derivative
    given: list[Law]

    @property
    def laws(self) -> list[Law]:
        return [*self.continuous.values(), *self.given]


class Meetings(list[Meeting]):
    """One for each pair of regions, whether or not they touch."""

    def __init__(self, regions: Territories, values: Sequence[Expr], flags: Mapping[Expr, Expr], domain: Domain):
        """`values` are the unknowns themselves."""
        self._regions, self._values, self._flags, self._domain = regions, values, flags, domain
        self._space = len(domain.axes[: domain.time])
        self.held: set[int] = set()  # components whose level a given condition sets
        super().__init__(Meeting(a, b, self._continuous(a, b), []) for a, b in combinations(regions, 2))

    def _order(self, expression: Expr, unknown: int | None = None) -> int:
        jets = [jet for jet in jets_of(expression) if unknown in (None, jet.source // self._regions.parts)]
        return max((sum(jet.orders[: self._space]) for jet in jets), default=-1)

    def is_carried(self, region: Territory, unknown: int) -> bool:
        """Whether its own equation there is of first order in it."""
        return self._order(region.equations[unknown].residual, unknown) == 1

    def _continuous(self, a: Territory, b: Territory) -> dict[tuple[int, int], Law]:
        laws = {}
        for k in sorted(set(a.equations) & set(b.equations)):
            equations = [
                Equation(own.equations[k].residual.xreplace(self._flags), own.equations[k].key) for own in (a, b)
            ]
            orders, key = [self._order(own.residual) for own in equations], equations[0].key
            if min(orders) < 1:  # on one side it is held point by point
                continue
            if (highest := max(self._order(own.residual, k) for own in equations)) > 1:
                laws[k, 0] = Law(self._values[k], self._values[k], key)
            for order in range(1, min(orders) - 1):
                first, second = (
                    [law for law, _ in interface_laws([own]) if self._order(law, k) == order] for own in equations
                )
                laws |= {(k, order): Law(first[0], second[0], key)} if first and second else {}
            first, second = (self._outflow(own, k) for own in equations)
            laws[k, max(highest - 1, 1)] = Law(first, second, key)
        return laws

    def _outflow(self, equation: Equation, unknown: int) -> Expr:
        """F . n, with the sign that it has in div F + ... = 0 when F runs down the gradient, or with the flow."""
        residual = expand(complex_parts(equation.residual)[0])
        symbols = [s for s in symbols_of(residual, "unknown") if any(decode(s)[1].orders[: self._space])]
        own = [s for s in symbols if decode(s)[1].source // self._regions.parts == unknown] or symbols
        leading = max(own, key=lambda s: max(decode(s)[1].orders[: self._space]))
        slope, random = residual.diff(leading), np.random.default_rng(0)
        slope = Formula([slope.xreplace(dict.fromkeys(symbols_of(slope, "unknown", "table", "found"), sympy.S.Half))])
        points = random.uniform(self._domain.low, self._domain.high, (_TRIALS, self._domain.dimension))
        signs = np.sign(np.nan_to_num(slope(Inputs(points, None, random.integers(2**62, size=_TRIALS)))))
        sign = int(np.sign(signs.sum()) or 1) * (-1) ** (sum(decode(leading)[1].orders[: self._space]) // 2)
        return sign * fluxes([equation])[0].residual

    def impose(self, a: Territory, b: Territory, equation: Equation) -> None:
        """With the normal from a to b. One with `jump` takes the place of a continuity."""
        meeting = next(own for own in self if {own.first, own.second} == {a, b})
        residual, key = equation.residual.xreplace(self._flags), equation.key
        marks = {node: sympy.Symbol(f"jump:{k}") for k, node in enumerate(sorted(residual.atoms(Jump), key=str))}
        marked, ours, theirs = residual.xreplace(marks), sympy.S.Zero, sympy.S.Zero
        for node, mark in marks.items():
            factor, shared = marked.diff(mark), {jet.source // self._regions.parts for jet in jets_of(node.args[0])}
            if symbols_of(factor, "unknown", "jump") or not shared <= set(a.equations) & set(b.equations):
                raise InputError(
                    "jump is of unknowns on both sides, and stands alone", "Write it as jump(e) = ...", key=key
                )
            ours, theirs = ours - factor * node.args[0], theirs + factor * node.args[0]
            replaced = [
                own for own in meeting.continuous if own[0] in shared and own[1] == self._order(node.args[0], own[0])
            ]
            if replaced:
                del meeting.continuous[replaced[0]]
        for term, shares in self._sides(marked.xreplace(dict.fromkeys(marks.values(), sympy.S.Zero)), a, b, key):
            ours, theirs = ours + shares[0] * term, theirs + shares[1] * term
            self.held |= {jet.source for jet in jets_of(term) if not any(jet.orders)}
        # Each side has the same normal, which points out of the element that comes first.
        second = material(2 * len(self._flags))
        ours, theirs = (
            own.xreplace({normal(axis): normal(axis) * Where(second, -way, way) for axis in range(self._space)})
            for own, way in ((ours, 1), (theirs, -1))
        )
        meeting.given.append(Law(ours, -theirs, key) if a is meeting.first else Law(-theirs, ours, key))

    def _sides(self, residual: Expr, a: Territory, b: Territory, key: Key) -> list[tuple[Expr, tuple]]:
        """Its terms, with the share of each that is taken on either side."""
        used = {jet.source // self._regions.parts for jet in jets_of(residual)}
        if not used <= {*a.equations, *b.equations}:
            raise InputError("an unknown in it exists on neither side", "Check it against the regions.", key=key)
        # An unknown that is on both sides ends on one of them if the other holds it point by point.
        fits = [used <= set(own.equations) for own in (a, b)]
        if all(fits):
            fits = [not used or any(self._order(own.equations[k].residual) > 0 for k in used) for own in (a, b)]
        if any(fits):
            return [(residual, tuple(sympy.Rational(own, sum(fits)) for own in fits))]
        spread = residual if residual.is_Add else sympy.expand_mul(residual, deep=False)
        if not spread.is_Add:
            remedy = "Write it as a sum, in which each term has the unknowns of one side: take a logarithm or divide."
            raise InputError("a term joins unknowns of both sides", remedy, key=key)
        return [own for term in spread.args for own in self._sides(term, a, b, key)]

    def equations(self, within: Mapping[Territory, Sequence[Equation]]) -> list[Equation]:
        """With those that hold between two zones of one region. All are real."""
        flags, parts = self._flags, self._regions.parts
        here = {own: own.condition.xreplace(flags) for own in self._regions}
        across = {flag: material(len(flags) + decode(flag)[1].source) for flag in flags.values()}
        cases = [(All(here[own], here[own].xreplace(across)), list(laws)) for own, laws in within.items()]
        for meeting in self:
            for side, (own, other) in enumerate([meeting[:2], meeting[1::-1]]):
                laws = [Equation(part, law.key) for law in meeting.laws for part in complex_parts(law[side])[:parts]]
                cases.append((All(here[own], here[other].xreplace(across)), laws))
        slots = zip_longest(*(laws for _, laws in cases))
        return [
            Equation(
                sympy.Add(*(Where(holds, law.residual, 0) for (holds, _), law in zip(cases, slot) if law)),
                next(law.key for law in slot if law),
            )
            for slot in slots
        ]
