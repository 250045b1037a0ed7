"""Sampled data as functions of the coordinates, through SciPy's interpolators."""

from collections.abc import Callable, Hashable

import numpy as np

from piranns_cli.arrays import Array, Orders, along
from piranns_cli.errors import InputError

_ROUNDING = 1e-9  # how far outside its samples, relative to their extent, a table still answers
_REPEATS = 1e-2  # of its spread: how far the values at one point may differ
_SHORT = 5e-3  # of its extent: how far scattered samples may fall short, as an export's do of a curved boundary
Interpolant = Callable[[Array, Orders], Array]


class Table:
    """Samples on a grid or scattered, in some of the domain's axes. Calling it gives values or derivatives."""

    spread = 0.0  # of its values
    slack = 0.0  # by what share of its size an element's polynomials may stand in for it: see `space/smoothing.py`

    def __init__(self, name: str, columns: dict[str, Array], axes: tuple[str, ...], interpolation: str):
        self.name, self.interpolation = name, interpolation
        self.labels = [axis for axis in axes if axis in columns]
        self.axes = [axes.index(axis) for axis in self.labels]
        (values,) = (column for label, column in columns.items() if label not in axes)
        samples = np.column_stack([*(columns[axis] for axis in self.labels), values])
        points, values = self._merged(samples[:, :-1], samples[:, -1])
        self.points, self.values, self.spread = points, values, float(np.ptp(values))
        self.low, self.extent = points.min(axis=0), np.ptp(points, axis=0)
        if not self.extent.all():
            raise self._error("has only one position along an axis", "Add rows, or drop that column.")
        self.grid: list[Array] | None = [np.unique(column) for column in points.T]
        if np.prod([float(len(nodes)) for nodes in self.grid]) == len(points):
            self._interpolant = self._spline([(g - g[0]) / (g[-1] - g[0]) for g in self.grid], values)
        else:
            self.grid = None
            self._interpolant = self._scattered((points - self.low) / self.extent, values)

    @property
    def identity(self) -> Hashable:
        """Equal only for tables that have the same values."""
        return self

    def _merged(self, points: Array, values: Array) -> tuple[Array, Array]:
        """In order, with the middle of the values at a point that is repeated, as on the edges in an export."""
        for column in points.T:  # coordinates that differ by rounding are made the same
            levels, inverse = np.unique(column, return_inverse=True)
            new = np.diff(levels, prepend=-np.inf) > 8 * np.spacing(np.abs(levels).max())
            column[:] = levels[new][np.cumsum(new) - 1][inverse]
        order = np.lexsort(points.T[::-1])
        points, values = points[order], values[order]
        starts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
        low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        for row in starts[high - low > _REPEATS * np.ptp(values) + 1e-6 * np.abs(values).max()]:
            raise self._error(f"has two values at {self._place(points[row])}", "Keep one row for each point.")
        return points[starts], (low + high) / 2

    def __call__(self, points: Array, orders: Orders) -> Array:
        own = tuple(orders[a] for a in self.axes)
        if sum(own) < sum(orders):
            return np.zeros(len(points))
        unit = (points[:, self.axes] - self.low) / self.extent
        values = self._interpolant(np.clip(unit, 0, 1), own)
        missing = np.isnan(values) | (np.abs(unit - 0.5) > 0.5 + (_ROUNDING if self.grid else _SHORT)).any(axis=1)
        if missing.any():
            place = self._place(points[missing][0, self.axes])
            raise self._error(f"does not cover {place}, where it is used", "Add samples that reach that far.")
        return values / np.prod(self.extent ** np.array(own))

    def nearby(self, points: Array) -> Array:
        """Its values, with some value of its own wherever it does not reach."""
        unit = np.clip((points[:, self.axes] - self.low) / self.extent, 0, 1)
        return np.nan_to_num(self._interpolant(unit, (0,) * len(self.axes)), nan=float(self.values[0]))

    def _spline(self, grid: list[Array], values: Array) -> Interpolant:
        from scipy.interpolate import NdBSpline, make_interp_spline

        coefficients, knots = values.reshape([len(nodes) for nodes in grid]), []
        degrees = tuple(min(3 if self.interpolation == "cubic" else 1, len(nodes) - 1) for nodes in grid)
        for axis, (nodes, degree) in enumerate(zip(grid, degrees)):
            spline = make_interp_spline(nodes, coefficients, k=degree, axis=axis)
            coefficients = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
        product = NdBSpline(tuple(knots), coefficients, degrees)
        return lambda unit, orders: product(unit, nu=np.array(orders))

    def _scattered(self, points: Array, values: Array) -> Interpolant:
        from scipy.interpolate import CloughTocher2DInterpolator, LinearNDInterpolator
        from scipy.spatial import ConvexHull, QhullError

        dimension = points.shape[1]
        if self.interpolation == "cubic" and dimension != 2:
            raise self._error("is scattered in more than two axes", "Use linear interpolation, or a full grid.")
        try:
            kind = CloughTocher2DInterpolator if self.interpolation == "cubic" else LinearNDInterpolator
            interpolator = kind(points, values)
        except QhullError:
            raise self._error("has all its points on one line or plane", "Drop a coordinate column.") from None
        centre, facets = points.mean(axis=0), ConvexHull(points).equations
        reaches = -facets[:, :-1] / (facets[:, :-1] @ centre + facets[:, -1])[:, None]

        def interpolant(unit: Array, orders: Orders) -> Array:
            # A point just beyond the hull is drawn in to it, toward the centre.
            beyond, unit = np.flatnonzero(interpolator.tri.find_simplex(unit) < 0), unit.copy()
            gauge = ((unit[beyond] - centre) @ reaches.T).max(axis=1, keepdims=True)
            unit[beyond] = centre + (unit[beyond] - centre) / np.clip(gauge, 1, 1 + 2 * _SHORT)
            if not any(orders):
                return interpolator(unit + _ROUNDING * (centre - unit))
            if sum(orders) > 1:
                raise self._error("is scattered, and has only first derivatives", "Give it on a full grid.")
            # These interpolators offer no derivatives; step a little inside the hull and take a difference.
            inside, step = unit + 1e-5 * (centre - unit), 1e-7 * np.array(along(orders.index(1), 1, dimension))
            return (interpolator(inside + step) - interpolator(inside - step)) / 2e-7

        return interpolant

    def _place(self, point: Array) -> str:
        return ", ".join(f"{label} = {value:.6g}" for label, value in zip(self.labels, point))

    def _error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"the table '{self.name}' {cause}", remedy, key=("tables", self.name))
