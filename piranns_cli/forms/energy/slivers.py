"""Slivers take their stored polynomial from a large neighbour, their host.

A sliver has almost no energy, so the solve leaves its slope at a thin tip, as where a fillet runs out, almost free. The
host's polynomial is as good there as on the host itself, as long as it has to reach no farther than it does to a
corner. The Christoffel function K(x), the sum of the squares of the orthonormal modes, measures that reach.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.energy.pieces import Piece
from piranns_cli.space.features.polynomials import legendre_table
from piranns_cli.space.features.quadrature import Rule
from piranns_cli.space.space import Space

_SMALL = 0.05  # of its cell, and of its host
_REACH = 4  # times K at a corner of a whole cell


class Sliver(NamedTuple):
    element: int
    host: int
    extension: Array  # from the host's modes to its own


def slivers(space: Space, pieces: list[Piece], pairs: Array) -> Iterator[Sliver]:
    """Of the hosts that will do, the smallest. `pairs` are the elements that touch."""
    elements, measures = space.elements, space.interior.measures
    small, neighbours = measures < _SMALL * elements.widths.prod(axis=1), [set[int]() for _ in pieces]
    for a, b in pairs[np.equal(*elements.zones[pairs.T])].tolist() if small.any() else ():
        neighbours[a].add(b)
        neighbours[b].add(a)
    for element in np.flatnonzero(small).tolist():
        own, near = pieces[element].modes, {element}
        points = elements.centres[element] + own.rule.points * elements.widths[element] / 2
        for _ in range(space.domain.dimension):  # a host may touch it only in a corner
            near |= {other for each in near if small[each] for other in neighbours[each]}
        for host in sorted(near, key=lambda host: (measures[host], host)):
            places = 2 * (points - elements.centres[host]) / elements.widths[host]
            if small[host] or measures[element] > _SMALL * measures[host] or np.abs(places).max() > 2:
                continue
            modes = pieces[host].modes
            table = modes.at(Rule(places, own.weights))[:, : modes.rank]
            if (table**2).sum(axis=1).max() * modes.weights.sum() < _REACH * _at_a_corner(modes.degree, len(places.T)):
                yield Sliver(element, host, (own.values[:, : own.rank].T * own.weights) @ table)
                break


@cache
def _at_a_corner(degree: int, dimension: int) -> float:
    return float(np.sum(legendre_table(np.ones((1, dimension)), degree) ** 2))
