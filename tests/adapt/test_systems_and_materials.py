import logging

import numpy as np
import pytest
from helpers import CONFIGS, LINE, SQUARE, assert_converged, poisson, relative_error, scatter

from piranns_cli import InputError, load, solve


@pytest.mark.slow
def test_a_clamped_plate_sags_as_published():
    assert solve(CONFIGS / "plate.yaml")(0.5, 0.5) == pytest.approx(0.00126532, rel=1e-5)


def test_a_slender_bracket_is_in_equilibrium():
    result, (nodes, weights) = solve(CONFIGS / "beam.yaml"), np.polynomial.legendre.leggauss(12)
    assert result.status == "converged" and result.history[-1]["elements"] < 500
    shear = 0.1 * weights @ result(0.5, 0.1 + 0.1 * nodes, expr="S[0, 1]")
    assert shear == pytest.approx(-7850 * 9.81 * 0.5 * 0.2, rel=1e-4)


@pytest.mark.parametrize("tolerance", [3e-5, 1e-5])
def test_the_weak_corners_of_a_simply_supported_plate_do_not_fool_the_check(tolerance):
    edges = {"xmin, xmax": ["u = 0", "dx(u, 2) + 0.3*dy(u, 2) = 0"], "ymin, ymax": ["u = 0", "dy(u, 2) = 0"]}
    domain = {"x": [0, 2], "y": [0, 1]}
    result = solve({"domain": domain, "pde": "lap(lap(u)) = 1", "boundary": edges, "tolerance": tolerance})
    (x, y), odd = scatter(domain), np.arange(1, 200, 2)[:, None]
    a, b = np.pi * odd / 2, np.pi * odd
    navier = (np.sin(a * x) * (16 / (np.pi**2 * odd * odd.T * (a**2 + b.T**2) ** 2) @ np.sin(b * y))).sum(axis=0)
    assert result.status == "converged" and relative_error(result(x, y), navier) < tolerance


def test_asking_too_much_of_a_plate_ends_at_its_floor_with_a_good_solution():
    corner = {"w": "x^2*y^2 + 5*im((x + I*y)^4*(log(x^2 + y^2)/2 + I*atan2(y, x)))"}
    plate = {"define": corner, "domain": SQUARE, "pde": "lap(lap(u)) = 8", "tolerance": 1e-10, "network": {"seed": 2}}
    result = solve(plate | {"boundary": {"all": ["u = w", "lap(u) = 2*x^2 + 2*y^2"]}})
    assert "floor" in result.reason and result.history[-1]["elements"] < 200
    assert relative_error(result(*scatter(SQUARE)), result(*scatter(SQUARE), expr="w")) < 1e-7


def test_a_beam_under_a_singular_load_has_a_solution():
    beam = {"domain": {"x": [0, 1]}, "pde": "dx(u, 4) = x^-0.3", "boundary": {"all": ["u = 0", "dx(u, 2) = 0"]}}
    assert_converged(solve(beam | {"exact": "(x^3.7 - 1.665*x^3 + 0.665*x)/(3.7*2.7*1.7*0.7)"}), 1e-6)


@pytest.mark.slow
def test_singular_corners_are_named_and_the_rest_is_resolved():
    result = solve(CONFIGS / "cavity.yaml", overrides={"boundary.ymax": ["u = 1", "v = 0"], "tolerance": 1e-3})
    assert result.status == "not_converged"
    assert "(x = 0, y = 1)" in result.reason and "(x = 1, y = 1)" in result.reason
    assert result(0.5, 0.4581, expr="u") == pytest.approx(-0.2140424, abs=2e-4)  # Botella and Peyret


def test_an_unknown_that_is_zero_does_not_hold_up_the_others():
    config = {"unknowns": ["u", "v", "p"], "domain": SQUARE, "pde": ["lap([u, v]) = grad(p)", "div([u, v]) = 0"]}
    result = solve(config | {"boundary": {"all": ["u = y*(1 - y)", "v = 0"]}})
    assert result.status == "converged"
    assert result(0.25, 0.5) == pytest.approx([0.25, 0, 0.5], abs=1e-8)


def test_the_flux_is_continuous_across_a_curved_interface():
    solution = "where(r2 < 0.2, r2/100, r2 - 0.198)"
    config = poisson(solution, pde="div(where(r2 < 0.2, 100, 1)*grad(u)) = 4", tolerance=1e-8)
    assert_converged(solve(config | {"define": {"r2": "(x - 0.3)^2 + (y - 0.1)^2", "w": solution}}), 1e-8)


@pytest.mark.parametrize("contrast", [1e4, 1e7, 1e9, 1e12])
def test_a_floating_conductor_is_right_or_not_converged(contrast):
    config = {"domain": SQUARE, "pde": f"div(where(0.3 < x < 0.6, {contrast}, 1)*grad(u)) = 0", "tolerance": 1e-3}
    result = solve(config | {"boundary": {"xmin, xmax": "u = x", "all": "dn(u) = 0"}})
    assert result.status == "converged" or contrast > 1e7
    assert result.status == "not_converged" or result(0.5, 0.5) == pytest.approx(3 / 7, rel=1e-3)


def test_a_ring_thinner_than_an_element_separates_what_it_encloses():
    resistance = "where(r2 < 0.25, 0, where(r2 < 0.251, 1e3*log(r2/0.25), 1e3*log(1.004) + log(r2/0.251)))"
    config = poisson(resistance, pde="div(where(0.25 < r2 < 0.251, 1e-3, 1)*grad(u - w)) = 0")
    assert_converged(solve(config | {"define": {"r2": "x^2 + y^2", "w": resistance}}), 1e-6)


@pytest.mark.parametrize(("k", "middle"), [("1 + mod(4*x, 1)", 0.5), ("2 + (x - 0.5)/sqrt((x - 0.5)^2)", 0.75)])
def test_jumps_are_found_however_they_are_written(k, middle):
    assert solve({"domain": LINE, "pde": f"dx(({k})*dx(u)) = 0", "boundary": {"all": "u = x"}})(0.5) == pytest.approx(
        middle
    )


def test_a_jump_that_moves_with_the_solution_is_refused_and_a_kink_is_not():
    config = {"domain": LINE, "boundary": {"all": "u = 0"}, "tolerance": 1e-4}
    with pytest.raises(InputError, match="Smooth the jump"):
        solve(config | {"pde": "dx(where(u > 0.5, 3, 1)*dx(u)) = 1"})
    assert solve(config | {"pde": "-dx(abs(dx(u))*dx(u)) = 1"})(0.5) == pytest.approx(2 / 3 * 0.5**1.5, rel=1e-3)


def test_traction_is_continuous_between_elastic_materials():
    config = {
        "define": {"E": "where(x < 0.3, 2e11, 1e9)", "sxx": "E*dx(u)", "syy": "E*dy(v)", "sxy": "E*(dy(u) + dx(v))/2"},
        "unknowns": ["u", "v"],
        "domain": SQUARE,
        "pde": ["div([sxx, sxy]) = 0", "div([sxy, syy]) = 0"],
        "boundary": {"xmin": ["u = 0", "v = 0"], "xmax": ["sxx = 1e6", "sxy = 0"], "all": ["syy = 0", "sxy = 0"]},
    }
    assert solve(config)(1, 0.5, expr="u") == pytest.approx(1e6 * (0.3 / 2e11 + 0.7 / 1e9), rel=1e-6)


def test_a_jumping_coefficient_outside_the_derivative_gets_a_warning(caplog):
    config = {"define": {"k": "where(x < 0.5, 1, 3)"}, "domain": LINE, "boundary": {"all": "u = x"}}
    with caplog.at_level(logging.WARNING):
        assert solve(config | {"pde": "div(k*grad(u)) = 0"})(0.5) == pytest.approx(0.75)
        assert not caplog.text
        assert solve(config | {"pde": "k*lap(u) = 0"})(0.5) == pytest.approx(0.5)
        assert "div(k*grad(u))" in caplog.text


def test_a_table_is_used_kept_and_must_cover_the_domain(tmp_path):
    (tmp_path / "k.csv").write_text("x;k\n0;1\n0,3;1\n1;2,4\n")
    config = {"tables": {"k": tmp_path / "k.csv"}, "domain": LINE, "pde": "dx(k*dx(u)) = 0"}
    config["boundary"] = {"xmin": "u = 0", "xmax": "k*dn(u) = 1"}
    solve(config, tmp_path / "out")
    with pytest.raises(InputError, match="'k' does not cover x = 1"):
        solve(config, overrides={"domain.x": [0, 1.2]})
    (tmp_path / "k.csv").unlink()
    result = load(tmp_path / "out")
    assert result(1) == pytest.approx(0.3 + np.log(2.4) / 2)
    assert result([0.1, 0.8], expr="k*dx(u)") == pytest.approx(1)


def test_a_reference_gives_the_error(tmp_path):
    (tmp_path / "true.csv").write_text("U,X\n0.5,0.25\n1.5,0.75\n")
    config = {"domain": LINE, "pde": "u = x", "reference": tmp_path / "true.csv"}
    assert solve(config).history[-1]["error_l2"] == pytest.approx(0.5)
