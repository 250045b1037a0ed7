"""Switches and `until`. A step that holds an event is cut there, and the march goes on as after a break in the data.

The companion flips its switches at its own moments, so its distance from the march includes what their errors do.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.time.pair import Pair
from piranns_cli.adapt.time.running import Stretch, at_first
from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.stepped import SteppedField

AT_ONCE = 1e-9  # of a step: events that are no further apart happen together, and so do an event and the step's end
_CHATTER = 24, 1e-4  # so many flips, within this share of the time so far


@dataclass
class Course:
    """What has happened in a pass. Pairs of rows are of the march and of its companion."""

    flips: Array = field(default_factory=lambda: np.zeros(0))  # their times
    states: Array = field(default_factory=lambda: np.zeros((2, 0)))  # of the switches
    ended: float = np.inf  # the time at which `until` held
    # Of the running reductions, up to the last stretch that was saved:
    past: Array = field(default_factory=lambda: np.zeros((2, 0)))  # their values
    doubts: Array = field(default_factory=lambda: np.zeros(0))  # how far the companion's may be from the march's
    magnitudes: Array = field(default_factory=lambda: np.zeros(0))  # the sizes of their terms
    summits: Array = field(default_factory=lambda: np.zeros((0, 0)))  # the places and times of maxima

    @classmethod
    def at_the_start(cls, problem: Problem) -> "Course":
        states, past = [own.series[0, 0, 0] for own in problem.found.switches], at_first(problem)
        summits = np.full((len(past), problem.domain.dimension), np.nan)
        doubts, magnitudes = np.zeros((2, len(past)))
        return cls(
            np.zeros(0), np.array([states] * 2, float), np.inf, np.array([past] * 2), doubts, magnitudes, summits
        )

    def breaks(self, of_data: Array) -> Array:
        every = np.union1d(of_data, np.append(self.flips, min(self.ended, of_data[-1])))
        return np.asarray(every[every <= self.ended])


class Event(NamedTuple):
    share: float  # of the step
    flipped: Array  # (2, switches)
    ends: bool


class Events:
    def __init__(self, pair: Pair, course: Course, accuracy: float):
        self.problem, self.pair, self.course, self.accuracy = pair.problem, pair, course, accuracy
        self._past, self._stretches = course.past.copy(), list[Stretch]()  # it runs ahead of the course's
        self._set_switches()

    def _set_switches(self) -> None:
        self.pair.march.switches, self.pair.companion.switches = self.course.states.copy()

    def first_in(self, ours: Attempt, theirs: Attempt) -> Event | None:
        history, step = self.problem.history, ours.step
        if not history.has_events:
            return None
        times, self._stretches = step.start + step.length * np.arange(2), []
        for stepper, attempt, past in zip((self.pair.march, self.pair.companion), (ours, theirs), self._past):
            solution = SteppedField.of_steps(stepper.space, self.pair.axes, times, attempt.series[None])[0]
            stretch = Stretch(self.problem.given(attempt.step.tables), solution, self.accuracy)
            self._stretches.append(stretch.extended(past, history.needed))
        moments = [
            stretch.first(conditions[int(state)])
            for stretch, states in zip(self._stretches, self.course.states)
            for conditions, state in zip(history.switches, states)
        ]
        moments.append(self._stretches[0].first(history.until) if history.until else np.nan)
        if np.isnan(shares := (np.array(moments) - step.start) / step.length).all():
            return None
        share = float(np.nanmin(shares))
        now = shares <= share + AT_ONCE
        if now[-1] and share < AT_ONCE and step.start == self.problem.start:
            raise Stop(Verdict(Cause.NO_SOLUTION, "The condition of 'until' holds at the start. Check its direction."))
        least = AT_ONCE if now[-1] else 0.0  # a march ends with a step
        return Event(
            least if share < AT_ONCE else 1.0 if share > 1 - AT_ONCE else share, now[:-1].reshape(2, -1), now[-1]
        )

    def reached(self, time: float) -> None:
        """The last step that was looked at is kept up to then."""
        if self._stretches:
            self._past = np.array([own.after(time) for own in self._stretches])

    def happen(self, event: Event, time: float) -> None:
        course, start = self.course, self.problem.start
        course.ended = time if event.ends else course.ended
        if event.flipped.any():
            course.flips, course.states = np.append(course.flips, time), np.abs(course.states - event.flipped)
            self._set_switches()
        if len(course.flips) >= _CHATTER[0] and time - course.flips[-_CHATTER[0]] <= _CHATTER[1] * (time - start):
            name = self.problem.found.switches[int(np.argmax(event.flipped.any(axis=0)))].name
            cause = f"At t = {time:.6g} the switch '{name}' chatters: it flips back and forth without end."
            raise Stop(Verdict(Cause.STEPS_COLLAPSE, f"{cause} Leave a gap between its two conditions."))
