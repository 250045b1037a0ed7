"""Sources that are infinite on a side of a cell, but have an integral there.

Gauss points miss much of that integral: of x^-0.9, still half after ten halvings of the cell. So along that axis the
source's L2 projection stands in for it. Its moments are summed over intervals that halve toward each end of the cell,
and the rest of each series is taken as geometric.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.intervals import Enclosure
from piranns_cli.problem.sharp import axes_of
from piranns_cli.problem.singularities import positional, singular_arguments
from piranns_cli.space.features.polynomials import legendre_values
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.space import Space

_LEVELS = 30
_NEAREST = 1e-8  # of its coordinate: nearer to an end, the distance from it is too poorly known
_INTEGRABLE = 0.99  # the ratio of the integrals on successive intervals, which is 2^(a - 1) for x^-a


class SingularSources:
    """The `sources` of some equations, on a space. They may depend on time, if that is no axis of the space."""

    def __init__(self, sources: Formula, space: Space):
        self._sources, self._space, elements = sources, space, space.elements
        singular = np.zeros(elements.widths.shape, bool)
        corners = [elements.centres + side * 0.5000001 * elements.widths for side in (-1, 1)]
        for argument in {own for source in sources.expressions for own in singular_arguments(source)}:
            if positional(argument) and len(axes := axes_of(argument)) == 1 and axes[0] < space.domain.dimension:
                low, high = Enclosure(argument)(*corners)
                singular[:, axes[0]] |= (low <= 0) & (high >= 0)
        self._singular = singular & ~space.cut[:, None]

    def corrections(self, time: float = 0.0, switches: int = 0) -> tuple[Array, Array]:
        """What projecting adds to them at the interior points (sources, points), and the elements that it serves."""
        interior, zones = self._space.interior, self._space.elements.zones | switches
        added, served = np.zeros((len(self._sources.expressions), interior.first[-1])), np.zeros(len(interior), bool)

        def values(points: Array, zone: int) -> Array:
            timed = np.pad(points, ((0, 0), (0, 1)), constant_values=time)
            return self._sources(Inputs(timed, None, np.full(len(points), zone)))

        for element, axis in np.argwhere(self._singular).tolist():
            own, rows = partial(values, zone=zones[element]), slice(*interior.first[element : element + 2])
            if (projected := _projected(own, self._space, element, axis)) is not None:
                added[:, rows] += projected - own(interior.inputs.points[rows])
                served[element] = self._singular[element].sum() == 1
        return added, served


def _projected(sources: Callable[[Array], Array], space: Space, element: int, axis: int) -> Array | None:
    """At the element's own points; None if a source has no integral."""
    partition, cell = space.partition, space.elements.cells[[element]]
    ends = partition.physical(np.vstack([partition.low[cell], partition.low[cell] + partition.size[cell]]))[:, axis]
    centre, half = space.elements.centres[element], space.elements.widths[element] / 2
    nodes, weights = gauss(count := space.elements.bases[element].points)
    levels = int(np.clip(np.log2(half[axis] / (_NEAREST * np.abs(ends).min() + 1e-300)), 4, _LEVELS))
    lengths = 0.5 ** np.arange(1, levels + 1)[:, None]
    inward = np.multiply.outer([1, -1], lengths * (3 + nodes) / 2)  # (ends, levels, count)
    lines = list(centre[:, None] + half[:, None] * nodes)
    lines[axis] = (ends[:, None, None] + half[axis] * inward).ravel()
    values = sources(lattice(lines))
    values = values.reshape(len(values), count**axis, *inward.shape, -1)
    modes = legendre_values((inward - np.sign(inward)).ravel(), count - 1).reshape(*inward.shape, count)
    moments = np.einsum("saelqb,elqm->elsamb", values, modes * (lengths * weights / 2)[:, :, None])
    last, before = moments[:, -1, :, :, :1], moments[:, -2, :, :, :1]
    ratios = np.divide(last, before, out=np.zeros(last.shape), where=before != 0)
    if not (np.isfinite(moments).all() and (ratios < _INTEGRABLE).all()):
        return None
    series = (moments.sum(axis=1) + moments[:, -1] * ratios / (1 - ratios)).sum(axis=0)
    return np.asarray(legendre_values(nodes, count - 1) @ series).reshape(len(values), -1)
