import numpy as np
import pytest
import yaml
from helpers import (
    CONFIGS,
    LINE,
    ROD,
    ROOT,
    SQUARE,
    assert_converged,
    poisson,
    relative_error,
    scatter,
    space_on,
    study_of,
)

from piranns_cli import solve
from piranns_cli.adapt.initial.guess import begin
from piranns_cli.forms.formulation import Strong

PROBLEMS = yaml.safe_load((ROOT / "benchmarks/problems.yaml").read_text())
NOTCHED = {"x": [-1, 1], "y": [-1, 1], "remove": {"notch": "x > 0 and y < 0"}}
PEAK = "exp(-300*((x - 0.4)^2 + (y - 0.5)^2))"


# `make accuracy` covers these two. The front takes three marches, and the tube's error is at its rounding floor.
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name not in ("travelling front", "floating tube")])
def test_known_solutions_are_reached_and_their_errors_estimated(name):
    result = solve(PROBLEMS[name] | {"tolerance": 1e-6})
    assert_converged(result, 1e-6)
    error = result.history[-1]["error_l2"]
    assert error < 1e-9 or 0.05 < result.estimate / error < 20


def test_a_tiny_unknown_is_not_mistaken_for_zero():
    result = solve(PROBLEMS["weakly coupled"] | {"tolerance": 1e-3, "network": {"seed": 1}})
    assert_converged(result, 1e-3)
    assert not result.notices


def test_a_smooth_problem_reaches_1e_10_and_stops_at_the_floor():
    assert_converged(solve(poisson(PEAK, tolerance=1e-10)), 1e-10)
    result = solve(poisson("exp(x*y)", tolerance=1e-16))
    assert result.status == "not_converged" and "rounding" in result.reason
    x, y = scatter(SQUARE)
    assert len(result.history) < 8 and relative_error(result(x, y), np.exp(x * y)) < 1e-12


def test_changing_units_changes_nothing():
    def in_units(length, value, diffusivity):
        return {
            "define": {"L": length, "U": value, "D": diffusivity},
            "domain": {"x": [0, "2*L"], "y": [0, "L"]},
            "pde": "D*(-div((1 + x/L)*grad(u)) + 20*dx(u)/L) = D*U/L^2*exp(-40*((x/L - 1)^2 + (y/L - 0.4)^2))",
            "boundary": {"xmin": "u = 0", "all": "D*dn(u) + D*u/L = 0"},
        }

    plain, scaled = solve(in_units(1, 1, 1)), solve(in_units(3e-7, 5e4, 7e-12))
    assert [row["dofs"] for row in plain.history] == [row["dofs"] for row in scaled.history]
    x, y = scatter(SQUARE)
    assert scaled(3e-7 * x, 3e-7 * y) / 5e4 == pytest.approx(plain(x, y), abs=1e-11)


@pytest.mark.parametrize(
    "needle", ["exp(-1e9*((x - 0.371)^2 + (y - 0.613)^2))", "sech(3e4*(x - 0.371))^2", "1/(1 + 1e16*(x - 0.371)^4)"]
)
def test_a_narrow_source_on_a_smooth_background_is_found(needle):
    result = solve(poisson(f"sin(x + y) + 10*{needle}", tolerance=1e-5))
    assert result.status == "converged"
    assert result(0.371, 0.613) == pytest.approx(np.sin(0.984) + 10, rel=0.01)


@pytest.mark.parametrize("tolerance", [1e-7, 1e-9])
def test_near_resonance_two_solves_that_round_alike_confirm_nothing(tolerance):
    for seed in range(8):
        result = solve(PROBLEMS["near resonance 1D"] | {"tolerance": tolerance, "network": {"seed": seed}})
        assert result.status != "converged" or result.history[-1]["error_l2"] < tolerance


def test_a_layer_is_refined_along_one_axis():
    config = {"domain": SQUARE, "pde": "dx(u) = 1e-5*lap(u) + 1", "exact": "x - exp((x - 1)/1e-5)"}
    result = solve(config | {"boundary": {"xmin, xmax": "u = 0", "all": "dn(u) = 0"}})
    assert_converged(result, 1e-6)
    assert result.history[-1]["elements"] < 60


def test_a_source_that_is_only_rounding_noise_is_not_chased():
    result = solve(poisson("log((x + 1)^2 + y^2)"))
    assert_converged(result, 1e-6)
    assert result.history[-1]["elements"] < 30


def test_a_free_constant_gives_mean_zero_and_a_notice():
    result = solve({"domain": SQUARE, "pde": "lap(u) = 2", "boundary": {"xmax": "dn(u) = 2", "all": "dn(u) = 0"}})
    assert result.status == "converged" and "mean zero" in result.notices[0]
    assert result([0, 1], 0.3) == pytest.approx([-1 / 3, 2 / 3])


def test_an_ordinary_equation_may_have_its_conditions_at_one_end():
    config = {"domain": {"x": [0, 20]}, "pde": "dx(u, 2) = -u", "boundary": {"xmin": ["u = 0", "dx(u) = 1"]}}
    assert_converged(solve(config | {"exact": "sin(x)"}), 1e-6)


def test_the_guess_chooses_between_solutions():
    for guess, parameter in ((None, 2.357551053877402), ("3*sin(pi*x)", 8.507199570713025)):
        result = solve(CONFIGS / "bratu.yaml", overrides={"guess": guess})
        assert result(0.5) == pytest.approx(2 * np.log(np.cosh(parameter / 4)), rel=1e-8)


@pytest.mark.parametrize(
    ("pde", "end"), [("-2*dx(u, 2) = 1e5", "-2*dn(u) = loss"), ("-2*dx(u, 2) + loss = 1e4", "dn(u) = 0")]
)
def test_a_radiating_body_needs_no_guess(pde, end):
    """Minus this temperature is a solution too, and no seed may lead to it."""
    config = {"define": {"loss": "5.67e-8*(u^4 - 300^4)"}, "domain": {"x": [0, 0.1]}, "pde": pde}
    config |= {"boundary": {"xmin": "dn(u) = 0", "xmax": end}}
    problem = study_of(config).problem
    assert begin(Strong(), problem, space := space_on(problem.domain, 2, 8))[1] == pytest.approx(space.unit[None])
    for seed in range(3):
        result = solve(config | {"network": {"seed": seed}})
        assert result.status == "converged" and result(0.1) == pytest.approx((1e4 / 5.67e-8 + 300**4) ** 0.25)


def test_a_strongly_nonlinear_problem_starts_from_nothing():
    """Troesch's problem: u'^2 / 2 - cosh(8 u) is the same everywhere."""
    config = {"domain": LINE, "pde": "dx(u, 2) = 8*sinh(8*u)", "boundary": {"xmin": "u = 0", "xmax": "u = 1"}}
    result = solve(config | {"tolerance": 1e-8})
    assert result.status == "converged"
    assert np.ptp(result(np.linspace(0, 0.99, 30), expr="dx(u)^2/2 - cosh(8*u)")) < 1e-4


@pytest.mark.parametrize(
    ("config", "said"),
    [
        ({"domain": SQUARE, "pde": "lap(u) = 1e-3 + cos(pi*x)", "boundary": {"all": "dn(u) = 0"}}, "incompatible"),
        (
            {"domain": NOTCHED, "pde": "lap(u) = x + 0.17", "boundary": {"all": "dn(u) = 0"}, "tolerance": 1e-4},
            "incompatible",
        ),
        (poisson("0", NOTCHED, pde="lap(u) + 3.6*exp(u) = 0", tolerance=1e-3), "nonlinear solve stalls"),
        (ROD | {"pde": "dx(u, 2) + 9*exp(u) = 0", "adapt": {"max_seconds": 20}}, "nonlinear solve stalls"),
        (ROD | {"pde": "dx(u, 2) + 3.6*exp(u) = 0"}, "nonlinear solve stalls"),
        (ROD | {"pde": "dx(u, 2) + 49*pi^2*u = sin(pi*x)"}, "not unique"),
        (ROD | {"pde": "dx(u, 2) + 49*pi^2*u = 0"}, "not unique"),
        (ROD | {"pde": "dx(u, 2) + pi^2*u = 1"}, "no solution"),
        (ROD | {"pde": "dx(u, 3) = 1"}, "not unique"),
        (ROD | {"pde": ["dx(u, 2) = 1", "dx(u, 2) = 2"]}, "inconsistent"),
        (poisson("0", pde="lap(u) + 25*pi^2*u = sin(pi*x)*sin(pi*y)"), "not unique"),
    ],
)
def test_problems_without_one_solution_are_diagnosed(config, said):
    result = solve(config)
    assert result.status == "not_converged" and said in result.reason


@pytest.mark.parametrize("budget", [{"max_iterations": 1}, {"max_elements": 30}, {"max_seconds": 1e-9}])
def test_a_budget_ends_the_run_with_a_usable_solution(budget):
    result = solve(poisson("exp(-30*(x^2 + y^2))/(0.01 + x + y)", tolerance=1e-12, adapt=budget))
    assert result.status == "not_converged" and next(iter(budget)) in result.reason
    assert np.isfinite(result(0.5, 0.5))


def test_memory_is_estimated_before_it_is_taken(monkeypatch):
    monkeypatch.setattr("piranns_cli.memory.free_memory", lambda: 3e8)
    result = solve(poisson(PEAK, method="paper", partition=16, adapt={"strategy": "uniform"}))
    assert result.status == "not_converged" and "memory" in result.reason and 1 <= len(result.history) < 4


@pytest.mark.parametrize(
    "keys",
    [
        {"network": {"activation": "gaussian"}},
        {"network": {"activation": "tanh-bump", "sampling": "stratified"}},
        {"network": {"N": 80}},
        {"network": {"shared": False}},
        {"adapt": {"theta": 0.5}},
        {"adapt": {"strategy": "uniform"}},
        {"adapt": {"strategy": "enrich"}, "partition": 6},
        {"penalties": {"boundary": 1000}},
    ],
    ids=str,
)
def test_any_choice_can_be_taken_from_the_solver(keys):
    assert_converged(solve(poisson(PEAK, tolerance=1e-5, **keys)), 1e-5)


def test_the_solver_does_not_read_the_exact_solution():
    told, misled = solve(poisson(PEAK)), solve(poisson(PEAK, exact="2*w"))
    assert told(0.4, 0.45) == misled(0.4, 0.45) and told.estimate == misled.estimate
    assert misled.history[-1]["error_l2"] == pytest.approx(0.5) == misled.history[-1]["error_h1"]


def test_an_inner_corner_is_graded_in_one_step():
    corner = "((x - 0.2)^2 + y^2)^(1/3)*sin(2/3*(3*pi/4 + atan2(0.2 - x - y, y - x + 0.2)))"
    domain = NOTCHED | {"remove": {"notch": "x > 0.2 and y < 0"}}
    assert_converged(result := solve(poisson(corner, domain, pde="lap(u) = 0", tolerance=1e-7)), 1e-7)
    first, second = (row["error_l2"] for row in result.history[:2])
    assert second < 1e-3 * first and second < 1e-7


@pytest.mark.parametrize(("kind", "tolerance", "cells"), [("remove", 1e-6, 24), ("remove", 1e-2, 4), ("keep", 1e-6, 4)])
def test_only_a_hole_at_a_tight_tolerance_starts_with_smaller_cells(kind, tolerance, cells):
    domain = SQUARE | {kind: {"disc": "(x - 0.5)^2 + (y - 0.5)^2 < 0.04"}}
    assert solve(poisson("x*y", domain, tolerance=tolerance)).history[0]["elements"] == cells


def test_an_extruded_shape_is_still_divided_along_its_length_where_it_needs_that():
    rod = SQUARE | {"z": [0, 1], "keep": {"rod": "(x - 0.5)^2 + (y - 0.5)^2 < 0.2"}}
    config = poisson("sin(9*z)", rod, pde="lap(u) = 0", tolerance=1e-2) | {"pde": "lap(u) + 81*w = 0"}
    assert_converged(solve(config), 1e-2)


def test_the_residual_of_a_tiny_element_is_not_taken_for_rounding():
    """Its own error is far below the rounding elsewhere, but it pollutes the whole domain."""
    assert_converged(solve(PROBLEMS["crack"] | {"tolerance": 1e-11}), 1e-11)


@pytest.mark.parametrize(("radius", "tolerance"), [(0.05, 1e-4), (0.13, 1e-8), (0.21, 1e-6), (0.3, 1e-5)])
def test_the_first_cells_at_a_hole_follow_its_pole_to_about_the_tolerance(radius, tolerance):
    square = "((x - 0.47)^2 + (y - 0.52)^2)"
    domain = SQUARE | {"remove": {"hole": f"{square} < {radius}^2"}}
    flow = poisson(f"(x - 0.47)*(1 + {radius}^2/{square})", domain, pde="lap(u) = 0", tolerance=tolerance)
    assert 1e-3 * tolerance < solve(flow, overrides={"adapt.max_iterations": 2}).history[0]["error_l2"] < tolerance
