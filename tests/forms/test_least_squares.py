import numpy as np
import pytest
from helpers import SQUARE, graded, poisson, space_on, study_of

from benchmarks.everyday import INCLUSION
from benchmarks.families import FREE, PLANE_STRAIN
from piranns_cli.forms.emphasis import low_modes
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.nonlinear import Minimizer
from piranns_cli.forms.paper import paper_indicators
from piranns_cli.forms.weights import Penalties
from piranns_cli.linalg import lapack
from piranns_cli.space.features.family import Family
from piranns_cli.space.features.quadrature import Rule, face_rule, gauss, interior_rule
from piranns_cli.space.fields.field import fitted
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space
from piranns_cli.threads import using_threads

WAVE = "sin(5*x + 3*y)"
PAPER = Penalties(100, 100, 10)
CASES = {
    "hanging": poisson(WAVE),
    "variable": poisson(WAVE, pde="div((1 + x*y)*grad(u)) + dx(u) = w"),
    "complex": poisson(WAVE, pde="lap(u) + 30*u = w", boundary={"all": "dn(u) = 5*I*u"}),
    "complex materials": poisson(WAVE, pde="div(where(x < 0.4, 1, 2 + I*y)*grad(u)) + (30 + I)*u = w"),
    "two complex": {
        "unknowns": ["u", "v"],
        "domain": SQUARE,
        "pde": ["(1 + I*x)*lap(u) + 9*I*dx(v) = 1", "lap(v) + (20 - I)*u = x"],
        "boundary": {"all": ["dn(u) = I*v", "v = y"]},
    },
    "conjugate": poisson(WAVE, pde="lap(u) + 30*I*conj(u) = w"),
    "periodic": poisson(WAVE, SQUARE | {"periodic": ["x"]}),
    "cut": poisson(WAVE, SQUARE | {"remove": {"hole": "(x - 0.6)^2 + (y - 0.5)^2 < 0.04"}}),
    "materials": poisson(WAVE, pde="div(where(x + y < 0.9, 1, 50)*grad(u)) = 1"),
    "3D": poisson(WAVE, SQUARE | {"z": [0, 1]}),
}
SOLID = {
    "define": {"lam": "where(x < 0.5, 1, 3)"} | PLANE_STRAIN,
    "unknowns": ["v", "u"],
    "domain": SQUARE,
    "pde": ["div([sxx, sxy]) = 0", "1e6*div([sxy, syy]) = 1e6"],
    "boundary": {"xmin": ["u = 0", "v = 0"], "ymin": ["v = 0", "sxy = 5*u"], "all": FREE},
}


def paper_space(domain):
    return Space(domain, graded(domain, 2, 60, 0.3, 2), Family(domain.dimension, "tanh-bump", False, 2.0))


@pytest.mark.parametrize(
    ("case", "penalties"), [*((case, None) for case in CASES), ("hanging", PAPER), ("complex", PAPER), ("cut", PAPER)]
)
def test_the_sparse_solve_agrees_with_a_dense_one(case, penalties):
    problem = study_of(CASES[case]).problem
    domain = problem.domain
    space = paper_space(domain) if penalties else space_on(domain, 2, 4 if case == "3D" else 7, toward=0.3, levels=2)
    loss = Loss(problem, space, penalties)
    with using_threads(2):
        minimum = Minimizer(loss, {}).minimize(None)
        jacobian = minimum.factors.jacobian
        dense = np.column_stack([jacobian @ column for column in np.eye(jacobian.shape[1])])
    data = np.append(loss.residual(None, jacobian), np.zeros(jacobian.shape[1]))
    oracle = np.linalg.lstsq(np.vstack([dense, np.diag(jacobian.damping)]), -data, rcond=1e-16)[0]
    assert minimum.loss == pytest.approx(np.sum((dense @ oracle + data[: len(dense)]) ** 2), rel=1e-5)
    expected = space.values(oracle.reshape(minimum.coefficients.shape))
    assert space.values(minimum.coefficients) == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("case", ["complex", "complex materials", "two complex", "conjugate"])
def test_complex_factors_invert_the_normal_equations(case):
    problem = study_of(CASES[case]).problem
    loss = Loss(problem, space_on(problem.domain, 2, 6, toward=0.3, levels=2))
    factors = Minimizer(loss, {}).minimize(None).factors
    jacobian = factors.jacobian
    vector = np.random.default_rng(0).normal(size=jacobian.shape[1])
    image = jacobian @ vector
    assert loss.layout.traces.paired == (case != "conjugate")
    assert not any(np.tril(block.upper, -1).any() for block in factors.blocks)
    assert np.linalg.norm(jacobian @ factors.solve(jacobian.adjoint(image)) - image) < 1e-5 * np.linalg.norm(image)


def test_the_loss_and_the_indicator_are_the_papers():
    """Against the formulas of the paper, integrated face by face from the raw features."""
    problem = study_of(poisson("x*y", pde="-lap(u) = exp(x)*sin(9*y)")).problem
    space = paper_space(problem.domain)
    loss = Loss(problem, space, PAPER)
    minimum = Minimizer(loss, {}).minimize(None)
    field, (nodes, weights) = fitted(space, minimum.coefficients)[0], gauss(30)
    low, high = (space.elements.centres + sign * space.elements.widths / 2 for sign in (-1, 1))

    def jets(j, points):
        return field.on_element(j, points, [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2)])[:, 0]

    total, indicators = 0, np.zeros(len(space))
    for j, (a, b) in enumerate(zip(low, high)):
        points = a + (b - a) * (np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2) + 1) / 2
        residual = jets(j, points)[3:].sum(axis=0) + np.exp(points[:, 0]) * np.sin(9 * points[:, 1])
        square = np.prod(b - a) * np.outer(weights, weights).ravel() @ residual**2
        total, indicators[j] = total + square, np.sqrt(square)
        outside = [([-1, -1], [0, 2]), ([1, -1], [2, 2]), ([-1, -1], [2, 0]), ([-1, 1], [2, 2])]
        for k, (c, d) in enumerate([*zip(low, high), *outside]):
            start, stop = np.maximum(a, c), np.minimum(b, d)
            if (stop - start).min() == 0 < (length := (stop - start).max()):
                points = start + (stop - start) * (nodes[:, None] + 1) / 2
                other = jets(k, points) if k < len(space) else points.prod(axis=1)
                value, *slopes = length * (jets(j, points) - other)[:3] ** 2 @ weights
                gradient = sum(slopes) * (k < len(space))
                total += (100 * value + 10 * gradient) / (1 + (k < len(space)))
                indicators[j] += np.sqrt(value) + np.linalg.norm(b - a) * np.sqrt(gradient)
    assert minimum.loss == pytest.approx(total, rel=0.01)
    assert paper_indicators(loss, minimum.residual) == pytest.approx(indicators, rel=0.02)


def test_the_jacobian_is_the_derivative_of_the_residual():
    config = poisson(WAVE, pde="I*div((1 + abs(u)^2)*grad(u)) + conj(u)*dx(u) = w", boundary={"all": "dn(u) = u^3"})
    problem = study_of(config).problem
    space = space_on(problem.domain, 2, 4, toward=0.3, levels=1)
    at, direction = np.random.default_rng(0).normal(size=(2, 2, space.elements.first[-1]))
    loss = Loss(problem, space, start=at)
    jacobian = loss.jacobian(at, {})
    ahead, behind = (loss.residual((at + step * direction).ravel(), jacobian) for step in (1e-5, -1e-5))
    slope = jacobian @ direction.ravel()
    assert (ahead - behind) / 2e-5 == pytest.approx(slope, abs=1e-6 * np.abs(slope).max())


def test_like_elements_share_one_block_and_keep_it_between_solves():
    problem, cache = study_of(poisson(WAVE)).problem, {}
    space = space_on(problem.domain, 6, 6)
    first, second = (Loss(problem, space).jacobian(None, cache) for _ in range(2))
    assert len(first.blocks) == 9 and first.blocks == second.blocks


def test_the_error_falls_at_the_rate_of_the_degree():
    problem, errors = study_of(poisson(WAVE)).problem, []
    for count in (4, 8):
        space = space_on(problem.domain, count, 6)
        values = space.values(Minimizer(Loss(problem, space), {}).minimize(None).coefficients)[0]
        errors.append(np.sqrt(space.interior.weights @ (values - np.sin(space.interior.inputs.points @ [5, 3])) ** 2))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(7, abs=0.6)


def test_threads_do_not_change_the_solution(monkeypatch):
    monkeypatch.setattr("piranns_cli.threads._WORTH_A_THREAD", 0)
    problem = study_of(CASES["variable"]).problem
    space, solutions = space_on(problem.domain, 8, 8, toward=0.3, levels=3), []
    for count in (1, 3):
        with using_threads(count):
            solutions.append(Minimizer(Loss(problem, space), {}).minimize(None).coefficients)
    assert np.array_equal(*solutions)


def test_running_out_of_steps_is_reported(monkeypatch):
    problem = study_of(poisson(WAVE)).problem
    loss = Loss(problem, space_on(problem.domain, 2, 6))
    assert Minimizer(loss, {}).minimize(None).settled
    monkeypatch.setattr("piranns_cli.linalg.cgls._MOST_STEPS", 1)
    assert not Minimizer(loss, {}).minimize(None).settled


@pytest.mark.parametrize("direct", [True, False])
def test_householder_gives_the_factors_of_a_damped_matrix(monkeypatch, direct):
    if not direct:
        monkeypatch.setattr(lapack, "_direct", lambda _: None)
    random = np.random.default_rng(0)
    damping, first, second = random.random(40), random.normal(size=(25, 40)), random.normal(size=(70, 40))
    upper, rows = lapack.qr(damping, [first, second], 30)
    assert upper.T @ upper == pytest.approx(np.diag(damping**2) + first.T @ first + second.T @ second)
    assert rows @ upper == pytest.approx(second[-30:]) and not np.tril(upper, -1).any()
    factors = lapack.Householder(lower := np.zeros((40, 40)), second)
    beside = np.linalg.svd(second)[0][:, 45:].T  # unit vectors, orthogonal to its columns
    along, rest = factors.project(first @ second.T + beside)
    assert along == pytest.approx(first @ lower) and np.linalg.norm(rest, axis=1) == pytest.approx(1)


@pytest.mark.parametrize("corner", [0.283, 0.28285])
def test_the_iteration_settles_on_slivers(corner):
    """The circle passes through (0.28284, 0.28284), and leaves 5e-8 or 1e-10 of area in the corners of four cells."""
    problem = study_of(INCLUSION).problem
    lines = np.array([-1, -0.55, -corner, 0, corner, 0.55, 1])
    space = Space(problem.domain, Partition.from_grid([lines, lines], 12), Family(2))
    minimum = Minimizer(Loss(problem, space), {}).minimize(None)
    x, y = space.interior.inputs.points.T
    exact = x * np.where(x**2 + y**2 < 0.16, 0.2, 1 - 0.128 / (x**2 + y**2))
    assert minimum.settled and (space.values(minimum.coefficients)[0] - exact) ** 2 @ space.interior.weights < 1e-16


def test_the_low_modes_of_any_rule_are_orthonormal_and_as_many_as_it_can_tell_apart():
    angles = np.linspace(0, 6, 30)
    circle = Rule(np.column_stack([np.cos(angles), np.sin(angles)]), np.full(30, 1 / 30))
    counts = {interior_rule(6, 2): 10, face_rule(6, (-1.0, 1.0), (0.0, 1.0), 1): 4, circle: 7, interior_rule(1, 2): 1}
    for rule, (values, degrees) in low_modes(list(counts)).items():
        assert np.allclose(values.T @ values, np.eye(counts[rule]), atol=1e-12)
        line = np.sqrt(rule.weights) * (1 + rule.points @ [2, 3])
        assert np.allclose(values[:, degrees <= 1] @ (line @ values[:, degrees <= 1]), line)


@pytest.mark.parametrize("case", ["variable", "two complex", "complex materials", "cut", "solid"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_stack_of_vectors_gives_what_each_gives_alone(case, count):
    problem = study_of(SOLID if case == "solid" else CASES[case]).problem
    loss = Loss(problem, space_on(problem.domain, 4, 4, toward=0.3, levels=1))
    factors = Minimizer(loss, {}).minimize(None).factors
    jacobian = factors.jacobian
    stack = np.random.default_rng(0).normal(size=(count, jacobian.shape[1]))
    for operation in (jacobian.__matmul__, jacobian.adjoint, lambda own: jacobian @ factors.solve(own)):
        alone, stack = np.array([operation(own) for own in stack]), operation(stack)
        assert np.linalg.norm(stack - alone) < 1e-6 * np.linalg.norm(alone)
