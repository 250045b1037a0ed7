"""A steady problem whose solution is followed as a parameter changes."""

from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.problem.forms import Term
from piranns_cli.problem.formula import Formula
from piranns_cli.problem.found import Series

FREQUENCY = "frequency"


@dataclass(frozen=True, eq=False)
class Follow:
    """Forms read the parameter as they read a found number, and outputs so read the frequency of a Hopf point."""

    parameter: Series
    frequency: Series | None  # if the equations have dt terms
    start: float
    end: float
    points: int | None  # after so many special ones, the path ends
    terms: tuple[Term, ...]  # that stand under dt
    masses: Formula  # their coefficients

    def at(self, value: float, frequency: float = 0.0) -> list[Series]:
        pairs = (self.parameter, value), (self.frequency, frequency)
        return [replace(own, coefficients=np.array([number], float)) for own, number in pairs if own]
