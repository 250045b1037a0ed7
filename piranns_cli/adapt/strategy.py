"""The next partition: marking and refinement, as the method and the state of the error call for."""

from dataclasses import dataclass

import numpy as np

from piranns_cli import limits
from piranns_cli.adapt.degrees import STEP, Degrees
from piranns_cli.adapt.estimate import Assessment
from piranns_cli.adapt.layers import plan_layers
from piranns_cli.adapt.marking import doerfler, level_for
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.refine import Plan, plan_refinement
from piranns_cli.adapt.spectrum import ROUGH
from piranns_cli.arrays import Array
from piranns_cli.space.partition import Partition
from piranns_cli.space.space import Space

_AIM = 0.3  # refinement aims at this share of the tolerance
_CHECK_FROM = 1.5  # and a check is tried once the estimate is within this multiple of it
_ENRICHMENT = 1.5  # the growth of a fixed N in each step of the strategy `enrich`
_IMBALANCE = 4  # how many times larger than a neighbour an element may be


@dataclass(frozen=True)
class Strategy:
    method: Method
    degrees: Degrees
    tolerance: float | None

    def may_check(self, now: Assessment) -> bool:
        near = now.reducible <= _CHECK_FROM * (self.tolerance or 0)
        return near or now.floored or now.unexplained or self.method.strategy != "doerfler"

    def next_partition(self, space: Space, now: Assessment, indicators: Array) -> tuple[Partition, bool]:
        """Also says whether a solve on it is a check."""
        method, plan = self.method, Plan.nothing(space.partition)
        if method.strategy == "enrich" and method.N:
            plan.grades = np.minimum(np.ceil(_ENRICHMENT * plan.grades), limits.FEATURES).astype(np.int64)
        elif method.strategy == "enrich":
            plan.grades = np.minimum(plan.grades + STEP, 2 * self.degrees.highest)
        elif method.strategy == "uniform":
            plan.axes[space.elements.cells] = True
        elif not method.guided:
            plan.axes[space.elements.cells[doerfler(indicators, method.theta or 1)]] = True
        elif method.free and self.may_check(now):
            return self.check_partition(space, now), True
        else:
            plan = plan_layers(space, now.layers) or self._reduce_error(space, now, indicators)
            refined = plan.apply(space.partition, self.degrees)
            return refined.refined_while(lambda cells: cells.too_coarse(_IMBALANCE, space.domain.periodic)), False
        return plan.apply(space.partition, self.degrees), method.free and method.strategy != "doerfler"

    def _reduce_error(self, space: Space, now: Assessment, indicators: Array) -> Plan:
        errors = now.culprits * ~(now.shadowed & (now.spectrum.rate > ROUGH))
        # A coarse solution says little about where much finer errors will be, so long strides wait for a good one.
        stride = float(np.clip(10 * now.reducible, 1e-4, 0.1))
        wanted = _AIM * (self.tolerance or 0) / max(now.reducible, 1e-300)
        goal = float(np.linalg.norm(errors) * np.clip(wanted, stride, 0.3))
        gains = np.maximum(errors / max(level_for(errors, goal), 1e-300), 1)
        if self.method.theta:
            gains = np.where(doerfler(indicators, self.method.theta), np.maximum(gains, 2), 1)
        return plan_refinement(space, now.spectrum, gains, now.dives, None if self.method.N else self.degrees)

    def check_partition(self, space: Space, now: Assessment) -> Partition:
        """Wider features everywhere. Those do little at singular points, and have a limit, so there it also halves."""
        cells, degrees = space.elements.cells, np.array([basis.degree for basis in space.elements.bases])
        singular = (now.spectrum.rate > ROUGH) & (now.errors > 0.05 * now.errors.max()) & ~now.shadowed
        singular &= not now.unexplained  # halving lowers the weight of a residual, and would pass for progress
        plan = plan_refinement(space, now.spectrum, np.where(singular, 10.0, 1.0), now.dives + 1, None)
        widest = self.degrees.widest_on(space.cut)
        plan.grades[:], plan.taper[:] = self.degrees.lowest, 0
        plan.grades[cells] = np.clip(STEP * (degrees // STEP + 1), self.degrees.lowest, widest)
        plan.axes[cells[degrees >= widest]], plan.levels[cells[degrees >= widest]] = True, 1
        return plan.apply(space.partition, self.degrees)
