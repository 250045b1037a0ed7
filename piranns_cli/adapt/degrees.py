"""The range of network widths that the solver chooses from, as polynomial degrees."""

import math
from dataclasses import dataclass

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem

# axes: the lowest degree, the starting degree for 1e-3 and for 1e-9, and the highest
_BY_DIMENSION = {1: (8, 10, 14, 18), 2: (6, 8, 12, 20), 3: (4, 4, 12, 12), 4: (4, 4, 6, 8)}
_HIGHEST_ON_CUT = 14, 10  # for least squares, and for the energy, whose highest modes no network could follow there
_LOOSE = 3.5e-3  # a tolerance for which the energy formulation starts from cubics
STEP = 2  # a function can be even or odd, so one degree more may add nothing; and fewer bases are cheaper


@dataclass(frozen=True)
class Degrees:
    lowest: int
    start: int
    highest: int
    widest: int  # that a check may go to
    dimension: int
    components: int
    step: int = STEP
    on_cut: int = _HIGHEST_ON_CUT[0]

    @classmethod
    def of(cls, problem: Problem, tolerance: float | None, energy: bool = False) -> "Degrees":
        dimension = problem.domain.dimension
        lowest, loose, tight, highest = _BY_DIMENSION[dimension]
        wanted = np.interp(-math.log10(tolerance or 1e-6), [3, 9], [loose, tight])
        raised = STEP * (problem.order > 2)
        widest = highest + STEP
        highest -= STEP * (problem.components > 2) * (3 if dimension == 2 else dimension == 3)
        step, start = STEP, min(STEP * math.ceil(wanted / STEP - 0.01) + raised, highest)
        if energy and dimension > 2:  # each degree costs three times the work, and its edges call for halving
            step, start = 1, min(round(wanted) - ((tolerance or 0) > _LOOSE), highest)
            highest = min(highest, start + 2)
        lowest = min(lowest + raised, start)
        return cls(
            int(lowest), int(start), int(highest), widest, dimension, problem.components, step, _HIGHEST_ON_CUT[energy]
        )

    @classmethod
    def fixed(cls, degree: int) -> "Degrees":
        return cls(degree, degree, degree, degree, 1, 1)

    def highest_on(self, cut: Array) -> Array:
        """For each element. On part of a cell the highest modes are lost in rounding."""
        return np.where(cut, min(self.highest, self.on_cut), self.highest)

    def widest_on(self, cut: Array) -> Array:
        return np.where(cut, self.highest_on(cut) + STEP, self.widest)

    def rounded(self, degrees: Array) -> Array:
        return np.clip(self.step * np.ceil(degrees / self.step), self.lowest, self.highest).astype(np.int64)

    def cost(self, degrees: Array) -> Array:
        """The relative time that an element takes: a fixed part, and its dense algebra."""
        modes = np.prod([(degrees + axis) / axis for axis in range(1, self.dimension + 1)], axis=0)
        return 1 + (self.components * modes / 80) ** 2
