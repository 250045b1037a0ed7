"""Boundary layers, found from the operator. Least squares smears a layer that it cannot resolve over the whole
domain, so the residual alone does not show where it is."""

from typing import Any

import numpy as np

from piranns_cli.adapt.refine import Plan
from piranns_cli.arrays import Array
from piranns_cli.solvers.loss import Loss
from piranns_cli.space.space import Space

_UNRESOLVED = 40  # an element this many layer thicknesses wide is graded,
_RESOLVED = 16  # until it is at most this many


def layer_thicknesses(loss: Loss) -> Array:
    """For each element, axis and side (elements, d, 2): how thin a layer the boundary there can have.

    With frozen coefficients, exp(r * distance) solves an equation if r is a root of its symbol along the normal,
    the other derivatives being those of a function that varies on the scale of the domain.
    """
    space, pde = loss.space, loss.problem.pde
    thickness = np.full((len(space), space.domain.dimension, 2), np.inf)
    flat = [patch for patch in loss.boundary.items if patch.rule.shared and patch.normals is not None]
    element = np.array([patch.element for patch in flat], np.int64)
    normals = np.array([patch.normals for patch in flat]).reshape(len(flat), space.domain.dimension)
    means = loss.pde.means(absolute=False)[:, element]
    for axis in range(space.domain.dimension)[: space.domain.time]:
        facing = np.flatnonzero(normals[:, axis])
        rates = np.tile(1j * np.pi / space.domain.extent, (len(facing), 1))
        rates[:, axis] = -normals[facing, axis] / space.domain.extent[axis]
        terms = means[:, facing] * np.prod(rates ** pde.orders[:, None], axis=2)
        for equation, component in {term[:2] for term in pde.terms if term.orders[axis] > 1}:
            own = (pde.equation_of == equation) & (pde.component_of == component)
            symbol = (pde.orders[own, axis] == np.arange(pde.orders[own, axis].max() + 1)[:, None]) @ terms[own]
            place: Any = element[facing], axis, (normals[facing, axis] > 0).astype(int)
            np.minimum.at(thickness, place, space.domain.extent[axis] / np.maximum(_fastest_decay(symbol), 1e-30))
    return thickness


def _fastest_decay(polynomials: Array) -> Array:
    """The largest -Re r among the roots of each column's polynomial, lowest power first."""
    degree, count = len(polynomials) - 1, polynomials.shape[1]
    regular = np.abs(polynomials[-1]) > 1e-14 * np.abs(polynomials).max(axis=0, initial=0)
    companions = np.tile(np.eye(degree, k=-1, dtype=complex), (count, 1, 1))
    companions[regular, :, -1] = -(polynomials[:-1, regular] / polynomials[-1, regular]).T
    return -np.linalg.eigvals(companions).real.min(axis=1)


def plan_layers(space: Space, thickness: Array) -> Plan | None:
    """Grade the elements that are far wider than a layer toward it; None if there are none."""
    partition, elements = space.partition, space.elements
    ratios = elements.widths[:, :, None] / thickness * partition.can_split()[elements.cells, :, None]
    wide = ratios > _UNRESOLVED
    if not wide.any():
        return None
    plan = Plan.nothing(partition)
    plan.axes[elements.cells] = wide.any(axis=2)
    plan.targets[elements.cells] += wide[:, :, 1] * partition.size[elements.cells]
    levels = np.ceil(np.log2(np.maximum(ratios.max(axis=2) / _RESOLVED, 2)))
    plan.levels[elements.cells] = np.where(wide.any(axis=2), levels, 30).min(axis=1) * wide.any(axis=(1, 2))
    return plan
