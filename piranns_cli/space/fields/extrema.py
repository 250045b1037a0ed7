"""Maxima of expressions of a solution, by a pattern search from every sample that could be near one.

Each search stays in one element. It tries a small lattice and the peak of a quadratic through that, and shrinks the
lattice when the best is inside it. A search on a surface moves its tries back onto the surface, along the normal.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.outputs import Reducer
from piranns_cli.space.fields.integration import Weighted
from piranns_cli.space.fields.moments import Moments
from piranns_cli.space.geometry.sampling import Samples, on_piece

_MISSED = 0.1  # of an element's range of values: the most by which its samples fall short of its maximum
_STARTS = 6, 200, 4000  # at most: in an element, at a time, and in all unless that leaves fewer than the first
_MOST_ROUNDS = 80
_SHRINK = 0.3
_LONGEST = 8  # a step to the quadratic's peak, in lattices


class Maxima(NamedTuple):
    values: Array  # (times,)
    places: Array  # (times, axes)
    rule: Weighted  # the maximum at the last time
    by_element: Array  # (elements,) the greatest value seen in each, at the last time


@dataclass
class _Searches:
    element: Array
    moment: Array
    places: Array
    normals: Array  # zero for a search in the volume
    values: Array
    reach: Array  # (n, axes) of the lattice


def maximize(moments: Moments, reducer: Reducer, accuracy: float) -> Maxima:
    searches, seen = _starts(moments, reducer, accuracy)
    active, count = np.arange(len(searches.values)), len(moments.times)
    for _ in range(_MOST_ROUNDS):
        if not len(active):
            break
        spread, top = _improve(moments, reducer, searches, active), np.full(count, -np.inf)
        np.maximum.at(top, searches.moment, searches.values)
        top = top[searches.moment[active]]
        small = (searches.reach[active] < 16 * moments.section.rounding).all(axis=1)
        active = active[(spread > accuracy * np.abs(top)) & (searches.values[active] + 3 * spread >= top) & ~small]
    order = np.lexsort((searches.values, searches.moment))
    best = order[np.append(np.diff(searches.moment[order]) > 0, True)] if len(order) else order
    values, places = np.full(count, np.nan), np.full((count, moments.axes), np.nan)
    values[searches.moment[best]], places[searches.moment[best]] = searches.values[best], searches.places[best]
    last = order[searches.moment[order] == count - 1][::-1]
    last = last[np.unique(searches.element[last], return_index=True)[1]]
    seen[searches.element[last]] = searches.values[last]
    peak = best[-1:]
    rule = Weighted(searches.element[peak], searches.places[peak], searches.normals[peak], np.ones(len(peak)))
    return Maxima(values, places, rule, seen)


def _starts(moments: Moments, reducer: Reducer, accuracy: float) -> tuple[_Searches, Array]:
    boxes, cells, key = moments.boxes(reducer, accuracy)
    samples = Samples.joined(list(moments.samples(boxes, reducer.piece, (key,))))
    if not reducer.piece:  # Gauss points keep away from the sides of their boxes
        unit = lattice([np.linspace(0, 1, 5)] * moments.axes)
        low, high = (boxes.low + boxes.margin)[:, None], (boxes.high - boxes.margin)[:, None]
        points, box = (low + unit * (high - low)).reshape(-1, moments.axes), np.repeat(np.arange(len(low)), len(unit))
        sides = Samples(box, points, 0.0 * box, 0 * points, boxes.domain.zones(points))
        samples = Samples.joined([samples, sides.only(sides.zones >= 0)])
    element = moments.elements(cells[samples.box], samples.zones)
    order = np.flatnonzero(element >= 0)[np.argsort(element[element >= 0], kind="stable")]
    samples, element, count = samples.only(order), element[order], len(moments.times)
    values = moments.values(reducer.value, element, samples.points, samples.normals)
    distinct, first, own = np.unique(element, return_index=True, return_inverse=True)
    high, low = np.fmax.reduceat(values, first, axis=1), np.fmin.reduceat(values, first, axis=1)
    with np.errstate(invalid="ignore"):
        hopes = values + _MISSED * np.nan_to_num(high - low, posinf=0)[:, own]
        moment, point = np.nonzero(hopes >= np.fmax.reduce(high, axis=1, keepdims=True, initial=-np.inf))
    in_element = (moment * len(distinct) + own[point]) * 2 + samples.normals[point].any(axis=1)
    kept = _best(in_element, values[moment, point], _STARTS[0])
    moment, point = moment[kept], point[kept]
    kept = _best(moment, values[moment, point], int(np.clip(_STARTS[2] // count, _STARTS[0], _STARTS[1])))
    moment, point = moment[kept], point[kept]
    seen, box = np.full(len(moments.field.cells), -np.inf), samples.box[point]
    # Where `where` has made the operand a constant, no error can raise it.
    seen[distinct], reach = (
        np.where(high[-1] > low[-1], high[-1], -np.inf),
        2 * (boxes.high - boxes.low)[box] / boxes.counts[box, None],
    )
    found = values[moment, point]
    return _Searches(element[point], moment, samples.points[point], samples.normals[point], found, reach), seen


def _best(labels: Array, values: Array, count: int) -> Array:
    """The positions of the `count` greatest values with each label."""
    order = np.lexsort((-values, labels))
    return order[np.arange(len(order)) - np.searchsorted(labels[order], labels[order]) < count]


@cache
def _lattice(axes: int) -> tuple[Array, Array, Array]:
    """Its points from the centre outward, and the maps from values there to a quadratic's gradient and Hessian."""
    unit = lattice([np.linspace(-1, 1, 5 if axes < 3 else 3)] * axes)
    unit = unit[np.argsort(np.abs(unit).sum(axis=1), kind="stable")]
    pairs = list(combinations_with_replacement(range(axes), 2))
    fit = np.linalg.pinv(np.column_stack([unit, *(unit[:, a] * unit[:, b] for a, b in pairs), np.ones(len(unit))]))
    hessian = np.zeros((axes, axes, len(unit)))
    for row, (a, b) in zip(fit[axes:], pairs):
        hessian[a, b] += row
        hessian[b, a] += row
    return unit, fit[:axes], hessian


def _improve(moments: Moments, reducer: Reducer, searches: _Searches, rows: Array) -> Array:
    """One round. Gives the range of the values tried."""
    unit, to_gradient, to_hessian = _lattice(moments.axes)
    first = _tries(moments, reducer, searches, rows, np.tile(unit, (len(rows), 1, 1)))
    valid = np.isfinite(first[2])
    known = np.where(valid, first[2], np.where(valid, first[2], searches.values[rows, None]).min(axis=1, keepdims=True))
    known = np.nan_to_num(known - searches.values[rows, None], posinf=0, neginf=0)
    bends, directions = np.linalg.eigh(-np.einsum("abq,nq->nab", to_hessian, known))
    slopes = np.einsum("nab,na->nb", directions, known @ to_gradient.T)
    step = np.einsum("nab,nb->na", directions, slopes / np.maximum(bends, np.abs(slopes) / _LONGEST + 1e-300))
    second = _tries(moments, reducer, searches, rows, step[:, None])
    places, normals, values = (np.concatenate(pair, axis=1) for pair in zip(first, second))
    best = np.arange(len(rows)), np.argmax(values, axis=1)
    better = values[best] > searches.values[rows]
    moved = (np.abs(places[best] - searches.places[rows]) / searches.reach[rows]).max(axis=1) * better
    searches.reach[rows] *= np.where(moved > 0.99, 1.0, _SHRINK)[:, None]
    for column, found in ((searches.places, places), (searches.normals, normals), (searches.values, values)):
        column[rows[better]] = found[best][better]
    return np.where(valid[:, 1:].any(axis=1), np.ptp(known, axis=1), np.inf)


def _tries(
    moments: Moments, reducer: Reducer, searches: _Searches, rows: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """The places, normals and values (n, tries, ...) after steps in units of the reach; -inf outside the element."""
    domain, own = moments.section, np.repeat(rows, steps.shape[1])
    element, reach, normals = searches.element[own], searches.reach[own], searches.normals[own]
    low, high = (corner[moments.field.cells[element], : moments.axes] for corner in (moments.low, moments.high))
    margin = np.minimum(domain.rounding, (high - low) / 4)
    low, high, zones = low + margin, high - margin, moments.field.zones[element]
    places = searches.places[own] + steps.reshape(len(own), -1) * reach
    across = 2 * normals * np.abs(normals * reach).sum(axis=1, keepdims=True)
    inner, places = np.clip(places - across, low, high), np.clip(places + across, low, high)
    valid = domain.zones(inner) == zones
    if len(beyond := np.flatnonzero(valid & (domain.zones(places) != zones))):
        inner, outer = inner[beyond], places[beyond]
        for _ in range(int(np.log2(2 + (np.abs(outer - inner) / domain.rounding).max())) + 2):
            within = (domain.zones(middle := (inner + outer) / 2) == zones[beyond])[:, None]
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        places[beyond] = inner
    if reducer.piece:
        found = domain.normals(places, normals)
        valid &= np.isfinite(found[:, 0])
        normals = np.where(valid[:, None], found, normals)
        valid &= on_piece(domain, reducer.piece, places, normals)
    values = np.full(len(own), -np.inf)
    found = moments.values(reducer.value, element[valid], places[valid], normals[valid], searches.moment[own[valid]])
    values[valid] = np.where(np.isnan(found), -np.inf, found)
    return places.reshape(steps.shape), normals.reshape(steps.shape), values.reshape(steps.shape[:2])
