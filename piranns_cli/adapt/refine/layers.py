"""Boundary layers and waves, found from the operator.

Least squares smears a layer that it cannot resolve over the whole domain, and damps a wave away, so the
residual alone does not show them. With frozen coefficients, exp(r * distance) solves an equation if r is a
root of its symbol along that direction, the other derivatives being those of a function as wide as the domain.
"""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation
from piranns_cli.problem.problem import Problem
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_UNRESOLVED = 40  # an element this many layer thicknesses wide is graded,
_RESOLVED = 16  # until it is at most this many
_UNDAMPED = 0.1  # a root is a wave if its real part is below this share of its imaginary part


def exponents(problem: Problem, coefficients: Array, axis: int) -> Array:
    """The roots r along an axis, (n, roots), for the PDE's coefficients (terms, n). Padded with zeros."""
    pde, extent = problem.pde, problem.domain.extent
    rates = np.where(np.arange(len(extent)) == axis, 1, 1j * np.pi) / extent
    terms, roots = coefficients * np.prod(rates**pde.orders, axis=1)[:, None], [np.zeros((coefficients.shape[1], 1))]
    for equation, component in {term[:2] for term in pde.terms if term.orders[axis] > 1}:
        own = (pde.equation_of == equation) & (pde.component_of == component)
        degree = pde.orders[own, axis].max()
        symbol = (pde.orders[own, axis] == np.arange(degree + 1)[:, None]) @ terms[own]
        regular = np.abs(symbol[-1]) > 1e-14 * np.abs(symbol).max(axis=0, initial=0)
        companions = np.tile(np.eye(degree, k=-1, dtype=complex), (len(regular), 1, 1))
        companions[regular, :, -1] = -(symbol[:-1, regular] / symbol[-1, regular]).T
        roots.append(np.linalg.eigvals(companions) / extent[axis])
    return np.hstack(roots)


def wavenumbers(problem: Problem, coefficients: Array) -> Array:
    """(n, d): the fastest undamped oscillation along each axis."""
    roots = [exponents(problem, coefficients, axis) for axis in range(problem.domain.dimension)]
    return np.column_stack(
        [np.where(np.abs(r.real) < _UNDAMPED * np.abs(r.imag), np.abs(r), 0).max(axis=1) for r in roots]
    )


def layer_thicknesses(loss: Discretisation) -> Array:
    """For each element, axis and side (elements, d, 2): how thin a layer the boundary there can have."""
    domain = loss.space.domain
    thickness = np.full((len(loss.space), domain.dimension, 2), np.inf)
    # Under derivative conditions alone a layer is weak, and is left to the residual.
    holding = [rows for rows in loss.conditions.values() if not rows.form.orders.any(axis=1).all()]
    flat = [patch for rows in holding for patch in rows.patches.items if patch.rule.shared]
    element = np.array([patch.element for patch in flat], np.int64)
    normals = np.array([patch.normals for patch in flat]).reshape(len(flat), domain.dimension)
    means = loss.pde.means(absolute=False)
    for axis in range(domain.dimension)[: domain.time]:
        own, outward = element[normals[:, axis] != 0], normals[normals[:, axis] != 0, axis]
        decay = (exponents(loss.problem, means[:, own], axis).real * outward[:, None]).max(axis=1)
        thickness[own, axis, (outward > 0).astype(int)] = 1 / np.maximum(decay, 1e-300)
    return thickness


def hides_a_layer(space: Space, thickness: Array) -> Array:
    """(elements, d, 2): where an element is far wider than a layer at its side, and can be halved."""
    widths = space.elements.widths * space.partition.can_split()[space.elements.cells]
    return np.asarray(widths[:, :, None] > _UNRESOLVED * thickness)


def graded_toward_layers(space: Space, thickness: Array) -> Partition | None:
    """With the elements that are far wider than a layer graded toward it; None if there are none."""
    partition, wide = space.partition.restarted(), hides_a_layer(space, thickness)
    if not wide.any():
        return None
    widest = np.full((len(partition), *wide.shape[1:]), np.inf)
    np.minimum.at(widest, space.elements.cells, np.where(wide, _RESOLVED * thickness, np.inf))
    sides = np.stack([partition.low, partition.low + partition.size], axis=2)

    def too_wide(cells: Partition) -> Array:
        touches = np.stack([cells.low, cells.low + cells.size], axis=2) == sides[cells.parents]
        return np.asarray((touches & (cells.widths[:, :, None] > widest[cells.parents])).any(axis=2))

    return partition.refined_while(too_wide)
