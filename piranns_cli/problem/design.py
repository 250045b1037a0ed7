"""Numbers that a problem is built anew for: those in shapes, those that are optimised, and those of derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from piranns_cli.arrays import Array
from piranns_cli.problem.found import Series
from piranns_cli.problem.outputs import Outputs


class Requirement(NamedTuple):
    """The probe `left` is at most the next one, or equals it."""

    text: str
    left: int
    equality: bool


class Derivative(NamedTuple):
    table: Series  # that the outputs read it from
    probe: int  # of what
    name: str  # by what
    slopes: range  # the probes that are the outputs' derivatives by it


@dataclass(frozen=True, eq=False)
class Design:
    values: Mapping[str, float]  # of all those numbers, in this problem
    free: list[str]  # the ones that are found. They are the first outputs
    bounds: Array  # (2, free)
    probes: Outputs  # the outputs, and then whatever else is asked of each solve
    objective: int | None  # the probe that is to be least
    requirements: list[Requirement]
    derivatives: list[Derivative]
    at: Callable[[Mapping[str, float]], Any]  # the problem with other values

    def reads(self, slope: int) -> bool:
        """Whether the output whose slope this probe is holds the derivative at all."""
        return bool(self.probes.values.expressions[slope] != 0)
