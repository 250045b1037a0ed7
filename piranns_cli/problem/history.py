"""What depends on the course of a march: reductions over time, switches, and the condition that ends it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from piranns_cli.arrays import Array, Orders
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.symbols import Expr
from piranns_cli.problem.tables import Table

TOTAL, PEAK, FIRST = "integral", "maximum", "first"


@dataclass(frozen=True, eq=False)
class Running(Table):
    """A number reduced over time, from the start until now. Formulas read it as they read a found number.

    It has values only for the times that `adapt/time/running.py` has extended it over.
    """

    name: str  # its kind
    source: int  # its place among the tables
    axes: list[int]
    labels: list[str]
    operand: Expr  # of `first`, one where the condition holds and zero where not
    function: Callable[[Array], Array] = lambda times: np.full(len(times), np.nan)
    moment: float = np.nan  # of a new maximum, or at which the condition first holds, if that is among those times
    size: float = 0.0  # the same reduction of the operand's absolute value, over them alone
    error: float = 0.0  # of the polynomials that stand for the operand there
    grid = None

    def states(self, kind: str, operand: Expr) -> bool:
        return (self.name, self.operand) == (kind, operand)

    def __call__(self, points: Array, orders: Orders) -> Array:
        return self.function(points[:, -1])


@dataclass(frozen=True)
class Watched:
    """A number at each time, with the smooth arguments of its comparisons and functions.

    Whatever is sudden or narrow in it happens where one of those is zero or at an extreme.
    """

    value: Outputs
    levels: Outputs


@dataclass(frozen=True)
class History:
    running: Mapping[int, Watched] = field(default_factory=dict)  # the operands, by their places among the tables
    switches: tuple[tuple[Watched, Watched], ...] = ()  # for each: what ends the state 0, and what the state 1
    until: Watched | None = None
    needed: tuple[int, ...] = ()  # the running reductions that those conditions read

    def __bool__(self) -> bool:
        return bool(self.running) or self.has_events

    @property
    def has_events(self) -> bool:
        return bool(self.switches or self.until)
