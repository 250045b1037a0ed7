"""Switches that the solution itself sets off, and that can open and close between the stages of a step."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.families import one_way_switch
from piranns_cli import solve
from piranns_cli.studies.member import run_member


@pytest.mark.parametrize(("seed", "tolerance"), [(2, 1e-5), (7, 1e-4), (34, 1e-5)])
def test_brief_contacts_are_not_stepped_over(seed, tolerance):
    outcome = run_member(one_way_switch(np.random.default_rng(seed), {"tolerance": tolerance})[0])
    assert outcome.status == "converged" and outcome.final["error_l2"] <= tolerance


def test_a_smooth_diode_is_not_stepped_over():
    config = {"domain": {"t": [0, 0.3]}, "pde": "dt(u) = 1e-6*exp(20*(12*sin(100*pi*t) - u)) - u/10"}
    result = solve(config | {"initial": "u = 11.1", "tolerance": 1e-4})

    def slope(t, u):
        return 1e-6 * np.exp(20 * (12 * np.sin(100 * np.pi * t) - u)) - u / 10

    t = np.linspace(0, 0.3, 50)
    assert result(t) == pytest.approx(solve_ivp(slope, (0, 0.3), [11.1], t_eval=t, max_step=1e-4).y[0], rel=1e-4)


@pytest.mark.slow
def test_a_one_way_boundary_keeps_a_slab_warm():
    """It conducts so well that it is at one temperature, which an ordinary equation gives."""
    flux = "1e5*dn(u) = 80*max(sin(40*pi*t) - u, 0)"
    config = {"domain": {"x": [0, 1], "t": [0, 1]}, "pde": "dt(u) = 1e5*dx(u, 2) - u/20", "initial": "u = 0.99"}
    result = solve(config | {"boundary": {"xmin": flux, "xmax": "dn(u) = 0"}, "tolerance": 1e-3})
    truth = solve_ivp(
        lambda t, u: 80 * np.maximum(np.sin(40 * np.pi * t) - u, 0) - u / 20, (0, 1), [0.99], max_step=1e-4
    )
    assert result.status == "converged" and result(0.5, 1) == pytest.approx(truth.y[0, -1], rel=1e-3)


def test_dry_friction_takes_the_same_from_every_swing():
    config = {"domain": {"t": [0, 4]}, "pde": "dt(u, 2) + 0.5*sign(dt(u)) + 4*u = 0", "initial": ["u = 3", "dt(u) = 0"]}
    result = solve(config)
    assert result.status == "converged" and result([np.pi / 2, np.pi]) == pytest.approx([-2.75, 2.5], rel=1e-6)


@pytest.mark.parametrize("tolerance", [1e-7, 1e-10])
def test_dry_friction_is_confirmed_only_as_far_as_rounding_shows_its_turns(tolerance):
    config = {"domain": {"t": [0, 7]}, "pde": "dt(u, 2) + u + 0.1*sign(dt(u)) = 0", "initial": ["u = 1", "dt(u) = 0"]}
    result, t = solve(config | {"tolerance": tolerance}), np.linspace(0, 7, 200)
    exact = 0.1 * (-1) ** (t // np.pi) + (0.9 - 0.2 * (t // np.pi)) * np.cos(t)
    error = np.linalg.norm(result(t) - exact) / np.linalg.norm(exact)
    assert error < 1e-8 and (result.status == "converged") == (tolerance > 1e-8)


@pytest.mark.slow
def test_a_thermostat_without_a_dead_band_is_told_so():
    result = solve(
        {"domain": {"t": [0, 3]}, "pde": "dt(u) = where(u < 1, 3, 0) - u", "initial": "u = 0", "tolerance": 1e-3}
    )
    assert "flips back and forth" in result.reason and "t = 0.40" in result.reason


def test_the_very_short_steps_at_an_impact_lose_no_energy_to_rounding():
    """With 1e-10 of it lost at each, the phase would drift far beyond the tolerance."""
    config = {"domain": {"t": [0, 0.15]}, "pde": "dt(u, 2) = -68^2*(u + 1800*max(u - 0.994, 0))"}
    result = solve(config | {"initial": ["u = 0", "dt(u) = 68"], "tolerance": 1e-10})
    energy = result(np.array([0.06, 0.15]), expr="u^2 + (dt(u)/68)^2")
    assert result.status == "converged" and energy == pytest.approx(1, abs=1e-11)
