"""Integrals of expressions of a solution, by adaptive Gauss quadrature.

Each box is integrated with two rules, and those on which they differ most are halved. So the accuracy does not depend
on how a surface cuts the solver's elements, or on whether the operand is as smooth as the solution.
"""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, halved
from piranns_cli.problem.outputs import Reducer
from piranns_cli.space.fields.moments import Moments
from piranns_cli.space.geometry.cutting import Boxes
from piranns_cli.space.geometry.sampling import may_touch

_MORE = 3  # points along an axis in the finer rule: an odd number, so that no node is near one of the other's
_ON_A_CURVE = 6  # further points, which cost far less there than a round of halving
_MOST_VALUES = 1e6  # of the operand, after the first round
_AT_A_SWITCH = 4  # points along an axis of a small box in which the operand has a kink or a jump: more gain nothing
_NOISE = 3
_MOST_LEVELS = 36
_ISLAND_LEVELS = 24


class Weighted(NamedTuple):
    """A reduction is the sum of its operand at these points, times the weights."""

    element: Array
    places: Array
    normals: Array
    weights: Array


class Integral(NamedTuple):
    values: Array  # (times,)
    errors: Array  # (times,)
    rule: Weighted
    pole: Array | None  # a place at which halving did not lower the error


class _Sums(NamedTuple):
    integrals: Array  # (times, boxes)
    size: float  # the largest integral of the operand's size
    noise: Array  # (boxes,) that of its rounding
    rule: Weighted
    box: Array  # of each point


def integrate(moments: Moments, reducer: Reducer, accuracy: float) -> Integral:
    """To `accuracy` times the integral of the operand's size. If that is infinite, by one rule and with no error."""
    boxes, cells, key = moments.boxes(reducer, accuracy)
    contoured = moments.contours and bool(reducer.levels)
    uncut = reducer.switches and not contoured
    if reducer.piece and (near := may_touch(boxes, reducer.piece)).any():
        boxes, cells = Boxes(boxes.domain, boxes.low[near], boxes.high[near], boxes.counts[near]), cells[near]
    if reducer.piece and moments.axes == 2:
        boxes = boxes.with_more_points(_ON_A_CURVE)
    if len(boxes.domain.surfaces) > len(moments.section.surfaces):
        boxes, cells = _around_islands(boxes, cells)
    values, errors, rules = np.zeros(len(moments.times)), np.zeros(len(moments.times)), list[Weighted]()
    allowed, spent, pending = 0.0, 0, []
    for level in range(_MOST_LEVELS):
        fine, size, noise, rule, box = _sums(moments, reducer, boxes, cells, _MORE, None if level else key)
        if accuracy == np.inf:
            return Integral(fine.sum(axis=1), errors, rule, None)
        coarse = _sums(moments, reducer, boxes, cells, 0, None if level else key).integrals
        differences, allowed = np.abs(fine - coarse), max(allowed, accuracy * size)
        differences *= differences > _NOISE * noise  # that is the solution's own error
        worst = np.nan_to_num(differences.max(axis=0))
        order, split = np.argsort(worst), np.zeros(len(worst), bool)
        split[order] = np.cumsum(worst[order]) > max(allowed - errors.max(), 0.1 * allowed) / 2
        pending.append(worst.sum())
        spent += 2 * len(moments.times) * split[box].sum() * 2 ** (moments.axes - bool(reducer.piece))
        stuck = level > 12 and pending[-1] > 0.7 * pending[-7] and split.sum() < 100 * moments.axes**2
        split &= spent < _MOST_VALUES and level < _MOST_LEVELS - 1 and not stuck
        left = differences[:, ~split]  # along a switch they are many, and of random signs
        errors += np.minimum(left.sum(axis=1), np.linalg.norm(left, axis=1) if uncut else np.inf)
        values += fine[:, ~split].sum(axis=1)
        rules.append(Weighted(*(column[~split[box]] for column in rule)))
        if not split.any():
            break
        boxes, cells = _halves(boxes, cells, split)
        if uncut and level > 1:
            boxes.counts = np.minimum(boxes.counts, _AT_A_SWITCH)
    pole = (boxes.low + boxes.high)[np.argmax(worst)] / 2 if stuck and worst.sum() > allowed else None
    return Integral(values, errors, Weighted(*map(np.concatenate, zip(*rules))), pole)


def _sums(moments: Moments, reducer: Reducer, boxes: Boxes, cells: Array, more: int, key: tuple | None) -> _Sums:
    key = None if key is None else (key, more)
    samples, _ = moments.samples(boxes.with_more_points(more), reducer.piece, key)
    element = moments.elements(cells[samples.box], samples.zones)
    samples, element = samples.only(element >= 0), element[element >= 0]
    at = moments.inputs_at_all_times(reducer.value.jets, element, samples.points, samples.normals)
    terms = moments.evaluate(reducer.value, at).reshape(len(moments.times), -1) * samples.weights
    sums = np.array([np.bincount(samples.box, own, len(cells)) for own in terms], float)
    rule = Weighted(element, samples.points, samples.normals, samples.weights)
    last = at[len(at.points) - len(element) :]
    slopes = np.abs(np.nan_to_num(reducer.slopes(last))) if reducer.jets and more else ()
    noise = sum((slope * moments.noise(jet)[element] for jet, slope in zip(reducer.jets, slopes)), 0 * samples.weights)
    noise = np.bincount(samples.box, noise * samples.weights, len(cells))
    return _Sums(sums, float(np.abs(terms).sum(axis=1).max()), noise, rule, samples.box)


def _halves(boxes: Boxes, cells: Array, chosen: Array, others: bool = False) -> tuple[Boxes, Array]:
    """The chosen boxes, halved along every axis; and perhaps the others too."""
    low, high, origin = halved(boxes.low, boxes.high, chosen[:, None] | np.zeros(boxes.low.shape, bool))
    low, high, origin = (own[chosen[origin] | others] for own in (low, high, origin))
    return Boxes(boxes.domain, low, high, boxes.counts[origin]), cells[origin]


def _around_islands(boxes: Boxes, cells: Array) -> tuple[Boxes, Array]:
    """Halve until every small closed surface is large enough in its box for Gauss lines to meet it."""
    domain = boxes.domain
    seeds = np.vstack([domain.low[None][:0], *(s.islands(domain.low, domain.high) for s in domain.surfaces)])
    for _ in range(_ISLAND_LEVELS):
        outside = (seeds[:, None] < boxes.low) | (seeds[:, None] > boxes.high)
        seed, box = np.nonzero(~outside.any(axis=2))
        centres = np.where(np.isnan(seeds[seed]), (boxes.low + boxes.high)[box] / 2, seeds[seed])
        steps = np.vstack([np.eye(domain.dimension), -np.eye(domain.dimension)]) / 8
        around = centres[:, None] + steps * (boxes.high - boxes.low)[box, None]
        differs = domain.zones(around.reshape(-1, domain.dimension)) != np.repeat(domain.zones(centres), len(steps))
        small = differs.reshape(len(box), 2, domain.dimension).all(axis=1).any(axis=1)
        if not small.any():
            break
        boxes, cells = _halves(boxes, cells, np.isin(np.arange(len(cells)), box[small]), others=True)
    return boxes, cells
