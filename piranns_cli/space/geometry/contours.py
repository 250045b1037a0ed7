"""Where an operand switches on the solution, as in integral(u > 50), as a surface that quadrature can be cut at."""

from collections.abc import Callable

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.formula import Formula
from piranns_cli.problem.regions import LevelSet, Surface

_SAMPLES = 7  # along each axis of a box
_STEP = 1e-6  # of the domain, in a difference for the normal

# From points (n, axes) and offsets (m, axes) to values (m, n), each on the element that holds its point.
Level = Callable[[Array, Array], Array]


class Contour(LevelSet):
    """A surface, and the region on its negative side."""

    def __init__(self, level: Level, extent: Array):
        dimension, self._steps = len(extent), _STEP * extent.min() * np.eye(len(extent))
        self._level, self.free, self.axes = level, list(range(dimension)), set(range(dimension))
        self.corners = self.joints = np.zeros((0, dimension))
        self.turns, self.condition = np.zeros((0, dimension), bool), Formula([])
        self.surfaces: list[Surface] = [self]

    def __call__(self, points: Array) -> Array:
        return self._level(points, np.zeros((1, points.shape[1])))[0]

    def contains(self, points: Array) -> Array:
        return self(points) < 0

    def on_first(self, dimension: int, time: float = 0.0) -> "Contour":
        return self

    def meets(self, low: Array, high: Array) -> Array:
        """The solution is smooth in a box, so it goes beyond the range of these samples by little."""
        unit = lattice([np.linspace(1e-9, 1 - 1e-9, _SAMPLES)] * low.shape[1])
        values = self((low[:, None] + (high - low)[:, None] * unit).reshape(-1, low.shape[1])).reshape(-1, len(unit))
        return np.asarray(np.abs(values).min(axis=1) <= np.ptp(values, axis=1) / 2)

    def normals(self, points: Array) -> Array:
        gradient = np.subtract(*np.split(self._level(points, np.vstack([self._steps, -self._steps])), 2)).T
        return np.asarray(gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-300))
