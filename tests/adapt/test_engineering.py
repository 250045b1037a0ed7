"""Solids, singular problems and hard nonlinear starts."""

import numpy as np
import pytest
from helpers import LINE, SQUARE, assert_converged

from benchmarks.accuracy import PROBLEMS
from benchmarks.families import FREE, PLANE_STRAIN, elastic_notch, free_corner, saturating_reaction
from piranns_cli import solve
from piranns_cli.studies.member import run_member

SOLID = {"unknowns": ["u", "v"], "pde": ["div([sxx, sxy]) = 0", "div([sxy, syy]) = 0"]}
SLAB = {"domain": LINE, "boundary": {"xmin": "dx(u) = 0", "xmax": "u = 1"}}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("family", "tolerance"), [(saturating_reaction, 1e-6), (elastic_notch, 1e-3)])
def test_random_problems_are_right_and_every_estimate_is_near(family, tolerance, seed):
    outcome = run_member(family(np.random.default_rng([7, seed]), {"tolerance": tolerance})[0])
    assert outcome.status == "converged" and outcome.final["error_l2"] < tolerance
    assert all(row["estimate"] > row["error_l2"] / 30 - 1e-9 for row in outcome.history if row["estimate"])
    assert sum(row["error_l2"] < tolerance / 30 for row in outcome.history) <= 2  # no false alarm keeps it going


@pytest.mark.parametrize("seed", range(3))
def test_a_free_corner_is_not_unique(seed):
    assert "not unique" in run_member(free_corner(np.random.default_rng(seed), {"tolerance": 1e-3})[0]).reason


@pytest.mark.parametrize(
    "more",
    [
        {"pde": "lap(lap(u)) = k*u", "eigen": {"name": "k", "count": 2}},
        {"domain": SQUARE | {"t": [0, 0.01]}, "pde": "dt(u) + lap(lap(u)) = 0", "initial": "u = 0"},
    ],
    ids=["modes", "in time"],
)
def test_a_free_corner_is_named_in_any_kind_of_problem(more):
    edges = {"xmax, ymax": ["lap(u) = 0", "dn(lap(u)) = 0"], "all": ["u = 0", "dn(u) = 0"]}
    assert "two free edges meet at x = 1, y = 1" in solve({"domain": SQUARE, "boundary": edges} | more).reason


@pytest.mark.slow
def test_a_cantilever_plate_is_right_or_not_converged():
    """Constraints state its two corners. The middle of its free edge sags by 0.12907 q a^4 / D."""
    free = {a: [f"d{a}(u, 2) + 0.3*d{b}(u, 2) = 0", f"d{a}(u, 3) + 1.7*d{a}(d{b}(u, 2)) = 0"] for a, b in ("xy", "yx")}
    plate = {
        "domain": SQUARE,
        "pde": "lap(lap(u)) = 1",
        "constraints": [f"at(dx(dy(u)), [1, {y}]) = 0" for y in (0, 1)],
    }
    plate["boundary"] = {"xmin": ["u = 0", "dn(u) = 0"], "xmax": free["x"], "all": free["y"]}
    loose, tight = (solve(plate | {"outputs": {"w": "at(u, [1, 0.5])"}, "tolerance": each}) for each in (1e-2, 1e-3))
    assert loose.status == "converged" and loose(1, 0.5) == pytest.approx(0.12907, rel=1e-2)
    assert tight.status != "converged" or tight(1, 0.5) == pytest.approx(0.12907, rel=1e-3)


def test_small_elements_do_not_make_a_beam_look_singular():
    beam = {"domain": LINE, "pde": "dx(u, 4) = abs(x - 0.3)^0.5", "boundary": {"all": ["u = 0", "dx(u) = 0"]}}
    assert "rounding sets" in solve(beam | {"tolerance": 1e-10}).reason


def test_a_bimetal_strip_curls_as_timoshenko_found():
    """Equal layers with moduli 1 and 2, whose free strains differ by one, take the curvature 24 / (16.5 h)."""
    define = {"c": "where(y > 0, 1, 2)/0.91", "strain": "where(y > 0, 1.3, 0)", "sxy": "0.35*c*(dy(u) + dx(v))"}
    define |= {"sxx": "c*(dx(u) + 0.3*dy(v) - strain)", "syy": "c*(dy(v) + 0.3*dx(u) - strain)"}
    strip = SOLID | {"define": define, "domain": {"x": [0, 50], "y": [-1, 1]}, "tolerance": 1e-4}
    strip["boundary"] = {"xmin": ["u = 0", "v = 0"], "all": FREE}
    result = solve(strip | {"outputs": {"tip": "at(v, [50, 0])"}})
    assert result.status == "converged" and result(25, 0.5, expr="dx(v, 2)") == pytest.approx(-24 / 33, rel=1e-4)


def test_the_free_function_is_located():
    edges = {
        "xmax": ["dx(u, 2) = 0", "dx(u, 3) + 2*dx(dy(u, 2)) = 0"],
        "ymax": ["dy(u, 2) = 0", "dy(u, 3) + 2*dy(dx(u, 2)) = 0"],
    }
    result = solve({"domain": SQUARE, "pde": "lap(lap(u)) = 1", "boundary": edges | {"all": ["u = 0", "lap(u) = 0"]}})
    assert "not unique" in result.reason and "x = 1, y = 1" in result.reason and result.estimate is None


def test_a_clamped_slender_beam_is_near_its_deflection_from_the_first_solve():
    """Timoshenko's P L^3 / 3EI + P L / kGA, with E = 2 and no Poisson effect."""
    beam = SOLID | {"define": {"lam": 0} | PLANE_STRAIN, "domain": {"x": [0, 20], "y": [0, 1]}}
    beam["boundary"] = {"xmin": ["u = 0", "v = 0"], "xmax": ["sxx = 0", "sxy = 6*y*(1 - y)"], "all": FREE}
    result = solve(beam | {"adapt": {"max_iterations": 1}, "tolerance": 1e-3})
    assert result(20, 0.5, expr="v") == pytest.approx(20**3 * 2 + 20 * 1.2, rel=5e-4)


def test_a_condition_too_many_in_a_system_is_named():
    config = {"unknowns": ["u", "v"], "domain": SQUARE, "pde": ["lap(u) = v", "lap(v) = 1"], "tolerance": 1e-3}
    assert "too many" in solve(config | {"boundary": {"all": ["u = 0", "v = 0", "dn(u) = 1"]}}).reason


def test_a_cusp_off_the_grid_is_resolved():
    cusp = {"define": {"w": "((x - 0.4321)^2)^0.85"}, "domain": LINE, "pde": "dx(u, 2) = dx(w, 2)", "exact": "w"}
    assert_converged(solve(cusp | {"boundary": {"all": "u = w"}}), 1e-6)


def test_a_coefficient_with_a_pole_on_the_axis_does_not_spoil_the_weights():
    config = {"domain": {"x": [0, 1], "y": [-1, 1], "keep": {"rim": "x^2 + y^2 < 1"}}, "exact": "x*(1 - x^2 - y^2)"}
    config |= {"pde": "dx(dx(x*u)/x) + dy(u, 2) = -10*x", "boundary": {"all": "u = 0"}}
    assert_converged(solve(config), 1e-6)


@pytest.mark.parametrize(("rate", "power"), [("12*sqrt(max(u, 0))", 4), ("12*sqrt(u)", 4), ("6*max(u, 0)^(1/3)", 3)])
@pytest.mark.parametrize("seed", [0, 3])
def test_a_reaction_may_use_up_its_reactant(rate, power, seed):
    config = SLAB | {"pde": f"dx(u, 2) = {rate}/0.37^2", "exact": f"max((x - 0.63)/0.37, 0)^{power}"}
    assert_converged(solve(config | {"network": {"seed": seed}}), 1e-6)


def test_a_root_of_a_negative_value_is_never_confirmed():
    result = solve({"domain": LINE, "pde": "dx(u, 2) = sqrt(u)", "boundary": {"xmin": "u = -0.02", "xmax": "u = 1"}})
    assert result.status == "not_converged"


def test_a_removable_pole_may_be_crossed():
    config = {"domain": LINE, "pde": "dx(u, 2) = (u - 0.1)/(1 - exp(0.1 - u))", "guess": 1}
    assert solve(config | {"boundary": {"xmin": "u = -3", "xmax": "u = 2"}}).status == "converged"


@pytest.mark.parametrize("far", [50, 300])
def test_a_boundary_layer_may_be_cut_off_far_away(far):
    edges = {"xmin": ["u = 0", "dx(u) = 0"], "xmax": "dx(u) = 1"}
    result = solve({"domain": {"x": [0, far]}, "pde": "dx(u, 3) + u*dx(u, 2)/2 = 0", "boundary": edges})
    assert result.status == "converged" and result(0, expr="dx(u, 2)") == pytest.approx(0.332057336, rel=1e-4)


def test_a_source_that_falls_between_the_points_is_seen():
    """sin(x)^9000 is narrow without a narrow argument, so no search finds it beforehand."""
    config = {"domain": {"x": [0, 2.9]}, "pde": "-dx(u, 2) = sin(x)^9000", "boundary": {"all": "u = 0"}}
    result = solve(config | {"tolerance": 1e-4})
    assert result(0.5) == pytest.approx(np.sqrt(2 * np.pi / 9000) * 0.5 * (1 - np.pi / 5.8), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["water between plates", "pulled cork"])
def test_an_unknown_that_is_exactly_zero_is_known_for_noise(name, seed):
    result = solve(PROBLEMS[name] | {"network": {"seed": seed}})
    assert_converged(result, 1e-6)
    assert "v cannot be told from zero" in result.notices[0]


def test_a_floating_conductor_is_confirmed_though_its_potential_is_weakly_held():
    assert_converged(solve(PROBLEMS["floating tube"] | {"tolerance": 1e-4}), 1e-4)
