"""The outputs of a march: curves in time, whose errors are their distances from the companion's."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.estimate.ripples import OutputRipples
from piranns_cli.adapt.estimate.unbounded import poles
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.targets import Curves, Reading, Targets
from piranns_cli.adapt.time.budget import Budget, safety
from piranns_cli.adapt.time.events import Course
from piranns_cli.adapt.time.running import Stretch
from piranns_cli.arrays import Array
from piranns_cli.problem.history import FIRST, PEAK, TOTAL, Watched
from piranns_cli.problem.symbols import sampled
from piranns_cli.space.fields.readings import LAST_TIMES, read

_POINTS = 200  # on a whole curve, at least
_IN_A_STEP = 2
# At a singular corner the companion's derivatives are hardly worse than the march's, whatever the L2 errors say.
_RATIO_OF_DERIVATIVES = 0.6
_ROUNDING = 1e-13
_JUST_OVER = 1.1  # the tolerance: facets call for another pass with smaller cells, and not with tighter steps
_BESIDE = np.array([0, 1e-3, -1e-3, 0.06, -0.06, 0.12, -0.12])  # shares of a step, around a moment
_PASSING = 1e-3  # of its range there: a level that is so near to zero is the one that makes the moment
_FAINT = 0.01  # of its terms: an output that grows without limit is as large as they are


@dataclass(frozen=True)
class Followed:
    curves: Curves
    readings: list[Reading]  # at its end
    bounds: Array  # (outputs,) weighted, to be compared with the tolerance
    faint: Array  # (outputs,) those far below the size of their terms, which may be noise but are not unbounded
    bends: Array  # whose facets must be followed before the outputs can be confirmed
    absent: Array  # (outputs,) those that wait for a condition which has not held


def carry_on(course: Course, ours: Stretch, theirs: Stretch) -> None:
    """Take the running reductions to the end of a stretch.

    The companion's may equal the march's by chance. So the doubt of an integral is their greatest distance so far, and
    that of a maximum or a moment comes from the distance of the operands around it.
    """
    times, watched = ours.field.times, ours.problem.history.running
    for k, (own, other) in enumerate(zip(ours.problem.running, theirs.problem.running)):
        course.magnitudes[k] = (np.add if own.name == TOTAL else np.maximum)(course.magnitudes[k], own.size)
        if own.name == TOTAL:
            course.doubts[k] = (
                max(course.doubts[k], np.abs(own.function(times) - other.function(times)).max()) + own.error
            )
        elif own.name == FIRST and np.isfinite(own.moment):
            course.doubts[k] = _lateness(watched[own.source], ours, theirs, own.moment)
        elif np.isfinite(own.moment):
            operand, around = watched[own.source].value, _around(times, own.moment)
            course.doubts[k] = np.abs(ours.read(operand, around)[0] - theirs.read(operand, around)[0]).max() + own.error
            place = ours.read(operand, np.array([own.moment]))[1].places[0]
            course.summits[k] = ours.problem.out_of_box(np.append(place, own.moment)[None])[0]
    course.past = np.array([ours.after(times[-1]), theirs.after(times[-1])])


def _around(times: Array, moment: float) -> Array:
    """It, and some times beside it. The error of a step changes its sign several times within the step."""
    step = int(np.clip(np.searchsorted(times, moment), 1, len(times) - 1))
    length = np.diff(times)[max(step - 2, 0) : step].max()
    return np.asarray(np.clip(moment + length * _BESIDE, times[0], times[-1]))


def _lateness(condition: Watched, ours: Stretch, theirs: Stretch, moment: float) -> float:
    """The distance between the two in a level that passes zero at that moment, over its slope."""
    if not len(condition.levels):
        return 0.0
    around = _around(ours.field.times, moment)
    levels, others = (own.read(condition.levels, around)[0] for own in (ours, theirs))
    passing = np.abs(levels[:, 0]) < _PASSING * np.ptp(levels, axis=1)
    slopes = np.abs(levels[:, 1] - levels[:, 2]) / (around[1] - around[2]) + 1e-300
    return float((np.abs(levels - others).max(axis=1) / slopes)[passing].max(initial=0))


def follow(targets: Targets, budget: Budget, course: Course, marched: Stretch, theirs: Stretch) -> Followed:
    problem, ours = marched.problem, marched.field
    domain, lengths = problem.domain, np.diff(ours.times)
    duration = min(domain.high[-1], course.ended) - domain.low[-1]
    counts = np.maximum(np.ceil(_POINTS * lengths / duration), _IN_A_STEP).astype(int)
    times = np.concatenate(
        [*map(np.linspace, ours.times, ours.times[1:], counts, [False] * len(counts)), ours.times[-1:]]
    )
    order = slice(None, None, -1 if problem.backward else 1)
    times = times[order][int(problem.start not in ours.times) :]
    others = read(theirs.problem.outputs, domain, theirs.field, times, targets.accuracy)[0]
    values, last = read(problem.outputs, domain, ours, times, targets.accuracy)
    with np.errstate(invalid="ignore"):
        differences = np.abs(values - others)
    derived = np.array(
        [any(any(j.orders) for own in last.parts(k) for j in own.reducer.jets) for k in range(len(values))]
    )
    # (outputs, running reductions)
    symbols = [sampled("found", own.source, (0,) * domain.dimension) for own in problem.running]
    slopes = np.abs([last.slopes.get(own, np.zeros(len(values))) for own in symbols]).reshape(-1, len(values)).T
    operands = [own.value.reducers.values() for own in problem.history.running.values()]
    derived |= slopes @ [any(any(jet.orders) for own in each for jet in own.jets) for each in operands] > 0
    ratios = np.clip(budget.ratio, np.where(derived, _RATIO_OF_DERIVATIVES if domain.time != 1 else 0.25, 0.25), 0.75)
    sizes = last.sizes(typical := np.repeat(np.sqrt(budget.norms / duration), problem.parts))
    sizes = np.maximum(sizes, slopes @ course.magnitudes)
    difference, floors = np.fmax.reduce(differences[:, -LAST_TIMES:], axis=1), last.errors + _ROUNDING * sizes
    difference = np.maximum(difference, slopes @ course.doubts)
    if problem.history.until and course.ended < np.inf:
        before = np.array([course.ended - _BESIDE[1] * lengths[-2:].max()]).clip(ours.times[0])
        rates = np.abs(values[:, -1] - marched.read(problem.outputs, before)[0][:, 0]) / (course.ended - before)
        difference += np.nan_to_num(rates) * _lateness(problem.history.until, marched, theirs, course.ended)
    kinds = np.array([own.name for own in problem.running], str)
    waiting = list(compress(symbols, (kinds == FIRST) & np.isnan(course.past[0])))
    absent = np.isnan(values[:, -1]) & [own.has(*waiting) for own in problem.outputs.values.expressions]
    facets = OutputRipples(problem, last)
    ripples = facets.by_element().max(axis=1)
    errors = np.max([extrapolation.remaining(difference, ratios), floors, ripples], axis=0)
    shown, asked = targets.scales(values[:, -1], errors, sizes)
    allowed = targets.tolerance * asked / (targets.outputs + 1e-100)
    floors = np.maximum(floors, np.minimum(SAFETY * ripples, _JUST_OVER * allowed))
    bounds = np.maximum(difference * list(map(safety, ratios)), floors) / asked
    bounds[absent & np.isnan(others[:, -1])] = 0
    found = poles(problem, last, typical)
    unbounded = np.asarray(np.isfinite(found).any(axis=1))
    places = np.where(unbounded[:, None], found, last.places)
    summits = problem.out_of_box(np.column_stack([places, np.full(len(places), times[order][-1])]))
    summits[:, -1], peaks = np.nan, (slopes > 0) & (kinds == PEAK)
    for output in np.flatnonzero((peaks.sum(axis=1) == 1) & ~unbounded):
        summits[output] = course.summits[peaks[output].argmax()]
    readings = map(Reading, targets.names, values[:, -1], errors, errors / shown, summits[:, :-1], unbounded)
    return Followed(
        Curves(times[order], values[:, order], extrapolation.remaining(differences, ratios[:, None])[:, order]),
        [own._replace(time=time) for own, time in zip(readings, summits[:, -1].tolist())],
        np.where(targets.outputs > 0, targets.outputs * np.nan_to_num(bounds, nan=1e300), 0),
        np.abs(values[:, -1]) < _FAINT * sizes,
        facets.bends_to_follow(allowed / SAFETY**2),
        absent,
    )
