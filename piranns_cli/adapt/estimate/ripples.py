"""The error that facets cause where they are not followed. No change from solve to solve shows it; see `facets.py`."""

import numpy as np

from piranns_cli.adapt.estimate.stability import SAFE
from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation, Weakest
from piranns_cli.forms.weights import RATE
from piranns_cli.problem.outline import SHARP
from piranns_cli.problem.outputs import INTEGRAL
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.fields.readings import Readings, Reduced
from piranns_cli.space.geometry.facets import Bends, bends_in, crowded_bends

_SWING = 0.25  # of the angle a: the gradient goes as |2 sin(pi s / l)|^(a / pi), which is 1 + 0.22 a between two bends
_SHIFT = 0.1  # of that curve, in angles times the ripple's height: a regular polygon has 0.05
_FEW = 4  # sharp bends across a cell show in its residual and its modes, as any corner does
_NEAREST = 1e-3  # of a facet: a derivative taken nearer to a vertex is at it, where it is zero or infinite


def solution_ripples(loss: Discretisation, local: Array, energy: Array, weakest: Weakest | None) -> Array:
    """(2, elements): the L2 error, and its far part, if the residuals `energy` are of facets; zero if they cannot be.

    `local` takes an error to reach h / RATE into its element, and a ripple's square reaches l / (4 pi). But facets also
    move the curve that the solution feels from afar, and that error fills the domain. Near a resonance and in a plate,
    their residual is taken to do its worst.
    """
    space, partition, cells = loss.space, loss.space.partition, loss.space.elements.cells
    if not len((bends := crowded_bends(space.domain.bends, partition)).cell):
        return np.zeros((2, len(space)))
    reach = partition.widths[bends.cell, :2].min(axis=1) / RATE
    near = np.minimum(bends.lengths / (4 * np.pi), reach)
    far = (_SHIFT * bends.angles) ** 2 * space.domain.extent[:2].max()
    errors = local * np.sqrt([bends.largest(depth / reach, partition)[cells] for depth in (near + far, far)])
    if weakest and (weakest.relative <= SAFE or loss.problem.order > 2):
        errors[:] = energy / weakest.smallest
    # A larger residual than their angle allows is one of equations that contradict each other.
    most = bends.largest(bends.angles, partition)[cells] * space.relative_widths
    return errors * (local < most * np.sqrt(space.interior.measures / space.volume))


class OutputRipples:
    """The errors that facets can cause in values at points and in maxima."""

    def __init__(self, problem: Problem, readings: Readings):
        self._field, self._reduced = readings.moments.field, list(readings.reduced.values())
        self._bends = bends = bends_in(problem.domain.bends, self._field.partition)
        self._errors = np.zeros((len(readings.outputs), len(bends.cell)))
        if len(bends.cell) and self._reduced:
            self._errors = readings.spread([_in_a_reading(problem, own, bends) for own in self._reduced])

    def by_element(self) -> Array:
        """(outputs, elements)"""
        return np.array([self._bends.largest(own, self._field.partition)[self._field.cells] for own in self._errors])

    def bends_to_follow(self, allowed: Array) -> Array:
        """Those that cause more than is `allowed` (outputs,), as `Domain.bends`, with the widest cells that do."""
        bends = self._bends
        if not len(bends.cell):
            return np.zeros((0, 4))
        distances = [_distances(own, bends) for own in self._reduced if _is_local(own) and not own.maxima]
        widths = np.clip(np.min([bends.lengths, *distances], axis=0), _NEAREST * bends.lengths, None)
        return np.column_stack([bends.points, bends.angles, widths])[(self._errors > allowed[:, None]).any(axis=0)]


def share_at_blunt_bends(loss: Discretisation, terms: Array) -> Array | float:
    """Of the `terms` (outputs, elements). Errors there fall so unevenly that a change is often far smaller."""
    space = loss.space
    if not len(space.domain.bends):
        return 0.0
    bends = bends_in(space.domain.bends, space.partition)
    blunt = bends.largest(1.0 * (bends.angles <= SHARP), space.partition)[space.elements.cells]
    return np.asarray(terms @ loss.worst_neighbour(blunt) / (terms.sum(axis=1) + 1e-300))


def _is_local(own: Reduced) -> bool:
    return own.reducer.kind != INTEGRAL and len(own.rule.element) > 0


def _distances(own: Reduced, bends: Bends) -> Array:
    return np.asarray(np.linalg.norm(bends.points - own.rule.places[0, :2], axis=1))


def _in_a_reading(problem: Problem, own: Reduced, bends: Bends) -> Array:
    if not _is_local(own):
        return np.zeros(len(bends.cell))
    swings = _SWING * bends.angles * _sizes(problem, own, np.minimum(bends.lengths, bends.widths))
    swings *= (bends.angles <= SHARP) | (_FEW * bends.lengths < bends.widths)
    if own.maxima:
        highest = np.full(len(own.moments.field.partition), -np.inf)
        np.fmax.at(highest, own.moments.field.cells, own.maxima.by_element)
        return np.maximum(swings * bends.crowded - np.maximum(own.values[-1] - highest[bends.cell], 0), 0)
    distances = _distances(own, bends)
    rippling = np.exp(-2 * np.pi * np.maximum(distances / bends.lengths - 0.5, 0))
    # A blunt bend hardly shows in the residual. Even alone, it is not followed nearer than its cell is wide.
    alone = np.maximum(1 - distances / bends.widths, 0) * (bends.angles <= SHARP)
    # At a distance d from a bend the gradient goes as d^(a / pi), which is off by a / pi times log(l / d).
    nearness = np.minimum(bends.lengths, bends.widths) / np.maximum(distances, _NEAREST * bends.lengths)
    return np.asarray(swings * np.where(bends.crowded, rippling, alone) * np.maximum(np.log(nearness), 1))


def _sizes(problem: Problem, own: Reduced, lengths: Array) -> Array:
    """(bends,) of the operand, if it is made of a ripple whose derivatives of half the order are as the solution's.

    Those turn with the normal: a temperature's gradient, a plate's curvature, and a pressure itself.
    """
    sizes, axes = np.zeros(len(lengths)), np.eye(problem.domain.dimension, dtype=int)[:2]
    for jet, slope in zip(own.reducer.jets, own.steepest):
        half = int(problem.orders[jet.source, :2].max()) // 2
        along = [Jet(jet.source, tuple(orders)) for orders in (half * axes).tolist()]
        size = np.linalg.norm(own.derivatives(along), axis=0).max()
        sizes += slope * size * (2 * np.pi / lengths) ** (sum(jet.orders[: own.moments.axes]) - half)
    return sizes
