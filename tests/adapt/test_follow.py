"""Paths of steady solutions, against closed forms."""

import numpy as np
import pytest
from helpers import LINE, SQUARE, study_of, write_config
from scipy.optimize import brentq, minimize_scalar

from piranns_cli import InputError, solve

BRATU = {"domain": LINE, "pde": "lap(u) + rate*exp(u) = 0", "boundary": {"all": "u = 0"}}
BRATU |= {"follow": {"name": "rate", "from": 0, "to": 5, "points": 1}, "outputs": {"top": "at(u, 0.5)"}}
# Its solutions are 2 log(cosh(a) / cosh(a (2 x - 1))), at the rate 8 (a / cosh(a))^2.
FOLD = brentq(lambda a: a * np.tanh(a) - 1, 1, 2, xtol=1e-15)


def rate_at(a):
    return 8 * (a / np.cosh(a)) ** 2


def assert_points(result, kinds, rel=1e-6, **true):
    assert result.status == "converged", result.reason
    assert [entry["kind"] for entry in result.outputs.values() if "kind" in entry] == kinds
    assert {name: result.outputs[name]["value"] for name in true} == pytest.approx(true, rel=rel)


def test_bratus_fold():
    assert_points(solve(BRATU), ["fold"], rate_1=rate_at(FOLD), top_1=2 * np.log(np.cosh(FOLD)), rate=rate_at(FOLD))


def test_the_path_goes_round_the_fold_and_back_and_its_points_can_be_read(cli, tmp_path):
    config = BRATU | {"pde": "dt(u) = lap(u) + rate*exp(u)", "follow": {"name": "rate", "from": 2, "to": 5}}
    upper = brentq(lambda a: rate_at(a) - 2, FOLD, 9, xtol=1e-15)
    assert_points(result := solve(config, tmp_path), ["fold"], rate=2, top=2 * np.log(np.cosh(upper)))
    rows, points = result._stored.path_of_solutions
    assert (rows[:, 0] == (np.arange(len(rows)) >= points[0, 2])).all()  # unstable from the fold on
    done = cli("eval", result.path, "--point", 1, "--expr", "rate*at(exp(u), 0.5)")
    assert float(done.out.split()[-1]) == pytest.approx(8 * FOLD**2, rel=1e-6)
    assert (
        "path.png" in cli("plot", result.path).err and "solution_point1" in cli("plot", result.path, "--point", 1).err
    )
    assert cli("export", result.path, "fold.csv", "--point", 2).code == 2


@pytest.mark.slow
def test_a_path_that_runs_off_to_infinity_ends_with_a_note():
    result = solve(BRATU | {"follow": {"name": "rate", "from": 0, "to": 5}, "tolerance": 1e-4})
    assert_points(result, ["fold"], 1e-4, rate_1=rate_at(FOLD))
    assert "without limit" in " ".join(result.notices)


def test_eulers_loads_on_the_straight_column():
    config = BRATU | {
        "pde": "dx(u, 2) + load*sin(u) = 0",
        "follow": {"name": "load", "from": 0, "to": 100},
        "outputs": {},
    }
    assert_points(solve(config), ["branch"] * 3, load_1=np.pi**2, load_2=4 * np.pi**2, load_3=9 * np.pi**2, load=100)


@pytest.mark.slow
def test_a_double_branch_point_of_a_square_counts_once():
    config = BRATU | {"domain": SQUARE, "pde": "lap(u) + k*u - u^3 = 0", "outputs": {}, "tolerance": 1e-5}
    result = solve(config | {"follow": {"name": "k", "from": 1, "to": 60}})
    assert_points(result, ["branch"] * 2, 1e-5, k_1=2 * np.pi**2, k_2=5 * np.pi**2)


@pytest.mark.slow
def test_a_membrane_of_microns_pulls_in_from_no_voltage():
    def load(sag):  # of -u'' = load / (1 - u)^2 on the unit interval, from its first integral
        return 2 * (1 - sag) * (np.sqrt(sag) + (1 - sag) * np.arctanh(np.sqrt(sag))) ** 2

    most = -minimize_scalar(lambda sag: -load(sag), bounds=(0.1, 0.9), options={"xatol": 1e-9}).fun
    length, gap, tension, permittivity = 3e-4, 2e-6, 20.0, 8.854e-12
    config = {"domain": {"x": [0, length]}, "pde": f"{tension}*lap(u) + {permittivity}*V^2/(2*({gap} - u)^2) = 0"}
    config |= {"boundary": {"all": "u = 0"}, "follow": {"name": "V", "from": 0, "to": 100, "points": 1}}
    assert_points(solve(config), ["fold"], V_1=np.sqrt(2 * most * tension * gap**3 / permittivity) / length)


@pytest.mark.slow
def test_convection_sets_in_at_rayleighs_number():
    carried = "dx(psi)*dy(T) - dy(psi)*dx(T)"
    config = {"unknowns": ["psi", "w", "T"], "domain": {"x": [0, "sqrt(2)"], "y": [0, 1]}, "tolerance": 1e-4}
    config |= {"pde": ["lap(psi) = w", "lap(w) + Ra*dx(T) = 0", f"lap(T) + dx(psi) = {carried}"]}
    side, free = ["psi = 0", "w = 0", "dn(T) = 0"], ["psi = 0", "w = 0", "T = 0"]
    config |= {"boundary": {"xmin": side, "xmax": side, "all": free}, "follow": {"name": "Ra", "from": 0, "to": 1000}}
    assert_points(solve(config), ["branch"], 1e-4, Ra_1=27 * np.pi**4 / 4)


def test_the_brusselator_oscillates_at_one_plus_a_squared():
    config = {"unknowns": ["u", "v"], "domain": LINE, "boundary": {"all": ["dn(u) = 0", "dn(v) = 0"]}}
    config |= {
        "pde": ["dt(u) = lap(u) + 2 - (b + 1)*u + u^2*v", "dt(v) = lap(v) + b*u - u^2*v"],
        "guess": {"u": 2, "v": 1},
    }
    result = solve(config | {"follow": {"name": "b", "from": 2, "to": 8}})
    assert_points(result, ["hopf"], b_1=5, frequency_1=2)
    assert "not exhaustive" in " ".join(result.notices)


def test_a_fold_that_an_integral_makes():
    """u = a sin(pi x), with the load a (1 - a)^2, which is greatest at a = 1/3."""
    config = BRATU | {
        "pde": "-lap(u)/pi^2 + (a^2 - 2*a)*a*sin(pi*x) = rate*sin(pi*x)",
        "define": {"a": "pi*integral(u)/2"},
    }
    result = solve(config | {"follow": {"name": "rate", "from": 0, "to": 0.5, "points": 1}})
    assert_points(result, ["fold"], rate_1=4 / 27, top_1=1 / 3)


def test_a_path_goes_on_after_an_interruption(tmp_path):
    rows = []

    def interrupt(row):
        if rows.append(row) or len(rows) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(BRATU, tmp_path, on_iteration=interrupt)
    result = solve(BRATU, tmp_path, resume=True)
    assert_points(result, ["fold"], rate_1=rate_at(FOLD))
    assert len(result.history) == len(solve(BRATU).history)


@pytest.mark.slow
def test_a_stalled_solve_reaches_the_ground_state_along_a_path():
    """In a box of length L, with m = k^2: mu = 2 K^2 (1 + m) / L^2, and the norm is 4 K (K - E) / (g L)."""
    from scipy.special import ellipe, ellipk

    m = 1 - np.exp(
        brentq(lambda own: 4 * (K := ellipk(1 - np.exp(own))) * (K - ellipe(1 - np.exp(own))) - 400, -30, -1)
    )
    config = {
        "domain": {"x": [-10, 10]},
        "find": {"mu": 1},
        "pde": "-dx(u, 2)/2 + 20*u^3 = mu*u",
        "guess": "exp(-x^2/2)",
    }
    result = solve(config | {"boundary": {"all": "u = 0"}, "constraints": "integral(u^2) = 1"})
    assert_points(result, [], mu=2 * ellipk(m) ** 2 * (1 + m) / 400)


@pytest.mark.parametrize("top", [1, 4, 9])
def test_a_constraint_whose_answer_is_beyond_the_fold(top):
    config = BRATU | {"follow": None, "find": {"rate": 1}, "constraints": f"at(u, 0.5) = {top}"}
    assert_points(solve(config), [], rate=rate_at(np.arccosh(np.exp(top / 2))))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"follow": {"name": "other", "from": 0, "to": 1}, "define": {"rate": 1}}, "nothing depends on 'other'"),
        ({"follow": {"name": "rate", "from": 1, "to": 1}}, "are the same"),
        ({"domain": {"x": [0, "1 + rate"]}}, "cannot depend on"),
        ({"domain": LINE | {"t": [0, 1]}}, "is steady"),
        ({"pde": "dt(u, 2) = lap(u) + rate*exp(u)"}, "twice"),
        ({"method": "paper"}, "confirm themselves"),
    ],
)
def test_what_cannot_be_followed_is_named(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        study_of(write_config(tmp_path, BRATU | changes))
