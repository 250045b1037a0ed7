"""Islands: closed surfaces, such as holes and inclusions, which may be too small for any set of points to find.

The solution around one continues into it with a pole. On a cell of width h at a distance s from the pole, polynomials
of degree p follow that to about

    sqrt(the cell's share of the domain) (radius / s) (h / (h + c s))^(p + 1).

Only the part outside the island counts, so s is at least its radius.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.degrees import STEP, Degrees
from piranns_cli.arrays import Array, chunks
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.space.geometry.partition import Partition

_MOST_CELLS = 5000
_ISLAND_CELL = 2.6  # radii: the widest cell at an island. Halving leaves between this and half of it.
_DECAY = 1.86  # c: from the rates around a round inclusion, which were 0.24, 0.40 and 0.6 on cells of 0.6 to 2.5 radii
_POLE_SHARE = 1 / 3  # of the accuracy, for each cell. From 1/2 to 1/8, the work on 59 such problems varied by 8%.
_PAIRS = 200_000  # of an island and a cell, at a time


class _Needs(NamedTuple):
    degrees: Array  # (cells,)
    touching: Array  # (cells,) those that reach into an island
    axes: Array  # (cells, d) the longest that the pole varies along


class Islands:
    def __init__(self, domain: Domain):
        self.domain, (self.centres, self.radii) = domain, _find_islands(domain)

    def resolved(self, partition: Partition) -> Partition:
        """Refined until the cells at each are about as large as it."""

        def too_large(cells: Partition) -> Array:
            near = np.abs(self.centres[:, None] - cells.centres) < cells.widths / 2 + self.radii[:, None]
            return (near.all(axis=2)[:, :, None] & (cells.widths > _ISLAND_CELL * self.radii[:, None])).any(axis=0)

        return partition.refined_while(too_large, len(partition) + _MOST_CELLS)

    def too_coarse(self, cells: Partition, accuracy: float, at_islands: int, elsewhere: int) -> Array:
        """The axes along which cells must be halved before these degrees follow the poles."""
        needs = self._needs(cells, accuracy)
        return needs.axes & (needs.degrees > np.where(needs.touching, at_islands, elsewhere))[:, None]

    def grades(self, cells: Partition, accuracy: float, degrees: Degrees, degree: int, least: int) -> Array:
        """One degree from `least` to `degree` at the islands, where elements are dear, and a wider one around them."""
        needed, touching, _ = self._needs(cells, accuracy)
        inner = np.clip(degrees.rounded(needed[touching].max(initial=0)), least, degree)
        outer = np.clip(degrees.rounded(needed[~touching].max(initial=0)), degree, degree + 2 * STEP)
        return np.where(touching, inner, np.where(needed > inner, outer, degree))

    @cached_property
    def _poles(self) -> Array:
        """Those that have another zone of the domain beside them."""
        domain, centres = self.domain, self.centres
        steps = np.where(np.isfinite(self.radii), self.radii, 0)[:, None] * np.eye(domain.dimension)
        beside = np.clip(centres[:, None] + np.concatenate([steps, -steps], axis=1), domain.low, domain.high)
        around = domain.zones(beside.reshape(-1, domain.dimension)).reshape(beside.shape[:2])
        return np.flatnonzero(((around != domain.zones(centres)[:, None]) & (around != OUTSIDE)).any(axis=1))

    def _needs(self, cells: Partition, accuracy: float) -> _Needs:
        """By the formula above, for the pole that asks most of each cell. The poles share the accuracy, in L2."""
        poles, count = self._poles, len(cells)
        needs = _Needs(np.zeros(count), np.zeros(count, bool), np.zeros(cells.widths.shape, bool))
        centres, radii = self.centres[poles, None], self.radii[poles, None]
        for part in chunks(count, 1 + _PAIRS // len(poles)) if len(poles) else ():
            offsets, widths = np.abs(cells.centres[part] - centres) / radii, cells.widths[part] / radii
            near, far = (np.linalg.norm(np.maximum(offsets + side * widths, 0), axis=2) for side in (-0.5, 0.5))
            distance, width = np.maximum(near, 1), widths.max(axis=2)
            shares = np.where(np.isinf(radii), 1, cells.widths[part] / self.domain.extent).prod(axis=2)
            excess = np.sqrt(len(poles) * shares) / distance / (_POLE_SHARE * accuracy)
            needed = (np.log(excess) / np.log(1 + _DECAY * distance / width) - 1) * (far > 1)
            worst = needed.argmax(axis=0), np.arange(needed.shape[1])
            needs.degrees[part], needs.touching[part] = needed[worst], (near < 1).any(axis=0)
            needs.axes[part] = widths[worst] > width[worst][:, None] / np.sqrt(2)
        return needs


def _find_islands(domain: Domain) -> tuple[Array, Array]:
    """Centres (n, d) of small closed surfaces, and their radii along each axis, which are infinite if open."""
    centres = np.concatenate([domain.corners[:0], *(s.islands(domain.low, domain.high) for s in domain.surfaces)])
    centres = np.where(np.isnan(centres), (domain.low + domain.high) / 2, centres)
    radii, reaches = np.full(centres.shape, np.inf), 2.0 ** (np.arange(-120, -3) / 4)  # up to half of the domain
    for axis in range(domain.dimension) if len(centres) else ():
        distances = []
        for sign in (-1, 1):
            points = np.repeat(centres[:, None], len(reaches), axis=1)
            points[:, :, axis] += sign * reaches * domain.extent[axis]
            zones = domain.zones(np.clip(points, domain.low, domain.high).reshape(-1, domain.dimension))
            changed = zones.reshape(len(centres), -1) != domain.zones(centres)[:, None]
            distances.append(np.where(changed, reaches, np.inf).min(axis=1) * domain.extent[axis])
        near, far = np.sort(distances, axis=0)
        radii[:, axis] = np.where(np.isfinite(far), far, near)
    # Along a thin wall the search stops at many points, each closed in across the wall only.
    closed = np.isfinite(radii)
    radii[:] = np.where(closed, np.where(closed, radii, 0).max(axis=1, keepdims=True, initial=0), np.inf)
    return centres, radii
