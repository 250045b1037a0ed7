"""Refinement that suits the solution: a wider network where it is smooth, halving along the axes on which it
is not, and several levels at once toward a singular point or a layer."""

from dataclasses import dataclass, replace

import numpy as np

from piranns_cli.adapt.degrees import STEP, Degrees
from piranns_cli.adapt.estimate.smoothness import ROUGH, Spectrum, axis_sets
from piranns_cli.arrays import Array, chunks
from piranns_cli.problem.domain import Domain
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_FOCUSED = 0.25  # how near to a side the rough part must lie for refinement to head there
_GAIN_PER_LEVEL = 2.5  # what halving does to the error at a typical singular point
_RING_RATE = 0.21  # the fall with each degree on an element that is its own width from a singular point
_FOCUSED_AGAIN = 0.05  # `_FOCUSED` for a fresh half that is rough toward its parent's corner, as the parent was
_DEBT = 0.35  # the growth in the logarithm of the cost for each degree that is lacking, and has to be made up later
_RING_GAIN = 3  # each level's ring may err by this much more than the one outside it, since it is smaller
_MOST_HALVINGS, _AGAIN = 6, 0.3  # of one cut element; and what a second along one axis is worth
_PAIRS = 1_000_000  # of an element and a corner, at a time


@dataclass
class Plan:
    """What to do with each of n cells."""

    axes: Array  # (n, d) those to halve
    levels: Array  # (n,) how often: after the first, only the part that holds the target
    targets: Array  # (n, d) integer positions
    grades: Array  # (n,)
    taper: Array  # (n,) degrees to drop with each level

    @classmethod
    def nothing(cls, partition: Partition) -> "Plan":
        count = len(partition)
        axes, levels = np.zeros(partition.low.shape, bool), np.ones(count, np.int64)
        return cls(axes, levels, partition.low.copy(), partition.grades.copy(), np.zeros(count))

    def apply(self, partition: Partition, degrees: Degrees) -> Partition:
        refined = replace(partition.restarted(), grades=self.grades)
        for level in range(self.levels.max()):
            axes, parents = self.axes[refined.parents], refined.parents
            chosen = (level < self.levels[parents]) & (refined.holds(self.targets[parents]) | ~axes).all(axis=1)
            refined = refined.split(axes & chosen[:, None])
        drop = self.taper[refined.parents] * (refined.halvings - 1)
        if partition.dimension > 1:  # a deep grading drops only once, as each further basis costs many elements' time
            deep = (self.taper * (self.levels - 1) >= 3 * STEP)[refined.parents]
            drop = np.where(deep, 2 * STEP * (drop >= 2 * STEP), drop)
        return replace(refined, grades=np.where(drop > 0, degrees.rounded(refined.grades - drop), refined.grades))


def plan_refinement(
    space: Space,
    spectrum: Spectrum,
    gains: Array,
    halvings: Array,
    degrees: Degrees | None,
    final: Array | None = None,
) -> Plan:
    """Divide each element's error by its gain; 1 leaves it alone.

    `halvings` are the levels by which each element was last refined. With `degrees` None the widths stay as they are.
    `final` are the gains that would end the run. Where the problem has a vertex, they are taken at once.
    """
    partition, dimension = space.partition, space.domain.dimension
    current = np.array([basis.degree for basis in space.elements.bases])
    sets, splittable = axis_sets(dimension), partition.can_split()[space.elements.cells]
    rough = spectrum.rate > ROUGH

    # For every set of axes: the degree that would then give the gain, and what that would cost.
    rates = np.minimum(spectrum.rate, ROUGH)[:, None] * spectrum.halved ** (1 / np.maximum(current, 1)[:, None])
    needed = current[:, None] - np.log(gains[:, None] * spectrum.halved) / np.log(rates)
    unchanged = np.tile(current[:, None], len(sets))
    step = degrees.step if degrees else 0
    chosen = np.maximum(degrees.rounded(needed), unchanged - step) if degrees else unchanged
    highest = np.maximum(current, degrees.highest_on(space.cut) if degrees else 0)
    chosen[:, 0] = np.maximum(chosen[:, 0], current + (step or STEP))
    chosen = np.minimum(chosen, highest[:, None])
    costs = 2.0 ** sets.sum(axis=1) * (degrees.cost(chosen) if degrees else 1)
    costs = costs * np.exp(np.clip(_DEBT * (needed - chosen), 0, 50))
    costs[(sets & ~splittable[:, None]).any(axis=2)] = np.inf
    # On part of a cell the coefficients tell only which axes matter, and not which matters most.
    partly = (sets != (spectrum.rough_axes & splittable)[:, None]).any(axis=2) & sets.any(axis=1)
    costs[partly & space.cut[:, None]] = np.inf
    costs[current == highest, 0] = 1e300
    best = np.argmin(costs, axis=1)
    # On a rough element those predictions mean nothing, and it is simply halved.
    axes = np.where(rough[:, None], spectrum.rough_axes, sets[best])
    grades = np.where(rough, current, chosen[np.arange(len(best)), best])

    targets, aimed = _targets(space, spectrum.focus, axes, halvings)
    levels = np.clip(np.ceil(np.log(gains) / np.log(_GAIN_PER_LEVEL)), 1, 2 * halvings + 2)
    if final is not None and dimension == 2:
        singular = _at_a_vertex(space.domain, partition.physical(targets)) & axes.all(axis=1)
        levels = np.maximum(levels, singular * np.ceil(np.log(final) / np.log(_GAIN_PER_LEVEL)))
    levels = np.where(rough & aimed, levels, 1).astype(np.int64)
    taper = np.where((levels > 1) & axes.all(axis=1) & bool(degrees), np.log(_RING_GAIN) / -np.log(_RING_RATE), 0)

    plan, marked = Plan.nothing(partition), np.flatnonzero(gains > 1)
    marked = marked[np.argsort(gains[marked])]  # where a cell has several elements, the neediest decides
    cells = space.elements.cells[marked]
    plan.axes[cells], plan.levels[cells], plan.targets[cells] = axes[marked], levels[marked], targets[marked]
    plan.taper[cells] = taper[marked]
    if degrees:
        plan.grades[cells] = grades[marked]
    return plan


def divided_evenly(space: Space, spectrum: Spectrum, gains: Array, refined: Partition) -> Partition:
    """With rough cut elements in about as many parts as their gain, since nothing shows where in them the error is.

    If errors fall as one over the number of parts, that leaves all parts with the same. Each halving takes the
    axis that gains most.
    """

    chosen, dimension = np.flatnonzero(space.cut & (spectrum.rate > ROUGH) & (gains > 1)), space.domain.dimension
    worth = -np.log(spectrum.halved[chosen][:, 2 ** np.arange(dimension)[::-1]]) + 1e-3
    halvings, rows = np.zeros(worth.shape, np.int64), np.arange(len(chosen))
    for count in range(_MOST_HALVINGS):
        best = np.argmax(worth * _AGAIN**halvings, axis=1)
        halvings[rows, best] += gains[chosen] > 2 ** (count + 0.5)
    largest = space.partition.size.copy()
    np.minimum.at(largest, space.elements.cells[chosen], largest[space.elements.cells[chosen]] >> halvings)
    return refined.refined_while(lambda cells: cells.size > largest[cells.parents])


def _at_a_vertex(domain: Domain, points: Array) -> Array:
    """Where planes of the problem meet each other or a side: an inner corner, or a switch of conditions or materials.

    Roughness there is a singularity, which no level will resolve. Those at the box's own corners are mostly far weaker.
    """
    gaps = [np.abs(points[:, [axis]] - domain.breaks(axis)) <= 4 * own for axis, own in enumerate(domain.rounding)]
    return np.all([on.any(axis=1) for on in gaps], axis=0) & np.any([on[:, 1:-1].any(axis=1) for on in gaps], axis=0)


def _targets(space: Space, focus: Array, axes: Array, halvings: Array) -> tuple[Array, Array]:
    """The corner or side toward which each element is rough, or a corner of the domain in it; and if there is one."""
    partition, cells = space.partition, space.elements.cells
    targets = partition.low[cells] + (focus > 0) * partition.size[cells]
    outward = (halvings > 0)[:, None] & ((focus > 0) == (partition.low[cells] // partition.size[cells] % 2 == 1))
    aimed = np.asarray(((np.abs(focus) > np.where(outward, _FOCUSED_AGAIN, _FOCUSED)) | ~axes).all(axis=1))
    corners = space.domain.corners if space.domain.dimension == 2 else space.domain.corners[:0]
    for part in chunks(len(space), 1 + _PAIRS // (1 + len(corners))) if len(corners) else ():
        # Of several corners in an element, the one nearest to where it is rough.
        places = 2 * (corners - space.elements.centres[part, None]) / space.elements.widths[part, None]
        distances = np.where(
            (np.abs(places) <= 1.0000002).all(axis=2), np.linalg.norm(places - focus[part, None], axis=2), np.inf
        )
        holds = part.start + np.flatnonzero(np.isfinite(distances).any(axis=1))
        corner = partition.integral(corners[np.argmin(distances[holds - part.start], axis=1)])
        targets[holds] = np.clip(corner, partition.low[cells[holds]], (partition.low + partition.size)[cells[holds]])
        aimed[holds] = True
    return targets, aimed
