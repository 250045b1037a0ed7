"""Regions with equations of their own."""

import numpy as np
import pytest
from helpers import SQUARE, assert_converged, study_of
from scipy.optimize import brentq

from piranns_cli import InputError, solve
from piranns_cli.config.describe import describe
from piranns_cli.problem.order import turns

HALVES = {"define": {"left": "x < 1", "right": "not left"}, "domain": {"x": [0, 2]}}
MEMBRANE = HALVES | {
    "unknowns": ["c", "m"],
    "pde": {"left": "-dx(c, 2) = 0", "right": "-dx(0.5*dx(m)) = 0"},
    "boundary": {"xmin": "c = 1", "xmax": "m = 0"},
    "interior": {"left meets right": ["m = 0.4*c", "dn(c) = 0.5*dn(m)"]},
}
CHANNEL = {
    "define": {"wall": "y < 0", "water": "not wall", "U": "[u, v]"},
    "unknowns": ["u", "v", "p", "T"],
    "domain": {"x": [0, 2], "y": [-0.5, 1]},
    "pde": {
        "water": ["dot(U, grad(U)) + grad(p) = 0.1*lap(U)", "div(U) = 0", "dot(U, grad(T)) = div(0.5*grad(T))"],
        "wall": "div(4*grad(T)) = 0",
    },
    "interior": {"water meets wall": "U = 0"},
}


def values(result):
    assert result.status == "converged", result.reason
    return {name: own["value"] for name, own in result.outputs.items()}


def test_a_partition_coefficient_and_what_is_read_of_each_side():
    outputs = {"c1": "at(c, 1)", "m1": "at(m, 1)", "mean": "mean(m)", "least": "minimum(c)", "total": "integral(c)"}
    result = solve(MEMBRANE | {"outputs": outputs, "exact": {"c": "1 - x/6", "m": "(2 - x)/3"}})
    assert values(result) == pytest.approx({"c1": 5 / 6, "m1": 1 / 3, "mean": 1 / 6, "least": 5 / 6, "total": 11 / 12})
    assert_converged(result, 1e-9)
    assert np.isnan(result(np.array([0.5, 1.5]))).tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize(("key", "sign"), [("left meets right", "-"), ("right meets left", "")])
def test_the_normal_points_from_the_first_region_to_the_second(key, sign):
    laws = [f"{sign}dn(c) = 2*(c - m)", f"{sign}0.5*dn(m) = 2*(c - m)"]
    result = solve(MEMBRANE | {"interior": {key: laws}, "outputs": {"flux": "at(-dx(c), 0.5)"}})
    assert values(result)["flux"] == pytest.approx(1 / 3.5)


def test_a_closed_capsule_keeps_its_drug_and_ends_in_equilibrium():
    config = {"coordinates": "spherical", "define": {"core": "r < 1"}, "domain": {"r": [0, 2], "t": [0, 12]}}
    config |= {"unknowns": ["c", "m"], "pde": {"core": "dt(c) = lap(c)", "not core": "dt(m) = 0.5*lap(m)"}}
    config |= {"boundary": {"rmax": "dn(m) = 0"}, "initial": ["c = 1", "m = 0"], "tolerance": 1e-4}
    config |= {"interior": {"core meets not core": ["m = 0.4*c", "dr(c) = 0.5*dr(m)"]}}
    found = values(solve(config | {"outputs": {"drug": "integral(c) + integral(m)", "left": "mean(c)"}}))
    assert found == pytest.approx({"drug": 4 * np.pi / 3, "left": 1 / (1 + 0.4 * 7)}, rel=1e-4)


def test_a_rod_vibrates_against_a_column_of_water():
    config = HALVES | {"unknowns": ["u", "p"], "eigen": {"name": "w2", "count": 3}}
    config |= {"pde": {"left": "-4*dx(u, 2) = w2*u", "right": "-dx(p, 2) = w2*p"}}
    config |= {"boundary": {"xmin": "u = 0", "xmax": "p = 0"}}
    result = solve(config | {"interior": {"left meets right": ["4*dx(u) = -p", "dx(p) = 0.7*w2*u"]}})

    def mismatch(w):  # of u = sin(w x / 2) and p = A sin(w (2 - x))
        return 2 * np.cos(w / 2) * np.cos(w) - 0.7 * np.sin(w / 2) * np.sin(w)

    grid = np.linspace(0.1, 6, 200)
    roots = [brentq(mismatch, a, b) for a, b in zip(grid, grid[1:]) if mismatch(a) * mismatch(b) < 0]
    assert list(values(result).values()) == pytest.approx(np.square(roots[:3]), rel=1e-6)


def test_flow_slips_over_a_porous_bed():
    """Beavers and Joseph's condition, between Stokes' equations and Darcy's law."""
    config = {"define": {"bed": "y < 0", "free": "not bed", "U": "[u, v]", "w": "(1 - y)*(y + 0.22)/2"}}
    config |= {"unknowns": ["u", "v", "p", "q"], "domain": {"x": [0, 1], "y": [-1, 1]}}
    config |= {"pde": {"free": ["grad(p) = lap(U)", "div(U) = 0"], "bed": "lap(q) = 0"}}
    ends = ["v = 0", "u = w", "q = 1 - x"]
    config |= {"boundary": {"xmin, xmax": ends, "ymax": "U = 0", "ymin": "dn(q) = 0"}}
    laws = ["v = -0.032*dy(q)", "p - 2*dy(v) = q", "dy(u) = 5*(u + 0.032*dx(q))"]
    result = solve(config | {"interior": {"free meets bed": laws}, "outputs": {"drop": "at(p, [0.25, 0.5])"}})
    assert values(result)["drop"] == pytest.approx(0.75, rel=1e-6)


def test_a_flow_carries_off_the_heat_of_a_wall_and_does_not_feel_it():
    """Far from the inlet, the temperature rises along both at one rate."""
    exact = "x + where(wall, -y/4, 4*(y^3/2 - y^4/4 - y/2))"
    config = CHANNEL | {"define": CHANNEL["define"] | {"w": exact}}
    config |= {"boundary": {"all": ["u = 6*y*(1 - y)", "v = 0", "T = w"]}}
    config |= {"exact": {"u": "6*y*(1 - y)", "p": "-1.2*x", "T": "w"}, "outputs": {"level": "mean(p)"}}
    first, second = turns(study_of(config).problem)
    assert (first.components.tolist(), second.components.tolist()) == ([1, 1, 1, 0], [0, 0, 0, 1])
    result = solve(config | {"tolerance": {"u": 1e-6, "T": 1e-6}})
    assert_converged(result, 1e-6)
    assert abs(result.outputs["level"]["value"]) < 1e-8


@pytest.mark.parametrize(
    ("pde", "boundary"),
    [
        (["dx(u, 2) = T", "u*dx(T) = dx(T, 2)"], ["u = 0", "T = x"]),
        (["dx(u, 2) = 1", "dx(T, 2) = u*(1 + T^2)"], ["T = 0", "dx(T) = 0"]),
    ],
    ids=["by an equation", "by its conditions"],
)
def test_unknowns_that_act_back_are_solved_together(pde, boundary):
    config = {"unknowns": ["u", "T"], "domain": {"x": [0, 1]}, "pde": pde, "boundary": {"all": boundary}}
    assert not turns(study_of(config).problem)


def test_a_number_is_found_in_one_region():
    config = MEMBRANE | {"find": {"K": 1}, "constraints": "at(m, 1.5) = 1/6"}
    result = solve(config | {"interior": {"left meets right": ["m = K*c", "dn(c) = 0.5*dn(m)"]}})
    assert values(result)["K"] == pytest.approx(0.4)


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_a_ball_inside_another_medium(axes):
    n, squares = len(axes), " + ".join(f"{axis}^2" for axis in axes)
    config = {"define": {"s": squares, "ball": "s < 0.25"}, "domain": dict.fromkeys(axes, [0, 1])}
    config |= {"unknowns": ["a", "b"], "pde": {"ball": f"lap(a) = {4 * n}", "not ball": f"lap(b) = {2 * n}"}}
    config |= {"boundary": {"all": ["a = 2*s + 1", "b = s + 0.25"]}, "exact": {"a": "2*s + 1", "b": "s + 0.25"}}
    laws = ["a = 3*b", "dn(a) = 2*dn(b)"]
    assert_converged(solve(config | {"interior": {"ball meets not ball": laws}, "tolerance": 1e-4}), 1e-4)


def test_three_regions_with_a_jump_and_complex_values():
    config = {"domain": {"x": [0, 3]}, "boundary": {"xmin": "u = 0", "xmax": "u = I"}}
    config |= {"pde": {"x < 1": "dx(u, 2) = 0", "1 < x < 2": "-dx(2*dx(u)) = 0", "x > 2": "div(4*grad(u)) = 0"}}
    result = solve(config | {"interior": {"x < 1 meets 1 < x < 2": "jump(u) = 0.25*I"}})
    assert result(np.array([0.5]))[0] == pytest.approx(0.5j * 0.75 / 1.75)


def test_a_narrow_source_where_regions_meet_is_seen():
    config = {"domain": SQUARE, "unknowns": ["a", "b"], "pde": {"x < 0.5": "lap(a) = 0", "x > 0.5": "lap(b) = 0"}}
    config |= {"boundary": {"xmin": "a = 0", "all": ["dn(a) = 0", "dn(b) = 0"]}, "tolerance": {"level": 1e-3}}
    laws = ["a = b", "dx(a) - dx(b) = 1 + 100*exp(-((y - 0.3137)/0.001)^2)"]
    result = solve(config | {"interior": {"x < 0.5 meets x > 0.5": laws}, "outputs": {"level": "mean(b)"}})
    assert values(result)["level"] == pytest.approx((1 + 0.1 * np.pi**0.5) / 2, rel=1e-3)


def test_check_shows_each_region_and_each_meeting():
    text = describe(study_of(CHANNEL | {"boundary": {"all": ["U = 0", "T = x"]}}))
    assert all(
        own in text for own in ("unknowns: u, v, p, T", "unknowns: T", "continuous: T, the flux of T", "needs 2 more")
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pde": {"left": "dx(c, 2) = 0", "x > 1.5": "dx(m, 2) = 0"}, "interior": {}}, r"no region .* at x = 1\.[0-4]"),
        ({"pde": {"left": "dx(c, 2) = 0", "x > 0.5": "dx(m, 2) = 0"}, "interior": {}}, r"overlap at x = 0\.[5-9]"),
        ({"interior": {"left meets right": "m = c"}}, "at x = 1, 2 conditions are needed and 1 given"),
        ({"interior": {"left meets right": ["m = c", "dx(m) = 0", "c = 1"]}}, "2 conditions are needed and 3 given"),
        ({"interior": {"left meets rihgt": "m = c"}}, "there is no region 'rihgt'"),
        ({"pde": {"left": "dx(c, 2) = m", "right": "dx(m, 2) = 0"}}, "1 equation for c, m"),
        ({"outputs": {"far": "at(c, 1.5)"}}, "does not exist at x = 1.5"),
        ({"outputs": {"both": "integral(c*m)"}}, "no region has all of its unknowns"),
        ({"boundary": {"xmin": "c = 1", "xmax": "c = 0"}}, "needs 1 condition"),
    ],
)
def test_what_does_not_add_up_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        solve(MEMBRANE | change)


def test_equations_switched_by_where_get_a_remedy():
    config = HALVES | {"pde": "where(left, dx(u, 2), u) = 1", "boundary": {"all": "u = 0"}}
    assert "give each region its own equations" in " ".join(study_of(config).warnings)
