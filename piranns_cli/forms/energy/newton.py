"""Newton's method for the energy formulation. For linear equations it is one solve and an iterative refinement.

A start that misses the held values has a huge discrete gradient there. So the first step is linearised without that
part, the slack. Full steps follow: a slender body's first step stretches it enormously, and the next few take that out
again. If they fail, each step goes to about the least energy along it, as a saturating material needs. Failing that,
the load is stepped, by following R(x; (1 - s) slack) = (1 - s) R(start; slack) from s = 0 to 1.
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
_MOST_STEPS, _FOR_A_STRIDE = 30, 10
_LEAST_STRIDE = 1e-2  # of the load
_NUDGE = 1e-6  # of the slack, for its derivative


class Iterate(NamedTuple):
    vector: Array
    residual: Array
    factors: "Factors"
    settled: bool


class Stage(NamedTuple):
    """The equations at some share of the load."""

    offset: Array | float = 0.0
    slack: Array | float = 0.0


class Newton:
    def __init__(self, energy: "Energy", deadline: float):
        self.energy, self.operator, self.problem, self.deadline = energy, energy.operator, energy.problem, deadline

    def solve(self, start: Array) -> Iterate:
        with np.errstate(all="ignore"):
            found = self._iterate(start, Stage(), False) if self.problem.linear else self._nonlinear(start)
        if not found:
            raise Unsuited
        return found

    def _nonlinear(self, start: Array) -> Iterate | None:
        slack = self.operator.lift(start, self.operator.gaps(start, self.problem))
        load = self._residual(start, Stage(0.0, slack))
        if not np.isfinite(load.sum()):
            return None
        # The tangent to the path of the load. A share of it is a start for that share of the load.
        rate = load + (self._residual(start, Stage(0.0, (1 - _NUDGE) * slack)) - load) / _NUDGE
        tangent = -self.energy.factorize(self.operator.slopes(start, self.problem, slack)).solve(rate)
        if (ahead := self._along(start, rate, tangent, Stage(), False)) and (
            found := self._iterate(ahead[0], Stage(), False)
        ):
            return found
        ahead = self._along(start, rate, tangent, Stage(), True)
        if found := self._iterate(ahead[0] if ahead else start, Stage(), True):
            return found
        reached, stride, last = 0.0, 0.25, None
        while stride > _LEAST_STRIDE:
            goal = min(reached + stride, 1)
            stage = Stage((1 - goal) * load, (1 - goal) * slack)
            if not (found := self._iterate(start + (goal - reached) * tangent, stage, False, _FOR_A_STRIDE)):
                stride /= 4
            elif goal == 1:
                return found
            else:
                tangent = (found.vector - start) / (goal - reached)
                start, reached, stride, last = found.vector, goal, 2 * stride, found
        return last and Iterate(start, self._residual(start, Stage()), last.factors, settled=False)  # at a fold

    def _residual(self, vector: Array, stage: Stage) -> Array:
        return self.operator.residual(vector, self.problem, stage.slack) - stage.offset

    def _iterate(self, vector: Array, stage: Stage, searched: bool, most: int = _MOST_STEPS) -> Iterate | None:
        energy, linear, residual = self.energy, self.problem.linear, self._residual(vector, stage)
        last, factors = np.inf, None
        for count in range(most):
            if not np.isfinite(residual.sum()) or (time.monotonic() > self.deadline and not linear):
                return None
            step = -factors.solve(residual) if factors else 0 * vector
            if factors and self._is_settled(vector, residual, step, last):
                return Iterate(vector + step, residual, factors, True)
            if not factors or (energy.size(step) > _KEPT * last and not linear):
                del factors  # they are most of the memory
                factors = energy.factorize(self.operator.slopes(vector, self.problem, stage.slack))
                step = -factors.solve(residual)
            elif linear and energy.size(step) > last / 2 and count > 1:
                return Iterate(vector, residual, factors, False)
            if not (found := self._along(vector, residual, step, stage, searched)):
                return None
            (vector, residual), last = found, energy.size(step)
        return None

    def _is_settled(self, vector: Array, residual: Array, step: Array, last: float) -> bool:
        size, whole = self.energy.size(step), self.energy.size(vector)
        if size <= 1e-14 * whole or last / 2 <= size < _ROUNDING * whole:
            return True
        if not size < min(last / 2, _SETTLED * whole):
            return False
        # What the next correction would be, against the error of the space, squared as that of an output is.
        shares = self.energy.norm.shares(self.energy.norm.errors(vector, self.problem, residual))
        if not self.problem.linear and self.energy.norm.unbalanced(residual) > shares.sum():
            return False  # as where a tiny element is still far too stiff to move
        error = float(shares @ (1 / self.energy.scaled.stiffness)) / (whole**2 + 1e-300)
        return size * size / last < _SETTLED * min(error, _SETTLED) * whole

    def _along(
        self, vector: Array, residual: Array, step: Array, stage: Stage, searched: bool
    ) -> tuple[Array, Array] | None:
        """step . R is the slope of the energy. A search bisects until that has fallen to half.

        Down an exponential, a step leaves 1 / e of the slope however far the minimum is. Such steps are doubled.
        """
        slope, low, high, length, best = abs(float(np.vdot(step, residual))), 0.0, np.inf, 1.0, None
        for _ in range(_MOST_STEPS):
            trial = vector + length * step
            found = trial, self._residual(trial, stage)
            now = np.vdot(step, found[1]) if self.energy.keeps_its_side(vector, trial) else np.nan
            if self.problem.linear:
                return found
            if best and not now < 0:
                return best
            if high == np.inf and (now < -slope / 4 or best):
                best, length = found, 2 * length
            elif now <= (0.5 if searched else _OVERSHOOT) * slope and (length == 1 or now > -slope / 2):
                return found
            elif not searched:
                return None
            else:
                low, high = (length, high) if now < 0 else (low, length)
                length = (low + high) / 2
        return None
