"""The lengths of steps: a state goes in with an error, and the next state comes out.

It is the elementary controller: if a step of length h errs by E times what is allowed, and errors go as h^(p + 1), the
next has the length 0.9 h E^(-1 / (p + 1)). The rest keeps few lengths in use, since each costs a factorisation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.arrays import Array

_SHORTEST = 2.0**-44  # of a segment


@dataclass(frozen=True)
class Pace:
    """Where a march stands, and the lengths of its steps."""

    wanted: float  # for the next step
    segment: int = 0  # between two breaks in the data
    position: float = 0.0  # in it, from 0 to 1: a binary fraction where lengths must recur exactly
    opening: float = np.inf  # the length for the first step after a break
    length: float = 0.0  # of the last step
    longest: float = 0.0  # that it could have been
    repeats: int = 0  # steps of that length in a row
    attempts: int = 0  # at the next step
    turnover: float = 0.0  # the rate of a flow's. A longer step would damp the vortices that it is about to shed

    @property
    def at_the_start(self) -> bool:
        return not (self.segment or self.position)


@dataclass(frozen=True)
class StepController:
    breaks: Array  # the start, the times at which data break, and the end, in the order of the march
    order: int  # p
    any_length: bool  # whether one factorisation serves steps of many lengths
    setup: float  # what new factors cost, in steps
    growth_rate: float  # of the most unstable mode
    diffusive: bool
    constant: bool  # whether the equations are linear, with coefficients that stay the same

    safety: float = 0.9
    most_growth: float = 16
    shrinking: tuple[float, float] = 1 / 32, 0.6  # the range of the factor on a step that failed
    most_trend: float = 1.5  # by which the longest step that would pass is foreseen to change
    # A long implicit step damps a growing mode, and a small one then vanishes unseen. So a step may last so many of its
    # time constants, or this share of the time so far: until the mode has grown out of rounding, steps follow it.
    time_constants: float = 3.0
    share_so_far: float = 0.2
    # Under diffusion the solution after a break is self-similar, and the first step's error falls slowly with its
    # length. These powers are taken for attempt after attempt; for a jump the true one tends to 3/4.
    powers_at_a_break: tuple[float, ...] = 2.5, 2, 2, 1

    @property
    def duration(self) -> float:
        return float(abs(self.breaks[-1] - self.breaks[0]))

    def finished(self, pace: Pace) -> bool:
        return pace.segment == len(self.breaks) - 1

    def span(self, pace: Pace) -> float:
        """Of its segment; negative if time runs backward."""
        return float(self.breaks[pace.segment + 1] - self.breaks[pace.segment])

    def time(self, pace: Pace, position: float) -> float:
        if self.finished(pace):
            return float(self.breaks[-1])
        start, end = self.breaks[pace.segment : pace.segment + 2]
        return float(end if position == 1 else start + position * (end - start))

    def elapsed(self, pace: Pace) -> float:
        """The share of the duration."""
        return float(abs(self.time(pace, pace.position) - self.breaks[0])) / self.duration

    def has_collapsed(self, pace: Pace) -> bool:
        return self.next_end(pace) - pace.position < _SHORTEST

    def next_end(self, pace: Pace) -> float:
        """The furthest next multiple of a power of two that is within the wanted length, so that few lengths occur.

        If any length will do, the rest of the segment is divided evenly.
        """
        elapsed, span, position, unit = self.elapsed(pace), abs(self.span(pace)), pace.position, 1.0
        stable = max(self.time_constants / (self.growth_rate + 1e-300), self.share_so_far * elapsed * self.duration)
        stable = min(stable, self.time_constants / (pace.turnover + 1e-300))
        wanted, last = min(pace.wanted, stable) / span, pace.length / span
        if self.any_length:
            count = math.ceil((1 - position) / wanted - 1e-9)
            return position + (1 - position) / count if count > 1 else 1.0
        while (end := (position // unit + 1) * unit) - position > wanted * (1 + 1e-9) and unit > _SHORTEST / 4:
            unit /= 2
        if not self.setup or not position:
            return end
        while position % unit:
            unit /= 2
        saved = (1 - elapsed) * self.duration / pace.length * (1 - last / unit)
        pays = saved > self.setup and (unit >= 4 * last or pace.repeats >= self.setup)
        return position + (unit if pays or unit < 1.01 * last else 2.0 ** round(math.log2(last)))

    def accepted(self, pace: Pace, end: float, excess: float) -> Pace:
        """After a step to `end` that erred by `excess` times what was allowed."""
        length, longest = (end - pace.position) * abs(self.span(pace)), pace.longest
        growth = min(self.safety * (excess + 1e-300) ** (-1 / (self.order + 1)), self.most_growth)
        if self.any_length:  # the longest step is taken to change as it last did, and only a linear one may leap
            longest, trend = growth * length, growth * length / pace.longest if pace.position and pace.longest else 1
            growth *= float(np.clip(trend, 1 / self.most_trend, self.most_trend))
            growth = min(growth, self.most_growth if self.constant else 2)
        opening, wanted = pace.opening, length * max(growth, 0.5 if self.any_length else 1)
        if not pace.position:  # the next step is spared the break itself, which is the hardest part
            at_once = pace.attempts == 1
            opening, wanted = length * (growth if at_once else 1), length * max(growth, 3 * at_once, 1)
        pace = Pace(wanted, pace.segment, end, opening, length, longest, pace.repeats * (length == pace.length) + 1)
        return replace(pace, segment=pace.segment + 1, position=0.0, wanted=opening) if end == 1 else pace

    def rejected(self, pace: Pace, length: float, excess: float) -> Pace:
        powers, smooth = self.powers_at_a_break, pace.position or not self.diffusive
        power = self.order + 1 if smooth else powers[min(pace.attempts, len(powers)) - 1]
        return replace(pace, wanted=length * float(np.clip(self.safety * excess ** (-1 / power), *self.shrinking)))

    def halved(self, pace: Pace, length: float) -> Pace:
        """After a step that gave no error to go by."""
        return replace(pace, wanted=length / 2)

    def unsettled(self, pace: Pace, length: float) -> Pace:
        """After one whose iteration failed: back to the last length, if that is from a quarter to a half of it."""
        return replace(pace, wanted=float(np.clip(pace.length, length / 4, length / 2)))
