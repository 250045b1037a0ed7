"""When a march moves to another partition, and to which."""

import time
from functools import partial

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.time import remesh
from piranns_cli.adapt.time.pair import Pair
from piranns_cli.adapt.time.progress import Progress
from piranns_cli.adapt.time.stepper import Attempt
from piranns_cli.arrays import Array
from piranns_cli.space.geometry.facets import crowded_axes
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_WORTH_MERGING = 0.7  # of the elements: fewer must be left for new factors to pay
_BOLDER = 3  # on what merging may lose, where refining again costs no more than a step
_TELLING = 1.0  # seconds: a quicker attempt is mostly fixed costs, and says little of one on more elements
_WIDER = 4  # about how much longer than its companion the march takes, where it has not been tried
Span = tuple[float, float]  # the times between which the next step runs


class TooManyElements(Exception):
    """The partition that a step needs is beyond the budget."""


class Mesher:
    """`errors` are by the march's elements, and relative to the `sizes` of the unknowns."""

    def __init__(self, context: Context, pair: Pair, progress: Progress):
        self.context, self.pair, self.progress = context, pair, progress
        self.too_slow = False  # whether a step on the partition that it needs looks set to overrun the budget

    def place(self, partition: Partition) -> None:
        progress, method = self.progress, self.context.method
        if len(partition) > method.max_elements:
            raise TooManyElements
        now, growth = time.monotonic(), len(partition) / len(self.pair.march.space.partition)
        longest = max(self.pair.march.longest, _WIDER * self.pair.companion.longest) + self.pair.companion.longest
        self.too_slow = longest > _TELLING and now + growth * longest > self.context.overdue
        if not self.too_slow:
            self.pair.place(partition, at_start=progress.segment == 0 and progress.position == 0)
            progress.age = 0

    def refined(self, attempt: Attempt, errors: Array, allowed: float, sizes: Array, span: Span) -> Partition | None:
        """None if nothing can be split. Where fronts move on, what they have left is merged at the same time."""
        pair, progress, space = self.pair, self.progress, attempt.system.loss.space
        local = errors if space is pair.march.space else pair.to_companion(errors)
        with self.context.stopwatch("refinement"):
            values = self._relative(space, attempt.series, sizes)
            partition = remesh.refined(space, values, local, allowed, progress.age == 0, self._moving)
            if len(partition) == len(space.partition):
                return None
            if pair.axes > 1 and progress.age and progress.position:
                partition = remesh.with_halves(space, self._merged(errors, allowed, sizes, span), partition)
        return partition

    def coarsen(self, errors: Array, allowed: float, sizes: Array, span: Span) -> None:
        with self.context.stopwatch("refinement"):
            partition = self._merged(errors, allowed, sizes, span)
        self.progress.idle = 0
        if len(partition) <= _WORTH_MERGING * len(self.pair.march.space.partition):
            self.place(partition)
            self.progress.merged = True

    def _merged(self, errors: Array, allowed: float, sizes: Array, span: Span) -> Partition:
        march = self.pair.march
        state = march.state * abs(span[1] - span[0]) ** np.arange(len(march.state))[:, None, None]
        values = self._relative(march.space, state, sizes)
        allowed *= _BOLDER if self.pair.iterates_apart else 1
        partition = remesh.merged(march.space, values, self.pair.companion.degree, errors, allowed, self._moving)
        if len(bends := self.progress.bends):
            partition = remesh.balanced(march.space, partition.refined_while(lambda cells: crowded_axes(bends, cells)))
        return partition.refined_while(lambda cells: self._hidden(cells, span)[:, :-1])

    def bring_peaks_into_view(self, span: Span) -> bool:
        """Whether the step or the partition had to change. The step goes first: a long one sweeps over many cells."""
        if not self.context.narrow:
            return False
        space, hidden = self.pair.march.space, partial(self._hidden, span=span, steady=not self.progress.age)
        if not (axes := hidden(space.partition)).any():
            return False
        if axes[:, -1].any():
            self.progress.wanted = abs(span[1] - span[0]) / 2
        else:
            self.place(remesh.balanced(space, space.partition.refined_while(lambda cells: hidden(cells)[:, :-1])))
        return True

    def _hidden(self, partition: Partition, span: Span, steady: bool = True) -> Array:
        """(cells, space axes + 1): the axes to halve, for the next step to see every narrow part of the data."""
        companion, (start, end) = self.pair.companion, span
        times = companion.radau.nodes if start < end else 1 - companion.radau.nodes
        cells = partition.during(self.pair.axes, *sorted(span))
        return self.context.narrow.hidden(cells, companion.degree, times, steady)

    @property
    def _moving(self) -> bool:
        """Whether a need for refinement is that of something on its way, and not of a break in the data."""
        return not self.pair.diffusion.some or (
            self.pair.axes == 1 and self.progress.position > 0 and self.progress.travelled > 1
        )

    def _relative(self, space: Space, coefficients: Array, sizes: Array) -> Array:
        scaled = coefficients / np.repeat(sizes, self.pair.problem.parts)[:, None]
        return space.values(scaled.reshape(-1, coefficients.shape[2]))
