"""Numbers in shapes, optima and derivatives, against closed forms."""

import numpy as np
import pytest
from helpers import LINE, study_of

from piranns_cli import InputError, load, solve

# u = x (L - x) / (2 k), with the peak L^2 / (8 k).
SLAB = {"domain": {"x": [0, "L"]}, "pde": "-k*lap(u) = 1", "boundary": {"all": "u = 0"}, "define": {"k": 2}}
SLAB |= {"find": {"L": 1}, "outputs": {"top": "maximum(u)"}, "tolerance": 1e-5}


def assert_design(result, rel=1e-5, **true):
    assert result.status == "converged", result.reason
    assert {name: result.outputs[name]["value"] for name in true} == pytest.approx(true, rel=rel)
    assert all(result.outputs[name]["estimate"] < rel for name in true)


def test_a_length_from_a_constraint_is_in_the_result(tmp_path):
    assert_design(solve(SLAB | {"constraints": "top = 1"}, tmp_path), L=4, top=1)
    assert load(tmp_path)(3.0) == pytest.approx(0.75, rel=1e-5)


def test_the_critical_radius_of_insulation_takes_few_solves():
    """The loss from a pipe is greatest at the radius k / h."""
    config = {"coordinates": "cylindrical", "domain": {"r": [0.002, "R"]}, "pde": "lap(u) = 0", "maximize": "loss"}
    config |= {
        "boundary": {"rmin": "u = 60", "rmax": "-0.17*dn(u) = 10*u"},
        "find": {"R": {"guess": 0.01, "min": 0.003}},
    }
    result = solve(config | {"outputs": {"loss": "integral(10*u, rmax)"}, "tolerance": 1e-4})
    assert_design(result, 1e-4, R=0.017, loss=2 * np.pi * 0.17 * 60 / (np.log(8.5) + 1))
    assert len(result.history) < 25


@pytest.mark.parametrize(("limit", "best", "word"), [(0.25, 2, "is active"), (4, 4, "is not active")])
def test_an_inequality(limit, best, word):
    result = solve(SLAB | {"maximize": "L - 2*top", "constraints": f"top <= {limit}"})
    assert_design(result, L=best)
    assert word in " ".join(result.notices)


def test_two_numbers_and_a_bound():
    config = SLAB | {"define": {}, "find": {"L": {"guess": 1, "max": 1.5}, "k": 1}, "constraints": "top = 1"}
    assert_design(solve(config | {"minimize": "k + 1/L"}), L=1.5, k=1.5**2 / 8)
    assert_design(solve(config | {"minimize": "k + 1/L", "find": {"L": 1, "k": 1}}), L=4 ** (1 / 3))


def test_the_place_of_a_jump():
    config = SLAB | {"domain": LINE, "pde": "div(where(x < L, 1, 3)*grad(u)) = 0", "find": {"L": 0.3}}
    config |= {"boundary": {"xmin": "u = 0", "xmax": "u = 1"}, "constraints": "at(dx(u), 0) = 1.5"}
    assert_design(solve(config), L=0.5)


def test_a_design_in_time():
    config = {"domain": {"t": [0, 5]}, "pde": "dt(u) = -k*u", "initial": "u = 1", "find": {"k": 1}, "tolerance": 1e-5}
    assert_design(solve(config | {"constraints": "first(u < 0.5) = 2"}), k=np.log(2) / 2)


def test_the_length_of_a_string_for_a_pitch():
    config = SLAB | {"pde": "-lap(u) = lambda*u", "eigen": {"count": 2}, "constraints": "lambda = 4", "outputs": {}}
    assert_design(solve(config), L_1=np.pi / 2, lambda_2=16)


def test_derivatives():
    outputs = {
        "top": "maximum(u)",
        "a": "derivative(top, L)",
        "b": "k*derivative(top, k)/top",
        "c": "derivative(top, idle)",
    }
    result = solve(SLAB | {"find": {}, "define": {"k": 2, "L": 3, "idle": 1}, "outputs": outputs})
    assert_design(result, a=3 / 8, b=-1)
    assert abs(result.outputs["c"]["value"]) < 1e-6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"maximize": "top"}, "unbounded"),
        ({"maximize": "L", "constraints": "top >= 5", "find": {"L": {"guess": 1, "max": 2}}}, "infeasible"),
        ({"minimize": "top/L^2"}, "flat"),
        ({"minimize": "top", "domain": {"x": [0.5, "L"]}}, "the domain is empty"),
    ],
)
def test_a_design_without_an_answer_says_why(changes, words):
    result = solve(SLAB | changes)
    assert result.status == "not_converged" and words in result.reason, result.reason


def test_a_design_goes_on_after_an_interruption(tmp_path):
    config, rows = SLAB | {"constraints": "top = 1"}, []

    def interrupt(row):
        if rows.append(row) or len(rows) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(config, tmp_path, on_iteration=interrupt)
    assert_design(result := solve(config, tmp_path, resume=True), L=4)
    assert len(result.history) <= len(solve(config).history) + 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "0 equations for the numbers L"),
        ({"minimize": "top", "maximize": "top"}, "one objective"),
        ({"minimize": "u"}, "varies over space"),
        ({"minimize": "top", "find": {}, "define": {"k": 2, "L": 1}}, "no number to choose"),
        ({"constraints": "top = 1", "outputs": {"top": "maximum(u)", "a": "derivative(top, x)"}}, "not a real number"),
    ],
)
def test_what_is_no_design_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        study_of(SLAB | changes)
