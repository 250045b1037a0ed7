"""Which condition holds at which boundary point."""

from collections.abc import Collection

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Condition, Problem
from piranns_cli.space.features.quadrature import Rule
from piranns_cli.space.patches import Patch, Patches


def piece_masks(problem: Problem, boundary: Patches, names: Collection[str] | None = None) -> dict[str, Array]:
    """For each name that `boundary:` may use, its points. A point can be on a side and on a region at once.

    Regions and faces are dear, and with `names` they are left out unless one is among those.
    """
    domain, at = problem.domain, boundary.inputs
    assert at.normals is not None
    sides = np.array([patch.side for patch in boundary.items])
    masks = {side: boundary.at_points(sides == side) for side in sorted(set(sides.tolist()) - {""})}
    lateral = np.abs(at.normals[:, : domain.time]).sum(axis=1) > 0
    if any(names is None or name in names for name in domain.keep | domain.remove):
        widths = boundary.at_points(boundary.elements.widths[boundary.element].T).T
        beyond = at.points + at.normals * np.maximum(1e-8 * widths, 16 * domain.rounding)
        masks |= {name: excluded & lateral for name, excluded in domain.exclusions(beyond).items()}
    masks |= {
        name: own.holds(at.points, at.normals) & lateral
        for name, own in domain.faces.items()
        if names is None or name in names
    }
    on_the_axis = masks.get("rmin", False) & (domain.axes[0] == "r" and domain.low[0] == 0)
    return masks | {"all": lateral & np.logical_not(on_the_axis)}


def coverage(problem: Problem, boundary: Patches) -> Array:
    """(conditions, points): where each applies. Faces and narrowed pieces beat sides, then regions, then `all`."""
    names = {piece.name for condition in problem.conditions for piece in condition.pieces}
    masks, points = piece_masks(problem, boundary, names), boundary.inputs.points
    masks["all"] &= ~(inflow_speed(problem, boundary) < 0)
    return ranked(problem, masks, points)


def ranked(problem: Problem, masks: dict[str, Array], points: Array) -> Array:
    """The same from the points of each piece."""
    regions = {*problem.domain.keep, *problem.domain.remove}
    ranks = np.zeros((len(problem.conditions), len(points)), np.int8)
    for rank, condition in zip(ranks, problem.conditions):
        for piece in condition.pieces:
            mask = masks.get(piece.name, np.zeros(len(points), bool))
            mask = mask & piece.where.contains(points) if piece.where else mask
            precedence = 1 if piece.name == "all" else 3 if piece.name in regions else 4
            precedence += 2 * (piece.name in problem.domain.faces)
            precedence += (1 if piece.name == "all" else 2) * bool(piece.where)
            np.maximum(rank, precedence * mask, out=rank, casting="unsafe")
    return (ranks > 0) & (ranks == ranks.max(axis=0, initial=0))


def given_counts(problem: Problem, boundary: Patches, applies: Array) -> Array:
    """At each point, the equations that the file gives there and whose unknowns exist there."""
    counts = np.zeros(applies.shape[1], int)
    absent = ~boundary.at_points(problem.exists(boundary.elements.zones[boundary.element]))
    for condition, own in zip(problem.conditions, applies):
        for equation in range(0 if condition.implied else len(condition.form)):
            counts += own & ~absent[condition.form.component_of[condition.form.equation_of == equation]].any(axis=0)
    return counts


def inflow_speed(problem: Problem, boundary: Patches) -> Array:
    """For one linear first-order equation in time: how fast it carries values in at each point. Otherwise nan."""
    pde, normals = problem.pde, boundary.inputs.normals
    if problem.domain.time is None or len(pde) > 1 or not pde.linear or problem.order > 1:
        return np.full(boundary.first[-1], np.nan)
    velocity = pde.orders.T @ boundary.evaluate(pde.coefficients, {})  # (axes, points)
    with np.errstate(all="ignore"):
        return -(velocity.T * normals).sum(axis=1) / velocity[-1] * (-1 if problem.backward else 1)


def surplus(problem: Problem, boundary: Patches) -> Array:
    """The points with more conditions than an elliptic system of these orders takes.

    That is half the degree of its symbol's determinant, which is the heaviest matching of equations and components.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and needed only when a run makes no progress

    pde, orders = problem.pde, np.full((len(problem.pde), problem.components), -99)
    np.maximum.at(orders, (pde.equation_of, pde.component_of), pde.orders.sum(axis=1))
    given = given_counts(problem, boundary, coverage(problem, boundary))
    return boundary.inputs.points[2 * given > orders[linear_sum_assignment(orders, maximize=True)].sum() + 1]


def assign(problem: Problem, boundary: Patches) -> dict[Condition, Patches]:
    """The patches of each condition that has any."""
    assigned = {}
    for condition, applies in zip(problem.conditions, coverage(problem, boundary) if len(boundary) else ()):
        hits = boundary.total(applies.astype(np.int64))
        patches = [
            boundary.items[i] if hits[i] == boundary.counts[i] else _part(boundary, i, applies)
            for i in np.flatnonzero(hits).tolist()
        ]
        if patches:
            assigned[condition] = Patches.sorted(boundary.elements, patches)
    return assigned


def _part(boundary: Patches, index: int, applies: Array) -> Patch:
    patch, rows = boundary.items[index], slice(boundary.first[index], boundary.first[index + 1])
    assert boundary.inputs.normals is not None
    weights = patch.rule.weights[applies[rows]]
    rule = Rule(patch.rule.points[applies[rows]], weights / weights.sum())
    normals = boundary.inputs.normals[rows][applies[rows]]
    return patch._replace(rule=rule, measure=patch.measure * weights.sum(), normals=normals)


def conditions_needed(problem: Problem, boundary: Patches) -> Array:
    """At each point, one for every two orders of derivative that the equations have along the normal."""
    pde, normals, time = problem.pde, boundary.inputs.normals, problem.domain.time
    assert normals is not None
    generic = dict.fromkeys(pde.coefficients.jets, np.full(len(normals), 0.7))
    coefficients = np.nan_to_num(boundary.evaluate(pde.coefficients, generic), nan=1.0, posinf=1e100, neginf=-1e100)
    symbols: dict[tuple[int, int, int, int], Array] = {}
    for (equation, component, orders), coefficient in zip(pde.terms, coefficients):
        key = equation, component, sum(orders[:time]), sum(orders)
        symbols[key] = symbols.get(key, 0) + coefficient * np.prod(normals[:, :time] ** np.array(orders[:time]), axis=1)
    halves = np.zeros((len(pde), problem.components, len(normals)), int)
    for (equation, component, order, _), symbol in symbols.items():
        present = np.abs(symbol) > 1e-12 * np.abs(symbol).max()
        halves[equation, component] = np.maximum(halves[equation, component], order // 2 * present)
    return np.minimum(halves.max(axis=0).sum(axis=0), halves.max(axis=1).sum(axis=0))
