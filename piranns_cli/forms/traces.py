"""The trace unknowns of the faces.

Two sides of equal extent share their common modes. Where several small sides face a large one, they share one
polynomial over the large one, so that a hanging face costs no more unknowns than any other.
"""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from piranns_cli.arrays import Array, offsets
from piranns_cli.forms.rows import FormRows, TraceRows
from piranns_cli.forms.weights import emphasis_of
from piranns_cli.linalg.traces import HangingLinks, PairedLinks, TraceUnknowns
from piranns_cli.space.faces import Joint
from piranns_cli.space.features.quadrature import restriction


def trace_unknowns(
    elements: int,
    rows: int,
    joints: Sequence[TraceRows],
    interface: Sequence[FormRows],
    paired: bool,
    emphasized: bool,
) -> TraceUnknowns:
    groups = [group for traces in joints for group in _links(traces, emphasized)]
    if interface:
        element, starts, sizes = map(
            np.array, zip(*((own.element, own.starts, own.patches.counts) for own in interface))
        )
        groups.append(PairedLinks(element, starts, sizes, np.ones((*sizes.shape, interface[0].count))))
    return TraceUnknowns(elements, rows, groups, paired)


def _links(traces: TraceRows, emphasized: bool) -> Iterator[PairedLinks | HangingLinks]:
    first, factors = offsets([len(joint) for joint in traces.joints]), traces.factors_by_side
    plain = np.diff(first) == 2
    pairs = np.array([first[:-1][plain], first[:-1][plain] + 1])
    yield PairedLinks(traces.element[pairs], traces.starts[pairs], traces.sizes[pairs], factors[pairs])
    largest = np.repeat(np.maximum.reduceat(factors, first[:-1]), np.diff(first), axis=0)
    relative, alike = np.maximum(factors / np.maximum(largest, 1e-300), 1e-150), dict[Hashable, list[int]]()
    for index in np.flatnonzero(~plain).tolist():
        shape = ((side.modes, side.place) for side in traces.joints[index])
        alike.setdefault((relative[first[index] : first[index + 1]].tobytes(), *shape), []).append(index)
    for indices in alike.values():
        sides = first[indices, None] + np.arange(len(joint := traces.joints[indices[0]]))
        matrix, smaller = (
            _shared(joint, relative[sides[0]], emphasized),
            [own.measure < joint[0].measure for own in joint],
        )
        yield HangingLinks(
            matrix, traces.sizes[sides[0]], np.array(smaller), traces.element[sides], traces.starts[sides]
        )


def _shared(joint: Joint, factors: Array, emphasized: bool) -> Array:
    """E^T of a hanging joint. `factors` (sides, traces) are those of the rows."""
    # Where no side covers the joint, each must be able to tell all of the shared trace.
    count = joint[0].modes.count if joint[0].place is None else min(side.modes.count for side in joint)
    whole = (-1.0,) * len(joint[0].widths), (1.0,) * len(joint[0].widths)
    parts = [emphasis_of(s.modes) ** emphasized * restriction(count, s.modes.count, *(s.place or whole)) for s in joint]
    stacked = np.concatenate([scale[:, None, None] * part for scale, part in zip(factors, parts)], axis=1)
    return np.ascontiguousarray(np.linalg.qr(stacked)[0].swapaxes(1, 2))
