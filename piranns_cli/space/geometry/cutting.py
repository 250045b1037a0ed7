"""Quadrature in boxes that surfaces cut, for many boxes at once.

Gauss lines along one axis are clipped where they leave a zone. Their feet are placed, one axis at a
time, between the positions at which the picture changes: where a surface meets an edge of the box,
has a corner, or turns back. Between those the integrands are smooth, so the rules converge quickly.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, groups, lattice, offsets, ranges
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.solid import Shell
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.geometry.solid_cutting import cut_by_solid
from piranns_cli.space.geometry.strips import bent_nodes, nearest_turns, previous, stops, strips_between

_STEEP = 0.35  # lines that meet a surface at a smaller sine than this cannot integrate over it alone
_GRAZING = 2e-6  # of the domain: how long a stretch a tangent seems to have in common with a surface
_STRIPS = 6  # on a line, that each get all their points
_TURN = 2e-10  # of a strip: how closely a turning point is found,
_SECTIONS = 12, 150  # by dividing it into so many at a time,
_FREE_LINES = 1500  # of which so many in all take hardly longer than a few


class Points(NamedTuple):
    box: Array  # (n,)
    points: Array  # (n, d)
    weights: Array  # (n,)


class Crossings(NamedTuple):
    """Points on surfaces, where the zone changes from `behind` to `ahead` along the normal."""

    box: Array
    points: Array
    weights: Array
    normals: Array
    behind: Array
    ahead: Array


class _Segments(NamedTuple):
    """The pieces into which changes of zone divide some lines, in order along each line."""

    line: Array
    start: Array  # fractions of the way along
    stop: Array
    zone: Array
    surface: Array  # the one that the piece starts on; -1 at the start of the line


def _select(records: NamedTuple, rows: Array) -> list[Array]:
    return [column[rows] for column in records]


class Boxes:
    """Boxes (n, d), perhaps flat along an axis, each with a number of Gauss points."""

    def __init__(self, domain: Domain, low: Array, high: Array, counts: Array, spare: int = 0):
        """The feet of lines get `spare` further points along the axes that surfaces vary along."""
        self.domain, self.low, self.high, self.counts, self.spare = domain, low, high, counts, spare
        self.exact = low, high  # where flat ones are, before they were moved to be seen from one side
        # A surface that lies on a side of the box is not inside it.
        self.margin = np.minimum(domain.rounding, (high - low) / 4)
        self._outer_strips: dict[tuple[int, ...], tuple[Array, ...]] = {}  # by the order of the axes

    @cached_property
    def _met(self) -> Array:
        """(surfaces, boxes)"""
        return np.array([surface.meets(self.low, self.high) for surface in self.domain.surfaces])

    @cached_property
    def _may_turn(self) -> Array:
        """(boxes,) whether a surface may turn back in one, or cross another. A curve with joints turns only there."""
        unknown = np.array([not len(surface.joints) or len(surface.free) > 2 for surface in self.domain.surfaces])
        smooth = self._met[[not isinstance(surface, Shell) for surface in self.domain.surfaces]].any(axis=0)
        return np.asarray(smooth & ((self._met.sum(axis=0) > 1) | self._met[unknown].any(axis=0)))

    def with_more_points(self, more: Array | int) -> "Boxes":
        """They share what has been found of the surfaces."""
        boxes = copy(self)
        boxes.counts = self.counts + more
        return boxes

    def lying_in(self, axis: int, positions: Array) -> "Boxes":
        """Flat ones that stand for those in these planes."""
        boxes, normal = copy(self), np.arange(self.low.shape[1]) == axis
        boxes.exact = np.where(normal, positions[:, None], self.low), np.where(normal, positions[:, None], self.high)
        return boxes

    def feet(self, axes: list[int]) -> Points:
        """Gauss points over all of `axes` but the last, along which the lines will run."""
        box = np.flatnonzero(self._met.any(axis=0))
        feet = Points(box, self.low[box], np.ones(len(box)))
        for stage, axis in enumerate(axes[:-1]):
            known = {} if stage else self._outer_strips
            if (key := tuple(axes)) not in known:
                known[key] = self._smooth_strips(feet, axis, axes[stage + 1 :])
            feet = self._spread(feet, axis, *known[key])
        return feet

    def _smooth_strips(self, feet: Points, axis: int, later: list[int]) -> tuple[Array, ...]:
        """Their lines, starts and stops along `axis`, and the nearest places on each side where a surface turns."""
        line, fraction, turning = self._edge_breaks(feet, axis, later)
        strips = strips_between(len(feet.box), line, fraction)
        sought = (own[self._may_turn[feet.box[strips[0]]]] for own in strips)
        turns = (self._turns if len(later) == 1 else self._turns_on_faces)(feet, axis, later, *sought)
        # A turn at the end of a strip, where a surface touches a side, is no further break.
        touch = self._touch(axis, (self.high - self.low)[feet.box[turns[0]], axis])
        apart = np.abs(turns[1] - 0.5) < 0.5 - touch
        strips = strips_between(len(feet.box), np.append(line, turns[0][apart]), np.append(fraction, turns[1][apart]))
        return *strips, nearest_turns(
            np.append(line[turning], turns[0]), np.append(fraction[turning], turns[1]), *strips
        )

    def clip(self, feet: Points, axis: int) -> _Segments:
        """Divide the lines through `feet` along `axis` wherever the zone changes."""
        starts, ends = feet.points.copy(), feet.points.copy()
        margin = self.margin[feet.box, axis]
        starts[:, axis], ends[:, axis] = self.low[feet.box, axis] + margin, self.high[feet.box, axis] - margin
        found = [(np.arange(len(starts)), np.zeros(len(starts)))]
        for own, met in zip(self.domain.surfaces, self._met[:, feet.box]):
            lines = np.flatnonzero(met)
            crossed, fraction = own.crossings(starts[lines], ends[lines]) if len(lines) else (lines, np.zeros(0))
            found.append((lines[crossed], fraction))
        line, start = (np.concatenate(column) for column in zip(*found))
        surface = np.repeat(np.arange(-1, len(found) - 1), [len(lines) for lines, _ in found])
        order = np.lexsort((surface, start, line))
        line, start, surface = line[order], start[order], surface[order]
        keep = (surface < 0) | (stops(line, start) - start > 1e-13)  # two surfaces may coincide
        line, start, surface = line[keep], start[keep], surface[keep]
        keep = ~self._grazes(starts, ends, axis, line, start, surface)
        line, start, surface = line[keep], start[keep], surface[keep]
        middle = (start + stops(line, start))[:, None] / 2
        zone = self.domain.zones(starts[line] + middle * (ends - starts)[line])
        keep = (surface < 0) | (zone != previous(zone))
        line, start = line[keep], start[keep]
        width = (self.high - self.low)[feet.box[line], axis]
        start = np.where(surface[keep] < 0, 0, (margin[line] + start * (width - 2 * margin[line])) / width)
        return _Segments(line, start, stops(line, start), zone[keep], surface[keep])

    def _touch(self, axis: int, lengths: Array) -> Array:
        """The share of lines of these lengths that a tangent surface seems to cover."""
        return np.minimum(_GRAZING * self.domain.extent[axis] / (lengths + 1e-300), 0.01)

    def _grazes(self, starts: Array, ends: Array, axis: int, line: Array, start: Array, surface: Array) -> Array:
        """Crossings where a surface only touches the line. Rounding makes those a strip as wide as its square root."""
        lengths = stops(line, start) - start
        shortest, grazes = np.minimum(lengths, previous(lengths)), np.zeros(len(line), bool)
        touch = self._touch(axis, (ends - starts)[line, axis])
        suspects = np.flatnonzero((surface >= 0) & (shortest < touch))
        for own, rows in groups(surface[suspects]) if len(suspects) else ():
            at = suspects[rows]
            points = starts[line[at]] + start[at, None] * (ends - starts)[line[at]]
            grazes[at] = np.abs(self.domain.surfaces[own].normals(points)[:, axis]) < 10 * _GRAZING
        return grazes

    def volume(self, feet: Points, axis: int, segments: _Segments) -> tuple[Points, Array]:
        """Gauss points on every segment, and their zones."""
        line, start, stop, zone, _ = segments
        return self._spread(feet, axis, line, start, stop), np.repeat(zone, self.counts[feet.box[line]])

    def crossings(self, feet: Points, axis: int, segments: _Segments) -> Crossings:
        """Where the segments meet. The weights are those of the feet."""
        at = np.flatnonzero(segments.surface >= 0)
        box, points, weights = _select(feet, segments.line[at])
        points[:, axis] = self.low[box, axis] + segments.start[at] * (self.high - self.low)[box, axis]
        normals = np.zeros(points.shape)
        for surface, rows in groups(segments.surface[at]):
            normals[rows] = self.domain.surfaces[surface].normals(points[rows])
        normals *= np.where(normals[:, [axis]] < 0, -1, 1)
        return Crossings(box, points, weights, normals, segments.zone[at - 1], segments.zone[at])

    def _edge_breaks(self, feet: Points, axis: int, later: list[int]) -> tuple[Array, Array, Array]:
        """Along `axis`: where the zone changes on the edges that bound the later axes, and joints of surfaces.

        Also at which of those a surface turns back.
        """
        uppers = lattice([np.array([False, True])] * len(later))
        edges = np.tile(np.arange(len(feet.box)), len(uppers))
        box, points, weights = _select(feet, edges)
        sides = (self.high - self.margin)[box][:, later], (self.low + self.margin)[box][:, later]
        points[:, later] = np.where(np.repeat(uppers, len(feet.box), axis=0), *sides)
        segments = self.clip(Points(box, points, weights), axis)
        crossed, fractions = edges[segments.line[segments.surface >= 0]], [segments.start[segments.surface >= 0]]
        own = np.flatnonzero(~np.isnan(self.domain.joints[:, axis]))
        own = own[np.argsort(self.domain.joints[own, axis])]
        low, high, positions = self.low[feet.box], self.high[feet.box], self.domain.joints[own, axis]
        first = np.searchsorted(positions, low[:, axis] - self.domain.rounding[axis])
        counts = np.searchsorted(positions, high[:, axis] + self.domain.rounding[axis]) - first
        line, joint = np.repeat(np.arange(len(first)), counts), own[ranges(first, counts)]
        points = self.domain.joints[joint]
        inside = ~((points < low[line] - self.domain.rounding) | (points > high[line] + self.domain.rounding)).any(
            axis=1
        )
        line, joint, points = line[inside], joint[inside], points[inside]
        fractions.append(np.clip((points - low[line])[:, axis] / (high - low)[line, axis], 0, 1))
        turning = np.append(np.zeros(len(crossed), bool), self.domain.turns[joint, axis])
        return np.append(crossed, line), np.concatenate(fractions), turning

    def _turns_on_faces(self, feet: Points, axis: int, later: list[int], *strips: Array) -> tuple[Array, Array]:
        """Where the curves turn back in which the surfaces meet the sides that bound two later axes."""
        found = [(np.zeros(0, np.int64), np.zeros(0))]
        for across, last in (later, later[::-1]) if len(later) == 2 else ():
            for side in (self.low + self.margin, self.high - self.margin):
                points = np.where(np.arange(side.shape[1]) == across, side[feet.box], feet.points)
                found.append(self._turns(feet._replace(points=points), axis, [last], *strips))
        line, fraction = map(np.concatenate, zip(*found))
        return line, fraction

    def _turns(self, feet: Points, axis: int, later: list[int], *strips: Array) -> tuple[Array, Array]:
        """Within the strips: where the sequence of surfaces and zones met by lines along the later axis changes."""
        (line, start, stop), (last,) = strips, later
        start, stop = start + 1e-7 * (stop - start), stop - 1e-7 * (stop - start)
        sections, left = _SECTIONS[0], 1.0
        while len(line) and left > _TURN:
            steps = np.linspace(0, 1, sections + 1) ** 1.03  # not through the middle, where a surface may touch a side
            fractions = start[:, None] + steps * (stop - start)[:, None]
            box, points, weights = _select(feet, np.repeat(line, len(steps)))
            points[:, axis] = self.low[box, axis] + fractions.ravel() * (self.high - self.low)[box, axis]
            segments = self.clip(Points(box, points, weights), last)
            place = np.arange(len(segments.line)) - np.searchsorted(segments.line, segments.line)
            marks = np.sin(1.0 + segments.zone % 1009 + 1013.0 * segments.surface + 0.37 * place)
            pattern = np.bincount(segments.line, marks, len(box)).reshape(fractions.shape)
            strip, step = np.nonzero(pattern[:, 1:] != pattern[:, :-1])
            strip, step = strip[: 8 * len(feet.box)], step[: 8 * len(feet.box)]  # rounding can flicker at a tangency
            line, start, stop = line[strip], fractions[strip, step], fractions[strip, step + 1]
            left /= sections
            sections = int(np.clip(min(_FREE_LINES / (1 + len(line)), left / _TURN + 1), *_SECTIONS))
        return line, (start + stop) / 2

    def _spread(
        self, feet: Points, axis: int, line: Array, start: Array, stop: Array, turns: Array | None = None
    ) -> Points:
        """Gauss points between fractions along lines. Near `turns` (2, pieces), heights go as square roots."""
        counts = self.counts[feet.box[line]]
        if turns is not None:
            varies = np.array([axis in surface.free for surface in self.domain.surfaces]) @ self._met
            counts = counts + self.spare * varies[feet.box[line]]
            # Many narrow strips, as between the vertices of a polygon, share their points.
            counts = np.clip(_STRIPS * counts // np.bincount(line)[line], counts // 3 + 1, counts)
        sizes, kinds = np.unique(counts, return_inverse=True)
        rules = np.hstack([np.zeros((2, 0)), *map(gauss, sizes.tolist())])
        nodes, weights = rules.take(ranges(offsets(sizes)[kinds], counts), axis=1)
        if turns is not None and (bent := np.repeat(np.isfinite(turns).any(axis=0), counts)).any():
            places = np.repeat(2 * (turns - start) / (stop - start) - 1, counts, axis=1)
            nodes[bent], slopes = bent_nodes(nodes[bent], *places[:, bent])
            weights[bent] *= slopes
        box, points, outer = _select(feet, line)
        width, points = (self.high - self.low)[box, axis], np.repeat(points, counts, axis=0)
        low, length = np.repeat([self.low[box, axis] + width * start, width * (stop - start)], counts, axis=1)
        points[:, axis] = low + length * (nodes + 1) / 2
        return Points(np.repeat(box, counts), points, np.repeat(outer, counts) * weights * length)


def cut(boxes: Boxes, axes: list[int], inside: bool = True) -> tuple[Points, Array, Crossings]:
    """Volume points with their zones, and surface points, in boxes that extend along `axes`. Uncut boxes get none.

    Those that only one solid's surface meets get exact rules. Their volume points are dear, and are left out if
    nothing is needed `inside`.
    """
    domain, rest, found = boxes.domain, np.ones(len(boxes.low), bool), []
    if not domain.solids:
        return _along_lines(boxes, axes)
    for solid in domain.solids:
        others = [
            own.meets(boxes.low, boxes.high) for own in domain.surfaces if own is not solid.shell(domain.dimension)
        ]
        box = np.flatnonzero(rest & ~np.any([0 * rest, *others], axis=0))
        found.append(
            (
                box,
                *cut_by_solid(domain, solid, boxes.exact[0][box], boxes.exact[1][box], boxes.counts[box], axes, inside),
            )
        )
        rest[box] = False
    if len(box := np.flatnonzero(rest)):
        points, zones, crossings = _along_lines(
            Boxes(domain, boxes.low[box], boxes.high[box], boxes.counts[box], boxes.spare), axes
        )
        found.append((box, [*points, zones], list(crossings)))
    volume, surface = (
        list(map(np.concatenate, zip(*([own[0][own[k][0]], *own[k][1:]] for own in found)))) for k in (1, 2)
    )
    return Points(*volume[:3]), volume[3], Crossings(*surface)


def _along_lines(boxes: Boxes, axes: list[int]) -> tuple[Points, Array, Crossings]:
    trials = []
    for axis in axes:
        feet = boxes.feet([*(a for a in axes if a != axis), axis])
        segments = boxes.clip(feet, axis)
        trials.append((feet, segments, boxes.crossings(feet, axis, segments)))
    crossings = Crossings(*map(np.concatenate, zip(*(trial[2] for trial in trials))))
    direction = np.repeat(np.arange(len(axes)), [len(trial[2].box) for trial in trials])
    # Angles are judged in the box's own proportions.
    sines = np.abs(crossings.normals * (boxes.high - boxes.low)[crossings.box])[:, axes]
    sines /= np.maximum(np.linalg.norm(sines, axis=1, keepdims=True), 1e-300)
    flattest = np.full((len(boxes.low), len(axes)), np.inf)
    np.minimum.at(flattest, crossings.box, sines)
    best = np.where(np.isinf(flattest[:, 0]), -1, np.argmax(flattest, axis=1))

    volumes, zones = [], []
    for index, (feet, segments, _) in enumerate(trials):
        chosen = _Segments(*_select(segments, best[feet.box[segments.line]] == index))
        volume, zone = boxes.volume(feet, axes[index], chosen)
        volumes.append(volume)
        zones.append(zone)

    # ds = (the foot's weight) / |n_axis|. Where no one direction serves, each takes the part that faces it.
    rows = np.arange(len(direction))
    blend = sines**4 * (3 - 2 * sines**2)  # a polynomial, so that it spoils no rule's order
    share = blend[rows, direction] / np.maximum(blend.sum(axis=1), 1e-300)
    share = np.where(flattest.max(axis=1)[crossings.box] > _STEEP, best[crossings.box] == direction, share)
    facing = np.abs(crossings.normals[rows, np.array(axes)[direction]])
    crossings = crossings._replace(weights=crossings.weights * share / np.maximum(facing, 1e-300))
    volume = Points(*map(np.concatenate, zip(*volumes)))
    return volume, np.concatenate(zones), Crossings(*_select(crossings, (share > 0) & (facing > 0)))
