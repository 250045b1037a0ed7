"""What a solve has left undone, which its residual does not show.

It is the change that one more step of Gauss-Newton would make without damping, if the residual had the low moments
that it has at denser points. Those are on boundaries, interfaces and cut cells; `aliasing.py` has the whole cells.
"""

import numpy as np

from piranns_cli.adapt.solve import Step
from piranns_cli.arrays import Array, batched
from piranns_cli.solvers.rows import FormRows
from piranns_cli.space.boundary import assign
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches
from piranns_cli.space.polynomials import legendre_table
from piranns_cli.space.space import Space

_DENSITY = 1.25  # of the points along an axis. More would cost as much as the solve does on cut cells.
_SLOWEST = 1 / 3  # a: that of the flux at a corner where the solution goes as r^(1/6)
_MOMENTS = 2  # their degree: higher ones act only nearby, as the residual that is seen does


def leftover(step: Step, sizes: Array) -> float:
    """In L2, relative to the `sizes` of the unknowns. Infinite if denser points find a piece that the solve lacks.

    If the error of n points is c / n^a, it is the change over 1 - density^-a.
    """
    loss, space, problem, factors = step.loss, step.solution.space, step.loss.problem, step.minimum.factors
    dense = Space(space.domain, space.partition, space.family, _DENSITY, space.boxes)
    ends = [patch for patches in (loss.boundary, *(rows.patches for rows in loss.interface)) for patch in patches.items]
    on_faces = space.elements.cells[[patch.element for patch in ends if patch.is_flat]]
    contacts = Contacts(dense, merge=False, ends_of=np.isin(np.arange(len(space.partition)), on_faces))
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
    _, change = step.response(factors.jacobian.adjoint(residual))
    size = step.relative_size(change, sizes)
    return size / (1 - _DENSITY**-_SLOWEST) if np.isfinite(size) else np.inf


def _unseen(own: list[FormRows], denser: list[FormRows], step: Step) -> Array:
    """(equations, points): on each element, the polynomial that gives the residual the moments of the denser one."""
    patches, coefficients = own[0].patches, step.solution.coefficients
    tables = _polynomials(patches)
    seen, grams = _moments(patches, tables, [rows.unweighted(step.minimum.residual) for rows in own])
    residuals = [rows.patches.evaluate_once(rows.form.residuals, coefficients) for rows in denser]
    moments, reached = _moments(denser[0].patches, _polynomials(denser[0].patches), residuals)
    if (reached[:, 0, 0] * (grams[:, 0, 0] == 0)).any():
        return np.full((len(own[0].form), patches.first[-1]), np.nan)
    inverses = np.zeros(grams.shape)
    inverses[reached[:, 0, 0] > 0] = np.linalg.pinv(grams[reached[:, 0, 0] > 0], rcond=1e-8, hermitian=True)
    series = np.einsum("nij,enj->eni", inverses, moments - seen)[:, patches.element]
    parts = [series[:, run] @ table.T for (_, _, run), table in zip(patches.runs, tables)]
    return np.hstack([part.reshape(len(series), -1) for part in parts])


def _polynomials(patches: Patches) -> list[Array]:
    """On each run's rule."""
    return list(batched(lambda points: legendre_table(points, _MOMENTS), [rule.points for rule, _, _ in patches.runs]))


def _moments(patches: Patches, tables: list[Array], sides: list[Array]) -> tuple[Array, Array]:
    """Of the residual (equations, elements, m), and of the polynomials themselves (elements, m, m)."""
    residuals = sum(sign * side for sign, side in zip((1, -1), sides)) * patches.weights
    moments, grams = [], []
    for (rule, _, run), table in zip(patches.runs, tables):
        points = slice(patches.first[run.start], patches.first[run.stop])
        moments.append(residuals[:, points].reshape(len(residuals), -1, len(table)) @ table)
        grams.append(patches.measures[run, None, None] * (table.T * rule.weights @ table))
    by_patch = np.hstack(moments).swapaxes(0, 1)
    return _by_element(patches, by_patch).swapaxes(0, 1), _by_element(patches, np.vstack(grams))


def _by_element(patches: Patches, values: Array) -> Array:
    totals = np.zeros((len(patches.elements), *values.shape[1:]))
    np.add.at(totals, patches.element, values)
    return totals
