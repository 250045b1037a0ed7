"""From triangles as a file has them to closed surfaces that face outward."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from piranns_cli.arrays import Array, groups, offsets
from piranns_cli.config.solids.facets import components, edges, twins
from piranns_cli.errors import InputError
from piranns_cli.problem.solid import HAIRLINE
from piranns_cli.problem.triangles import Columns, area_vectors

_PROBES = 200  # triangles of each shell, which show whether it is inside another


class OpenSurface(InputError):
    pass


class Closed(NamedTuple):
    vertices: Array
    triangles: Array  # as the numbers of those
    origins: Array  # the given triangle that each is, or -1


class Notes(Counter[str]):
    """How often each kind of fault was mended."""

    def remarks(self) -> list[str]:
        return [text.format(count) for text, count in self.items() if count]


def closed(corners: Array, precision: float, notes: Notes) -> Closed:
    """Every edge is left with an even number of triangles."""
    hairline = max(HAIRLINE * np.ptp(corners, axis=(0, 1)).max(), 4 * precision)
    points = np.ascontiguousarray(corners.reshape(-1, 3) + 0.0)  # without -0.0, whose bytes differ
    _, first, numbers = np.unique(points.view("V24").ravel(), return_index=True, return_inverse=True)
    vertices, triangles = points[first], numbers.reshape(-1, 3).astype(np.int64)
    if len(loose := np.unique(_open_edges(triangles[_single(triangles)]))):
        same = components(len(vertices), *loose[KDTree(vertices[loose]).query_pairs(hairline, output_type="ndarray").T])
        kept = np.unique(same, return_index=True)[1]
        notes["{} corners were joined across hairline gaps"] += len(vertices) - len(kept)
        vertices, triangles = vertices[kept], same[triangles].astype(np.int64)
    origins = _single(triangles)
    notes["{} triangles that were doubled or had no area were dropped"] += len(triangles) - len(origins)
    triangles = triangles[origins]
    if len(rims := _open_edges(triangles)):
        triangles = np.vstack([triangles, _seams(vertices, rims, hairline, notes)])
    return Closed(vertices, triangles, np.append(origins, np.full(len(triangles) - len(origins), -1)))


def _single(triangles: Array) -> Array:
    """Those that have three corners and repeat no other. Two back to back are a wall between bodies, and both go."""
    proper = np.flatnonzero((triangles != np.roll(triangles, 1, axis=1)).all(axis=1))
    _, first, counts = np.unique(
        np.sort(triangles[proper], axis=1).view("V24").ravel(), return_index=True, return_counts=True
    )
    if (counts == 1).all():
        return proper
    choices = proper[np.sort(first)], proper[np.sort(first[counts % 2 == 1])]
    return min(choices, key=lambda own: len(_open_edges(triangles[own])) if len(own) else np.inf)


def _open_edges(triangles: Array) -> Array:
    ends, numbers = edges(triangles)
    _, first, counts = np.unique(numbers, return_index=True, return_counts=True)
    return np.asarray(ends[first[counts % 2 == 1]])


def _seams(vertices: Array, rims: Array, hairline: float, notes: Notes) -> Array:
    """Triangles that close cracks, as where a vertex lies on another's edge. A wider hole is refused."""
    neighbours: dict[int, list[int]] = {}
    for a, b in (*rims.tolist(), *rims[:, ::-1].tolist()):
        neighbours.setdefault(a, []).append(b)
    seams = []
    for start in neighbours:
        path = [start]
        while neighbours[path[-1]]:
            neighbours[after := neighbours[path[-1]].pop()].remove(path[-1])
            if after not in path:
                path.append(after)
                continue
            loop, path = path[path.index(after) :], path[: path.index(after) + 1]
            seams += _closing(vertices, loop, hairline, len(rims))
            notes["{} hairline cracks were closed"] += 1
    return np.array(seams)


def _closing(vertices: Array, loop: list[int], hairline: float, count: int) -> list[list[int]]:
    """The thinnest corner is cut off, again and again."""
    ears = []
    while len(loop) > 2:
        corners = np.array([np.roll(loop, 1), loop, np.roll(loop, -1)]).T
        own = vertices[corners]
        widths = (
            2 * np.linalg.norm(area_vectors(own), axis=1) / np.linalg.norm(own - own[:, [1, 2, 0]], axis=2).max(axis=1)
        )
        if widths.min() > hairline:
            place = ", ".join(f"{x:.6g}" for x in own[np.argmax(widths), 1])
            cause = f"the surface is not closed: {count} edges have nothing beyond them, as at ({place})"
            raise OpenSurface(cause, "Export the part as a solid, or close the gap in a CAD program.")
        ears.append(corners[np.argmin(widths)].tolist())
        del loop[np.argmin(widths)]
    return ears


def outward(surface: Closed, precision: float, notes: Notes) -> list[Closed]:
    """Its bodies."""
    triangles, owners = turned(surface, precision, notes)
    return [Closed(surface.vertices, triangles[rows], surface.origins[rows]) for _, rows in groups(owners)]


def turned(surface: Closed, precision: float, notes: Notes) -> tuple[Array, Array]:
    """The triangles facing outward, and a label of each one's body.

    A shell inside an odd number of others is a cavity in the innermost of them.
    """
    vertices, triangles, origins = surface
    shells, flipped = _oriented(vertices, triangles)
    holders = enclosing(vertices[np.where(flipped[:, None], triangles[:, ::-1], triangles)], shells, precision)
    depths = holders.sum(axis=1)
    owners = np.where(depths % 2, np.argmax(holders * (1 + depths), axis=1), np.arange(len(depths)))
    flipped ^= depths[shells] % 2 == 1
    notes["{} triangles that faced inward were turned"] += int(flipped[origins >= 0].sum())
    return np.where(flipped[:, None], triangles[:, ::-1], triangles), owners[shells]


def joined(bodies: list[Closed], precision: float) -> tuple[Array, Array, Array]:
    """The vertices, the triangles, and each one's body, counted from 1."""
    used = [np.unique(own.triangles, return_inverse=True) for own in bodies]
    starts = offsets([len(numbers) for numbers, _ in used])
    vertices = np.vstack([own.vertices[numbers] for own, (numbers, _) in zip(bodies, used)])
    triangles = np.vstack([start + places.reshape(-1, 3) for start, (_, places) in zip(starts, used)])
    numbers = np.repeat(1 + np.arange(len(bodies)), [len(own.triangles) for own in bodies])
    return _snapped(vertices, triangles, precision), triangles, numbers


def _snapped(vertices: Array, triangles: Array, precision: float) -> Array:
    """Faces that are normal to an axis, to the precision, are made so exactly. So are the ends of the box."""
    vertices = vertices.copy()
    for own in vertices.T:
        level = own[triangles[np.ptp(own[triangles], axis=1) <= 2 * precision]]
        values, counts = np.unique(np.append(level, [own.min(), own.max()]), return_counts=True)
        plane = np.cumsum(np.diff(values, prepend=-np.inf) > 2 * precision) - 1
        order = np.lexsort((-counts, plane))
        commonest = values[order[np.unique(plane[order], return_index=True)[1]]]
        nearest = commonest[np.searchsorted((commonest[1:] + commonest[:-1]) / 2, own)]
        np.copyto(own, nearest, where=np.abs(own - nearest) <= 4 * precision)
    return vertices


def _oriented(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """Each triangle's connected shell, and whether it faces into that.

    Every triangle is there both ways round, joined to the way of each neighbour that agrees with it.
    """
    (ends, numbers), count = edges(triangles), len(triangles)
    first, second = (pairs := twins(numbers)) // 3
    against = count * (ends[pairs[0], 0] == ends[pairs[1], 0])
    ways = components(2 * count, np.append(first, first + count), np.append(second + against, second + count - against))
    if (ways[:count] == ways[count:]).any():
        raise InputError("its surface has no inside and outside", "Export the part as a solid.")
    shells, flipped = (
        np.unique(np.minimum(ways[:count], ways[count:]), return_inverse=True)[1],
        ways[:count] > ways[count:],
    )
    corners = vertices[triangles] - vertices[0]
    vectors = area_vectors(corners) * np.where(flipped, -1, 1)[:, None]
    leaks = np.abs([np.bincount(shells, own) for own in vectors.T]).max(axis=0) / np.bincount(
        shells, np.abs(vectors).sum(axis=1) + 1e-300
    )
    if leaks.max() > 1e-6:
        place = ", ".join(f"{x:.6g}" for x in vertices[ends[np.argmax(np.bincount(numbers)[numbers] > 2), 0]])
        raise InputError(
            f"more than two faces meet along an edge, as at ({place})", "Unite the solids in a CAD program."
        )
    return shells, flipped ^ (np.bincount(shells, (corners[:, 0] * vectors).sum(axis=1)) < 0)[shells]


def enclosing(corners: Array, shells: Array, precision: float, nested: bool = True) -> Array:
    """(shells, shells): whether the first is inside the second. Any overlap is refused, unless they may be `nested`."""
    count = shells.max() + 1
    if count == 1:
        return np.zeros((1, 1), bool)
    order = np.lexsort((np.random.default_rng(0).random(len(shells)), shells))
    probes = order[np.arange(len(order)) - np.searchsorted(shells[order], shells[order]) < _PROBES]
    probes = probes[(areas := np.linalg.norm(vectors := area_vectors(corners), axis=1))[probes] > 0]
    depth = max(HAIRLINE * np.ptp(corners, axis=(0, 1)).max(), 4 * precision)
    points = corners[probes].mean(axis=1) - depth * vectors[probes] / areas[probes, None]
    line, triangle, position, sign = Columns(corners, 2).hits(points)
    windings = np.bincount(line * count + shells[triangle], sign * (position > points[line, 2]), len(points) * count)
    inside = windings.reshape(-1, count) * (np.arange(count) != shells[probes, None]) > 0
    shares = np.array([inside[shells[probes] == shell].mean(axis=0) for shell in range(count)])
    if len(partly := np.argwhere((shares > 0.02) & ((shares < 0.98) | (not nested)))):
        point = points[(shells[probes] == partly[0, 0]) & inside[:, partly[0, 1]]][0]
        cause = f"two of its solids overlap, as at ({', '.join(f'{x:.6g}' for x in point)})"
        raise InputError(cause, "Unite them in a CAD program, or save the part as STEP.")
    return shares > 0.5
