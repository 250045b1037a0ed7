"""Components that the equations fix only up to a constant, or in time up to a function of t.

One is held at a point while solving, which leaves the loss unchanged, and given mean zero afterwards.
"""

import numpy as np

from piranns_cli.arrays import Array, groups
from piranns_cli.forms.rows import FormRows
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import sampled
from piranns_cli.space.features.polynomials import legendre_values
from piranns_cli.space.features.quadrature import Rule, gauss
from piranns_cli.space.patches import Patch, Patches
from piranns_cli.space.space import Space


def anchors(problem: Problem, space: Space, start: Array | None) -> list[FormRows]:
    """Rows that keep the floating components at their starting values at one place."""
    if problem.anchor is None:
        return []
    rows = FormRows(problem.anchor, anchor_patches(space, among=holding(problem, space)))
    rows.target = rows.residuals(start)
    return [rows]


def pins(problem: Problem, space: Space) -> list[FormRows]:
    """Rows that hold components at points: see `Found`. Their targets are the loss's to set."""
    underived = (0,) * problem.domain.dimension
    forms = [
        Form([Equation(sampled("unknown", int(k), underived), ("constraints",))], ()) for k in problem.found.pins[:, 0]
    ]
    return [FormRows(form, anchor_patches(space, pin[1:])) for form, pin in zip(forms, problem.found.pins)]


def holding(problem: Problem, space: Space) -> Array:
    """(elements,) those on which the floating components exist."""
    return np.asarray(problem.exists(space.elements.zones)[problem.floating].all(axis=0))


def anchor_patches(space: Space, place: Array | None = None, among: Array | bool = True) -> Patches:
    """One point of space, through all times. By default it is in the middle of the largest element `among` some."""
    elements, interior, time = space.elements, space.interior, space.domain.time
    if place is None:
        largest = int(np.argmax(interior.measures * among))
        points = interior.inputs.points[interior.first[largest] : interior.first[largest + 1]]
        place = points[np.argmin(np.linalg.norm((points - points.mean(axis=0)) / elements.widths[largest], axis=1))]
    reference = 2 * (place - elements.centres) / elements.widths
    holders = (np.abs(reference[:, :time]) < 1).all(axis=1) & (elements.zones == space.domain.zones(place[None]))
    patches = []
    for j in np.flatnonzero(holders).tolist():
        nodes, weights = gauss(1 if time is None else elements.bases[j].points)
        line = np.tile(reference[j], (len(nodes), 1))
        if time is not None:
            line[:, time] = nodes
        across = np.argmin(elements.widths[j, :time])
        area = np.delete(elements.widths[j], across).prod()
        patches.append(Patch(j, Rule(line, weights), area, np.eye(len(place))[across]))
    return Patches(elements, patches)


def remove_means(problem: Problem, space: Space, coefficients: Array) -> None:
    """Give the floating components mean zero over space, in place."""
    if not problem.floating:
        return
    values, weights = space.values(coefficients[problem.floating]), space.interior.weights
    exists = space.interior.at_points(problem.exists(space.elements.zones)[problem.floating])
    both = np.vstack([values * exists, exists])
    integrals = (both @ weights)[:, None] if problem.domain.time is None else _spatial_integrals(space, both)
    coefficients[problem.floating] -= space.fit(exists * integrals[: len(values)] / integrals[len(values) :])


def _spatial_integrals(space: Space, values: Array) -> Array:
    """The integral over space of each row, at the time of every interior point."""
    interior, elements = space.interior, space.elements
    times, total = interior.inputs.points[:, -1], np.zeros(values.shape)
    spans = np.column_stack([elements.centres[:, -1], elements.widths[:, -1], space.counts[elements.cells]])
    distinct, span_of = np.unique(spans, axis=0, return_inverse=True)
    for span, own in groups(interior.at_points(span_of.ravel())):
        centre, width, count = distinct[span]
        reference = 2 * (times - centre) / width
        series = (values * interior.weights)[:, own] @ legendre_values(reference[own], int(count) - 1) / width
        during = np.abs(reference) < 1
        total[:, during] += series @ legendre_values(reference[during], int(count) - 1).T
    return total
