"""A solve that confirms itself: the error that its residual allows, and what it has left undone."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SQUARE, assert_converged, poisson, solved_on, space_on, study_of

from benchmarks.accuracy import PROBLEMS
from piranns_cli import solve
from piranns_cli.adapt.estimate.alone import assess_alone, checked
from piranns_cli.adapt.estimate.assessment import assess
from piranns_cli.adapt.estimate.leftover import leftover, sides_with_ends
from piranns_cli.adapt.estimate.worst_case import errors_of_residual
from piranns_cli.adapt.targets import Targets
from piranns_cli.forms.formulation import Strong
from piranns_cli.forms.loss import Loss
from piranns_cli.output.accuracy import error_squares, relative_errors
from piranns_cli.space.faces import Contacts
from piranns_cli.space.space import Space

WAVE = "sin(9*x + 4*y + 1)"
DISC = SQUARE | {"keep": {"disc": "(x - 0.5)^2 + (y - 0.5)^2 < 0.2"}}
SMOOTH = {
    "Poisson": poisson(WAVE),
    "on a disc": poisson(WAVE, DISC),
    "in a cube": poisson("sin(7*x + 4*y - 5*z)", SQUARE | {"z": [0, 1]}),
    "near resonance": poisson(WAVE, pde="lap(u - w) + 18*(u - w) = 0"),
    "nonlinear": poisson(WAVE, pde="lap(u - w) = u^3 - w^3"),
    "a complex coefficient": poisson(f"(1 + I)*{WAVE}", pde="div((1 + 3*I*x^2)*grad(u - w)) = 30*I*(u - w)"),
    "complex": poisson("exp(I*(9*x + 12*y))", pde="lap(u) + 225*u = 0", boundary={"all": "dn(u - w) = 15*I*(u - w)"}),
}


def solved(config, count=2, degree=8):
    """One solve on a uniform partition, its assessment, and its true error."""
    study = study_of(config)
    step = solved_on(study.problem, space_on(study.problem.domain, count, degree), formulation=Strong())
    now = assess(step, None, False, np.ones(len(study.problem.unknowns)))
    return step, now, relative_errors(error_squares(study.problem, study.truth, step.solution.field))[0]


@pytest.mark.parametrize("name", SMOOTH)
def test_the_residual_gives_the_error_to_a_small_factor(name):
    step, now, error = solved(SMOOTH[name])
    likely, worst, _ = errors_of_residual(step, now.sizes)
    assert 0.7 * error < likely < 5 * error and error < worst < 10 * error
    assert 1.9 * worst < assess_alone(step, now, now.sizes).alone


def test_the_estimate_does_not_depend_on_units():
    small = poisson("1e-9*sin(9e3*x + 4e3*y + 1)", {"x": [0, 1e-3], "y": [0, 1e-3]})
    first, second = (errors_of_residual(step, now.sizes) for step, now, _ in map(solved, (SMOOTH["Poisson"], small)))
    assert second[:2] == pytest.approx(first[:2], rel=1e-3)


def test_a_smooth_problem_is_solved_once():
    result = solve(poisson("exp(-300*((x - 0.4)^2 + (y - 0.55)^2))", tolerance=1e-7))
    assert_converged(result, 1e-7)
    assert len(result.history) == 1


@pytest.mark.parametrize(("k", "tolerance"), [(20, 1e-6), (27, 1e-8), (45, 1e-7)])
def test_oblique_waves_are_solved_once(k, tolerance):
    impedance = {"all": f"dn(u - w) = {k}*I*(u - w)"}
    waves = poisson(f"exp({k}*I*(0.8*x + 0.6*y))", pde=f"lap(u) + {k}^2*u = 0", boundary=impedance)
    assert_converged(result := solve(waves | {"tolerance": tolerance}), tolerance)
    assert len(result.history) == 1


def test_a_confirmed_estimate_is_within_the_tolerance_after_a_large_change():
    """The second solve is at the rounding floor, where the change from the first is no measure of its error."""
    step, now, _ = solved(poisson("x^2*y"))
    now = replace(now, estimate=1e-4, enriched=True, measured=1e-3)
    targets = Targets.of(step.loss.problem, study_of(poisson("x^2*y", tolerance=1e-7)).method)
    assert checked(step, now, targets).estimate <= 1e-7


@pytest.mark.parametrize("change", [{"fair": False}, {"settled": False}, {"accounted": np.zeros(4)}])
def test_a_solve_that_is_no_plain_minimum_does_not_vouch_for_itself(change):
    step, now, _ = solved(SMOOTH["Poisson"])
    assert assess_alone(step, replace(now, **change), now.sizes).alone == np.inf


def test_a_solve_at_resonance_does_not_vouch_for_itself():
    step, now, _ = solved(poisson(WAVE, pde="lap(u - w) + 2.0001*pi^2*(u - w) = 0"))
    assert assess_alone(step, now, now.sizes).alone == np.inf


def test_the_margin_covers_an_inner_corner_within_an_element():
    """Nothing flows through the wedge's faces, so the solution differs across it, and one network spans both."""
    wedge = {"polygon": [[0.36, 0.39], [-1, 0.15], [-0.45, -1]]}
    config = {"domain": SQUARE | {"remove": {"wedge": wedge}}, "pde": "-0.04*lap(u) + u = 1 + y"}
    config |= {"boundary": {"all": "dn(u) + 0.01*u = 0"}}
    step, now, _ = solved(config)
    points, weights = step.solution.space.interior.inputs.points, step.solution.space.interior.weights
    truth = solve(config | {"tolerance": 1e-4})(*points.T)
    error = np.sqrt((step.solution.values[0] - truth) ** 2 @ weights / (truth**2 @ weights))
    assert errors_of_residual(step, now.sizes).worst < error < assess_alone(step, now, now.sizes).alone / 2


def test_a_singular_corner_gets_a_wider_margin():
    step, now, error = solved(PROBLEMS["crack"], count=8)
    assert 3 * error < assess_alone(step, now, now.sizes).alone < 100 * error


@pytest.mark.parametrize("power", [0, 1])
def test_boundary_data_that_vanish_at_the_points_are_found(power):
    """A side has eleven Gauss points, the zeros of this polynomial. With the odd factor, the mean is zero too."""
    series = np.polynomial.legendre.leg2poly([0] * 11 + [1])
    hidden = " + ".join(f"({value})*(2*x - 1)^{degree}" for degree, value in enumerate(series))
    config = poisson("1 + x*y", boundary={"ymin": f"u = w + 0.01*({hidden})^2*(2*x - 1)^{power}", "all": "u = w"})
    step, now, error = solved(config, count=1)
    assert error < 1e-9 and leftover(step, now.sizes) > 1e-4


def test_nothing_is_left_undone_where_all_is_smooth():
    for name in ("Poisson", "on a disc", "nonlinear"):
        step, now, error = solved(SMOOTH[name])
        assert leftover(step, now.sizes) < 0.3 * error


@pytest.mark.parametrize("seed", range(6))
def test_denser_points_find_no_end_on_another_side(seed):
    """Straight edges on the faces of cells, which end inside them or run into a round hole or another material."""
    x, y, a, b, r = np.random.default_rng(seed).uniform([0.3, 0.3, 0.55, 0.55, 0.05], [0.7, 0.7, 0.95, 0.95, 0.2])
    holes = {"notch": f"x > 0.5 and y > 0.25 and x/{a} + y/{b} < 1.7", "round": f"(x - {x})^2 + (y - {y})^2 < {r * r}"}
    domain = SQUARE | ({"z": [0, 1]} if seed == 5 else {}) | {"remove": holes}
    problem = study_of(poisson("x", domain, pde=f"div(where(y > 0.75 and x + y < {a + b}, 3, 1)*grad(u)) = 0")).problem
    space = space_on(problem.domain, 2 + seed % 3, 4)
    dense = Space(space.domain, space.partition, space.family, 1.25, space.boxes)

    def ends(contacts):
        patches = [*contacts.boundary, *(patch for patch, _ in contacts.interfaces)]
        return np.array(sorted((patch.element, patch.measure) for patch in patches))

    sides = sides_with_ends(Loss(problem, space))
    assert sides.mean() < 0.7 and ends(Contacts(dense, False, sides)) == pytest.approx(ends(Contacts(dense, False)))


def test_the_slow_quadrature_of_a_singular_flux_is_allowed_for():
    boundary = {"xmax": "u = w", "all": "dn(u - w) = 0"}
    config = poisson("1 + x*y + 0.001*(x^2 + y^2)^0.125*sin(atan2(y, x)/4)", pde="lap(u) = 0", boundary=boundary)
    step, now, error = solved(config)
    assert 0.8 * error < leftover(step, now.sizes) < 5 * error
    assert_converged(solve(config | {"tolerance": 3e-6}), 3e-6)


def test_where_denser_points_cannot_be_compared_an_enrichment_decides(monkeypatch):
    monkeypatch.setattr("piranns_cli.adapt.estimate.alone.leftover", lambda *_: np.inf)
    result = solve(poisson("sqrt(2 + x + y)", tolerance=1e-5))
    assert_converged(result, 1e-5)
    assert "new features" in result.reason


def test_a_looser_tolerance_on_resuming_is_still_checked(tmp_path):
    """The first run had no need to look for what was left undone."""
    config = poisson(WAVE, tolerance=1e-9, adapt={"max_iterations": 1})
    assert solve(config, tmp_path).status == "not_converged"
    result = solve(config | {"tolerance": 1e-4, "adapt": {}}, tmp_path, resume=True)
    assert_converged(result, 1e-4)
    assert len(result.history) == 2


def test_a_singular_load_on_a_plate_does_not_pass_for_rounding():
    config = poisson("sin(5.552*x + 4.848*y + 1) + 0.000283*((x - 0.514)^2 + (y - 0.194)^2)^1.873", tolerance=1e-9)
    config |= {"domain": SQUARE | {"keep": {"below": "y < 0.8 + 0.0782*sin(25.71*x)"}}, "pde": "lap(lap(u - w)) = 0"}
    result = solve(config | {"boundary": {"all": ["u = w", "dn(u - w) = 0"]}})
    assert result.status != "converged" or result.history[-1]["error_l2"] < 1e-9
