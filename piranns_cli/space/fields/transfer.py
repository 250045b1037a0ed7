"""Carrying a solution to a refined space."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.space.features.quadrature import along_axes, interpolation
from piranns_cli.space.space import Space


def transfer(old: Space, coefficients: Array, values: Array, new: Space) -> Array:
    """A solution, given by its coefficients and its values at `old`'s interior points, at those of `new`."""
    cells = new.elements.cells
    parents, coarse, fine = new.partition.parents[cells], old.partition, new.partition
    start = (fine.low[cells] - coarse.low[parents]) / coarse.size[parents]
    low, high = (2 * start - 1).tolist(), (2 * (start + fine.size[cells] / coarse.size[parents]) - 1).tolist()
    source, target = old.interior.first.tolist(), new.interior.first.tolist()
    counts, new_counts = old.counts[parents].tolist(), new.counts[cells].tolist()
    result = np.zeros((len(values), target[-1]))
    for j, piece in enumerate(zip(parents.tolist(), new.elements.zones.tolist())):
        parent, rows = old.element_of.get(piece), slice(target[j], target[j + 1])
        if parent is None:  # a piece too small for the coarser points to have found
            continue
        if old.cut[parent] or new.cut[j]:
            result[:, rows] = old.on_element(parent, coefficients, new.interior.inputs.points[rows])
        else:  # the Gauss points resolve more than the features do, and interpolating is far cheaper
            matrices = [interpolation(counts[j], new_counts[j], *ends) for ends in zip(low[j], high[j])]
            result[:, rows] = along_axes(matrices, values[:, source[parent] : source[parent + 1]])
    return result
