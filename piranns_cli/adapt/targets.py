"""What the tolerance holds for, and how outputs are reported against it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.method import Method
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem

_ZERO = 1e-5  # of its terms: an output is not taken for zero before its error is this small, whatever the tolerance
# A value within this multiple of its error cannot be told from zero; or within the second, where that error is so small
# a share of its terms that it may be rounding, which is poorly estimated and which no refinement lowers.
_NOISE, _NEAR_ROUNDING = (3, 10), 1e-8
_QUADRATURE = 0.02  # of the tolerance, for integrating and for searching
_TIGHTEST = 1e-13


class Reading(NamedTuple):
    name: str
    value: complex
    error: float  # absolute; nan if unknown
    estimate: float  # the same, relative
    place: Array  # of a maximum, or where it is unbounded; or nan
    unbounded: bool = False
    stderr: float | None = None  # of a fitted number
    time: float = np.nan  # of a maximum over time
    kind: str = ""  # of a special point on a path

    @property
    def passes_for_zero(self) -> bool:
        return bool(self.estimate * abs(self.value) < 0.5 * self.error)


class Curves(NamedTuple):
    times: Array  # ascending
    values: Array  # (outputs, times)
    errors: Array  # the same, absolute; nan if unknown


@dataclass(frozen=True)
class Targets:
    """A weight times an error must be within the `tolerance`, which is the tightest asked for. Zero asks nothing."""

    tolerance: float
    unknowns: Array
    outputs: Array
    names: list[str]  # of those

    @classmethod
    def of(cls, problem: Problem, method: Method) -> "Targets":
        stated = method.tolerances or dict.fromkeys(
            [*problem.unknowns * (not problem.eigen), *problem.outputs.names], 1.0
        )
        weights = [
            np.array([min(stated.values()) / stated.get(name, np.inf) for name in names])
            for names in (problem.unknowns, problem.outputs.names)
        ]
        return cls(method.tolerance or 1e-6, weights[0], weights[1], problem.outputs.names)

    def for_modes(self, count: int) -> "Targets":
        """The L2 error is measured on their sum, in which that of one mode counts for less."""
        names = [f"{name}_{mode + 1}" for mode in range(count) for name in self.names]
        return Targets(self.tolerance, self.unknowns * count**0.5, np.tile(self.outputs, count), names)

    @property
    def norm(self) -> Array:
        """The weights of the unknowns in the L2 error that is reported."""
        return self.unknowns / self.unknowns.max() if self.unknowns.any() else np.ones(len(self.unknowns))

    @property
    def accuracy(self) -> float:
        return max(_QUADRATURE * self.tolerance, _TIGHTEST)

    def scales(self, values: Array, errors: Array, sizes: Array) -> tuple[Array, Array]:
        """What the errors of outputs are relative to: in a report, and in a comparison with the tolerance."""
        noise = np.where(errors > _NEAR_ROUNDING * sizes, *_NOISE) * errors
        values, zero = np.abs(values) + 1e-300, np.abs(values) <= noise
        strictness = np.minimum(_ZERO * self.outputs / self.tolerance, 1)
        return np.maximum(values, sizes * zero), np.maximum(values, strictness * sizes * zero)
