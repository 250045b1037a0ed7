"""The conditions as they are written, turned at each point into values that are held and fluxes that are given.

Those without derivatives, h(u) = 0, hold the components P u, where P projects on the rows of H = dh/du. The trace there
differs from u by -H^+ h(u). The others, g = 0, give the rest of the flux: t = (I - P) F . n - W g, with W chosen so
that t is free of the normal derivative. The true solution has g = 0, and so t is its flux however they were written.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, groups, ranges
from piranns_cli.forms.discretisation import Unsuited
from piranns_cli.forms.energy.mesh import Mesh, spans
from piranns_cli.linalg.blocks import Blocks
from piranns_cli.problem.forms import Form
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.boundary import coverage
from piranns_cli.space.patches import Patches

_INDEPENDENT = 1e-10  # the determinant of conditions of norm one that repeat each other
_ROUNDING = 1e-11  # of the flux's own slopes: what is left of those that cancel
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


class Boundary:
    """The points of the boundary, without those that are free of load: there t is zero, and there is nothing to add."""

    def __init__(self, problem: Problem, mesh: Mesh, patches: Patches):
        self._channels = 1 + problem.domain.dimension, problem.components
        applies = coverage(problem, patches) if len(patches) else np.zeros((len(problem.conditions), 0), bool)
        counts = np.array([len(own.form) for own in problem.conditions], int) @ applies
        on_the_axis = mesh.metric(patches.inputs.points) < 1e-30
        if ((counts != problem.components) & ~(on_the_axis & (counts < problem.components))).any():
            raise Unsuited
        natural = [self._is_natural(problem, index, patches.inputs, own) for index, own in enumerate(applies)]
        busy = applies[~np.array(natural, bool)].any(axis=0)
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
    if problem.linear and (np.abs(conormal - _times(mix, normal)) > 1e4 * sizes[:, 0])[..., filled == components].any():
        raise Unsuited  # the conditions leave a part of the flux open
    left = stiffness - _times(mix, slopes)
    left[:, 1:] *= np.abs(left[:, 1:]) > sizes
    return Split(*(np.moveaxis(own, -1, 0).copy() for own in (held, gaps, flux - _times(mix, values), left)))


def _times(matrices: Array, others: Array) -> Array:
    return np.asarray(np.einsum("ijn,j...n->i...n", matrices, others))


def _right_inverse(matrices: Array, used: Array) -> Array:
    """A^T (A A^T)^-1 for square matrices, of which only the `used` rows are not zero."""
    norms = np.where(used, np.sqrt((matrices**2).sum(axis=1)), 1)[:, None]
    if not (norms > 0).all():
        raise Unsuited
    unit, identity = matrices / norms, np.eye(len(used))[..., None]
    grams = _times(unit, unit.swapaxes(0, 1)) + ~used * identity
    if len(skew := np.flatnonzero((np.abs(grams - identity) > 1e-14).any(axis=(0, 1)))):
        if (np.linalg.det(own := np.moveaxis(grams[..., skew], -1, 0)) < _INDEPENDENT).any():
            raise Unsuited
        unit[..., skew] = np.moveaxis(np.linalg.solve(own, np.moveaxis(unit[..., skew], -1, 0)), 0, -1)
    return np.asarray((unit / norms).swapaxes(0, 1))
