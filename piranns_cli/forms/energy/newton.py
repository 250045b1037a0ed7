"""Newton's method for the energy formulation. For linear equations it is one solve and an iterative refinement.

Full steps are tried first: a slender body's first step stretches it enormously, and the next few take that out again.
If they fail, each step goes to about the least energy along it, as a saturating material needs. Failing that, the load
is stepped, by following R(x) = (1 - s) R(start) from s = 0 to 1.
"""

import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Unsuited

if TYPE_CHECKING:
    from piranns_cli.forms.energy.system import Energy, Factors

_SETTLED = 1e-2  # of the indicators, and of their squares for an output: a correction so small changes nothing
_ROUNDING = 1e-9  # of the solution: a correction that is smaller, and does not fall, is rounding
_KEPT = 0.1  # factors serve while each correction is below this share of the last
_OVERSHOOT = 1e8  # the slope of the energy after a full step, against that before it, from which there is no way back
_MOST_STEPS = 30
_LEAST_STRIDE = 1e-3


class Iterate(NamedTuple):
    vector: Array
    residual: Array
    factors: "Factors"
    settled: bool


class Newton:
    def __init__(self, energy: "Energy", deadline: float):
        self.energy, self.operator, self.problem, self.deadline = energy, energy.operator, energy.problem, deadline

    def solve(self, start: Array) -> Iterate:
        with np.errstate(all="ignore"):
            for searched in (False, True)[: 2 - self.problem.linear]:
                if found := self._iterate(start, 0.0, searched):
                    return found
            load, reached, stride = self.operator.residual(start, self.problem), 0.0, 0.25
            while stride > _LEAST_STRIDE and not self.problem.linear:
                goal = min(reached + stride, 1)
                if not (found := self._iterate(start, (1 - goal) * load, searched=False)):
                    stride /= 4
                elif goal == 1:
                    return found
                else:
                    start, reached, stride = found.vector, goal, 2 * stride
        raise Unsuited

    def _iterate(self, vector: Array, offset: Array | float, searched: bool) -> Iterate | None:
        energy, residual, last, factors = (
            self.energy,
            self.operator.residual(vector, self.problem) - offset,
            np.inf,
            None,
        )
        for count in range(_MOST_STEPS):
            if not np.isfinite(residual.sum()) or (time.monotonic() > self.deadline and not self.problem.linear):
                return None
            step = -factors.solve(residual) if factors else 0 * vector
            if factors and self._is_settled(vector, residual, step, last):
                return Iterate(vector + step, residual, factors, True)
            if not factors or (energy.size(step) > _KEPT * last and not self.problem.linear):
                del factors  # they are most of the memory
                factors = energy.factorize(self.operator.slopes(vector, self.problem))
                step = -factors.solve(residual)
            elif self.problem.linear and energy.size(step) > last / 2 and count > 1:
                return Iterate(vector, residual, factors, False)
            if not (found := self._along(vector, residual, step, offset, searched)):
                return None
            (vector, residual), last = found, energy.size(step)
        return None

    def _is_settled(self, vector: Array, residual: Array, step: Array, last: float) -> bool:
        size, whole = self.energy.size(step), self.energy.size(vector)
        if size <= 1e-14 * whole or last / 2 <= size < _ROUNDING * whole:
            return True
        # What the next correction would be, against the error of the space, squared as that of an output is.
        errors = self.energy.norm.indicators(vector, self.problem, residual)
        error = float(errors**2 @ (1 / self.energy.scaled.stiffness)) / (whole**2 + 1e-300)
        return size < _KEPT * last and size * size / last < _SETTLED * min(error, _SETTLED) * whole

    def _along(
        self, vector: Array, residual: Array, step: Array, offset: Array | float, searched: bool
    ) -> tuple[Array, Array] | None:
        """step . R is the slope of the energy. A search bisects until that has fallen to half."""
        slope, low, high, length = abs(np.vdot(step, residual)), 0.0, 1.0, 1.0
        for _ in range(_MOST_STEPS if searched else 1):
            found = self.operator.residual(trial := vector + length * step, self.problem) - offset
            now = np.vdot(step, found) if self.energy.keeps_its_side(vector, trial) else np.nan
            if (
                now <= (0.5 if searched else _OVERSHOOT) * slope
                and (length == 1 or now > -0.5 * slope)
                or self.problem.linear
            ):
                return trial, found
            low, high = (length, high) if now < 0 else (low, length)
            length = (low + high) / 2
        return None
