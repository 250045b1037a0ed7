"""The quadrature of `polyhedra.py` in the terms of a domain: its zones in place of bodies, and perhaps with time."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.problem.solid import Solid
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.geometry.polyhedra import Cut, cut_boxes, cut_rectangles

_MOST_KEPT = 20_000  # boxes, since most of them come again in the next solve


def cut_by_solid(
    domain: Domain, solid: Solid, low: Array, high: Array, counts: Array, axes: list[int], inside: bool
) -> tuple[list[Array], list[Array]]:
    """The columns of `Points` and their zones, and those of `Crossings`. No other surface may meet these boxes."""
    zones = domain.zones_by_label(solid, (low + high) / 2)
    volume = [(np.zeros(0, np.int64), np.zeros((0, domain.dimension)), np.zeros(0), np.zeros(0, np.int64))]
    surface: list[tuple] = [(*volume[0][:3], volume[0][1], volume[0][3], volume[0][3])]
    for box, cut in enumerate(_cuts(solid, low[:, :3], high[:, :3], counts, (zones != OUTSIDE) & inside, axes)):
        if cut is None:
            continue
        nodes, weights = gauss(int(counts[box])) if 3 in axes else (-np.ones(1), np.ones(1))
        times = low[box, 3:] + np.outer((nodes + 1) / 2, (high - low)[box, 3:])
        weights = weights * ((high - low)[box, 3] if 3 in axes else 1)
        for part in cut.parts:
            points, own = _timed(part.points, times), np.outer(part.weights, weights).ravel()
            volume.append((np.full(len(own), box), points, own, np.full(len(own), zones[box, part.labels[0]])))
        if not cut.parts:  # nothing of the domain is in it, but it is cut all the same
            volume.append((np.array([box]), low[[box]], np.zeros(1), np.array([OUTSIDE])))
        for labels, points, own, normals in cut.surfaces:
            if len(set(sides := zones[box, list(labels)])) > 1:
                points, own, normals = _timed(points, times), np.outer(own, weights).ravel(), _timed(normals, 0 * times)
                surface.append((np.full(len(own), box), points, own, normals, *(np.full(len(own), z) for z in sides)))
    return list(map(np.concatenate, zip(*volume))), list(map(np.concatenate, zip(*surface)))


def _timed(points: Array, times: Array) -> Array:
    return np.hstack([np.repeat(points, len(times), axis=0), np.tile(times, (len(points), 1))])


def _cuts(solid: Solid, low: Array, high: Array, counts: Array, wanted: Array, axes: list[int]) -> list[Cut | None]:
    normal, kept = [axis for axis in range(3) if axis not in axes], solid.kept
    places = np.round((np.hstack([low, high]) - np.tile(solid.box[0], 2)) / solid.size, 12) + 0.0
    keys = [(*normal, own.tobytes()) for own in np.column_stack([places, counts, wanted])]
    if len(kept) > _MOST_KEPT:
        kept.clear()
    if new := list({key: box for box, key in enumerate(keys) if key not in kept}.values()):
        given = solid, low[new], high[new], counts[new], wanted[new]
        found = cut_rectangles(*given, *normal) if normal else cut_boxes(*given)
        kept.update((keys[box], found.get(index)) for index, box in enumerate(new))
    return [kept[key] for key in keys]
