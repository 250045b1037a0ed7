import math

import numpy as np
import pytest
from helpers import SQUARE, poisson, space_on, study_of
from scipy import stats

from piranns_cli.arrays import along, lattice
from piranns_cli.space.features.family import Family
from piranns_cli.space.features.networks import ACTIVATIONS, draw
from piranns_cli.space.features.quadrature import Rule, gauss
from piranns_cli.space.fields.field import fitted


@pytest.mark.parametrize("count", [1, 2, 3, 14, 37, 400])
def test_gauss_points_integrate_every_degree_below_twice_their_number(count):
    nodes, weights = gauss(count)
    assert (np.diff(nodes) > 0).all()
    means = weights @ np.polynomial.legendre.legvander(nodes, 2 * count - 1)
    assert means == pytest.approx(np.eye(2 * count)[0], abs=5e-15)


@pytest.mark.parametrize("sampling", ["uniform", "stratified"])
@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_draws_are_uniform_on_the_ball_and_the_interval(sampling, dimension):
    network = draw("tanh-bump", 4000, 6.0, dimension, sampling, np.random.default_rng(0))
    radii = np.linalg.norm(network.A, axis=1)
    assert radii.max() <= 3 and np.abs(network.B).max() <= 6
    assert stats.kstest((radii / 3) ** dimension, "uniform").pvalue > 0.01
    assert stats.kstest(network.B, "uniform", (-6, 12)).pvalue > 0.01
    assert pytest.approx(9 / (dimension + 2) * np.eye(dimension), abs=0.15) == network.A.T @ network.A / 4000


def test_stratified_draws_put_one_point_in_each_stratum():
    network = draw("gaussian", 64, 2.0, 1, "stratified", np.random.default_rng(0))
    assert (np.histogram2d(network.A[:, 0], network.B, 8, [[-1, 1], [-2, 2]])[0] == 1).all()


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("tanh-bump", lambda z: np.tanh(z + 0.5) - np.tanh(z - 0.5)),
        ("gaussian", lambda z: np.exp(-z * z)),
        ("sin", np.sin),
    ],
)
def test_activations_and_their_derivatives(name, function):
    z, activation = np.linspace(-3, 3, 41), ACTIVATIONS[name]
    assert activation(z, 0) == pytest.approx(function(z))
    for order in range(5):
        slope = (activation(z + 1e-5, order) - activation(z - 1e-5, order)) / 2e-5
        assert activation(z, order + 1) == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize(("dimension", "M"), [(2, 0.01), (2, 19), (3, 4), (4, 0.2)])
def test_series_of_sine_features_agree_with_the_sines(dimension, M):
    random = np.random.default_rng(0)
    network, points = draw("sin", 500, M, dimension, "uniform", random), random.uniform(-1, 1, (2500, dimension))
    weights, grid = random.normal(size=(1, 500)), list(points[:3].T)
    for order in range(4):
        orders, chain = along(1, order, dimension), network.A[:, 1] ** order
        plain, on_grid = (np.sin(x @ network.A.T + network.B + order * np.pi / 2) for x in (points, lattice(grid)))
        first, second = network.sums(np.array([weights, -weights]), [points, points[:70]], (orders,))
        pairs = [
            (network.activations(points, order) * network.slopes(orders), plain * chain),
            (network.on_grid(grid, order) * network.slopes(orders), on_grid * chain),
            (first[0], weights * chain @ plain.T),
            (second[0], -weights * chain @ plain[:70].T),
        ]
        assert all(np.abs(found - expected).max() < 2e-14 * np.abs(expected).max() for found, expected in pairs)


def test_draws_are_shared_or_one_for_each_element():
    grades, cells = np.array([30, 30]), np.array([[0], [1]])
    shared, own = (Family(1, "tanh-bump", False, 2.0, shared=s).bases(grades, cells) for s in (True, False))
    assert shared[0] is shared[1] and not np.isin(own[0].network.B, own[1].network.B).any()


@pytest.mark.parametrize(("dimension", "degree"), [(1, 14), (2, 6), (2, 14), (3, 6)])
def test_chosen_bases_are_orthonormal_and_hold_linear_functions_to_rounding(dimension, degree):
    (basis,) = Family(dimension).bases(np.array([degree]), np.zeros((1, 1), int))
    table, linear = basis.table(basis.rule, (0,) * dimension), 1 + basis.rule.points[:, 0]
    assert table.T @ (basis.rule.weights[:, None] * table) == pytest.approx(np.eye(basis.rank), abs=1e-12)
    points = np.random.default_rng(0).uniform(-1, 1, (50, dimension))
    found = basis.network.activations(points, 0) @ (basis.to_weights @ (linear @ basis.fitter))
    assert found == pytest.approx(1 + points[:, 0], abs=1e-11)


@pytest.mark.parametrize(("by_degree", "grade"), [(True, 9), (True, 16), (False, 40)])
def test_output_weights_give_back_their_coefficients(by_degree, grade):
    """The highest modes are noisy, and none of that may come from the far larger low ones."""
    (basis,) = Family(2, by_degree=by_degree).bases(np.array([grade]), np.zeros((1, 1)))
    coefficients = np.random.default_rng(0).normal(size=basis.rank) * basis.noise.min() / basis.noise
    assert basis.from_weights(basis.to_weights @ coefficients) == pytest.approx(coefficients, abs=1e-11)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_tables_of_values_and_derivatives_agree_to_rounding(dimension):
    """For (1 + a . x)^10, at scattered points, however often a table is asked for."""
    random = np.random.default_rng(0)
    (basis,), slopes = (
        Family(dimension).bases(np.array([10]), np.zeros((1, 1), int)),
        random.uniform(0.1, 0.3, dimension),
    )
    coefficients = ((1 + basis.rule.points @ slopes) ** 10 @ basis.fitter)[None]
    rule = Rule(random.uniform(-1, 1, (99, dimension)), np.ones(99))
    for order in range(5):
        orders = along(dimension - 1, order, dimension)
        exact = math.perm(10, order) * slopes[-1] ** order * (1 + rule.points @ slopes) ** (10 - order)
        first, *others = (basis.values(coefficients, rule, orders)[0] for _ in range(50))
        assert first == pytest.approx(exact, abs=1e-12 * 30**order) and (first == others).all()
        assert basis.table(rule, orders) @ coefficients[0] == pytest.approx(first, abs=1e-12 * 30**order)


def test_the_misfit_is_that_of_the_stored_networks():
    """On whole cells and on cut ones, for a function that the degree barely resolves."""
    domain = study_of(poisson("x", domain=SQUARE | {"remove": {"hole": "x^2 + y^2 < 0.4"}})).problem.domain
    space = space_on(domain, 2, 14)
    points = space.interior.inputs.points
    coefficients = space.fit(np.sin(25 * points @ [1, 0.7])[None])
    field, squares = fitted(space, coefficients)
    found = field.on_elements(space.interior.at_points(space.interior.element), points, [(0, 0)])[0]
    measured = space.interior.mean((found - space.values(coefficients)) ** 2)
    assert space.cut.any() and not space.cut.all()
    assert np.abs(np.log10(squares / measured)).max() < 1.5  # both are rounding, and agree only in its size
