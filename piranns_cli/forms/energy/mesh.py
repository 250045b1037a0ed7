"""All the pieces of a space, the traces that join them, and their operators as matrices over the whole domain.

A vector has an entry for each mode of each element, up to the degree p + 1, and then for each mode of each trace.
Arrays are (entries, components, vectors), and a gradient is (modes of the elements, axes, components, vectors).
"""

from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from piranns_cli.arrays import Array, offsets, ranges
from piranns_cli.forms.energy.pieces import Face, Modes, Piece, whole_modes
from piranns_cli.forms.energy.slivers import slivers
from piranns_cli.linalg.blocks import Blocks
from piranns_cli.linalg.ordering import ordering_of
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.space.faces import Contacts
from piranns_cli.space.features.polynomials import degrees_up_to, legendre_table
from piranns_cli.space.features.quadrature import FaceModes, Rule
from piranns_cli.space.patches import Patch, Patches
from piranns_cli.space.space import Space

_SLIVER = 5  # times its depth: the width of a face that a cut element rests on
_DISTINCT = 1e-9  # on a surface, a polynomial with less beyond the others is one of their combinations


class Mesh:
    def __init__(self, space: Space, contacts: Contacts, metric: Formula, components: int):
        self.space, self._metric, elements = space, metric, space.elements
        self.degrees = np.array([basis.degree for basis in elements.bases])
        self._unit = float(metric(Inputs(space.domain.high[None]))[0, 0])
        self.support = np.zeros(len(space))  # of a sliver: the stiffness of what it rests on, over its own, per volume
        links = self._links(contacts)
        self.pairs = np.array([list(link) for link in links], int).reshape(-1, 2)  # the elements that each joins
        sizes = np.array([next(iter(link.values())).modes.shape[1] for link in links], int)
        own: list[list[int]] = [[] for _ in range(len(space))]
        for index, link in enumerate(links):
            for element in link:
                own[element].append(index)
        self.ordering = ordering_of(tuple(map(tuple, own)), tuple((components * sizes).tolist()))
        known: dict[Hashable, Piece] = {}
        self.pieces = [
            self._piece(e, [links[k][e] for k in order], known) for e, order in enumerate(self.ordering.links)
        ]
        counts = np.array([(piece.modes.lower, piece.modes.rank, piece.modes.upper) for piece in self.pieces]).T
        self.first = offsets(counts[2])  # of each element's modes
        self.cells, self.size = int(self.first[-1]), int(self.first[-1] + sizes.sum())
        self.element = np.repeat(np.arange(len(space)), counts[2])  # of each of those modes
        self.in_gradient, self.solved = (ranges(0 * own, counts[2]) < own[self.element] for own in counts[:2])
        self.measures = space.interior.measures[self.element]
        self.own = [np.arange(start, stop) for start, stop in zip(self.first.tolist(), self.first[1:].tolist())]
        self.traces = [ranges(self.ordering.starts[own] // components, sizes[own]) for own in self.ordering.links]
        self.first_trace = offsets(list(map(len, self.traces)))  # of each element's rows of `jumps`
        self.trace_element = np.repeat(np.arange(len(space)), np.diff(self.first_trace))
        self.exponents = np.vstack([degrees_up_to(own + 1, space.domain.dimension) for own in self.degrees.tolist()])
        self.below = self.degrees[self.element] - self.exponents.sum(axis=1)  # by how much a mode's degree is below p
        self.defects = _defects(space, links, contacts.boundary)
        self._make_operators()

    def metric(self, points: Array) -> Array:
        return self._metric(Inputs(points))[0] / self._unit

    def _metric_on(self, element: int, rule: Rule) -> Array | None:
        elements = self.space.elements
        return (
            self.metric(elements.centres[element] + rule.points * elements.widths[element] / 2)
            if self._metric.kinds
            else None
        )

    def _links(self, contacts: Contacts) -> list[dict[int, Face]]:
        """Each trace's two sides, by their elements."""
        links, directions = [], np.eye(self.space.domain.dimension)
        for axis, joints in enumerate(contacts.joints):
            normals = directions[axis], -directions[axis]
            for joint in joints:
                degree = max(self.degrees[s.element] + self._rests_on(s.element, s.measure) for s in joint)
                modes = _face_modes(joint[0].modes, joint[0].rule.weights, degree)
                links.append(
                    {s.element: self._face(s.element, s.rule, s.measure, n, modes) for s, n in zip(joint, normals)}
                )
        for first, second in contacts.interfaces:
            assert first.normals is not None
            degree = max(self.degrees[first.element], self.degrees[second.element])
            modes = _surface_modes(first, self.space.elements.widths[first.element], degree)
            sides = (first, first.normals), (second, -first.normals)
            links.append({p.element: self._face(p.element, p.rule, p.measure, n, modes) for p, n in sides})
        return links

    def _rests_on(self, element: int, area: float) -> bool:
        """Whether it is a sliver on a face of this area. That must hold all of its modes, since they hardly resist."""
        width = area ** (1 / max(self.space.domain.dimension - 1, 1))
        if rests := bool(self.space.cut[element] and _SLIVER * self.space.interior.measures[element] < area * width):
            self.support[element] += self.degrees[element] * area / width / self.space.interior.measures[element]
        return rests

    def _face(self, element: int, rule: Rule, measure: float, normals: Array, modes: Array) -> Face:
        metric = self._metric_on(element, rule)
        return Face(rule, measure, normals, modes, 1.0 if metric is None else metric)

    def _piece(self, element: int, faces: list[Face], known: dict[Hashable, Piece]) -> Piece:
        """Like elements share one. A face's rule says where on the cell it lies."""
        (_, rule, measure, *_), degree = self.space.interior.items[element], int(self.degrees[element])
        widths, metric = self.space.elements.widths[element], self._metric_on(element, rule)
        if not rule.shared or metric is not None:
            return Piece(Modes(rule, degree, metric), widths, measure, faces)
        if (key := (degree, widths.tobytes(), *((face.rule, id(face.modes)) for face in faces))) not in known:
            known[key] = Piece(whole_modes(rule, degree), widths, measure, faces)
        return known[key]

    def _make_operators(self) -> None:
        space, pieces, axes = self.space, self.pieces, np.arange(self.space.domain.dimension)[:, None]
        every = [np.append(own, self.cells + traces) for own, traces in zip(self.own, self.traces)]
        lower = [(own[: piece.modes.lower] * len(axes) + axes).ravel() for own, piece in zip(self.own, pieces)]
        solved = [own[: piece.modes.rank] for own, piece in zip(self.own, pieces)]
        rows = [(own * len(axes) + axes).ravel() for own in solved]
        self._slopes = Blocks(
            [piece.flat_slopes for piece in pieces], rows, self.own, (self.cells * len(axes), self.size)
        )
        self._lift = Blocks([piece.lift for piece in pieces], lower, every, (self.cells * len(axes), self.size))
        self.jumps = Blocks(
            [piece.jumps for piece in pieces],
            spans(self.first_trace),
            every,
            (len(self.trace_element), self.size),
        )
        self.values = Blocks(
            [piece.modes.values for piece in pieces],
            spans(space.interior.first),
            self.own,
            (int(space.interior.first[-1]), self.cells),
        )
        self.weights = np.concatenate([piece.modes.weights for piece in pieces])  # of the interior points, in a mean
        self.mean_metric = space.interior.total(self.weights)
        self.slivers = found = list(slivers(space, pieces, self.pairs))
        self.extensions = Blocks(  # what the slivers' polynomials change by
            [np.hstack([own.extension, -np.eye(len(own.extension))]) for own in found],
            [solved[own.element] for own in found],
            [np.append(solved[own.host], solved[own.element]) for own in found],
            (self.cells, self.cells),
        )
        there, back = zip(*(piece.modes.conversions(basis) for piece, basis in zip(pieces, space.elements.bases)))
        columns, shape = spans(space.elements.first), (self.cells, int(space.elements.first[-1]))
        self.from_cells, self.to_cells = (
            Blocks(there, solved, columns, shape),
            Blocks(back, columns, solved, shape[::-1]),
        )

    def slopes(self, vectors: Array) -> Array:
        """grad u"""
        return (self._slopes @ vectors).reshape(self.cells, -1, *vectors.shape[1:])

    def lift(self, vectors: Array) -> Array:
        """G - grad u, without what the boundary adds."""
        return (self._lift @ vectors).reshape(self.cells, -1, *vectors.shape[1:])

    def slopes_transposed(self, fluxes: Array) -> Array:
        return self._slopes.transposed(fluxes.reshape(-1, *fluxes.shape[2:]))

    def lift_transposed(self, fluxes: Array) -> Array:
        return self._lift.transposed(fluxes.reshape(-1, *fluxes.shape[2:]))

    def totals(self, values: Array) -> Array:
        """From each mode of the elements to their sums, (elements, ...)."""
        return np.add.reduceat(values, self.first[:-1])


def _defects(space: Space, links: list[dict[int, Face]], boundary: list[Patch]) -> Array:
    """(elements,) the share by which the points of a cut one miss the divergence theorem, for a constant and for x."""
    sides = [Patch(e, *face[:3]) for link in links for e, face in link.items() if space.cut[e]]
    surface = Patches(space.elements, sides + [patch for patch in boundary if space.cut[patch.element]])
    if not len(surface):
        return np.zeros(len(space))
    at, owner, dimension = surface.inputs, surface.at_points(surface.element), space.domain.dimension
    assert at.normals is not None
    widths, centres = space.elements.widths[owner], space.interior.mean(space.interior.inputs.points.T).T[owner]
    fluxes = np.column_stack([at.normals * widths / 2, ((at.points - centres) * at.normals).sum(axis=1) / dimension])
    sums = np.array([np.bincount(owner, surface.weights * own, len(space)) for own in fluxes.T])
    sums[-1] -= space.interior.measures
    return np.asarray(np.minimum(np.linalg.norm(sums, axis=0) / space.interior.measures, 1) * space.cut)


def spans(first: Array) -> list[Array]:
    return np.split(np.arange(first[-1]), first[1:-1])


def _face_modes(modes: FaceModes, weights: Array, degree: int) -> Array:
    """Their values, below the degree."""
    return _lower_modes(modes, int(degree), weights.tobytes())


@lru_cache(maxsize=200)
def _lower_modes(modes: FaceModes, degree: int, weights: bytes) -> Array:
    return np.asarray((modes.projection[modes.degrees < degree] / np.frombuffer(weights)).T)


def _surface_modes(patch: Patch, widths: Array, degree: int) -> Array:
    """Between materials. A curved surface has no polynomials of its own, and takes all that its elements have there."""
    points, root = patch.rule.points * widths, np.sqrt(patch.rule.weights)[:, None]
    extents = np.ptp(points, axis=0) / 2
    scales = np.where(extents > 1e-9 * widths, extents, np.inf) if patch.is_flat else extents.max() + 1e-300
    table = legendre_table((points - points.min(axis=0) - extents) / scales, degree - patch.is_flat)
    modes, sizes, _ = np.linalg.svd(root * table, full_matrices=False)
    return np.asarray(modes[:, sizes > _DISTINCT * sizes[0]] / root)
