"""The error of a polynomial that spans a narrow gap, as between two ribs in one cell.

It carries a flux across the gap, and no polynomial of the next degree sees that, since the residuals on the two walls
cancel. Letting walls of area A and width l part would free the energy l / (3 k) times the integral of (F . n - t)^2, as
opening a crack does, where k is the stiffness. A slit may part the whole body, so its l is
that of the domain.
"""

from itertools import compress

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.energy.boundary import Boundary
from piranns_cli.forms.energy.mesh import Mesh
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.problem import Problem
from piranns_cli.space.patches import Patch, Patches

_GAPS = 0.01, 0.04, 0.15, 0.3, 0.5, 0.8  # of the cell: how far beyond a wall the other one is looked for
_NARROW = 0.2  # of the cell: the next degree does see a wider hole
_LONG = 2  # times its width: a gap that goes on so far to all sides is a slit


class Slits:
    def __init__(self, problem: Problem, mesh: Mesh, boundary: list[Patch]):
        space = mesh.space
        walls = Patches.sorted(space.elements, [own for own in boundary if space.cut[own.element] and not own.side])
        narrow, slit = _gaps(walls, space.domain) if len(walls) else np.zeros((2, 0), bool)
        kept = walls.total(1 * (narrow | slit)) > 0 if len(walls) else narrow
        self.walls = Boundary(problem, mesh, Patches(space.elements, list(compress(walls.items, kept))), free=True)
        narrow, slit = (own[np.repeat(kept, walls.counts)] for own in (narrow, slit))
        areas = np.bincount(self.walls.element, self.walls.weights * narrow, len(space)) / mesh.mean_metric
        widths = areas[self.walls.element] ** (1 / max(space.domain.dimension - 1, 1)) * narrow
        self.weights = self.walls.weights * np.where(slit, space.domain.extent.max(), widths) / 3

    def unbalanced(self, problem: Problem, fluxes: Array, channels: Array, given: Array | float) -> Array:
        """F . n - `given` t where no value is held, (points, components, vectors), from the modes of F, u and G."""
        walls = self.walls
        normal = np.einsum("qj,qjkn->qkn", walls.normals, walls.values @ fluxes)
        split = walls.split(problem, walls.values @ channels)
        return np.asarray(normal - split.held @ normal - (given * split.fluxes)[..., None])


def _gaps(walls: Patches, domain: Domain) -> Array:
    """(2, points): those that face their own element across a narrow gap, and across a slit."""
    elements, at, element = walls.elements, walls.inputs, walls.at_points(walls.element)
    assert at.normals is not None
    centres, widths, shares = elements.centres[element], elements.widths[element], np.full(len(element), np.inf)
    across = at.normals / np.linalg.norm(at.normals / widths, axis=1, keepdims=True)
    for share in _GAPS:
        beyond = at.points + share * across
        rows = np.flatnonzero(np.isinf(shares) & (np.abs(beyond - centres) < widths / 2).all(axis=1))
        shares[rows[domain.zones(beyond[rows]) == elements.zones[element[rows]]]] = share
    slit = np.isfinite(shares)
    gaps = across[slit] * shares[slit, None]
    tangents = np.linalg.svd(gaps[:, None])[2][:, 1:] * np.linalg.norm(gaps, axis=1)[:, None, None]
    around = (at.points[slit] + gaps / 8)[:, None] + _LONG * np.hstack([tangents, -tangents])
    slit[slit] = ~domain.holds(around.reshape(-1, domain.dimension)).reshape(around.shape[:2]).any(axis=1)
    return np.array([shares < _NARROW, slit])
