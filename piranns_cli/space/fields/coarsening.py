"""Merging cells, and handing a solution to a partition that is finer in some places and coarser in others.

Everything is measured on the finer of the two, so that nothing can fall between the points of a large cell.
"""

from functools import lru_cache

import numpy as np

from piranns_cli.arrays import Array, chunks, lattice
from piranns_cli.space.features.polynomials import legendre_values
from piranns_cli.space.features.quadrature import along_axes, gauss, interpolation, to_legendre
from piranns_cli.space.geometry.partition import ROOT, Partition
from piranns_cli.space.space import Space

_PAIRS = 2_000_000  # of cells, compared at a time


@lru_cache(maxsize=5000)
def _carry(count: int, position: int, size: int, new_size: int) -> Array:
    """Values at the Gauss points of one dyadic interval to those of another that starts `position` later."""
    if new_size <= size:
        return interpolation(count, count, 2 * position / size - 1, 2 * (position + new_size) / size - 1)
    weights = gauss(count)[1]
    return _carry(count, -position, new_size, size).T * weights / weights[:, None] * (size / new_size)


def hand_over(old: Space, coefficients: Array, new: Space) -> Array:
    """The L2 projection of (n, columns) on a space of the same degree. Cut cells may only have been split."""
    result, first, new_first = (
        np.zeros((len(coefficients), new.elements.first[-1])),
        old.elements.first,
        new.elements.first,
    )
    (low, size), (new_low, new_size) = (
        (s.partition.low[s.elements.cells], s.partition.size[s.elements.cells]) for s in (old, new)
    )
    values, projected = old.values(coefficients), np.zeros((len(coefficients), new.interior.first[-1]))
    copies = []
    for part in chunks(len(new), 1 + _PAIRS // len(old)):
        overlap = (new_low[part, None] < low + size) & (low < (new_low + new_size)[part, None])
        for j, i in np.argwhere(overlap.all(axis=2) & (new.elements.zones[part, None] == old.elements.zones)).tolist():
            j += part.start
            rows = slice(new.interior.first[j], new.interior.first[j + 1])
            if (size[i] == new_size[j]).all():
                copies.append((i, j))
            elif old.cut[i] or new.cut[j]:
                projected[:, rows] = old.on_element(i, coefficients, new.interior.inputs.points[rows])
            else:
                count, units = old.elements.bases[i].points, np.minimum(size[i], new_size[j])
                places = zip(*(((each // units).tolist()) for each in (new_low[j] - low[i], size[i], new_size[j])))
                own = values[:, old.interior.first[i] : old.interior.first[i + 1]]
                projected[:, rows] += along_axes([_carry(count, *place) for place in places], own)
    result = new.fit(projected)
    for i, j in copies:
        result[:, new_first[j] : new_first[j + 1]] = coefficients[:, first[i] : first[i + 1]]
    return result


def coarsened(space: Space, values: Array, degree: int, allowed: float, free: Array) -> Partition:
    """Merge halves again and again while polynomials of `degree` on the whole hold `values` (n, points).

    They must do so to `allowed` in L2 on each merged cell. Only whole elements that are `free` take part.
    """
    partition, dimension = space.partition, space.partition.dimension
    chosen = np.flatnonzero(free & ~space.cut)
    if not len(chosen):
        return partition
    count, cells = space.elements.bases[chosen[0]].points, space.elements.cells[chosen]
    own = values[:, space.interior.first[chosen, None] + np.arange(count**dimension)].swapaxes(0, 1)
    low, size, volumes = partition.low[cells], partition.size[cells], space.interior.measures[chosen]
    weights = lattice([gauss(count)[1]] * dimension).prod(axis=1)
    kept, same = lattice([np.arange(count)] * dimension).sum(axis=1) <= degree, np.eye(count)
    back, merging = legendre_values(gauss(count)[0], count - 1), True
    while merging:
        merging = False
        for axis in range(dimension):
            lower, upper = _siblings(low, size, axis)
            if not len(lower):
                continue
            up, down = (
                [[matrix if a == axis else same for a in range(dimension)] for matrix in pair]
                for pair in (
                    (_carry(count, 0, 1, 2), _carry(count, -1, 1, 2)),
                    (_carry(count, 0, 2, 1), _carry(count, 1, 2, 1)),
                )
            )
            whole = along_axes(up[0], own[lower]) + along_axes(up[1], own[upper])
            held = along_axes([back] * dimension, along_axes([to_legendre(count)] * dimension, whole) * kept)
            lost = sum(
                ((along_axes(m, held) - own[half]) ** 2 @ weights).sum(axis=1) for m, half in zip(down, (lower, upper))
            )
            good = lost * volumes[lower] < allowed**2
            lower, upper, merging = lower[good], upper[good], merging or good.any()
            own[lower], size[lower, axis], volumes[lower] = whole[good], 2 * size[lower, axis], 2 * volumes[lower]
            own, low, size, volumes = (np.delete(each, upper, axis=0) for each in (own, low, size, volumes))
    low, size = (np.vstack([np.delete(a, cells, axis=0), b]) for a, b in ((partition.low, low), (partition.size, size)))
    merged = Partition(
        partition.grid, low, size, np.full(len(low), partition.grades[0]), np.arange(len(low)), 0 * low[:, 0]
    )
    return merged if dimension < 3 or merged.separable else partition


def _siblings(low: Array, size: Array, axis: int) -> tuple[Array, Array]:
    """The pairs of cells that are the halves of one."""
    parent = low.copy()
    parent[:, axis] -= low[:, axis] % (2 * size[:, axis])
    keys = np.hstack([parent, size])
    order = np.lexsort((low[:, axis], *keys.T))
    pairs = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1) & (size[order[1:], axis] < ROOT))
    return order[pairs], order[pairs + 1]
