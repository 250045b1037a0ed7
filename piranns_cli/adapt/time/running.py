"""Integrals, maxima and first moments over time, carried on over one stretch of a march after another."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt.time.piecewise import Piecewise
from piranns_cli.arrays import Array
from piranns_cli.problem.history import FIRST, PEAK, TOTAL, Running, Watched
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.readings import Readings, read
from piranns_cli.space.fields.stepped import SteppedField

_AT_FIRST = {TOTAL: 0.0, PEAK: -np.inf, FIRST: np.nan}
_ABOVE_NOISE = 3  # times the accuracy of a reading: what a curve of readings is resolved to
_SAME = 1e-11  # of a stretch: times that are not told apart


@dataclass(frozen=True)
class Stretch:
    """Some steps, and the problem with all that is a function of time as it is during them."""

    problem: Problem
    field: SteppedField
    accuracy: float

    def read(self, outputs: Outputs, times: Array) -> tuple[Array, Readings]:
        given = outputs.given(self.problem.tables)
        return read(given, self.problem.domain, self.field, times, self.accuracy, closely=len(times))

    def resolved(self, outputs: Outputs, edges: Array) -> Piecewise:
        return Piecewise.of(lambda times: self.read(outputs, times)[0].real, edges, _ABOVE_NOISE * self.accuracy)

    def edges(self, watched: Watched, extremes: bool) -> Array:
        """The ends of the steps, and the times at which a level is zero, or at an extreme."""
        times = self.field.times
        if not len(watched.levels):
            return times
        levels = self.resolved(watched.levels, times)
        roots = np.unique(np.append(levels.roots(), levels.slope().roots() if extremes else []))
        gap = _SAME * np.ptp(times) + 16 * np.spacing(np.abs(times).max())
        apart = (np.abs(roots[:, None] - times).min(axis=1) > gap) & (np.diff(roots, prepend=-np.inf) > gap)
        return np.union1d(times, roots[apart])

    def first(self, condition: Watched) -> float:
        """The time from which it holds, or nan. It can change only at an edge."""
        edges = self.edges(condition, extremes=False)
        holds = self.read(condition.value, (edges[:-1] + edges[1:]) / 2)[0][0] > 0.5
        return float(edges[np.argmax(holds)]) if holds.any() else np.nan

    def extended(self, before: Array, sources: Iterable[int] | None = None) -> "Stretch":
        """With the running reductions, from the values that all of them had `before` it. Inner ones come first."""
        stretch, running = self, self.problem.history.running
        for (source, watched), value in zip(running.items(), before.tolist()):
            if sources is None or source in sources:
                table = stretch.problem.tables[source]
                assert isinstance(table, Running)
                table = {TOTAL: stretch._total, PEAK: stretch._peak, FIRST: stretch._first}[table.name](
                    table, watched, value
                )
                stretch = replace(stretch, problem=stretch.problem.with_functions([table]))
        return stretch

    def after(self, time: float) -> Array:
        """The values of the running reductions."""
        return np.array([own.function(np.array([time]))[0] for own in self.problem.running])

    def _total(self, table: Running, watched: Watched, before: float) -> Running:
        operand = self.resolved(watched.value, self.edges(watched, extremes=True))
        total, lengths = operand.integral(), np.diff(operand.edges)
        size, error = np.abs(operand.series[0]).max(axis=1) @ lengths, operand.errors[0] @ lengths
        return replace(table, function=lambda times: before + total(times)[0], size=float(size), error=float(error))

    def _peak(self, table: Running, watched: Watched, before: float) -> Running:
        operand = self.resolved(watched.value, self.edges(watched, extremes=True))
        both_sides = np.append(operand.edges, np.nextafter(operand.edges[:-1], np.inf))
        times = np.sort(np.append(both_sides, operand.slope().roots()))
        values = operand(times)[0]
        highest, best = np.maximum.accumulate(np.append(before, values)), int(np.argmax(values))

        def so_far(at: Array) -> Array:
            return np.asarray(np.maximum(highest[np.searchsorted(times, at, "right")], operand(at)[0]))

        moment, error = (
            times[best] if values[best] > before else np.nan,
            operand.errors[0, operand.piece_of(times[best])],
        )
        return replace(table, function=so_far, moment=moment, size=float(np.abs(values).max()), error=float(error))

    def _first(self, table: Running, watched: Watched, before: float) -> Running:
        moment = self.first(watched) if np.isnan(before) else np.nan
        known, slack = np.fmin(before, moment), 2 * _SAME * np.ptp(self.field.times)
        return replace(table, function=lambda times: np.where(times >= known - slack, known, np.nan), moment=moment)


def at_first(problem: Problem) -> Array:
    """The values of the running reductions before the first step."""
    return np.array([_AT_FIRST[own.name] for own in problem.running])
