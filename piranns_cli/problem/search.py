"""Roots and extrema of functions known only through their values, many at a time."""

from collections.abc import Callable

import numpy as np

from piranns_cli.arrays import Array, lattice

Function = Callable[[Array], Array]  # points (n, axes) to values (n,)
_MOST_EXTREMA = 400


def roots_on_lines(function: Function, starts: Array, ends: Array, samples: int = 12) -> tuple[Array, Array]:
    """Where `function < 0` changes on each segment: the segments' indices, and fractions of the way along."""
    steps = ends - starts

    def at(lines: Array, fractions: Array) -> Array:
        points = starts[lines, None] + fractions[..., None] * steps[lines, None]
        return function(points.reshape(-1, starts.shape[1])).reshape(fractions.shape)

    lines = np.arange(len(starts))
    fractions = np.tile(np.linspace(0, 1, samples + 1), (len(lines), 1))
    values = at(lines, fractions)
    _add_closest_approach(at, fractions, values)
    line, left = np.nonzero((values[:, :-1] < 0) != (values[:, 1:] < 0))
    low, high, negative = fractions[line, left], fractions[line, left + 1], values[line, left] < 0
    # Sections rather than secants, since the function may jump. Few lines can afford many at once.
    parts = 16 if len(line) < 200 else 2
    for _ in range(52 // int(np.log2(parts)) if len(line) else 0):
        width = (high - low) / parts
        same = (at(line, low[:, None] + width[:, None] * np.arange(1, parts)) < 0) == negative[:, None]
        low = low + width * np.cumprod(same, axis=1).sum(axis=1)
        high = low + width
    return line, (low + high) / 2


def _add_closest_approach(at: Callable[[Array, Array], Array], fractions: Array, values: Array) -> None:
    """Move one sample of each nearly tangent line to where it dips through zero, if it does."""
    last = fractions.shape[1] - 1
    nearest = np.argmin(np.nan_to_num(np.abs(values), nan=np.inf), axis=1)
    around = np.clip(nearest, 1, last - 1)[:, None] + np.arange(-1, 2)
    triple = np.take_along_axis(values, around, axis=1)
    with np.errstate(invalid="ignore"):
        bends = np.abs(triple).min(axis=1) <= np.abs(triple[:, 0] - 2 * triple[:, 1] + triple[:, 2])
    lines = np.flatnonzero(bends & ((triple < 0).sum(axis=1) % 3 == 0))
    if not len(lines):
        return
    sign = np.where(triple[lines, 1] < 0, -1, 1)[:, None]
    bounds = fractions[lines, around[lines, 0]][:, None], fractions[lines, around[lines, 2]][:, None]
    best, reach = fractions[lines, around[lines, 1]][:, None], 1 / last
    for _ in range(9):
        tries = np.clip(best + reach * np.linspace(-1, 1, 17), *bounds)
        best = np.take_along_axis(tries, np.argmin(sign * at(lines, tries), axis=1)[:, None], axis=1)
        reach /= 8
    found = at(lines, best)
    crossed = ((found < 0) != (sign < 0))[:, 0]
    fractions[lines[crossed], around[lines[crossed], 1]] = best[crossed, 0]
    values[lines[crossed], around[lines[crossed], 1]] = found[crossed, 0]


def local_minima(function: Function, low: Array, high: Array, free: list[int], least_rise: float = 0) -> Array:
    """Local minima over the `free` axes of a box, (n, axes): found on a grid, then zoomed in on.

    Those from which the function rises by `least_rise` or less within one step of the grid are left out.
    """
    count = {1: 512, 2: 48, 3: 16}.get(len(free), 8)
    nodes = [np.linspace(0, 1, count + 1) if a in free else np.array([0.5]) for a in range(len(low))]

    def at(unit: Array) -> Array:
        return np.fmin(function(low + unit * (high - low)), np.inf)  # NaN counts as infinite

    grid = lattice(nodes)
    values = at(grid).reshape([len(n) for n in nodes])
    lowest, strictly = np.ones(values.shape, bool), np.zeros(values.shape, bool)
    for axis in free:
        for shift in (-1, 1):
            neighbour = np.take(values, np.clip(np.arange(count + 1) + shift, 0, count), axis=axis)
            lowest &= values <= neighbour
            strictly |= values + least_rise < neighbour
    best = grid[(lowest & strictly).ravel()]
    best = best[:: 1 + len(best) // _MOST_EXTREMA]
    if not len(best):
        return best
    side = 9 if len(free) < 3 else 5
    stencil = lattice([np.linspace(-1, 1, side) if a in free else np.zeros(1) for a in range(len(low))])
    stencil = stencil[np.argsort(np.abs(stencil).sum(axis=1), kind="stable")]  # ties stay put
    reach = 1 / count
    while reach > 1e-9:
        tries = np.clip(best[:, None] + reach * stencil, 0, 1)
        choice = np.argmin(at(tries.reshape(-1, len(low))).reshape(len(best), -1), axis=1)
        best, reach = tries[np.arange(len(best)), choice], reach / (side // 2)
    return low + best * (high - low)
