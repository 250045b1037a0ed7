"""Quadrature over the part of the domain in any boxes, or over a piece of its boundary there."""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, groups
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.space.features.quadrature import interior_rule
from piranns_cli.space.geometry.cutting import Boxes, Points, cut

_BEYOND = 1e-9  # of the domain: a step across the boundary that shows which region is there


class Samples(NamedTuple):
    box: Array  # (n,)
    points: Array  # (n, d)
    weights: Array
    normals: Array  # (n, d) out of the zone; zero inside it
    zones: Array

    def only(self, rows: Array) -> "Samples":
        return Samples(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: list["Samples"]) -> "Samples":
        return cls(*map(np.concatenate, zip(*parts)))


def in_volume(boxes: Boxes) -> tuple[Samples, Samples]:
    """Points inside, and points on both sides of the surfaces that cut the boxes."""
    domain = boxes.domain
    volume, surfaces = _points(boxes, list(range(domain.dimension)))
    inner = Samples(*volume, np.zeros(volume.points.shape), domain.zones(volume.points))
    return inner.only(inner.zones != OUTSIDE), surfaces.only(surfaces.zones != OUTSIDE)


def on_boundary(boxes: Boxes, piece: str = "all") -> Samples:
    """Those points of the surfaces, and of the boxes' own sides, that have the outside beyond them, on a piece."""
    domain = boxes.domain
    surfaces = _points(boxes, list(range(domain.dimension)), inside=False)[1]
    surfaces = surfaces.only(surfaces.zones != OUTSIDE)
    parts = [surfaces.only(~domain.holds(_beyond(domain, surfaces.points, surfaces.normals)))]
    # The low side of every box, and then the high one.
    owner, sign = np.tile(np.arange(len(boxes.low)), 2), np.repeat([-1.0, 1.0], len(boxes.low))[:, None]
    side, corners = np.vstack([boxes.low, boxes.high]), (boxes.low[owner], boxes.high[owner])
    for axis in range(domain.dimension):
        # Each side is seen from just inside and from just beyond. A surface that touches it leaves a strip between.
        normal = np.arange(domain.dimension) == axis
        layers = [side[:, [axis]] + shift * sign * boxes.margin[owner, axis, None] for shift in (-1, 1)]
        faces = [[np.where(normal, layer, corner) for corner in corners] for layer in layers]
        inside, beyond = (domain.holds((low + high) / 2) for low, high in faces)
        on_a_plane = (np.abs(side[:, [axis]] - domain.breaks(axis)) <= 4 * domain.rounding[axis]).any(axis=1)
        own = np.flatnonzero(on_a_plane | (inside & ~beyond) | np.isin(owner, surfaces.box))
        own = own[may_touch(Boxes(domain, faces[0][0][own], faces[0][1][own], own), piece)]
        near, far = (
            Boxes(domain, low[own], high[own], boxes.counts[owner[own]]).lying_in(axis, side[own, axis])
            for low, high in faces
        )
        box, points, weights = _points(near, np.flatnonzero(~normal).tolist(), far)[0]
        inner, outer = (np.where(normal, layer[own[box]], points) for layer in layers)
        found = Samples(owner[own[box]], inner, weights, sign[own[box]] * normal, domain.zones(inner))
        parts.append(found.only((found.zones != OUTSIDE) & ~domain.holds(outer)))
    found = Samples.joined(parts)
    return found.only(on_piece(domain, piece, found.points, found.normals))


def may_touch(boxes: Boxes, name: str) -> Array:
    """Which boxes may hold a part of a side, a region or `all`."""
    domain, reach = boxes.domain, 4 * _BEYOND * boxes.domain.extent.max() + 64 * boxes.domain.rounding
    low, high = boxes.low - reach, boxes.high + reach
    if name in domain.faces:
        return domain.faces[name].meets(low, high)
    if region := (domain.keep | domain.remove).get(name):
        return np.any([np.zeros(len(low), bool), *(surface.meets(low, high) for surface in region.surfaces)], axis=0)
    return _past_sides(domain, low, high).get(name, np.ones(len(low), bool))


def on_piece(domain: Domain, name: str, points: Array, normals: Array) -> Array:
    """Which points of the boundary belong to a side, a region or `all`."""
    if name in domain.faces:
        return domain.faces[name].holds(points, normals)
    beyond = _beyond(domain, points, normals)
    if name in domain.keep or name in domain.remove:
        return domain.exclusions(beyond)[name]
    sides = _past_sides(domain, beyond, beyond)
    if name != "all":
        return sides[name]
    seams = [domain.axes[a] + end for a in domain.periodic for end in ("min", "max")]
    seams += ["rmin"] * bool(domain.axes[0] == "r" and domain.low[0] == 0)
    return ~domain.holds(beyond) & ~np.any([sides[seam] for seam in seams], axis=0)


def _past_sides(domain: Domain, low: Array, high: Array) -> dict[str, Array]:
    """For each side of the domain's box, which of these boxes reach past it."""
    sides = {f"{axis}min": low[:, a] < domain.low[a] for a, axis in enumerate(domain.axes)}
    return sides | {f"{axis}max": high[:, a] > domain.high[a] for a, axis in enumerate(domain.axes)}


def _beyond(domain: Domain, points: Array, normals: Array) -> Array:
    return points + normals * np.maximum(_BEYOND * domain.extent.min(), 16 * domain.rounding)


def _points(boxes: Boxes, axes: list[int], twins: Boxes | None = None, inside: bool = True) -> tuple[Points, Samples]:
    """Gauss points along `axes`, clipped at the surfaces in the boxes, or else at those in their twins."""
    dimension, none = boxes.low.shape[1], np.zeros(0, np.int64)
    parts = [Points(none, np.zeros((0, dimension)), np.zeros(0))]
    surfaces = Samples(*parts[0], parts[0].points, none)
    for own in filter(None, (boxes, twins)) if boxes.domain.surfaces and axes and len(boxes.low) else ():
        volume, _, (box, points, weights, normals, behind, ahead) = cut(own, axes, inside)
        parts.append(Points(*(column[~np.isin(volume.box, parts[-1].box)] for column in volume)))
        sides = [Samples(box, points, weights, normals, behind), Samples(box, points, weights, -normals, ahead)]
        surfaces = Samples.joined(sides)
    whole = np.setdiff1d(np.arange(len(boxes.low)), np.concatenate([part.box for part in parts]))
    for count, rows in groups(boxes.counts[whole]) if inside else ():
        rule, box = interior_rule(count, len(axes)), whole[rows]
        unit, widths = np.zeros((len(rule.weights), dimension)), (boxes.high - boxes.low)[box]
        unit[:, axes] = (rule.points + 1) / 2
        points = (boxes.low[box, None] + widths[:, None] * unit).reshape(-1, dimension)
        weights = np.outer(widths[:, axes].prod(axis=1), rule.weights).ravel()
        parts.append(Points(np.repeat(box, len(unit)), points, weights))
    return Points(*map(np.concatenate, zip(*parts))), surfaces
