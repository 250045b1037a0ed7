"""The starting partition, from the shape of the domain and a look at the data. Nothing is solved here."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from piranns_cli.adapt.degrees import STEP, Degrees
from piranns_cli.adapt.initial.islands import Islands
from piranns_cli.adapt.initial.narrow import NarrowData, singular_planes
from piranns_cli.adapt.initial.rough import Unresolved, at_rest, initial_data, sources
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.refine.layers import wavenumbers
from piranns_cli.arrays import Array
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem
from piranns_cli.space.features.family import degree_of_width
from piranns_cli.space.geometry.partition import ROOT, Partition

_MOST_ALONG = 32  # starting cells along a long axis
_PART = 24  # starting cells of a part that is refined for its outputs
MOST_CELLS = 3000  # that the data alone may call for at a time
_MOST_BREAKS = 2001
# The tail that a source may keep; the error that it causes is some twenty times smaller. Cells are halved for the first
# times the accuracy to the power 3/4. The rest, down to the second times the accuracy, is left to wider features.
_SOURCE_TAIL, _FINAL_TAIL = 0.3, 0.25
_WAVE_SHARE = 1 / 6  # of the accuracy: the bound is three to five times the error, and a miss costs a second solve
Halving = Callable[[Partition], Array]  # the axes along which to halve each cell


def starting_grid(domain: Domain, counts: tuple[int, ...] | None, whole: Callable = np.round) -> list[Array]:
    """Lines through every plane of the problem, and enough more for `counts` or for cells of about equal sides.

    `whole` makes a whole number of each stretch's share of the cells.
    """
    shortest = domain.extent[: domain.time].min(initial=np.inf)
    across = 2 if domain.extent[: domain.time].max(initial=0) < 4 * shortest else 1
    grid = []
    for axis, extent in enumerate(domain.extent):
        # Cut cells are dear, and along an extruded shape there is often nothing to resolve.
        extruded = domain.surfaces and not any(axis in surface.free for surface in domain.surfaces)
        count = min(round((1 if extruded else across) * extent / shortest), _MOST_ALONG) if axis != domain.time else 1
        count = max(counts[axis] if counts else count, 1 + (axis in domain.periodic))
        breaks = domain.breaks(axis)
        pieces = np.maximum(whole(np.diff(breaks) / extent * count), 1).astype(int)
        inner = [np.linspace(low, high, n + 1)[:-1] for low, high, n in zip(breaks, breaks[1:], pieces)]
        grid.append(np.concatenate([*inner, breaks[-1:]]))
    return grid


def _counts_for_a_part(domain: Domain) -> tuple[int, ...]:
    """Cubes, but for a plate or a rod, which needs no cell as small as it is thin."""
    thin, middle, long = np.sort(domain.extent)
    width = max((thin * middle * long / _PART) ** (1 / 3), (middle * long / _PART) ** 0.5, long / _PART)
    return tuple(np.maximum(np.round(domain.extent / width), 1).astype(int).tolist())


def initial_partition(
    problem: Problem, method: Method, degrees: Degrees, narrow: NarrowData, accuracy: float, goal_oriented: bool = False
) -> Partition:
    domain, counts = problem.domain, method.partition
    degree = max(degree_of_width(method.N, domain.dimension), 4) if method.N else degrees.start
    if domain.time is not None and len(domain.breaks(domain.time)) > _MOST_BREAKS:  # only a march pays nothing for them
        domain = domain.without_planes(domain.time)
    if method.guided:
        domain = domain.with_planes(singular_planes(problem))
    first = _counts_for_a_part(domain) if goal_oriented and not counts and domain.dimension == 3 else counts
    partition = Partition.from_grid(starting_grid(domain, first), method.N or degree)
    islands = Islands(domain)
    if not method.guided or method.max_iterations == 1 or method.strategy != "doerfler":
        return islands.resolved(partition).restarted()

    most, rules = min(MOST_CELLS, method.max_elements // 2**domain.dimension), list[Halving]()
    if domain.time is None and problem.linear and (waves := _wavenumbers(problem, partition)).any():
        typical = np.median(waves, axis=0)
        if not counts and not method.N and (typical * partition.widths.max(axis=0) > degree / 2).any():
            # Odd degrees too: with few cells along an axis, one more of them is a large step.
            higher = [min(degree + n, degrees.highest) for n in range(STEP, 2 * STEP + 1)]
            grids = [_fitted_to_waves(domain, partition, typical, own, accuracy, most) for own in higher]
            partition = min(grids, key=lambda grid: degrees.cost(grid.grades).sum())
            degree = int(partition.grades[0])
        rules.append(lambda cells: _wavenumbers(problem, cells) * cells.widths > degree)
    data: list[Halving] = []
    if problem.initial and domain.time:
        data.append(Unresolved(domain, initial_data(problem), degree, accuracy, 3 * accuracy, problem.start))
    source, mixed = None, domain.time is None and not method.N
    wider, widest = (min(degree + n * STEP, degrees.highest) if mixed else degree for n in (1, 2))
    if problem.pde.residuals.kinds & {"coordinate", "table"}:
        data.append(source := Unresolved(domain, sources(problem), wider, accuracy, _SOURCE_TAIL * accuracy**0.75))
    least = degree if rules or data else degree - STEP  # waves and sources are fitted to the degree
    # Balanced, since a large cell's points can miss the flank of a peak that its small neighbours hold.
    rules += [lambda cells: narrow.hidden(cells, degree), *data]
    rules += [lambda cells: cells.too_coarse(2, domain.periodic), *data]
    at_holes = accuracy**0.5 if goal_oriented else accuracy  # the solves themselves show which holes matter
    rules += [lambda cells: islands.too_coarse(cells, at_holes, min(degree, degrees.start), widest)]
    partition = islands.resolved(partition)
    for rule in rules:
        refined = partition.refined_while(rule, most)
        partition = partition if isinstance(rule, Unresolved) and rule.is_noise else refined
    if mixed:
        grades = islands.grades(partition, at_holes, degrees, degree, least)
        if source and not source.is_noise:
            grades = np.maximum(grades, _grades_for_sources(source, partition, degree, widest, accuracy))
        partition = replace(partition, grades=grades)
    return partition.restarted()


def _grades_for_sources(source: Unresolved, partition: Partition, degree: int, highest: int, accuracy: float) -> Array:
    """The cells that lack degrees all get the same, since each further basis costs as much as many elements."""

    def lacking(degree: int) -> Array:
        return np.asarray(source.beyond(partition, degree, _FINAL_TAIL * accuracy).any(axis=1))

    if degree >= highest or not (chosen := lacking(degree)).any():
        return partition.grades
    wider = highest if degree + STEP >= highest or lacking(degree + STEP).any() else degree + STEP
    return np.where(chosen, wider, degree)


def _wavenumbers(problem: Problem, partition: Partition) -> Array:
    """At the cells' centres, (cells, d)."""
    zones, waves = problem.domain.zones(partition.centres), np.zeros(partition.centres.shape)
    at = at_rest(Inputs(partition.centres, None, zones)[zones != OUTSIDE], problem)
    waves[zones != OUTSIDE] = wavenumbers(problem, np.nan_to_num(problem.pde.coefficients(at), posinf=0, neginf=0))
    return waves


def _fitted_to_waves(
    domain: Domain, partition: Partition, waves: Array, degree: int, accuracy: float, most: int
) -> Partition:
    """A grid on which a diagonal wave, whose error is about (k h sqrt(d) / 4)^(p + 1) / (p + 1)!, is confirmed."""
    allowed = _WAVE_SHARE * accuracy * math.factorial(degree + 1)
    longest = 4 / math.sqrt(domain.dimension) * allowed ** (1 / (degree + 1))
    counts = np.maximum(np.ceil(waves * domain.extent / longest), partition.end // ROOT)
    counts = np.ceil(counts * min(1, (most / counts.prod()) ** (1 / domain.dimension)))
    return Partition.from_grid(starting_grid(domain, tuple(map(int, counts)), lambda n: np.ceil(n - 1e-9)), degree)
