"""Unsteady incompressible flow, whose pressure has no rate of its own."""

import numpy as np
import pytest
from helpers import assert_converged

from piranns_cli import solve

AT_REST = {"initial": ["u = 0", "v = 0"]}
WALLS = {"all": ["u = 0", "v = 0"]}
POISEUILLE = ["u = y*(1 - y)", "v = 0"]


def flow(length, width, end, density=1, viscosity=0.1):
    return {
        "define": {"U": ["u", "v"], "F": "exp(-t/5)"},
        "unknowns": ["u", "v", "p"],
        "domain": {"x": [0, length], "y": [0, width], "t": [0, end]},
        "pde": [f"{density}*(dt(U) + dot(U, grad(U))) + grad(p) = {viscosity}*lap(U)", "div(U) = 0"],
    }


def test_vortices_drift_and_decay_as_taylor_and_green_have_it():
    u, v, p = "1 + sin(x - t)*cos(y)*F", "-cos(x - t)*sin(y)*F", "(cos(2*(x - t)) + cos(2*y))*F^2/4"
    keys = {
        "boundary": {"xmax": [f"dx(u) - p = cos(x - t)*cos(y)*F - {p}", f"v = {v}"], "all": [f"u = {u}", f"v = {v}"]},
        "initial": ["u = 1 + sin(x)*cos(y)", "v = -cos(x)*sin(y)"],
        "exact": {"u": u, "v": v, "p": p},
    }
    result = solve(flow(2, 2, 1) | keys | {"tolerance": 1e-6})
    assert_converged(result, 1e-6)


def test_a_pressure_that_swings_over_a_steady_flow_is_followed():
    keys = {
        "boundary": {"xmin": POISEUILLE, "xmax": ["p = sin(20*t)", "v = 0"]} | WALLS,
        "initial": POISEUILLE,
        "exact": {"u": "y*(1 - y)", "v": 0, "p": "sin(20*t) + 0.2*(2 - x)"},
    }
    result = solve(flow(2, 1, 1) | keys | {"tolerance": 1e-4})
    assert_converged(result, 1e-4)


@pytest.mark.slow
def test_water_between_plates_follows_a_pulsing_pressure_from_rest():
    keys = {
        "boundary": {"xmin": ["p = 2*cos(6*t)", "v = 0"], "xmax": ["p = 0", "v = 0"]} | WALLS,
        "outputs": {"middle": "at(u, [0.01, 0.001])"},
    }
    result = solve(flow(0.02, 0.002, 1, 1000, 0.001) | AT_REST | keys | {"tolerance": 1e-4})
    k = np.arange(2000)
    rates = (np.pi * (k + 0.5)) ** 2  # of the cosine modes across the gap, each driven by 0.1 cos(6 t) m/s^2
    responses = (rates * (np.cos(6) - np.exp(-rates)) + 6 * np.sin(6)) / (rates**2 + 36)
    assert result.status == "converged"
    assert result.outputs["middle"]["value"] == pytest.approx(0.2 * (-1) ** k / np.sqrt(rates) @ responses, rel=1e-4)


def inflow(rise):
    boundary = {"xmin": [f"u = 6*y*(1 - y)*{rise}", "v = 0"], "xmax": ["dn(u) = 10*p", "v = 0"]} | WALLS
    keys = {"boundary": boundary, "outputs": {"outflow": "integral(u, xmax)"}, "tolerance": {"outflow": 1e-3}}
    return solve(flow(3, 1, 1) | AT_REST | keys)


def test_an_inflow_that_starts_at_once_is_told_to_rise():
    result = inflow(1)
    assert result.status == "not_converged" and "infinite pressure" in result.reason


@pytest.mark.slow
def test_an_inflow_that_rises_quickly_leaves_by_the_outlet():
    result = inflow("tanh(t/0.01)")
    assert result.status == "converged" and result.outputs["outflow"]["value"] == pytest.approx(1, rel=1e-3)
