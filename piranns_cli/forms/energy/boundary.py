"""The conditions as they are written, turned at each point into values that are held and fluxes that are given.

Those without derivatives, h(u) = 0, hold the components P u, where P projects on the rows of H = dh/du. The trace there
differs from u by -H^+ h(u). The others, g = 0, give the rest of the flux: t = (I - P) F . n - W g, with W chosen so
that t is free of the normal derivative. The true solution has g = 0, and so t is its flux however they were written.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, groups, ranges, row_groups
from piranns_cli.forms.discretisation import Unsuited
from piranns_cli.forms.energy.mesh import Mesh, spans
from piranns_cli.linalg.blocks import Blocks
from piranns_cli.problem.forms import Form
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import SIDES, Problem
from piranns_cli.problem.regions import Inequalities
from piranns_cli.problem.symbols import Jet, symbols_of
from piranns_cli.space.boundary import coverage
from piranns_cli.space.features.quadrature import Rule
from piranns_cli.space.geometry.cutting import Boxes
from piranns_cli.space.geometry.sampling import on_boundary, on_piece
from piranns_cli.space.patches import Patch, Patches
from piranns_cli.space.space import Space

_INDEPENDENT = 1e-9  # what is left of a condition that repeats the others
_ROUNDING = 1e-10  # of the flux's own slopes: what is left of those that cancel
_SAMPLES = 64  # points at which a condition is tried for being the natural one


class Split(NamedTuple):
    """At each point. Channels are the value and then the derivative along each axis."""

    held: Array  # (points, components, components) P
    gaps: Array  # (points, components) the trace less u
    fluxes: Array  # (points, equations) t
    slopes: Array  # (points, equations, channels, components) of t


def with_channels(at: Inputs, form: Form, channels: Array) -> Inputs:
    """From values (points, channels, components)."""
    return replace(at, unknowns={jet: channels[:, channel_of(jet), jet.source] for jet in form.residuals.jets})


def channel_of(jet: Jet) -> int:
    return 1 + jet.orders.index(1) if any(jet.orders) else 0


def _linearised(form: Form, at: Inputs, channels: Array) -> tuple[Array, Array]:
    """Its values (equations, points), and their slopes (equations, channels, components, points)."""
    at = with_channels(at, form, np.moveaxis(channels, -1, 0))
    slopes = np.zeros((len(form), *channels.shape))
    for (equation, component, orders), own in zip(form.terms, form.coefficients(at)):
        slopes[equation, channel_of(Jet(component, orders)), component] = own
    return form.residuals.limit(at, lambda rows: at.points[rows] * (1 + 1e-13) + 1e-30), slopes


def along_switches(problem: Problem, space: Space, patches: list[Patch]) -> list[Patch]:
    """The same boundary, with points that follow the curves on which its conditions change. A load must be exact."""
    domain, cells = space.domain, space.elements.cells
    curved = {node for own in problem.conditions for node in own.comparisons if len(symbols_of(node, "coordinate")) > 1}
    regions = [Inequalities(node, domain.dimension) for node in sorted(curved, key=str)]
    surfaces = [own for region in regions for own in region.surfaces if own not in domain.surfaces]
    near = np.unique(cells[[patch.element for patch in patches]]) if surfaces else cells[:0]
    low, high = space.boxes.low[near], space.boxes.high[near]
    if not len(
        met := np.flatnonzero(np.any([np.zeros(len(near), bool), *(own.meets(low, high) for own in surfaces)], axis=0))
    ):
        return patches
    found = on_boundary(
        Boxes(domain.cut_by(regions), low[met], high[met], 2 * space.counts[near[met]], space.boxes.spare)
    )
    names = [axis + end for axis in domain.axes for end in SIDES]
    sides = np.argmax(
        [*(on_piece(domain, name, found.points, found.normals) for name in names), 0 * found.box + 0.5], axis=0
    )
    axis = [patch for patch in patches if patch.side == "rmin" and not domain.low[0]]  # which is no part of `all`
    patches = [patch for patch in patches if cells[patch.element] not in near[met] or any(patch is own for own in axis)]
    for (cell, zone, side), rows in row_groups(
        near[met][found.box], found.zones & (1 << len(domain.materials)) - 1, sides
    ):
        if (element := space.element_of.get((cell, zone))) is not None and (measure := found.weights[rows].sum()) > 0:
            places = 2 * (found.points[rows] - space.partition.centres[cell]) / space.partition.widths[cell]
            rule = Rule(places, found.weights[rows] / measure)
            patches.append(Patch(element, rule, measure, found.normals[rows], [*names, ""][side]))
    return patches


class Boundary:
    """The points of the boundary. Those that are `free` of load have t = 0 and add nothing, and are mostly left out."""

    def __init__(self, problem: Problem, mesh: Mesh, patches: Patches, free: bool = False):
        self._channels = 1 + problem.domain.dimension, problem.components
        applies = coverage(problem, patches) if len(patches) else np.zeros((len(problem.conditions), 0), bool)
        counts = np.array([len(own.form) for own in problem.conditions], int) @ applies
        on_the_axis = mesh.metric(patches.inputs.points) < 1e-30
        if ((counts != problem.components) & ~(on_the_axis & (counts < problem.components))).any():
            raise Unsuited
        natural = [self._is_natural(problem, index, patches.inputs, own) for index, own in enumerate(applies)]
        busy = applies[~np.array(natural, bool)].any(axis=0) | free
        kept = np.flatnonzero(patches.total(1 * busy)) if len(patches) else np.zeros(0, int)
        self._applies = applies[:, ranges(patches.first[kept], patches.counts[kept])]
        self.patches = patches = Patches(patches.elements, [patches.items[k] for k in kept.tolist()])
        self.at, self.element = patches.inputs, patches.at_points(patches.element)
        self.normals = self.at.points if self.at.normals is None else self.at.normals
        self.weights = patches.weights * mesh.metric(self.at.points)
        self.tables = [mesh.pieces[patch.element].modes.at(patch.rule) for patch in patches.items]
        own = [mesh.own[element] for element in patches.element.tolist()]
        self.values = Blocks(self.tables, spans(patches.first), own, (len(self.weights), mesh.cells))

    def _is_natural(self, problem: Problem, index: int, at: Inputs, applies: Array) -> bool:
        if len(problem.conditions[index].form) != problem.components or not problem.homogeneous(index):
            return False
        rows = np.flatnonzero(applies)[:: 1 + applies.sum() // _SAMPLES]
        only = np.repeat(np.eye(len(problem.conditions), dtype=bool)[:, [index]], len(rows), axis=1)
        return not any(own.any() for own in _split(problem, at[rows], only, np.zeros((len(rows), *self._channels))))

    def split(self, problem: Problem, channels: Array) -> Split:
        return _split(problem, self.at, self._applies, channels)


def _split(problem: Problem, at: Inputs, applies: Array, channels: Array) -> Split:
    """The points run along the last axis here, which makes products of such small matrices many times faster."""
    count, width, components = channels.shape
    values, slopes = np.zeros((components, count)), np.zeros((components, width, components, count))
    if not count:
        return Split(slopes[:, 0].T, values.T, values.T, np.moveaxis(slopes, -1, 0))
    assert problem.divergence and at.normals is not None
    (derived, straight), filled = np.zeros((2, components, count), bool), np.zeros(count, int)
    channels, normals = np.ascontiguousarray(np.moveaxis(channels, 0, -1)), np.ascontiguousarray(at.normals.T)
    for condition, own in zip(problem.conditions, applies):
        form, rows = condition.form, np.flatnonzero(own)
        orders = np.bincount(form.equation_of, form.orders.sum(axis=1), len(form))
        for first, chosen in groups(filled[rows]):
            part, slots = rows[chosen], slice(first, first + len(form))
            values[slots, part], slopes[slots, ..., part] = _linearised(form, at[part], channels[..., part])
            derived[slots, part], straight[slots, part] = orders[:, None] > 0, (orders[:, None] > 0) & form.linear
        filled[rows] += len(form)
    normal = np.einsum("jn,ejcn->ecn", normals, slopes[:, 1:])
    solver = _right_inverse(normal, derived)
    if not problem.linear:  # W varies, as in k(u) dn(u) for dn(u) = 0. That has no slope once the condition is met
        change = -_times(solver, values * straight)
        channels[1:] += normals[:, None] * change
        values += _times(normal, change)
    holding = slopes[:, 0] * ~derived[:, None]
    inverse = _right_inverse(holding, (np.arange(components)[:, None] < filled) & ~derived)
    held, gaps = _times(inverse, holding), -_times(inverse, values)
    flux, stiffness = (
        np.einsum("jn,j...n->...n", normals, own[components:].reshape(width - 1, components, *own.shape[1:]))
        for own in _linearised(problem.divergence.form, at, channels)
    )
    flux, stiffness = flux - _times(held, flux), stiffness - _times(held, stiffness)
    conormal = np.einsum("jn,ejcn->ecn", normals, stiffness[:, 1:])
    mix, sizes = _times(conormal, solver), _ROUNDING * np.abs(stiffness).max(axis=(1, 2), keepdims=True)
    if problem.linear and (np.abs(conormal - _times(mix, normal)) > 1e3 * sizes[:, 0])[..., filled == components].any():
        raise Unsuited  # the conditions leave a part of the flux open
    left = stiffness - _times(mix, slopes)
    left[:, 1:] *= np.abs(left[:, 1:]) > sizes
    return Split(*(np.moveaxis(own, -1, 0).copy() for own in (held, gaps, flux - _times(mix, values), left)))


def _times(matrices: Array, others: Array) -> Array:
    return np.asarray(np.einsum("ijn,j...n->i...n", matrices, others))


def _right_inverse(matrices: Array, used: Array) -> Array:
    """Of square matrices A, of which only the `used` rows are not zero. If C A = Q by Gram-Schmidt, it is Q^T C."""
    size = len(used)
    rows = np.concatenate([matrices, used * np.eye(size)[..., None]], axis=1)  # [A, I], and then [Q, C]
    for index, row in enumerate(rows):
        before = np.sqrt((row[:size] ** 2).sum(axis=0))
        for earlier in 2 * list(rows[:index]):
            row -= (row[:size] * earlier[:size]).sum(axis=0) * earlier
        if ((norms := np.sqrt((row[:size] ** 2).sum(axis=0))) <= _INDEPENDENT * before)[used[index]].any():
            raise Unsuited
        row /= np.where(used[index], norms, 1)
    return _times(rows[:, :size].swapaxes(0, 1), rows[:, size:])
