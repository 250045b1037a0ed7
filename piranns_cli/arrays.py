"""Array types and the few index tricks that several layers share."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_BATCH = 1000  # rows: beyond so many, the calls are a small part of the cost
Orders = tuple[int, ...]  # how often a derivative is taken along each axis


def ranges(starts: Array, counts: Array) -> Array:
    """arange(start, start + count) for every pair, concatenated."""
    ends = np.cumsum(counts)
    return np.repeat(starts - (ends - counts), counts) + np.arange(ends[-1] if len(ends) else 0)


def offsets(counts: Any) -> Array:
    """Where each of several consecutive runs starts, and where the last one ends."""
    first = np.zeros(len(counts) + 1, np.int64)
    first[1:] = np.add.accumulate(counts)
    return first


def chunks(count: int, size: int, start: int = 0) -> list[slice]:
    """Slices of at most `size` that cover range(start, start + count)."""
    return [slice(first, min(first + size, start + count)) for first in range(start, start + count, size)]


def batched(function: Callable[[Array], Array], arrays: Sequence[Array]) -> Iterator[Array]:
    """map(function, arrays) for a function that acts on each row alone. Short arrays share a call."""
    first, start = offsets([len(array) for array in arrays]).tolist(), 0
    for stop in range(1, len(first)):
        if stop == len(arrays) or first[stop + 1] - first[start] > _BATCH:
            results, base = function(np.concatenate(arrays[start:stop])), first[start]
            yield from (results[first[index] - base : first[index + 1] - base] for index in range(start, stop))
            start = stop


def set_at(target: Array, indices: Array, values: Array) -> None:
    """target[..., indices] = values, for a contiguous target. Row by row is several times faster."""
    for row, own in zip(target.reshape(-1, target.shape[-1]), values.reshape(-1, *indices.shape)):
        row[indices] = own


def row_groups(*columns: Array) -> Iterator[tuple[list[int], Array]]:
    """Each distinct row of these columns of integers with the positions that carry it, both ascending."""
    order = np.lexsort(columns[::-1])
    rows = np.array([column[order] for column in columns])
    starts = [0, *(1 + np.flatnonzero((rows[:, 1:] != rows[:, :-1]).any(axis=0))).tolist()] if len(order) else []
    return zip(rows[:, starts].T.tolist(), (order[a:b] for a, b in zip(starts, [*starts[1:], len(order)])))


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """The same for one column."""
    return ((label, rows) for (label,), rows in row_groups(labels))


def lattice(nodes: list[Array]) -> Array:
    """All combinations of one node per axis, (count, axes), the last axis running fastest."""
    if not nodes:
        return np.zeros((1, 0))
    points = np.empty((*map(len, nodes), len(nodes)), np.result_type(*nodes))
    for axis, own in enumerate(nodes):  # several times faster than meshgrid, on the small ones that most are
        points[..., axis] = own.reshape(-1, *[1] * (len(nodes) - 1 - axis))
    return points.reshape(-1, len(nodes))


def placed(reference: Array, centres: Array, widths: Array) -> Array:
    """Points (q, d) of [-1, 1]^d in each box, (boxes * q, d). Each axis is contiguous, which is far faster to use."""
    points = np.multiply(widths.T[:, :, None] / 2, reference.T.copy()[:, None], order="C")
    points += centres.T[:, :, None]
    return points.reshape(len(points), -1).T


def halved(low: Array, high: Array, axes: Array) -> tuple[Array, Array, Array]:
    """Boxes (n, d), each halved along its marked `axes`: the corners of the parts, and the box that each is from."""
    origin = np.arange(len(low))
    for axis in range(low.shape[1]):
        chosen = np.flatnonzero(axes[origin, axis])
        low, high, origin = (np.concatenate([own, own[chosen]]) for own in (low, high, origin))
        high[chosen, axis] = low[len(low) - len(chosen) :, axis] = (low[chosen, axis] + high[chosen, axis]) / 2
    return low, high, origin


def parted(low: Array, high: Array, axis: int, positions: Array) -> tuple[Array, Array, Array]:
    """The same, at those of some ascending positions along an axis that are well inside a box."""
    margin = 1e-12 * (high - low)[:, axis]
    first, last = np.searchsorted(positions, [low[:, axis] + margin, high[:, axis] - margin])
    origin, index = np.repeat(np.arange(len(low)), last - first + 1), ranges(first, last - first + 1)
    low, high, padded = low[origin], high[origin], np.pad(positions, 1)
    low[:, axis] = np.where(index > first[origin], padded[index], low[:, axis])
    high[:, axis] = np.where(index < last[origin], padded[index + 1], high[:, axis])
    return low, high, origin


def along(axis: int, order: int, dimension: int) -> Orders:
    """The orders of a pure derivative."""
    return tuple(order if a == axis else 0 for a in range(dimension))
