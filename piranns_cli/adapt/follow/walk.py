"""Steps along a branch: predict along the tangent, correct across it, and refine the space where it falls behind."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt import stopping
from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.estimate.assessment import Assessment, assess
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.follow.branch import Branch, Linear
from piranns_cli.adapt.follow.special import BRANCH, END, FOLD, HOPF, Place, Sample, Test, locate, slope_test
from piranns_cli.adapt.follow.spectrum import Mode, Spectrum
from piranns_cli.adapt.refine.strategies import HP
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.space.space import Space

# Lengths are relative to the parameter's range and to the unknowns' sizes.
FIRST_STEP, _SHORTEST = 0.1, 1e-7
_LONGEST = {True: 0.2, False: 0.6}  # by whether special points are sought
_TURN = {True: 0.3, False: 0.6}  # the same: radians by which the tangent may turn in a step
_REACH = 0.4  # of a step: a solution further from the prediction is on another branch
_ROUGHLY = 1e-4  # to which the path's points are solved, and its special points first located
_AHEAD = 3, 10  # times the first step from zero: the size that it is given before that step, and the most after it
_LOST = 0.03, 5  # a predicted error above the first, and so many times the last one, is that of no solution
_LEAST_SIZE = 1e-3  # of an unknown, beside the others in the units that the equations give them
_WORSE = (
    2  # a refinement that gains less is not repeated before the error has grown so much: it may be a singular point
)
_SAME = 1e-3  # of a step: crossings that are no further apart are one
_DIP = 0.5  # a growth rate that may come so much nearer to zero within a step than at its ends may have crossed it


class Point(NamedTuple):
    branch: Branch
    x: Array
    tangent: Array  # of length one
    rates: Array  # the leading growth rates
    radius: float  # about zero, within which they have been sought at every point so far

    @property
    def unstable(self) -> int:
        return int((self.rates.real > 0).sum())


@dataclass
class Walk:
    here: Point
    aim: float  # for the error of the space
    length: float = FIRST_STEP
    error: float = 0.0  # of the space, as it was last predicted
    stuck: float = 0.0  # the same after the last refinement, if that did little
    behind: tuple[float, Array] | None = None  # the last step's length, and the rates before it

    @classmethod
    def starting(cls, branch: Branch, x: Array, aim: float) -> "Walk":
        """A solution that starts from zero is given the size that a first step would lead to."""
        linear, row = Linear(branch, x), branch.along_the_parameter(x)
        ahead = linear.newton(x + FIRST_STEP * branch.span**2 * row, row)
        sizes, known = np.maximum(_sizes(branch, x), _AHEAD[0] * np.nan_to_num(_sizes(branch, ahead))), branch.sizes
        natural = linear.loss.scaled.scales
        least = _LEAST_SIZE * natural * (sizes / natural).max() if known is None else known
        branch = replace(branch, sizes=np.maximum(sizes, least) if sizes.max() > 1e-140 else natural)
        return cls(_point(Linear(branch, x), row), aim)

    def advance(self) -> tuple[Linear, Assessment, list[Place]]:
        """To the next point. Also gives the special ones on the way, and the end if it is passed."""
        here, context = self.here, self.here.branch.context
        branch, row, thorough = here.branch, here.branch.across(here.tangent), bool(here.branch.problem.follow)
        while True:
            if time.monotonic() > context.deadline:
                raise Stop(stopping.over_budget(Cause.MAX_SECONDS, context.method))
            if self.length < _SHORTEST:
                cause = f"The path cannot be followed beyond {here.x[-1]:.6g}: it ends or has a corner there."
                raise Stop(Verdict(Cause.STEPS_COLLAPSE, f"{cause} End the range before it, or give 'points'."))
            length, self.length = self.length, self.length / 2
            if not (
                linear := branch.corrected(
                    here.x + length * here.tangent, row, _REACH * length + SAFETY * self.error, _ROUGHLY * length
                )
            ):
                continue
            if not (now := _assessed(linear)).predicted < max(_LOST[0], _LOST[1] * self.error) and thorough:
                continue
            turn = float(np.arccos(min(1 / branch.length(linear.tangent(row)), 1)))
            if turn < _TURN[thorough] and not self._may_have_crossed(there := _point(linear, row), length):
                break
        self.error = now.predicted
        self.length = min(length * min(0.6 * _TURN[thorough] / (turn + 1e-9), 2), _LONGEST[thorough])
        self.here, self.behind = there._replace(radius=min(there.radius, here.radius)), (length, here.rates)
        places, grown = _places(here, there, row, length), _sizes(branch, there.x)
        if branch.sizes is not None and grown.any() and not branch.coefficients(here.x).any():
            sizes = branch.sizes * min(_AHEAD[1] * (grown / branch.sizes).max(), 1)
            self.here = self.here._replace(branch=replace(branch, sizes=sizes))
        return linear, now, places

    def _may_have_crossed(self, there: Point, length: float) -> bool:
        """And back again, by the parabola through the last three values of each rate."""
        if not self.behind or length < _ROUGHLY:
            return False
        for values in zip(self.behind[1].real, self.here.rates.real, there.rates.real):
            within = np.polyval(np.polyfit([-self.behind[0] / length, 0, 1], values, 2), np.linspace(0, 1, 9))
            if values[1] * values[2] > 0 and (within * np.sign(values[1])).min() < _DIP * np.abs(values[1:]).min():
                return True
        return False

    def adapt(self, now: Assessment) -> None:
        """The sizes grow with the solution, and the space is refined for as long as that is needed and helps."""
        here = self.here
        assert here.branch.sizes is not None
        branch = replace(here.branch, sizes=np.maximum(here.branch.sizes, _sizes(here.branch, here.x)))
        self.here = here._replace(branch=branch, tangent=here.tangent / branch.length(here.tangent))
        while now.predicted > max(self.aim, _WORSE * self.stuck):
            before, now = now.predicted, self._refined(now)
            self.stuck = now.predicted * (now.predicted > before / _WORSE)

    def _refined(self, now: Assessment) -> Assessment:
        """The point keeps the old signs of its test functions, so that a special point at this place is met once."""
        (branch, x, tangent, rates, radius), context = self.here, self.here.branch.context
        with context.stopwatch("refinement"):
            strategy = HP(context.method, Degrees.of(branch.problem, self.aim, False), self.aim)
            partition = strategy.refine(branch.space, now, strategy.mark(now, now.errors))
        if len(partition) > context.method.max_elements:
            raise Stop(stopping.over_budget(Cause.MAX_ELEMENTS, context.method))
        branch, (x, tangent) = branch.moved_to(Space(branch.problem.domain, partition, context.family), x, tangent)
        with context.stopwatch("solve"):
            if not (linear := branch.corrected(x, row := branch.across(tangent), 1.0, _ROUGHLY * self.length)):
                return now
            own = linear.tangent(row)
        self.here = Point(
            branch, linear.x, own / branch.length(own) if own[-1] * tangent[-1] > 0 else tangent, rates, radius
        )
        self.error = (now := _assessed(linear)).predicted
        return now


def _assessed(linear: Linear) -> Assessment:
    return assess(linear.step(None), None, False, np.ones(len(linear.branch.problem.unknowns)), probes=False)


def _sizes(branch: Branch, x: Array) -> Array:
    parts = branch.problem.parts
    return np.repeat(np.sqrt(branch.space.mean_squares(branch.solution(x).coefficients, parts)), parts)


def _point(linear: Linear, row: Array) -> Point:
    tangent, branch = linear.tangent(row), linear.branch
    spectrum = Spectrum(linear) if branch.problem.follow else None
    rates = np.array([own.rate for own in spectrum.leading()] if spectrum else [], complex)
    return Point(branch, linear.x, tangent / branch.length(tangent), rates, spectrum.radius if spectrum else np.inf)


def _ranked(rank: int) -> Test:
    return lambda linear: next(iter(Spectrum(linear).leading()[rank:]), None)


def _places(here: Point, there: Point, row: Array, length: float) -> list[Place]:
    """In the order in which they are met, up to the end of the range."""
    branch, nothing, found = here.branch, np.zeros(len(here.branch.space)), list[tuple[str, Sample]]()

    def seek(test: Test, first: complex, second: complex) -> Sample | None:
        known = [
            Sample(float(row @ own.x), own.x, Mode(rate, nothing)) for own, rate in ((here, first), (there, second))
        ]
        return locate(branch, row, here.tangent, test, known, length, _ROUGHLY)

    slopes = [own.tangent[-1] / branch.span / (row @ own.tangent) for own in (here, there)]
    if branch.problem.follow and slopes[0] * slopes[1] < 0 and (fold := seek(slope_test(row), *slopes)):
        found.append((FOLD, fold))
    ranks = range(*sorted((here.unstable, there.unstable)))
    for rank in ranks if len(ranks) > len(found) else ():  # a fold is itself such a crossing
        ends = [own.rates[rank] if rank < len(own.rates) else None for own in (here, there)]
        zero = None if None in ends else seek(_ranked(rank), ends[0], ends[1])  # type: ignore[arg-type]
        if zero and all(abs(zero.distance - own.distance) > _SAME * length for _, own in found):
            found.append((HOPF if zero.mode.rate.imag else BRANCH, zero))
    places, last = list[Place](), here.x
    for kind, sample in (
        *sorted(found, key=lambda own: own[1].distance),
        (END, Sample(0.0, there.x, Mode(0, nothing))),
    ):
        share = (sample.x[-1] - branch.ends[0]) / branch.span
        if not 0 <= share < 1:
            level = branch.ends[bool(share > 0)]
            x = last + (level - last[-1]) / (sample.x[-1] - last[-1]) * (sample.x - last)
            return [*places, Place(END, branch, x, here.tangent, Sample(0.0, x, Mode(0, nothing)), length)]
        if kind != END:
            anchor = max((here, there), key=lambda own: abs(row @ own.x - sample.distance))
            places.append(Place(kind, branch, anchor.x, here.tangent, sample, length))
        last = sample.x
    return places
