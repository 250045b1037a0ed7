"""Where a nonlinear solve starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.forms.discretisation import Discretisation
from piranns_cli.forms.formulation import Formulation
from piranns_cli.forms.rows import FormRows
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem
from piranns_cli.space.faces import Contacts
from piranns_cli.space.space import Space


def begin(
    formulation: Formulation,
    problem: Problem,
    space: Space,
    before: Array | None = None,
    scales: Array | None = None,
    contacts: Contacts | None = None,
) -> tuple[Discretisation, Array | None]:
    """The loss, and the first of the possible starts at which it is finite and the equations keep their order."""
    if problem.linear:
        return formulation.loss(problem, space, scales, None, contacts), None
    degenerate, errors, orders = [], [], problem.pde.orders.sum(axis=1)
    for values in _starts(problem, space, before):
        start = space.fit(values * _exists(problem, space))
        if values is before:
            start = _on_one_side(problem, space, values, start)
        try:
            loss = formulation.loss(problem, space, scales, start, contacts)
        except InputError as error:
            errors.append(error)
            continue
        if values is before or loss.pde.means()[orders == orders.max()].any():
            return loss, start
        degenerate.append((loss, start))
    if degenerate:
        return degenerate[0]
    raise errors[0]


def _exists(problem: Problem, space: Space) -> Array:
    return space.interior.at_points(problem.exists(space.elements.zones))


def _on_one_side(problem: Problem, space: Space, values: Array, start: Array) -> Array:
    """Between its old points a solution may have crossed a pole or a root. Flatten it on the elements where it did."""
    interior, barriers = space.interior, problem.pde.barriers
    for kept in (0.99, 0.9, 0.5, 0.0) if barriers.expressions else ():
        levels = FormRows(problem.pde, interior).barriers(start)
        sides = np.sign(np.sign(np.nan_to_num(levels)) @ interior.weights)[:, None]
        crossed = interior.at_points(interior.total(~(levels * sides >= 0).all(axis=0) * 1) > 0)
        if not crossed.any():
            break
        means = interior.at_points(interior.mean(values))
        start = space.fit(values := np.where(crossed, means + kept * (values - means), values))
    return start


def other_starts(problem: Problem, space: Space) -> Iterator[Array]:
    """Coefficients to try if the first start leads nowhere. A user's guess is respected."""
    sizes = (1, 30, 1000, -1, -30) if any(form.barriers.expressions for form in problem.forms) else (1, 30, 1000)
    return (space.fit(size * _tilted(problem, space) * _exists(problem, space)) for size in sizes if not problem.guess)


def _starts(problem: Problem, space: Space, before: Array | None) -> Iterator[Array]:
    points = space.interior.inputs.points
    if before is not None:
        yield before
    if problem.guess and np.isfinite(guess := problem.guess(points)).all():
        yield guess
    elif (initial := _initial_values(problem, space)) is not None:
        yield initial
    yield np.outer(_held(problem, space, 1.0) & ~_held(problem, space, 0.0), np.ones(len(points)))
    yield from (size * _tilted(problem, space) for size in (1, 0.3))


def _held(problem: Problem, space: Space, level: float) -> Array:
    """(components,): whether an equation or a condition notices a constant added to each, when all are at `level`.

    Radiation does not at zero, and rounding would choose the sign of the temperature. So that starts at one.
    """
    at, held = space.interior.inputs[space.interior.first[:-1]], np.zeros(problem.components, bool)
    for form in (problem.pde, *(condition.form for condition in problem.conditions)):
        jets = {jet: np.full(len(at.points), level * (not any(jet.orders))) for jet in form.coefficients.jets}
        slopes = form.coefficients(replace(at, normals=np.ones(at.points.shape), unknowns=jets))
        held[form.component_of[slopes.any(axis=1) & ~form.orders.any(axis=1)]] = True
    return held


def _tilted(problem: Problem, space: Space) -> Array:
    """Neither zero nor flat, since either can make the coefficients of an equation vanish."""
    unit = (space.interior.inputs.points - problem.domain.low) / problem.domain.extent
    return np.tile(1 + unit.mean(axis=1) / 2, (problem.components, 1))


def _initial_values(problem: Problem, space: Space) -> Array | None:
    """The initial data held constant in time, for the components that a condition gives outright."""
    initial = problem.initial
    if initial is None:
        return None
    form, at = initial.form, space.interior.inputs
    points = at.points.copy()
    points[:, -1] = problem.start
    places = (points - problem.domain.low) / problem.domain.extent @ np.sqrt([2, 3, 5, 7][: points.shape[1]])
    distinct, first, inverse = np.unique(places, return_index=True, return_inverse=True)
    at = Inputs(points[first], None, at[first].zones, dict.fromkeys(form.residuals.jets, np.zeros(len(distinct))))
    residuals = form.residuals(at)
    values = np.zeros((problem.components, len(distinct)))
    for (equation, component, orders), slope in zip(form.terms, form.coefficients(at)):
        if not any(orders) and np.sum(form.equation_of == equation) == 1:
            values[component] = -residuals[equation] / np.where(slope == 0, np.inf, slope)
    return np.nan_to_num(values[:, inverse])
