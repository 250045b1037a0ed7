"""Numbers made from a solution: expressions of integrals, maxima and values at points."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
import sympy

from piranns_cli.problem.calculus import derivative
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.formula import Formula, rebound
from piranns_cli.problem.sharp import Sharp, sharp_parts
from piranns_cli.problem.singularities import is_free, jumps
from piranns_cli.problem.symbols import Expr, Negative, complex_parts, decode, is_complex, symbols_of
from piranns_cli.problem.tables import Table

INTEGRAL, MAXIMUM, AT = "integral", "maximum", "at"
NUMBERS = ("reduced", "found")  # the kinds of symbol that are the same all over space
_TAIL = 25  # exp(a) is negligible where a is below minus this


class Reduction(NamedTuple):
    """A real expression over space, reduced to a number at each time. A symbol of the kind `reduced` stands for it."""

    kind: str
    operand: Expr  # of an integral, with the metric
    piece: str = ""  # of the boundary; without one, the whole domain
    point: tuple[Expr, ...] = ()


class Reducer:
    """A reduction, ready to be evaluated and linearised."""

    def __init__(self, reduction: Reduction, flags: Mapping[Expr, Expr], tables: Sequence[Table]):
        self.kind, self.piece = reduction.kind, reduction.piece
        operand = reduction.operand.xreplace(flags)
        unknowns = symbols_of(operand, "unknown")
        self.jets = [decode(symbol)[1] for symbol in unknowns]
        self.numbers = symbols_of(sympy.Tuple(operand, *reduction.point), *NUMBERS)
        self.value, self.point = Formula([operand], tables), Formula(reduction.point, tables)
        moving = [(derivative(operand, a), p) for a, p in enumerate(reduction.point) if symbols_of(p, *NUMBERS)]
        by_numbers = [operand.diff(s) + sum(slope * p.diff(s) for slope, p in moving) for s in self.numbers]
        self.slopes = Formula([*map(operand.diff, unknowns), *by_numbers], tables)  # by each jet, then each number
        self.linear = not any(symbols_of(slope, "unknown", *NUMBERS) for slope in self.slopes.expressions)
        levels = [node.args[0] for node in sorted(operand.atoms(Negative), key=str) if is_free(node.args[0])]
        self.switches, self.levels = (
            bool(levels),
            [Formula([own], tables) for own in levels if not symbols_of(own, "normal")],
        )
        self.jumps = self.kind == INTEGRAL and jumps(operand, is_free)
        self.linear &= self.kind != MAXIMUM and not self.switches
        # Where the operand jumps, and around its narrow peaks. Quadrature is cut there.
        edges = operand.atoms(Negative) | {Negative(-_TAIL - complex_parts(e.exp)[0]) for e in operand.atoms(sympy.exp)}
        self._operand, self._sharp = reduction.operand, dict[bytes, list[Sharp]]()
        self.edges = tuple(
            sorted((e for e in edges if e.free_symbols and e.free_symbols == {*symbols_of(e, "coordinate")}), key=str)
        )

    def given(self, tables: Sequence[Table]) -> "Reducer":
        value, point = self.value.given(tables), self.point.given(tables)
        if value is self.value and point is self.point:
            return self
        levels = [own.given(tables) for own in self.levels]
        return rebound(self, value=value, point=point, slopes=self.slopes.given(tables), levels=levels, _sharp={})

    def sharp(self, domain: Domain) -> list[Sharp]:
        """The other parts of the operand that may be narrow in space."""
        box = np.array([domain.low, domain.high])
        if (key := box.tobytes()) not in self._sharp:
            found = sharp_parts([self._operand], self.value.tables, box) if self.kind != AT else []
            self._sharp[key] = [own for own in found if own.axes != [domain.time] and not own.is_exp]
        return self._sharp[key]


class Outputs:
    """Named expressions of reductions, found numbers and time."""

    def __init__(
        self,
        stated: Mapping[str, Expr],
        reductions: Sequence[Reduction] = (),
        flags: Mapping[Expr, Expr] | None = None,
        tables: Sequence[Table] = (),
    ):
        self.names, expressions = list(stated), [e.xreplace(flags or {}) for e in stated.values()]
        self.complex = np.array(list(map(is_complex, expressions)), bool)
        self.values, self.numbers = Formula(expressions, tables), symbols_of(sympy.Tuple(*expressions), *NUMBERS)
        self.slopes = Formula([e.diff(symbol) for e in expressions for symbol in self.numbers], tables)
        pending, reducers = list(self.numbers), dict[Expr, Reducer]()
        for symbol in pending:
            if decode(symbol)[0] == "reduced" and symbol not in reducers:
                reducers[symbol] = Reducer(reductions[decode(symbol)[1].source], flags or {}, tables)
                pending += reducers[symbol].numbers
        self.reducers = {symbol: reducers[symbol] for symbol in sorted(reducers, key=decode)}  # inner ones first

    def __len__(self) -> int:
        return len(self.names)

    def given(self, tables: Sequence[Table]) -> "Outputs":
        reducers = {symbol: own.given(tables) for symbol, own in self.reducers.items()}
        return rebound(self, values=self.values.given(tables), slopes=self.slopes.given(tables), reducers=reducers)

    @property
    def linear(self) -> bool:
        # A reduction of data alone is a constant, such as the volume that a mean divides by.
        varying = set(self.numbers) - {s for s, own in self.reducers.items() if not (own.jets or own.numbers)}
        slopes = zip(cycle(self.numbers), self.slopes.expressions)
        plain = not any(slope.free_symbols & varying for symbol, slope in slopes if symbol in varying)
        return plain and all(reducer.linear for reducer in self.reducers.values())
