"""What a solve has left undone, which its residual does not show.

It is the change that one more step of Gauss-Newton would make without damping, if the residual had the low moments
that it has at denser points. Those are on boundaries, interfaces and cut cells; `aliasing.py` has the whole cells.
"""

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.rows import FormRows
from piranns_cli.space.boundary import assign
from piranns_cli.space.faces import Contacts
from piranns_cli.space.features.polynomials import legendre_table
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space

_DENSITY = 1.25  # of the points along an axis. More would cost as much as the solve does on cut cells.
_SLOWEST = 1 / 3  # a: that of the flux at a corner where the solution goes as r^(1/6)
_MOMENTS = 2  # their degree: higher ones act only nearby, as the residual that is seen does


def leftover(step: Step, sizes: Array) -> float:
    """In L2, relative to the `sizes` of the unknowns. Infinite if denser points find a piece that the solve lacks.

    If the error of n points is c / n^a, it is the change over 1 - density^-a.
    """
    loss, space, problem, factors = step.loss, step.solution.space, step.problem, step.minimum.factors
    assert isinstance(loss, Loss)
    dense = Space(space.domain, space.partition, space.family, _DENSITY, space.boxes)
    contacts = Contacts(dense, merge=False, ends_of=sides_with_ends(loss))
    conditions = assign(problem, Patches.sorted(dense.elements, contacts.boundary))
    if dense.element_of != space.element_of or set(conditions) != set(loss.conditions):
        return np.inf
    # Each as the sides of an equation: at the solve's points, and at the denser ones.
    pairs = [([rows], [FormRows(rows.form, conditions[condition])]) for condition, rows in loss.conditions.items()]
    if loss.interface:
        sides = [FormRows(loss.interface[0].form, Patches(dense.elements, side)) for side in zip(*contacts.interfaces)]
        pairs.append((loss.interface, sides))
    if space.cut.any():
        pairs.append(([loss.pde], [FormRows(problem.pde, dense.cut_interior)]))
    unseen = [loss.disturbance(own[0], _unseen(own, denser, step), factors.jacobian) for own, denser in pairs]
    residual = step.minimum.residual - sum(unseen)
    change = step.centred(loss.coefficients(factors.solve(factors.jacobian.adjoint(residual))))
    size = step.relative_size(change, sizes)
    return float(extrapolation.earlier(size, _DENSITY**-_SLOWEST)) if np.isfinite(size) else np.inf


def sides_with_ends(loss: Loss) -> Array:
    """(cells, d, 2): the low and high sides on which a boundary or an interface lies. Any density finds the same."""
    cells, sides = loss.space.elements.cells, np.zeros((*loss.space.partition.low.shape, 2), bool)
    for patches in (loss.boundary, *(rows.patches for rows in loss.interface)):
        for patch in (patch for patch in patches.items if patch.is_flat):
            axis = np.argmax(patch.normals != 0)
            sides[cells[patch.element], axis, int(patch.rule.points[0, axis] > 0)] = True
    return sides


def _unseen(own: list[FormRows], denser: list[FormRows], step: Step) -> Array:
    """(equations, points): on each element, the polynomial that gives the residual the moments of the denser one."""
    patches, dense, coefficients = own[0].patches, denser[0].patches, step.solution.coefficients
    table, reached = _polynomials(patches), np.unique(dense.element)
    if not np.isin(reached, patches.element).all():
        return np.full((len(own[0].form), patches.first[-1]), np.nan)
    seen = _jump([rows.unweighted(step.minimum.residual) for rows in own])
    found = _jump([rows.residuals(coefficients) for rows in denser])
    moments = _moments(dense, found, _polynomials(dense)) - _moments(patches, seen, table)
    series, grams = np.zeros(moments.shape), _moments(patches, table, table)[reached]
    grams += 1e-8 * grams[:, :1, :1] * np.eye(len(table))  # on a face, some polynomials are combinations of the others
    series[reached] = moments[reached] @ np.linalg.inv(grams)
    return np.asarray(np.einsum("qem,mq->eq", series[patches.at_points(patches.element)], table))


def _jump(sides: list[Array]) -> Array:
    return sides[0] - sides[1] if len(sides) > 1 else sides[0]


def _polynomials(patches: Patches) -> Array:
    """(m, points)"""
    return legendre_table(patches.reference_points().T, _MOMENTS).T


def _moments(patches: Patches, values: Array, table: Array) -> Array:
    """(elements, n, m): on each element's patches, the integrals of functions (n, points) times the polynomials."""
    totals = np.zeros((len(patches.elements), len(values), len(table)))
    by_patch = np.array([patches.total(own * table) for own in values * patches.weights])
    np.add.at(totals, patches.element, by_patch.transpose(2, 0, 1))
    return totals
