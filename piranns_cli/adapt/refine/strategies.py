"""Ways to make the next partition. Each marks elements, and then refines those that it marked."""

from dataclasses import dataclass, replace

import numpy as np

from piranns_cli import limits
from piranns_cli.adapt.degrees import STEP, Degrees
from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.prediction import NEAR_ROUNDING
from piranns_cli.adapt.estimate.smoothness import ROUGH
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.refine.hp import Plan, divided_evenly, plan_refinement
from piranns_cli.adapt.refine.layers import graded_toward_layers
from piranns_cli.adapt.refine.marking import doerfler, level_for
from piranns_cli.arrays import Array
from piranns_cli.space.geometry.facets import crowded_axes
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_AIM = 0.3, 1.0  # refinement aims at this share of the tolerance; in 3D a degree too many costs more than a solve
# Where a solve can confirm itself, it aims at this share for the bound; but an aim that is lower than the other by more
# than the second costs more than an enrichment does.
_AIM_ALONE, _WORTH = 0.4, 12
# An enrichment solve is tried once the estimate is within this multiple of it. Before any change has calibrated the
# prediction, that is mostly five to ten times too high.
_CONFIRM_FROM = 1.5, 8
# For outputs in the energy formulation: the aim, and the range of what one refinement lowers their error by in a solid.
_AIM_GOAL, _FALLS = 0.22, (0.12, 0.7)
_WIDENING = 1.5  # the growth of a fixed N in each step of the strategy `enrich`
_SINGULAR_GAIN = 10.0  # that halving aims at in an enrichment: a small change must leave a far smaller error
_SINGULAR_SHARE = 0.2  # of the largest error: a rough element with less is only widened
# A coarse solution says little about where much finer errors will be. So one refinement lowers the error by no more
# than this multiple of the error itself,
_STRIDE = 10
_FIRST_STRIDE = 0.1  # or by this, where that is more
_GRADED_LEVELS = 12  # toward each end of a line, for a new start
_FACET_LEVELS = 3  # at a time: nothing is gained before facets are followed, but few may matter then
_IMBALANCE = 4  # how many times larger than a neighbour an element may be


@dataclass(frozen=True)
class Strategy:
    method: Method
    degrees: Degrees
    tolerance: float | None

    def enriches(self, space: Space, now: Assessment, refined: Partition) -> bool:
        """Whether every element gets a richer space, so that the next solve measures the error of this one."""
        return self.method.free

    def mark(self, now: Assessment, indicators: Array) -> Array:
        """For each element, the factor by which its error is to fall: 1 if it is not marked."""
        return np.full(len(indicators), 2.0)

    def refine(self, space: Space, now: Assessment, gains: Array) -> Partition:
        raise NotImplementedError


class Widening(Strategy):
    """`enrich`: the same partition, with more features on every element."""

    def refine(self, space: Space, now: Assessment, gains: Array) -> Partition:
        plan = Plan.nothing(space.partition)
        if self.method.N:
            plan.grades = np.minimum(np.ceil(_WIDENING * plan.grades), limits.FEATURES).astype(np.int64)
        else:
            plan.grades = np.minimum(plan.grades + STEP, 2 * self.degrees.highest)
        return plan.apply(space.partition, self.degrees)


class Uniform(Strategy):
    """`uniform`: every element is marked, and halved along every axis."""

    def refine(self, space: Space, now: Assessment, gains: Array) -> Partition:
        plan = Plan.nothing(space.partition)
        plan.axes[space.elements.cells[gains > 1]] = True
        return plan.apply(space.partition, self.degrees)


class Bisection(Uniform):
    """The paper's: only the elements that Doerfler's rule marks are halved."""

    def mark(self, now: Assessment, indicators: Array) -> Array:
        return 1.0 + doerfler(indicators, self.method.theta or 1)


class HP(Strategy):
    """Boundary layers first; then wider networks where the solution is smooth, and halving where it is not."""

    def enriches(self, space: Space, now: Assessment, refined: Partition) -> bool:
        """Where all is smooth and every network is widened, it has done what `Enrichment` would."""
        cells = np.isin(refined.parents, space.elements.cells)
        wider = (refined.grades >= space.partition.grades[refined.parents] + STEP)[cells].all()
        return bool(self.method.free and wider and (now.spectrum.rate <= ROUGH).all())

    def _gains(self, now: Assessment, stride: float) -> Array:
        """Those that reach the aim, but lower the error by no more than the factor `stride`."""
        errors = now.reducible_errors * ~(now.shadowed & (now.spectrum.rate > ROUGH))
        aim, lower = _AIM[self.degrees.dimension > 2], _AIM_ALONE * now.calibrated / now.alone
        aim = lower if lower > aim / _WORTH else aim
        wanted = aim * (self.tolerance or 0) / max(now.calibrated, 1e-300)
        goal = float(np.linalg.norm(errors) * np.clip(wanted, stride, 1))
        return np.maximum(errors / max(level_for(errors, goal), 1e-300), 1)

    def mark(self, now: Assessment, indicators: Array) -> Array:
        gains = self._gains(now, min(_STRIDE * now.calibrated, _FIRST_STRIDE))
        if self.method.theta:
            return np.where(doerfler(indicators, self.method.theta), np.maximum(gains, 2), 1)
        return gains

    def refine(self, space: Space, now: Assessment, gains: Array) -> Partition:
        degrees = None if self.method.N else self.degrees
        if not (refined := graded_toward_layers(space, now.layers)):
            final = self._gains(now, NEAR_ROUNDING / max(now.calibrated, 1e-300)) if self.tolerance else None
            plan = plan_refinement(space, now.spectrum.roughened(now.rippled), gains, now.halvings, degrees, final)
            refined = _toward_facets(space, now, gains, plan.apply(space.partition, self.degrees))
        if now.weak and space.domain.dimension > 2:  # each face has its own trace there, however small it is
            return divided_evenly(space, now.spectrum, gains, refined)
        # Where a surface cuts cells, one that seems empty may yet hold a sliver.
        needed = np.isin(np.arange(len(space.partition)), space.elements.cells)[:, None] | bool(space.domain.surfaces)
        return refined.refined_while(lambda c: c.too_coarse(_IMBALANCE, space.domain.periodic) & needed[c.parents])


class GoalOriented(HP):
    """For outputs in the energy formulation. Their error is a product of two in energy, so each needs only its root."""

    def enriches(self, space: Space, now: Assessment, refined: Partition) -> bool:
        return False

    def _gains(self, now: Assessment, stride: float) -> Array:
        errors, wanted = now.reducible_errors, _AIM_GOAL * (self.tolerance or 0) / max(now.estimate, 1e-300)
        fall = np.clip(wanted, _FALLS[0] if self.degrees.dimension > 2 else stride**2, _FALLS[1])
        return np.maximum(errors / max(level_for(errors, float(np.linalg.norm(errors) * fall**0.5)), 1e-300), 1)


class Enrichment(Strategy):
    """Wider features everywhere. Those do little at singular points, and have a limit, so there it also halves."""

    def mark(self, now: Assessment, indicators: Array) -> Array:
        singular = (now.spectrum.rate > ROUGH) & (now.errors > _SINGULAR_SHARE * now.errors.max()) & ~now.shadowed
        singular &= not now.unexplained  # halving lowers the weight of a residual, and would pass for progress
        harmful = (now.ripples > _SINGULAR_SHARE * np.max(now.ripples)) & (now.terms.ripple > (self.tolerance or 0))
        singular = np.where(now.rippled, harmful, singular)
        return np.where(singular, _SINGULAR_GAIN, 1.0)

    def refine(self, space: Space, now: Assessment, gains: Array) -> Partition:
        cells, degrees = space.elements.cells, np.array([basis.degree for basis in space.elements.bases])
        plan = plan_refinement(space, now.spectrum, gains, now.halvings + 1, None)
        widest = self.degrees.widest_on(space.cut)
        plan.grades[:], plan.taper[:] = self.degrees.lowest, 0
        plan.grades[cells] = np.clip(degrees + self.degrees.step, self.degrees.lowest, widest)
        kept = self._rich_enough(now, gains)
        plan.grades[cells[kept]] = degrees[kept]
        full = cells[(degrees + self.degrees.step > widest) & ~kept]
        plan.axes[full], plan.levels[full] = True, 1
        return _toward_facets(space, now, gains, plan.apply(space.partition, self.degrees))

    def _rich_enough(self, now: Assessment, gains: Array) -> Array:
        """Those that are not widened: in 3D, and after an enrichment whose change was too large, halving is enough."""
        again = now.enriched and not (now.floored or now.unexplained) and now.bound > (self.tolerance or 0)
        return (gains > 1) & (again or self.degrees.dimension > 2)


class Grading(Strategy):
    """For a new start: elements that shrink toward the boundary, where a coarse solve can miss a layer."""

    def enriches(self, space: Space, now: Assessment, refined: Partition) -> bool:
        return False

    def refine(self, space: Space, now: Assessment, gains: Array) -> Partition:
        partition, domain = space.partition.restarted(), space.domain
        thinnest = domain.extent * 0.5**_GRADED_LEVELS

        def wide(cells: Partition) -> Array:
            at_a_side = (cells.low == 0) | (cells.low + cells.size == cells.end)
            return at_a_side & (cells.widths > 1.01 * thinnest) | (cells.widths > 1.01 * domain.extent / 4)

        return replace(partition, grades=np.full(len(partition), self.degrees.start)).refined_while(wide)


def _toward_facets(space: Space, now: Assessment, gains: Array, refined: Partition) -> Partition:
    """With further levels along the outline, in the marked elements whose error is its ripple."""
    if not len(marked := space.elements.cells[(gains > 1) & now.rippled]):
        return refined

    def crowded(cells: Partition) -> Array:
        chosen = np.isin(cells.parents, marked) & (cells.halvings < _FACET_LEVELS)
        return crowded_axes(space.domain.bends, cells) & chosen[:, None]

    return refined.refined_while(crowded)


def choose(method: Method, degrees: Degrees, tolerance: float | None, now: Assessment, stalled: bool) -> Strategy:
    if stalled:
        return Grading(method, degrees, tolerance)
    near = (
        now.calibrated <= _CONFIRM_FROM[int(now.calibration == 1)] * (tolerance or 0) or now.floored or now.unexplained
    )
    adaptive = Bisection if not method.guided else Enrichment if method.free and near else HP
    if method.free and now.goal_oriented and not now.floored:
        adaptive = GoalOriented
    return {"enrich": Widening, "uniform": Uniform}.get(method.strategy, adaptive)(method, degrees, tolerance)
