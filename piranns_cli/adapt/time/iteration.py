"""The stages of a step whose factors are not its own: a nonlinear one, or one with changing coefficients."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.time.system import Iterate, Shifted, System
from piranns_cli.arrays import Array
from piranns_cli.forms.time.stage_loss import StageLoss
from piranns_cli.forms.time.stages import TimeStep

_MOST_JACOBIANS = 10
_REWEIGHTED = 2  # new Jacobians that get new weights too; after them the loss must stay the same to be minimised
_LENIENCE = 25  # on the accuracy, for an iteration that can get no further: still half of what a step may err by
_DEPTH = 5  # earlier iterates that the next is mixed from
_MOST_ITERATIONS = 60
SLOW = 0.75  # an iteration that contracts by less gets a new Jacobian
_SETTLED = 1e-3  # a step that promises less than this share of the loss ends the iteration
_MOST_SHIFTED = 2  # new Jacobians where the stages share one: it is never exact, so a shorter step does more
_FASTEST = 0.1  # no contraction is taken to be better than this
Outcome = tuple[System, Array, Array, bool]  # the system, the stages, their residual, and whether they have settled


class Anderson:
    """Anderson acceleration: the mix of the last iterates with the least |J J^+ r| is moved on by its update."""

    def __init__(self) -> None:
        self._last: Iterate | None = None
        self._count, self._products = 0, np.zeros((_DEPTH, _DEPTH))

    def __call__(self, now: Iterate) -> Array:
        last, self._last = self._last, now
        if last is None:
            return now.update
        if not self._count:  # the differences between successive iterates, of which the newest replaces the oldest
            self._moves, self._changes = np.empty((_DEPTH, now.x.size)), np.empty((_DEPTH, now.projected.size))
            self._slopes = self._changes if now.gradient is now.projected else np.empty(self._changes.shape)
        slot, self._count = self._count % _DEPTH, self._count + 1
        moves, changes, slopes = (own[: self._count] for own in (self._moves, self._changes, self._slopes))
        np.add(now.x - last.x, now.update - last.update, out=moves[slot].reshape(now.x.shape))
        np.subtract(now.projected.ravel(), last.projected.ravel(), out=changes[slot])
        if self._slopes is not self._changes:
            np.subtract(now.gradient, last.gradient, out=slopes[slot])
        products = self._products[: len(moves), : len(moves)]
        with np.errstate(all="ignore"):
            products[slot] = products[:, slot] = slopes @ changes[slot]
            right = slopes @ now.projected.ravel()
        if not np.isfinite(products.sum() + right.sum()):
            return now.update
        return now.update - (np.linalg.lstsq(products, right, rcond=1e-10)[0] @ moves).reshape(now.x.shape)


@dataclass(frozen=True)
class Settling:
    step: TimeStep
    accuracy: float
    size: Callable[[Array, Array], float]  # of an update to the stages
    renew: Callable[[Array, bool, StageLoss | None], System]  # at these stages; roughly or not; with these weights
    overdue: float

    def __call__(self, system: System, fresh: bool, stages: Array) -> Outcome:
        """`fresh` says that the system was made at these stages."""
        if isinstance(system, Shifted):
            return self._fixed_point(system, stages)
        return self._gauss_newton(system, fresh and not system.loss.equations.typical, stages)

    def _gauss_newton(self, system: System, fresh: bool, stages: Array) -> Outcome:
        """With a frozen Jacobian, which is renewed only when the iteration contracts slowly."""
        step, accuracy, anderson = self.step, self.accuracy, Anderson()
        residual, last, jacobians = system.residual(step, stages), np.inf, 0
        may_cross = system.loss.problem.jumps
        for _ in range(_MOST_ITERATIONS):
            now, before = system.iterate(step, stages, residual), float(np.vdot(residual, residual))
            promise = float(np.vdot(now.gradient, now.projected))
            if not np.isfinite(promise) or time.monotonic() > self.overdue:
                break
            if promise <= _SETTLED * before or (size := self.size(now.update, stages)) < accuracy:
                return system, stages + now.update, system.after(residual, now), True
            if jacobians >= _MOST_JACOBIANS - 2 and size < _LENIENCE * accuracy:
                return system, stages, residual, True
            slow, last, update = promise > SLOW**2 * last, promise, anderson(now)
            if fresh or not slow:
                for share in (1.0, 0.5, 0.2, 0.05, 0.01) if fresh else (1.0,):
                    trial = stages + share * update
                    if not system.loss.crosses_a_barrier(step, stages, trial):
                        found = system.residual(step, trial)
                        if np.vdot(found, found) < before * (1 if fresh else 1.1):
                            stages, residual, slow = trial, found, share < 1
                            break
                else:
                    if fresh and may_cross:  # beyond a jump the slope is another, and no step with this one descends
                        stages, may_cross = trial, False
                    elif fresh:
                        return system, stages, residual, promise < 0.1 * before or size < _LENIENCE * accuracy
                    slow = True
            fresh = False
            if slow:
                if (jacobians := jacobians + 1) > _MOST_JACOBIANS:
                    break
                system = self.renew(stages, jacobians < _REWEIGHTED, system.loss if jacobians > _REWEIGHTED else None)
                fresh, last, anderson = not system.loss.equations.typical, np.inf, Anderson()
                residual = system.residual(step, stages)
        return system, stages, residual, False

    def _fixed_point(self, system: System, stages: Array) -> Outcome:
        """J^T r = 0 minimises nothing, so progress is judged by |J J^+ r|. It need not fall at every iteration."""
        step, anderson, jacobians, last = self.step, Anderson(), 0, np.nan
        best, merits = stages, list[float]()
        for _ in range(_MOST_ITERATIONS):
            residual = system.residual(step, stages)
            if time.monotonic() > self.overdue:
                break
            now = system.iterate(step, stages, residual)
            merit, update = float(np.vdot(now.gradient, now.projected)), anderson(now)
            size = self.size(update, stages)
            rate, last = max(size / last, _FASTEST), size
            if extrapolation.remaining(size, np.fmin(rate, 0.5)) < self.accuracy:
                return system, stages + update, system.after(residual, now), True
            best = stages if merit < min(merits, default=np.inf) else best
            merits.append(merit)
            stalled = not merit < 100 * merits[0] or (len(merits) > 3 and merit > SLOW**4 * max(merits[-4:-2]))
            if not (stalled or system.loss.crosses_a_barrier(step, stages, stages + update)):
                stages = stages + update
            elif (jacobians := jacobians + 1) <= _MOST_SHIFTED:
                typical = system.loss.equations.typical
                system = self.renew(
                    stages := best, jacobians < _MOST_SHIFTED and not (typical and typical.separate), None
                )
                anderson, merits, last = Anderson(), [], np.nan
            else:
                break
        return system, stages, residual, False
