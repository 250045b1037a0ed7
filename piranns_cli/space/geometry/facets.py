"""Where an outline bends more often than a network can follow, as a polygon of many vertices does.

The network then solves the problem for the smooth curve through them. The true solution differs from that by a ripple
with the wavelength l of the facets, which dies away as exp(-2 pi d / l) at a distance d. A wider network is no better.
"""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, ranges
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.forms import Form
from piranns_cli.problem.outline import SHARP
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import symbols_of
from piranns_cli.space.boundary import coverage
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space


class Bends(NamedTuple):
    """Each once for every cell that it touches."""

    cell: Array
    widths: Array  # of that cell
    points: Array  # (n, 2)
    angles: Array
    lengths: Array  # of the longer facet at each

    @property
    def crowded(self) -> Array:
        return self.lengths < self.widths

    def largest(self, values: Array, partition: Partition) -> Array:
        """(cells,) of a positive value at each bend; zero where a cell has none."""
        largest = np.zeros(len(partition))
        np.maximum.at(largest, self.cell, values)
        return largest


def bends_in(bends: Array, partition: Partition) -> Bends:
    """From `Domain.bends`, or some of them."""
    bends, cell, bend = bends[np.argsort(bends[:, 0])], np.zeros(0, np.int64), np.zeros(0, np.int64)
    if len(bends):
        low, high = (partition.centres + side * partition.widths for side in (-0.5, 0.5))
        first, last = np.searchsorted(bends[:, 0], low[:, 0]), np.searchsorted(bends[:, 0], high[:, 0], side="right")
        cell, bend = np.repeat(np.arange(len(low)), last - first), ranges(first, last - first)
        inside = (low[cell, 1] <= bends[bend, 1]) & (bends[bend, 1] <= high[cell, 1])
        cell, bend = cell[inside], bend[inside]
    return Bends(cell, partition.widths[cell, :2].max(axis=1), bends[bend, :2], bends[bend, 2], bends[bend, 3])


def crowded_bends(bends: Array, partition: Partition) -> Bends:
    """Those whose facets are both shorter than their cell is wide."""
    found = bends_in(bends, partition)
    return Bends(*(column[found.crowded] for column in found))


def crowded_axes(bends: Array, partition: Partition) -> Array:
    """(cells, d): those to halve, for the facets to be followed."""
    found, axes = crowded_bends(bends, partition), np.zeros(partition.low.shape, bool)
    np.logical_or.at(axes[:, :2], found.cell, partition.widths[found.cell, :2] > found.lengths[:, None])
    return axes


def stands_for_a_curve(domain: Domain) -> bool:
    """Whether blunt bends add up to half a right angle."""
    angles = domain.bends[:, 2]
    return bool(angles[angles <= SHARP].sum() > np.pi / 4)


def sliding_length(problem: Problem, space: Space, boundary: Patches) -> float:
    """Of the blunt facets that are not followed, in cells with a sliding or simply supported edge.

    Every vertex of such an edge holds in two directions what the curve holds in one. So polygons do not tend to the
    curve's solution as they get finer, which is Babuska's paradox.
    """
    slides = np.array([_slides(own.form, problem.order) for own in problem.conditions], bool)
    if not slides.any() or not len(boundary):
        return 0.0
    if problem.domain.time:
        boundary = boundary.during(problem.domain.time, problem.end, 1.0)
    cells = space.elements.cells[boundary.at_points(boundary.element)[coverage(problem, boundary)[slides].any(axis=0)]]
    bends = crowded_bends(space.domain.bends, space.partition)
    return float(bends.lengths[np.isin(bends.cell, cells) & (bends.angles <= SHARP)].sum())


def _slides(form: Form, order: int) -> bool:
    """Whether it holds a value but not all, and takes a plate's curvature or a vector's part along the normal."""
    orders = np.zeros(len(form), int)
    np.maximum.at(orders, form.equation_of, form.orders.sum(axis=1))
    turning = [bool(symbols_of(slope, "normal")) for slope in form.coefficients.expressions]
    return bool(orders.min() == 0 < orders.max() and (orders[form.equation_of[turning]] == order - 2).any())
