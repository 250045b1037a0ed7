"""The state and the partition that a march starts from."""

import numpy as np

from piranns_cli.adapt.context import Context
from piranns_cli.adapt.initial.islands import Islands
from piranns_cli.adapt.initial.narrow import singular_planes
from piranns_cli.adapt.initial.partition import starting_grid
from piranns_cli.adapt.initial.rough import Unresolved, initial_data
from piranns_cli.arrays import Array
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.geometry.facets import crowded_axes
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_MOST_CELLS = {1: 3000, 2: 1000, 3: 100}  # to which the initial data alone may refine
_NEWTON_STEPS = 50


def initial_values(problem: Problem, points: Array, zones: Array | None) -> Array:
    """(time derivatives, components, points): the initial conditions, solved at each point by Newton's method."""
    assert problem.initial
    form, axes = problem.initial.form, problem.domain.dimension - 1
    points = np.column_stack([points[:, :axes], np.full(len(points), problem.start)])
    zones = None if zones is None else zones | problem.domain.switches(points)
    # See `starts_pointwise`: unknowns under space derivatives start at zero.
    idle = {term.component for term in form.terms if any(term.orders[:-1])}
    jets = sorted({Jet(term.component, term.orders) for term in form.terms})
    free = np.array([jet.source not in idle for jet in jets])
    values = np.full((len(jets), len(points)), 0.0 if form.linear else 1.0)
    for _ in range(1 if form.linear else _NEWTON_STEPS):
        at = Inputs(points, None, zones, dict(zip(jets, values)))
        residuals = form.residuals.limit(at, lambda rows: points[rows] + 1e-10 * problem.domain.extent)
        slopes = form.coefficients(at[:1] if not form.coefficients.kinds else at)
        matrix = np.zeros((slopes.shape[1], len(form), len(jets)))
        for (equation, component, orders), slope in zip(form.terms, slopes):
            matrix[:, equation, jets.index(Jet(component, orders))] = slope
        matrix *= free
        rows = np.abs(matrix).max(axis=2, keepdims=True) + 1e-300
        values = values - (np.linalg.pinv(matrix / rows) @ (residuals.T[:, :, None] / rows))[:, :, 0].T
    state = np.zeros((problem.orders[:, -1].max(), problem.components, len(points)))
    for jet, own in zip(jets, values):
        if jet.orders[-1] < len(state) and jet.source not in idle:
            state[jet.orders[-1], jet.source] = own
    if problem.guess and not problem.linear:
        algebraic = problem.orders[:, -1] == 0
        state[0, algebraic] = np.nan_to_num(problem.guess(points))[algebraic]
    return np.nan_to_num(state) * (1 if zones is None else problem.exists(zones))


def initial_state(problem: Problem, space: Space) -> Array:
    values = initial_values(problem, space.interior.inputs.points, space.interior.inputs.zones)
    return space.fit(values.reshape(-1, values.shape[2])).reshape(*values.shape[:2], -1)


def first_partition(problem: Problem, context: Context, degree: int, accuracy: float, bends: Array) -> Partition:
    """One on which polynomials of `degree` follow the initial data, and the facets at `bends`."""
    domain, section, counts = problem.domain, problem.domain.section, context.method.partition
    assert section
    axes = domain.dimension - 1
    if not axes:
        return Partition.from_grid([np.array([0.0, 1.0])], 0)
    planes = [plane for plane in singular_planes(problem) if plane[0] < axes]
    grid = starting_grid(section.with_planes(planes), counts and counts[:-1])
    partition = Islands(section).resolved(Partition.from_grid(grid, degree))
    data = Unresolved(domain, initial_data(problem), degree, accuracy, accuracy, problem.start)
    span, most = (domain.low[-1], domain.high[-1]), min(_MOST_CELLS[axes], context.method.max_elements)
    rules = [
        lambda cells: context.narrow(problem).at_the_start(cells, degree),
        lambda cells: data(cells.during(axes, *span))[:, :axes],
        lambda cells: crowded_axes(bends, cells),
        lambda cells: cells.too_coarse(2, section.periodic),
    ]
    for rule in (*rules, rules[1]):
        partition = partition.refined_while(rule, most)
    return partition.restarted()
