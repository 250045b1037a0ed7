"""Large linear tables, as whole elements see them.

The slope of such a table is a sawtooth, which Gauss points alias into smooth modes that act at a distance. So where the
table differs from its L2 projection on an element by little, the projection stands in for it. What that leaves out is
orthogonal to the element's polynomials, and acts on the solution only to second order.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from piranns_cli.arrays import Array, Orders, groups, lattice
from piranns_cli.problem.tables import Table
from piranns_cli.space.features.polynomials import legendre_values
from piranns_cli.space.features.quadrature import along_axes, gauss

_PER_CELL = 2  # points for each cell of the table, along an axis
_MOST_POINTS = 4e6  # in all


class Projection:
    def __init__(self, table: Table, centres: Array, widths: Array, count: int):
        """On cells that have `count` Gauss points along each axis."""
        assert table.grid
        self._table, self._widths, self._count, axes = table, widths, count, table.axes
        self.holds, self._series = np.zeros(len(centres), bool), np.zeros((len(centres), count ** len(axes)))
        spanned = (widths[:, axes] / [np.median(np.diff(nodes)) for nodes in table.grid]).max(axis=1)
        dense = count * 2 ** np.ceil(np.log2(np.maximum(_PER_CELL * spanned / count, 2))).astype(int)
        for points, cells in groups(dense) if np.sum(dense ** float(len(axes))) < _MOST_POINTS else ():
            nodes, weights = _composite(points, count)
            places = np.repeat(centres[cells, None], points ** len(axes), axis=1)
            places[:, :, axes] += widths[cells][:, None, axes] / 2 * lattice([nodes] * len(axes))
            values = table(places.reshape(-1, centres.shape[1]), (0,) * centres.shape[1]).reshape(len(cells), -1)
            modes = legendre_values(nodes, count - 1)
            self._series[cells] = series = along_axes([modes.T * weights] * len(axes), values)
            left = np.abs(values - along_axes([modes] * len(axes), series)).max(axis=1)
            self.holds[cells] = left <= table.slack * np.minimum(np.abs(values).min(axis=1), table.spread)

    def __call__(self, orders: Orders) -> Array:
        """A derivative at the Gauss points, (cells, points)."""
        axes, count, dimension = self._table.axes, self._count, len(orders)
        norms = np.diag(np.sqrt(2 * np.arange(count) + 1.0))
        matrices = [legendre.legval(gauss(count)[0], legendre.legder(norms, orders[axis])).T for axis in axes]
        values = along_axes(matrices, self._series) * np.prod((2 / self._widths) ** orders, axis=1)[:, None]
        values = values.reshape(-1, *(count if axis in axes else 1 for axis in range(dimension)))
        varies = sum(orders[axis] for axis in axes) == sum(orders)
        return varies * np.broadcast_to(values, (len(values), *[count] * dimension)).reshape(len(values), -1)


@cache
def _composite(points: int, count: int) -> Sequence[Array]:
    parts, (nodes, weights) = points // count, gauss(count)
    return ((2 * np.arange(parts)[:, None] + 1 + nodes) / parts - 1).ravel(), np.tile(weights, parts) / parts
