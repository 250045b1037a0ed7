"""When a march moves to another partition, and to which."""

import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.time import remesh
from piranns_cli.adapt.time.pair import Pair
from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.adapt.time.steps import Pace
from piranns_cli.arrays import Array
from piranns_cli.space.geometry.facets import crowded_axes
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_WORTH_MERGING = 0.7  # of the elements: fewer must be left for new factors to pay
_BOLDER = 3  # on what merging may lose, where refining again costs no more than a step
_TELLING = 1.0  # seconds: a quicker attempt is mostly fixed costs, and says little of one on more elements
_WIDER = 4  # about how much longer than its companion the march takes, where it has not been tried
Span = tuple[float, float]  # the times between which the next step runs


class Aim(NamedTuple):
    """What the partition is to serve."""

    pace: Pace
    span: Span
    errors: Array  # in the last attempt, by the march's elements
    allowed: float
    sizes: Array  # of the unknowns, that both are relative to


class TooManyElements(Exception):
    """The partition that a step needs is beyond the budget."""


@dataclass
class Wear:
    """How long the partition has served."""

    age: int = 0  # steps on it
    idle: int = 0  # steps since the last attempt to coarsen it
    rest: int = 1  # the least number of those
    merged: bool = False  # whether it was coarsened since a break last needed refinement
    travelled: int = 0  # refinements in the middle of this segment; without space, steps that had no solution


class Mesher:
    def __init__(self, context: Context, pair: Pair, bends: Array, wear: Wear):
        """The facets at `bends` must stay followed."""
        self.context, self.pair, self.bends, self.wear = context, pair, bends, wear
        self.too_slow = False  # whether a step on the partition that it needs looks set to overrun the budget

    def place(self, partition: Partition, pace: Pace) -> None:
        if not self.pair.diffusion.some:
            partition = remesh.for_waves(self.pair.problem.domain, partition)
        if len(partition) > self.context.method.max_elements:
            raise TooManyElements
        now, growth = time.monotonic(), len(partition) / len(self.pair.march.space.partition)
        longest = max(self.pair.march.longest, _WIDER * self.pair.companion.longest) + self.pair.companion.longest
        self.too_slow = longest > _TELLING and now + growth * longest > self.context.overdue
        if not self.too_slow:
            self.pair.place(partition, at_start=pace.at_the_start)
            self.wear.age = 0

    def stepped(self, pace: Pace) -> None:
        wear = self.wear
        wear.age, wear.idle, wear.travelled = wear.age + 1, wear.idle + 1, wear.travelled * bool(pace.position)

    @property
    def may_coarsen(self) -> bool:
        return self.wear.idle >= max(self.wear.rest, self.wear.age // 4)

    def refined(self, attempt: Attempt, aim: Aim) -> Partition | None:
        """None if nothing can be split. Where fronts move on, what they have left is merged at the same time."""
        pair, space = self.pair, attempt.system.loss.space
        local = aim.errors if space is pair.march.space else pair.to_companion(aim.errors)
        with self.context.stopwatch("refinement"):
            values = self._relative(space, attempt.series, aim.sizes)
            partition = remesh.refined(space, values, local, aim.allowed, self.wear.age == 0, self._moving(aim.pace))
            if len(partition) == len(space.partition):
                return None
            if pair.axes > 1 and self.wear.age and aim.pace.position:
                partition = remesh.with_halves(space, self._merged(aim), partition)
        return partition

    def refine(self, attempt: Attempt, aim: Aim) -> bool:
        """After a step that failed. Says whether anything could be split."""
        wear, partition = self.wear, self.refined(attempt, aim)
        if partition:
            wear.travelled += aim.pace.position > 0 and wear.age > 0
            if wear.merged and not aim.pace.position:  # every break may need again what was merged after the last
                wear.rest, wear.merged = 4 * wear.rest, False
            self.place(partition, aim.pace)
        return bool(partition)

    def coarsen(self, aim: Aim) -> None:
        with self.context.stopwatch("refinement"):
            partition = self._merged(aim)
        self.wear.idle = 0
        if len(partition) <= _WORTH_MERGING * len(self.pair.march.space.partition):
            self.place(partition, aim.pace)
            self.wear.merged = True

    def _merged(self, aim: Aim) -> Partition:
        march, allowed = self.pair.march, aim.allowed * (_BOLDER if self.pair.iterates_apart else 1)
        state = march.state * abs(aim.span[1] - aim.span[0]) ** np.arange(len(march.state))[:, None, None]
        values, degree = self._relative(march.space, state, aim.sizes), self.pair.companion.degree
        partition = remesh.merged(march.space, values, degree, aim.errors, allowed, self._moving(aim.pace))
        if len(self.bends):
            partition = remesh.balanced(march.space, partition.refined_while(partial(crowded_axes, self.bends)))
        return partition.refined_while(lambda cells: self._hidden(cells, aim.span)[:, :-1])

    def hiding_axes(self, span: Span) -> Array:
        """(space axes + 1,): those along which a narrow part of the data would fall between the next step's points."""
        if not self.context.narrow(self.pair.problem):
            return np.zeros(1, bool)
        return np.asarray(self._hidden(self.pair.march.space.partition, span, not self.wear.age).any(axis=0))

    def bring_into_view(self, span: Span, pace: Pace) -> None:
        space, hidden = self.pair.march.space, partial(self._hidden, span=span, steady=not self.wear.age)
        self.place(remesh.balanced(space, space.partition.refined_while(lambda cells: hidden(cells)[:, :-1])), pace)

    def _hidden(self, partition: Partition, span: Span, steady: bool = True) -> Array:
        """(cells, space axes + 1): the axes to halve, for the next step to see every narrow part of the data."""
        companion, (start, end) = self.pair.companion, span
        # Every other one: a pulse that all the stages only just see is integrated as badly by both marches.
        times = companion.radau.nodes[::-2] if start < end else 1 - companion.radau.nodes[::-2]
        cells = partition.during(self.pair.axes, *sorted(span))
        return self.context.narrow(self.pair.problem).hidden(cells, companion.degree, times, steady)

    def _moving(self, pace: Pace) -> bool:
        """Whether a need for refinement is that of something on its way, and not of a break in the data."""
        return not self.pair.diffusion.some or (self.pair.axes == 1 and pace.position > 0 and self.wear.travelled > 1)

    def _relative(self, space: Space, coefficients: Array, sizes: Array) -> Array:
        scaled = coefficients / np.repeat(sizes, self.pair.problem.parts)[:, None]
        return space.values(scaled.reshape(-1, coefficients.shape[2]))
