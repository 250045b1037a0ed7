"""What one step may err by, so that the whole march ends within the tolerance."""

import math
from dataclasses import dataclass

import numpy as np

from piranns_cli.adapt.estimate.bound import magnification
from piranns_cli.adapt.time.budget import MOST_RATIO, Budget, safety
from piranns_cli.adapt.time.pair import Errors, Pair
from piranns_cli.adapt.time.steps import Pace, StepController
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem

TIGHTEST = 1e-11  # no step is asked for less
_LOOSEST = 0.05  # and none is allowed more, of the solution in it
_SHARE = 0.5  # of the tolerance, for the errors in space and for those in time
_OPENING = 2, 0.4  # n and a: a step that ends within the share s of its segment may err by (n s)^-a times more
_SAFETIES = 0.5, 2  # the range in which steps follow what the march gains on its companion
# On the errors allowed in space and in time where nothing damps them, since they add up. On a line, and with more axes,
# where a shorter step is far cheaper than a finer space or a second pass.
_UNDAMPED = (1.0, 0.3), (0.33, 0.05)
_FIRST_SHARE = 0.15  # of the tolerance, for the error in time of a step that holds a sudden start
_START_SHARE = 0.8  # and for all that the very first adds to the bound: any more would need a second pass
_MANY_BREAKS, _MOST_SLACK = 10, 8  # after so many, the bound so far shows how much more each may err by
_THRIFT = 0.1, 0.3  # after this share of the time, a bound beyond its share tightens steps, by at most this factor
# In a plane or a solid a second pass is too dear, so early errors, which an unstable mode magnifies, are kept smaller.
# This is the logarithm of the most that it does: it stops growing once it is as large as the solution.
_SATURATION = 2.7
_FAINTEST = 1e-8  # of its size so far: a solution that dies away is followed down to this
_INVISCID = 1e-4  # the loosest tolerance at which a shock cannot pass for a smooth front


def first_step(problem: Problem, budget: Budget) -> float:
    """Its share of the time, at most.

    As an interval opens the solution is self-similar, so a first step of the share s errs alike at any length. But it
    spans only about s^(1/2) of the final interval, and so adds an error of s^(3/4).
    """
    return float((_FIRST_SHARE * budget.tolerance * budget.tightening) ** (4 / 3)) if problem.opens else 1.0


@dataclass(frozen=True)
class Allowance:
    """A step begins at a `pace`, and its `end` is a share of its segment.

    Its `height` is how far the solution in it exceeds the `sizes`, as one that soon dies away does at first.
    """

    problem: Problem
    pair: Pair
    budget: Budget
    steps: StepController
    inviscid: bool

    def _opening(self, end: float) -> float:
        """Under diffusion, what a sudden start makes wrong stays so only about as long as it has lasted."""
        forgets = self.pair.diffusion.every and self.problem.pde.linear
        return max(1, (_OPENING[0] * end) ** -_OPENING[1]) if forgets and end else 1

    def discounted(self, errors: Errors, pace: Pace, end: float, allowed: float, height: float) -> Errors:
        """An error in time is gone when its step ends, so in a short step it counts for less."""
        budget, share = self.budget, end - pace.position
        if not self.pair.diffusion.some and self.pair.axes:
            in_space, in_time = _UNDAMPED[self.pair.axes > 1]
            errors = errors._replace(space=errors.space / in_space, time=errors.time / in_time)
        if errors.least:  # it must do, and the bound will show what it costs
            return errors._replace(time=min(errors.time, allowed))
        if pace.at_the_start and self.problem.opens:  # see `first_step`
            return errors._replace(time=0.0)
        if not pace.position:
            room = _FIRST_SHARE * budget.tolerance * budget.tightening / share**0.5 * self.pair.diffusion.some
            return errors._replace(time=errors.time * allowed / min(max(room, allowed), _LOOSEST * height))
        time = errors.time * min(1, 2 * share * abs(self.steps.span(pace)) / pace.length) ** 0.5
        # Shorter steps would only resolve the rough error that has been carried along.
        return errors._replace(time=min(time, allowed) if time < 0.1 * min(budget.carried, budget.tolerance) else time)

    def of_the_start(self, pace: Pace, differences: Array, sizes: Array, ratio: float, length: float) -> float:
        """What a first step with these mean squared differences adds to the final bound, over what it may add.

        In a solid that can be out of reach, and a rough pass to the end is worth more than none.
        """
        budget = self.budget
        if not pace.at_the_start or not self.pair.diffusion.every or self.pair.axes > 2 or self.problem.opens:
            return 0.0
        added = (
            safety(min(ratio, MOST_RATIO), carried=False) * np.sqrt(differences * length / self.steps.duration) / sizes
        )
        return float((budget.norm * added).max() / max(_START_SHARE * budget.tolerance, TIGHTEST))

    def allowed(self, pace: Pace, end: float, height: float = 1.0) -> float:
        elapsed = self.steps.elapsed(pace)
        budget, order = self.budget, int(self.problem.pde.orders[:, :-1].sum(axis=1).max())
        tolerance = min(budget.tolerance, _INVISCID) if self.inviscid else budget.tolerance * self._opening(end)
        unspent = _SHARE * budget.tolerance / (budget.bound + 1e-300)
        if self.pair.diffusion.every and pace.segment > _MANY_BREAKS:
            tolerance *= float(np.clip(unspent, 1, _MOST_SLACK))
        elif (growth := self._growth(pace)) > 1:  # and once the bound has grown, tighter steps would not bring it back
            tolerance /= growth ** (1 - elapsed)
        elif self.pair.diffusion.some and elapsed > _THRIFT[0]:
            tolerance *= float(max(min(unspent, 1) ** 2, _THRIFT[1]))
        if self.pair.diffusion.every and self.problem.outputs and budget.norms.any():
            # Outputs are relative to what is left of the solution.
            left = budget.latest * elapsed * self.steps.duration / (budget.norms + 1e-300)
            tolerance *= float(np.clip(np.sqrt(left.max()), _FAINTEST, 1))
        allowed = (
            _SHARE
            * budget.tightening
            * tolerance
            / np.clip(safety(budget.ratio, carried=not self.pair.diffusion.every), *_SAFETIES)
        )
        return min(max(allowed, TIGHTEST * magnification(order)), _LOOSEST * height)

    def _growth(self, pace: Pace) -> float:
        """What an unstable mode, or the shear of a flow, may magnify an error by from the start to the end."""
        if self.pair.axes < 2 or self.problem.linear:
            return 1.0
        return math.exp(min(max(self.steps.growth_rate, pace.turnover) * self.steps.duration, _SATURATION))

    def sizes(self, latest: Array, elapsed: float) -> Array:
        """The root mean squares over all time that errors are relative to, as far as they can be foreseen."""
        budget = self.budget
        to_come = 0.25 * latest * (1 - elapsed) * (not budget.known)
        sizes = np.sqrt(np.maximum(budget.norms / self.steps.duration + to_come, budget.expected / self.steps.duration))
        sizes = np.maximum(np.maximum(sizes, self.stand_ins(sizes)), 1e-10 * np.sqrt(latest))
        return np.where(sizes > 1e-140, sizes, max(sizes.max(), 1e-140))

    def stand_ins(self, sizes: Array) -> Array:
        """For an unknown no larger than the echo of the others' errors, the size at which it would match them; or 0."""
        if not self.budget.coupling.size or len(sizes) == 1:
            return np.zeros(len(sizes))
        coupling = self.budget.coupling.reshape(len(self.budget.coupling), len(sizes), -1).sum(axis=2)
        others = (coupling @ sizes)[:, None] - coupling * sizes
        matching = np.divide(others, coupling, out=np.full(coupling.shape, np.inf), where=coupling > 0).min(axis=0)
        return matching * (sizes < self.budget.tolerance * matching)
