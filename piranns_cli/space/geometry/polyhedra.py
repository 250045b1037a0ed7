"""Quadrature on the parts of boxes and rectangles that are inside a solid, exact for polynomials.

The divergence theorem gives the moments. With F the integral of f along x, and G that along y,

    integral of f over a piece = integral of F n_x over its triangles + integral of F over its section at the high x,
    integral of f over a section = integral of G dz along its outline.

So a triangle counts only in the boxes that it meets. Gauss points on lines through the piece then get weights with
those moments. A face that is in a side of a box, to the solid's precision, is not inside the box.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, groups, lattice, row_groups
from piranns_cli.problem.solid import Solid
from piranns_cli.problem.triangles import clipped, overlapping, sliced
from piranns_cli.space.features.polynomials import modes_of_degree
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.geometry.moment_fitting import Frame, fitted_weights
from piranns_cli.space.geometry.surface_rules import Surface, on_triangles, surface_rules

_HIGHEST = 11  # degree that is made exact
_NEGLIGIBLE = 1e-9  # of a box
_DENSITIES = 1, 2, 4  # of the lines, until they find all of a piece


class Part(NamedTuple):
    """Of a box, in one body or in none. That of a rectangle has a label on each side."""

    labels: tuple[int, ...]
    points: Array
    weights: Array


class Cut(NamedTuple):
    parts: list[Part]
    surfaces: list[Surface]


class _Wanted(NamedTuple):
    box: int
    label: int
    low: Array  # (3,) the piece's own box
    high: Array
    frame: Frame
    moments: Array


class _Outline(NamedTuple):
    """Points for the integrals of G dz."""

    box: Array
    label: Array
    points: Array
    weights: Array


def cut_boxes(solid: Solid, low: Array, high: Array, counts: Array, wanted: Array) -> dict[int, Cut]:
    """Those that are cut. `wanted` (boxes, labels) says which parts are of use."""
    low, high = _shrunk(solid, low, high)
    box, triangle = overlapping(low, high, solid.low, solid.high)
    parts, origin = clipped(solid.triangles[triangle], low[box], high[box], [0, 1, 2])
    box, triangle = box[origin], triangle[origin]
    met = np.unique(box)
    cuts, pieces = {own: Cut([], []) for own in met.tolist()}, []
    outline, _ = _outline(solid, np.where([1, 0, 0], high, low)[met], high[met], 0, _degree(counts.max()) + 2)
    outlines, corners = dict(groups(met[outline.box])), dict(zip(met.tolist(), _corners(solid, low[met], high[met])))
    for own, rows in groups(box):
        degree, bodies = _degree(counts[own]), solid.bodies[triangle[rows]]
        points, weights, of = on_triangles(parts[rows], high[own] - low[own], degree + 1)
        cuts[own].surfaces.extend(surface_rules(solid, points, weights, triangle[rows][of], degree))
        weights, edge = weights * solid.normals[triangle[rows][of], 0], outlines.get(own, box[:0])
        for label in [label for label in (0, *np.unique(bodies).tolist()) if wanted[own, label]]:
            signs = _signs(bodies, label)
            inside = np.vstack([*parts[rows][signs != 0].swapaxes(0, 1), corners[own][0][corners[own][1] == label]])
            frame = Frame(inside.min(axis=0), inside.max(axis=0), degree)
            facing, top = weights * signs[of] != 0, edge[outline.label[edge] == label]
            moments = frame.moments(points[facing], (weights * signs[of])[facing], 1)
            moments += frame.moments(outline.points[top], outline.weights[top], 2)
            if moments[0] > _NEGLIGIBLE * np.prod(high[own] - low[own]):
                pieces.append(_Wanted(own, label, frame.low, frame.high, frame, moments))
    for piece, points, weights in _rules(solid, pieces, [0, 1, 2]):
        cuts[piece.box].parts.append(Part((piece.label,), points, weights))
    return cuts


def cut_rectangles(solid: Solid, low: Array, high: Array, counts: Array, wanted: Array, axis: int) -> dict[int, Cut]:
    """They are normal to the axis. Where the labels on their two sides differ, triangles lie in them."""
    across, step = [(axis + 1) % 3, (axis + 2) % 3], _step(solid) * np.eye(3)[axis]
    (low, high), levels = _shrunk(solid, low, high), low[:, axis]
    level = np.flatnonzero(solid.high[:, axis] == solid.low[:, axis])
    box, triangle = overlapping(low - step, high + step, solid.low[level], solid.high[level])
    parts, origin = clipped(solid.triangles[level[triangle]], low[box], high[box], across)
    triangle, lying = level[triangle[origin]], dict(groups(box[origin]))
    outline, ends = _outline(solid, low - step, high - step, axis, _degree(counts.max() + 1) + 1)
    # Also those that the surface only touches: their middles may be where it does.
    reach = 2 * solid.precision * np.eye(3)[axis]
    crossed = np.unique(overlapping(low - reach, high + reach, solid.low, solid.high)[0]).tolist()
    outlines, pieces, cuts = dict(groups(outline.box)), [], {own: Cut([], []) for own in crossed}
    for own, (corners, labels) in zip(crossed, _corners(solid, (low - step)[crossed], (high - step)[crossed])):
        degree, edge = _degree(counts[own] + 1), outlines.get(own, box[:0])
        if own in lying:
            points, weights, of = on_triangles(parts[lying[own]], high[own] - low[own], degree)
            points[:, axis] = levels[own]
            for surface in surface_rules(solid, points, weights, triangle[lying[own]][of], degree):
                labelled = surface.labels[:: 1 if surface.normals[0, axis] > 0 else -1]
                cuts[own].parts.append(Part(labelled, surface.points, surface.weights))
            if len(cuts[own].parts) == 1 and _is_whole(weights, low[own], high[own], across):
                del cuts[own]
                continue
        for label in [label for label in np.unique(outline.label[edge]).tolist() if wanted[own, label]]:
            vertices, bodies = ends.get(own, (corners[:0], labels[:0]))
            inside = np.vstack([vertices[_signs(bodies, label) != 0], corners[labels == label]])
            frame, top = (
                Frame(inside[:, across].min(axis=0), inside[:, across].max(axis=0), degree),
                edge[outline.label[edge] == label],
            )
            moments = frame.moments(outline.points[top][:, across], outline.weights[top], 1)
            for part in (part for part in cuts[own].parts if part.labels[0] == label):
                moments -= frame.moments(part.points[:, across], part.weights)
            if moments[0] > (
                _NEGLIGIBLE * np.prod((high - low)[own, across]) + 8 * _step(solid) * (high - low)[own].sum()
            ):
                pieces.append(_Wanted(own, label, inside.min(axis=0), inside.max(axis=0), frame, moments))
    for piece, points, weights in _rules(solid, pieces, across):
        points[:, axis] = levels[piece.box]
        cuts[piece.box].parts.append(Part((piece.label,) * 2, points, weights))
    return cuts


def _degree(count: int) -> int:
    """That is made exact, for modes of degree count - 2. Higher moments are roughly right, and meet small modes."""
    return int(np.clip(min(2 * count - 5, count + 1), 3, _HIGHEST))


def _is_whole(weights: Array, low: Array, high: Array, across: list[int]) -> bool:
    return bool(abs(weights.sum() / np.prod((high - low)[across]) - 1) < 1e-9)


def _signs(bodies: Array, label: int) -> Array:
    """Of triangles, as the surface of what has this label."""
    return 1 * (bodies == label) if label else -np.ones(len(bodies))


def _step(solid: Solid) -> float:
    """One that leaves a face, in spite of rounding."""
    return float(1e-11 * solid.size + 1e-13 * np.abs(solid.box).max())


def _shrunk(solid: Solid, low: Array, high: Array) -> tuple[Array, Array]:
    """By unlike amounts, so that no edge of a box lies in a face at 45 degrees."""
    ends, reach = (
        np.array([low, high]),
        np.minimum(solid.precision, np.where(high > low, high - low, np.inf) / 4),
    )
    for axis, positions in enumerate(solid.levels):
        nearest = positions[np.searchsorted((positions[1:] + positions[:-1]) / 2, ends[..., axis])]
        np.copyto(ends[..., axis], nearest, where=np.abs(nearest - ends[..., axis]) <= reach[:, axis])
    margins = np.minimum(_step(solid), (high - low) / 8) * [1.0, 0.93, 0.81]
    return ends[0] + margins, ends[1] - 0.97 * margins


def _corners(solid: Solid, low: Array, high: Array) -> Iterator[tuple[Array, Array]]:
    """Each box's, with their labels."""
    corners = np.where(lattice([np.array([False, True])] * 3), high[:, None], low[:, None])
    return zip(corners, solid.labels(corners.reshape(-1, 3)).reshape(-1, 8))


def _outline(solid: Solid, low: Array, high: Array, axis: int, degree: int) -> tuple[_Outline, dict]:
    """Of the sections in rectangles. Also, for those that triangles cross, the segments' ends and bodies."""
    u, v = (axis + 1) % 3, (axis + 2) % 3
    box, triangle = overlapping(low, high, solid.low, solid.high)
    segments, origin = sliced(solid.triangles[triangle], axis, low[box, axis])
    box, bodies, starts, steps = (
        box[origin],
        solid.bodies[triangle[origin]],
        segments[:, 0],
        segments[:, 1] - segments[:, 0],
    )
    shares = np.sort([((own[box] - starts) / np.where(steps, steps, 1e-100))[:, [u, v]] for own in (low, high)], axis=0)
    first, last = np.maximum(shares[0].max(axis=1), 0), np.minimum(shares[1].min(axis=1), 1)
    kept = first < last
    box, bodies, ends = box[kept], bodies[kept], starts[kept] + np.array([first, last])[:, kept, None] * steps[kept]
    met = {own: (np.vstack(ends[:, rows]), np.tile(bodies[rows], 2)) for own, rows in groups(box)}
    # The outline: those segments, backward for what is outside all bodies, and the stretches of the side at the high u.
    line, start, stop, labels = solid.stretches(high, v, low[:, v], high[:, v])
    side = np.where(np.arange(3) == v, np.array([start, stop])[:, :, None], high[line])
    box, labels = np.concatenate([box, box, line]), np.concatenate([bodies, 0 * bodies, labels])
    starts, stops = np.concatenate([ends, ends[::-1], side], axis=1)
    nodes, weights = gauss(degree // 2 + 1)
    points = starts[:, None] + (stops - starts)[:, None] * (nodes[:, None] + 1) / 2
    box, labels = np.repeat([box, labels], len(nodes), axis=1)
    return _Outline(box, labels, points.reshape(-1, 3), np.outer((stops - starts)[:, v], weights).ravel()), met


def _rules(solid: Solid, pieces: list[_Wanted], axes: list[int]) -> Iterator[tuple[_Wanted, Array, Array]]:
    for density in _DENSITIES:
        lacking = []
        for piece, (points, weights) in zip(pieces, _on_lines(solid, pieces, axes, density)):
            exact = len(weights) > 1.5 * modes_of_degree(piece.frame.degree, len(axes))
            if exact or (len(weights) and density == _DENSITIES[-1]):
                weights, exact = fitted_weights(piece.frame, points[:, axes], weights, piece.moments)
            if exact or (len(weights) and density == _DENSITIES[-1]):
                yield piece, points, weights
            else:
                lacking.append(piece)
        pieces = lacking


def _on_lines(solid: Solid, pieces: list[_Wanted], axes: list[int], density: int) -> list[tuple[Array, Array]]:
    """Gauss points on Gauss lines along each of the axes. A thin wall is found by those that cross it."""
    found = [(np.zeros((0, 3)), np.zeros(0))] * len(pieces)
    low, high, labels = (np.array([getattr(own, name) for own in pieces]) for name in ("low", "high", "label"))
    for (degree,), rows in row_groups(np.array([own.frame.degree for own in pieces], int)):
        (nodes, weights), parts = gauss(degree // 2 + 3), []
        feet, shares = (lattice([own] * (len(axes) - 1)) for own in gauss(density * (degree // 2 + 2)))
        for axis in axes:
            others, owner = [a for a in axes if a != axis], np.repeat(rows, len(feet))
            points, widths = low[owner], (high - low)[owner][:, others]
            points[:, others] += widths * np.tile((feet + 1) / 2, (len(rows), 1))
            areas = widths.prod(axis=1) * np.tile(shares.prod(axis=1), len(rows))
            line, start, stop, label = solid.stretches(points, axis, low[owner, axis], high[owner, axis])
            line, start, stop = (own[label == labels[owner[line]]] for own in (line, start, stop))
            points = np.repeat(points[line], len(nodes), axis=0)
            points[:, axis] = (start[:, None] + np.outer(stop - start, (nodes + 1) / 2)).ravel()
            parts.append(
                (np.repeat(owner[line], len(nodes)), points, np.outer(areas[line] * (stop - start), weights).ravel())
            )
        owner, points, weights = map(np.concatenate, zip(*parts))
        if len(axes) == 2:  # they are on the low side of a rectangle
            kept = solid.labels(points + 2 * _step(solid) * np.eye(3)[3 - sum(axes)]) == labels[owner]
            owner, points, weights = owner[kept], points[kept], weights[kept]
        for index, chosen in groups(owner):
            found[index] = points[chosen], weights[chosen]
    return found
