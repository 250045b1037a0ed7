"""Small features that any set of points could miss: narrow peaks and singular points of the data.

A narrow function has a smooth argument: exp(-1e9 r^2) is zero at every sample, but its exponent shows
where the peak is. So the arguments are searched, and not the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.deltas import Spread
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.problem import END, SIDES, START, Problem
from piranns_cli.problem.regions import level_set
from piranns_cli.problem.search import local_minima
from piranns_cli.space.partition import Partition
from piranns_cli.space.quadrature import gauss

_MOST_TURNS = 30  # along an axis
_CORE = 0.03  # of a spread source's width: with a point that near its middle, an element is about as wide as it
_SEEN = 3.0  # a peak is seen if some point is within a factor e^_SEEN of its height


@dataclass(frozen=True)
class Peaks:
    """Where one part of the data is at its sharpest. `depth` is how far below that it is, logarithmically."""

    depth: Callable[[Array], Array]
    points: Array  # (n, d)
    free: list[int]  # the axes along which it varies
    fixed: list[int]  # and the one normal to the side that it lives on, if any

    def hidden_in(self, partition: Partition, count: int) -> Array:
        """(cells, d): the axes to halve, in cells that hold a peak which none of their Gauss points sees."""
        axes, low = np.zeros(partition.low.shape, bool), partition.centres - partition.widths / 2
        offsets = (self.points[:, None] - low)[:, :, self.free + self.fixed] / partition.widths[
            :, self.free + self.fixed
        ]
        peak, cell = np.nonzero((np.abs(offsets - 0.5) <= 0.50001).all(axis=2))
        if len(cell):
            nodes = lattice([gauss(count)[0]] * len(self.free))
            points = np.repeat(self.points[peak, None], len(nodes), axis=1)
            centres, widths = partition.centres[cell][:, None, self.free], partition.widths[cell][:, None, self.free]
            points[:, :, self.free] = centres + widths / 2 * nodes
            nearest = self.depth(points.reshape(-1, partition.dimension)).reshape(len(cell), -1).min(axis=1)
            axes[np.ix_(cell[nearest > self.depth(self.points)[peak] + _SEEN], self.free)] = True
        return axes


def hidden_peaks(peaks: list[Peaks], partition: Partition, degree: int) -> Array:
    return np.any([np.zeros(partition.low.shape, bool), *(p.hidden_in(partition, degree) for p in peaks)], axis=0)


def find_peaks(problem: Problem) -> list[Peaks]:
    domain, found = problem.domain, []
    for form, sides in [(problem.pde, [None]), *((c.form, _sides(domain, c.pieces)) for c in problem.conditions)]:
        for kind, argument, varying in form.sharp_parts:
            depth = partial(_depth, argument, _MEASURES[kind])
            for side in sides:
                low, high, fixed = domain.low.copy(), domain.high.copy(), [] if side is None else [side[0]]
                if side is not None:
                    low[side[0]] = high[side[0]] = (low, high)[side[1]][side[0]]
                if free := [axis for axis in varying if axis not in fixed]:
                    found.append(Peaks(depth, _regular_minima(depth, low, high, free), free, fixed))
    for spread in problem.spreads:  # narrower than any search could find
        point, (axes, positions) = (domain.low + domain.high) / 2, map(list, zip(*spread.planes))
        point[axes] = positions
        found.append(Peaks(partial(_within, spread), point[None], axes, []))
    return [peaks for peaks in found if len(peaks.points)]


def _within(spread: Spread, points: Array) -> Array:
    return spread.exponent(points) / _CORE**2


def _sides(domain: Domain, pieces: tuple) -> list:
    names = {piece.name for piece in pieces}
    every = {axis + side: (a, s) for a, axis in enumerate(domain.axes) for s, side in enumerate(SIDES)}
    return [place for name, place in every.items() if name in names or ("all" in names and name not in (START, END))]


def _pole(values: Array) -> Array:
    return 2 * np.log(np.abs(values) + 1e-300)


_MEASURES: dict[str, Callable[[Array], Array]] = {"peak": np.negative, "step": np.abs, "pole": _pole}


def _depth(argument: Formula, measure: Callable[[Array], Array], points: Array) -> Array:
    return np.fmin(measure(argument(Inputs(points))[0]), np.inf)  # NaN counts as infinite


def _regular_minima(depth: Callable[[Array], Array], low: Array, high: Array, free: list[int]) -> Array:
    """Leaves out true poles, which no refinement brings into view, and peaks too low to matter."""
    points = local_minima(depth, low, high, free, least_rise=0.1)
    beside = points + 2e-7 * (high - low) * np.where(points > (low + high) / 2, -1, 1) * (1 + np.arange(len(low)) / 3)
    with np.errstate(invalid="ignore"):
        return points[(np.abs(depth(beside) - depth(points)) < 1) & (depth(points) < 60)]


def singular_planes(problem: Problem) -> list[tuple[int, float]]:
    """(axis, position) through the points and planes at which data have a pole, a root or a logarithm.

    Refinement can close in on one only if it stays at the edge of an element, away from the Gauss points.
    """
    domain, planes = problem.domain, []
    for argument in dict.fromkeys(argument for form in problem.forms for argument in form.singular_at):
        level = level_set(argument, domain.dimension)
        planes += level.planes(domain.low, domain.high)[0]
        # A zero that it only touches, as a sum of squares does, is where every derivative changes sign.
        slopes = [level_set(slope, domain.dimension) for slope in level.gradient.expressions]
        turns = [
            dict.fromkeys(p for a, p in s.planes(domain.low, domain.high)[0] if a == axis)
            for axis, s in enumerate(slopes)
        ]
        corners = lattice([np.array(ends) for ends in zip(domain.low, domain.high)])
        nodes = [np.array([*own, low, high]) for own, low, high in zip(turns, domain.low, domain.high)]
        points = lattice([own[:_MOST_TURNS] for own in nodes])
        zeros = points[np.abs(level(points)) <= 1e-24 * np.nanmax(np.abs(level(corners)), initial=0)]
        planes += [(axis, position) for axis in level.free for position in zeros[:, axis].tolist()]
    return planes
