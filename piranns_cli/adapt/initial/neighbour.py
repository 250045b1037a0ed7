"""What a run hands on to that of a similar problem, as in a sweep: a partition that was good enough."""

from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt.degrees import STEP, Degrees
from piranns_cli.arrays import Array
from piranns_cli.space.geometry.partition import Partition

_EASY = 0.2  # of the tolerance: after such a bound, narrower networks are tried
_GROWN = 1.5  # times the elements: one hard problem must not make all later ones dear


@dataclass
class Neighbour:
    partition: Partition | None = None

    def take(self, partition: Partition, degrees: Degrees, share: float) -> None:
        """The one before the last, which only confirmed it, with a bound of this `share` of the tolerance."""
        if not self.partition or len(partition) <= _GROWN * len(self.partition):
            least = np.minimum(partition.grades, degrees.lowest)
            self.partition = replace(partition, grades=np.maximum(partition.grades - STEP * (share < _EASY), least))

    def start(self, own: Partition) -> Partition:
        """It is stretched to the grid of a problem's own start, and is nowhere coarser than that."""
        if not self.partition or list(map(len, self.partition.grid)) != list(map(len, own.grid)):
            self.partition = None
            return own

        def coarser(cells: Partition) -> Array:
            holders, axes = cells.locate(own.centres), np.zeros(cells.low.shape, bool)
            np.logical_or.at(axes, holders, cells.size[holders] > own.size)
            return axes

        return replace(self.partition, grid=own.grid).refined_while(coarser)
