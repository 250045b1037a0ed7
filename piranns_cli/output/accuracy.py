"""True errors, against `exact` or `reference`. They are reported, and no decision depends on them."""

from dataclasses import replace

import numpy as np

from piranns_cli.arrays import Array, along, placed
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem, Truth
from piranns_cli.space.features.family import degree_of_width
from piranns_cli.space.features.quadrature import Rule, gauss
from piranns_cli.space.fields.field import Field
from piranns_cli.space.fields.stepped import SteppedField
from piranns_cli.space.space import cell_boxes, quadrature

_BATCH = 100_000  # points


def error_squares(problem: Problem, truth: Truth, field: Field) -> Array:
    """(unknowns, 2, 2): in L2 and in H1, the squared norms of the error and of the true solution; nan if unknown."""
    squares = np.full((len(problem.unknowns), 2, 2), np.nan)
    if truth.reference_points is not None:
        times, points = field.partition.grid[-1], problem.into_box(truth.reference_points)
        later = points[:, -1] > times[0] if times[0] > problem.domain.low[-1] else True
        values = problem.joined(field.evaluate(problem.domain, points, [(0,) * points.shape[1]])[0])
        for k, reference in truth.reference.items():
            known = np.isfinite(values[k]) & later
            squares[k, 0] = np.sum(np.abs(values[k] - reference)[known] ** 2), np.sum(np.abs(reference[known]) ** 2)
    if truth.exact:
        against = _steps_against_exact if isinstance(field, SteppedField) else _against_exact
        squares[list(truth.exact)] = against(problem, truth, field)
    return squares


def relative_errors(squares: Array) -> tuple[float | None, float | None]:
    """The largest over the unknowns, in L2 and H1. An unknown that is truly zero is measured against the others."""
    errors = []
    for error, norm in squares.transpose(1, 2, 0):
        known = np.isfinite(error) & np.isfinite(norm)
        error, norm = error[known], norm[known]
        errors.append(float(np.sqrt(error / np.where(norm > 0, norm, norm.sum())).max()) if norm.any() else None)
    return errors[0], errors[1]


def _against_exact(problem: Problem, truth: Truth, field: Field) -> Array:
    """On more Gauss points than the solve had, and so on other ones."""
    partition, dimension = field.partition, problem.domain.dimension
    counts = np.full(len(partition), 4)
    counts[field.cells] = [_points_for(len(network.B), dimension) for network in field.networks]
    pieces, kinds = (
        quadrature(partition, cell_boxes(problem.domain, partition, counts), counts)[0],
        dict[tuple, list[int]](),
    )
    for element, piece in enumerate(zip(field.cells.tolist(), field.zones.tolist())):
        if piece in pieces:
            kinds.setdefault((pieces[piece][0], field.networks[element]), []).append(element)
    # For each unknown, of the error and of the truth: the squares of the value and of the gradient, and the integral.
    sums, volume = np.zeros((len(truth.exact), 3, 2), complex), np.zeros(len(truth.exact))
    for (rule, _), elements in kinds.items():
        for batch in np.array_split(elements, 1 + (len(elements) - 1) * len(rule.weights) // _BATCH):
            cells = field.cells[batch]
            points = placed(rule.points, partition.centres[cells], partition.widths[cells])
            measures = [pieces[cell, zone][1] for cell, zone in zip(cells, field.zones[batch])]
            weights = np.outer(measures, rule.weights).ravel()
            found = [problem.joined(values) for values in _values_and_gradients(field, batch, rule)]
            exists = np.repeat(problem.exists(field.zones[batch]), len(rule.weights), axis=1)
            volume += exists[[k * problem.parts for k in truth.exact]] @ weights
            for total, (k, formula) in zip(sums, truth.exact.items()):
                exact = np.where(exists[k * problem.parts], formula(Inputs(points)), 0)
                for column, values in enumerate((np.array([v[k] for v in found]) - exact, exact)):
                    squares = np.abs(values) ** 2 @ weights
                    total[:, column] += squares[0], squares[1:].sum(), values[0] @ weights
    if problem.domain.time is None:  # a constant that the problem leaves free is no error
        free = [k * problem.parts in problem.floating for k in truth.exact]
        offset = np.abs(sums[free, 2, 0]) ** 2 / volume[free]
        sums[free, 0, 0] = np.maximum(sums[free, 0, 0].real - offset, 1e-15 * offset)
    return np.cumsum(sums[:, :2].real, axis=1)


def _steps_against_exact(problem: Problem, truth: Truth, field: Field) -> Array:
    """The same for a march: on Gauss points of each element, at Gauss times of each step."""
    assert isinstance(field, SteppedField) and problem.domain.section
    axes, cells, modes = problem.domain.dimension - 1, field.partition, field.weights.shape[2]
    kept = slice(max(axes, 1))
    partition = replace(cells, grid=cells.grid[kept], low=cells.low[:, kept], size=cells.size[:, kept])
    count = (
        len(field.networks[0].B) // 3 + 6 if axes == 1 else _points_for(len(field.networks[0].B), axes) if axes else 1
    )
    counts = np.full(len(cells), count)
    pieces = quadrature(partition, cell_boxes(problem.domain.section, partition, counts), counts)[0]
    (nodes, shares), sums, lengths = gauss(modes + 1), np.zeros((len(truth.exact), 2, 2)), np.diff(field.times)
    times = (field.times[:-1, None] + lengths[:, None] * (nodes + 1) / 2).ravel()
    orders = [(0,) * (axes + 1), *(along(axis, 1, axes + 1) for axis in range(axes + 1))]
    for element, piece in enumerate(zip(field.cells.tolist(), field.zones.tolist())):
        if piece in pieces:
            rule, measure = pieces[piece]
            places = (partition.centres[piece[0]] + partition.widths[piece[0]] / 2 * rule.points)[:, :axes]
            found = problem.joined(field.on_grid(element, places, nodes, orders).swapaxes(0, 1))
            points = np.column_stack([np.tile(places, (len(times), 1)), np.repeat(times, len(places))])
            weights = np.outer(np.outer(lengths, shares), rule.weights * (measure if axes else 1)).ravel()
            exists = problem.exists(field.zones[[element]])[:: problem.parts, 0]
            for total, (k, formula) in zip(sums, truth.exact.items()):
                exact = np.where(exists[k], formula.given(problem.tables)(Inputs(points)), 0)
                for column, values in enumerate((found[k].reshape(exact.shape) - exact, exact)):
                    squares = np.abs(values) ** 2 @ weights
                    total[:, column] += squares[0], squares.sum()
    return sums


def _points_for(features: int, dimension: int) -> int:
    count = min(4 * features + 20, 1600) if dimension == 1 else degree_of_width(features, dimension) + 3
    return count + count % 2


def _values_and_gradients(field: Field, elements: Array, rule: Rule) -> list[Array]:
    """For elements with one network: (components, points) for the value, then for each derivative."""
    network, dimension = field.networks[elements[0]], field.partition.dimension
    weights = field.weights[:, field.first[elements, None] + np.arange(len(network.B))]  # (components, elements, N)
    halves, slope = field.partition.widths[field.cells[elements]] / 2, network.activations(rule.points, 1).T
    values = [weights @ network.activations(rule.points, 0).T]
    values += [(weights * network.slopes(along(a, 1, dimension)) / halves[:, [a]]) @ slope for a in range(dimension)]
    return [value.reshape(len(weights), -1) for value in values]
