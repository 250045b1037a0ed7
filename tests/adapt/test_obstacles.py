"""Obstacles and contacts, against closed forms."""

import numpy as np
import pytest
from helpers import LINE, assert_converged

from piranns_cli import solve

# A string under the load 10 leaves the floor at the distance a from each end.
STRING = {"domain": LINE, "pde": "min(10 - dx(u, 2), u + 0.5) = 0", "boundary": {"all": "u = 0"}}
STRING |= {"define": {"a": "sqrt(0.1)", "d": "min(x, 1 - x)"}, "exact": "where(d < a, 5*(d - a)^2 - 0.5, -0.5)"}


@pytest.mark.parametrize(
    "pde", [STRING["pde"], "max(-u - 0.5, dx(u, 2) - 10) = 0", "max(min(10 - dx(u, 2), u + 0.5), u - 1) = 0"]
)
def test_a_string_on_a_floor(pde):
    result = solve(STRING | {"pde": pde, "outputs": {"pull": "at(dx(u), 1)"}})
    assert_converged(result, 1e-6)
    assert result.outputs["pull"]["value"] == pytest.approx(np.sqrt(10), rel=1e-6)
    assert result.estimate > 0.5 * result.history[-1]["error_l2"]


def test_it_goes_on_to_a_tighter_tolerance(tmp_path):
    assert_converged(solve(STRING | {"tolerance": 1e-3}, tmp_path), 1e-3)
    assert_converged(solve(STRING, tmp_path, resume=True), 1e-6)


@pytest.mark.parametrize(("gap", "end"), [(1e-4, 1e-4), (1e-2, 5e-4)])
def test_a_steel_bar_that_may_reach_a_wall(gap, end):
    config = {"domain": LINE, "pde": "-2e11*dx(u, 2) = 2e8", "outputs": {"end": "at(u, 1)"}}
    result = solve(config | {"boundary": {"xmin": "u = 0", "xmax": f"min(-2e11*dx(u), {gap} - u) = 0"}})
    assert result.status == "converged" and result.outputs["end"]["value"] == pytest.approx(end, rel=1e-6)


def test_the_load_that_gives_a_pull():
    """The pull is sqrt(q) for a floor at the depth 0.5."""
    config = STRING | {"pde": "min(q - dx(u, 2), u + 0.5) = 0", "find": {"q": 8}, "constraints": "at(dx(u), 1) = 4"}
    result = solve(config | {"tolerance": 1e-4})
    assert result.status == "converged" and result.outputs["q"]["value"] == pytest.approx(16, rel=1e-4)


def test_a_tank_that_runs_dry_and_fills_again():
    config = {"domain": {"t": [0, 3]}, "pde": "min(dt(u) + 2 - t, u) = 0", "initial": "u = 1"}
    result = solve(config | {"outputs": {"level": "u"}, "tolerance": 1e-4})
    assert result.status == "converged" and result.outputs["level"]["value"] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.slow
def test_an_option_that_lasts_so_long_that_it_is_a_perpetual_one():
    """With 2 r / vol^2 = 5 that is worth (1/6) (6 x / 5)^-5 above x = 5/6."""
    config = {"domain": {"x": [0, 3], "t": [0, 200]}, "initial": "u = max(1 - x, 0)", "outputs": {"price": "at(u, 1)"}}
    config |= {"pde": "min(dt(u) - 0.02*x^2*dx(u, 2) - 0.1*x*dx(u) + 0.1*u, u - max(1 - x, 0)) = 0"}
    result = solve(config | {"boundary": {"xmin": "u = 1", "xmax": "u = 3.6^-5/6"}, "tolerance": 1e-3})
    assert result.status == "converged" and result.outputs["price"]["value"] == pytest.approx(1.2**-5 / 6, rel=1e-3)
