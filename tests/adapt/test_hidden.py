"""Nothing may fall between the points or the steps, and no verdict may rest on the weights alone."""

import numpy as np
import pytest
from helpers import LINE, ROD, SQUARE, assert_converged, poisson
from scipy.optimize import brentq
from scipy.special import jn_zeros, jv

from benchmarks import hidden
from benchmarks.accuracy import measure
from piranns_cli import InputError, solve
from piranns_cli.forms.time.stage_loss import StageLoss
from piranns_cli.studies.member import run_member

KINDS = [kind for kinds in hidden.KINDS.values() for kind in kinds]
DISC = {"x": [-1, 1], "y": [-1, 1], "keep": {"rim": "x^2 + y^2 < 1"}}
WARMING = {"domain": LINE | {"t": [0, 0.2]}, "pde": "dt(u) = dx(u, 2)", "initial": "u = x^2"}
WARMING |= {"boundary": {"all": "u = x^2 + 2*t"}}


def assert_outputs(config, tolerance, **answers):
    outcome = run_member(hidden.source_of(config, {"tolerance": tolerance}))
    assert outcome.status == "converged", outcome.reason
    assert measure(outcome.final, answers)[0] < tolerance


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_random_problems(kind, seed):
    config, answers = kind(np.random.default_rng([11, seed]))
    assert_outputs(config, 1e-3, **answers)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("where(mod(t, 0.025) < 0.0005, 5, 0)", 1),
        ("100*exp(-((t - 3.3)/0.01)^2 + 20*I*(t - 3.3))", np.sqrt(np.pi) * np.exp(-0.01)),
        ("1e3*sin(pi*t/10)^9000*sin(pi*t/10)^1000", 1e4 * np.prod(1 - 0.5 / np.arange(1, 5001))),
    ],
)
def test_a_pulse_counts_however_it_is_written(rate, total):
    config = {"domain": {"t": [0, 10]}, "pde": f"dt(u) = {rate}", "initial": "u = 1", "outputs": {"a": "u"}}
    assert_outputs(config, 1e-4, a=1 + total)


def test_one_row_of_a_cubic_table_counts(tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n" + "".join(f"{t},{100 * (t == 537)}\n" for t in range(1001)))
    config = {"tables": {"rain": {"file": str(tmp_path / "rain.csv"), "interpolation": "cubic"}}, "initial": "u = 100"}
    assert_outputs(config | {"domain": {"t": [0, 1000]}, "pde": "dt(u) = rain", "outputs": {"a": "u"}}, 1e-2, a=200)


@pytest.mark.parametrize(
    ("keys", "added"),
    [
        ({"pde": "u - lap(u) = 1 + delta(y - 0.5)*sech((x - 0.37)/1e-3)^2/2e-3"}, 1),
        ({"boundary": {"all": "dn(u) = where((x - 0.6)^2 + (y - 1)^2 < 0.003^2, 1/0.003, 0)"}}, 2),
        ({"pde": "u - lap(u) = 1 + 1e6/pi*sum"}, 2),
        ({"domain": DISC, "boundary": {"rim": "dn(u) = sech((atan2(y, x) - 1)/2e-3)^2/4e-3"}}, np.pi),
    ],
)
def test_a_narrow_source_counts_wherever_it_stands(keys, added):
    """The integral of u is that of the sources."""
    two = "exp(-1e6*((x - 0.31)^2 + (y - 0.27)^2)) + exp(-1e6*((x - 0.33)^2 + (y - 0.29)^2))"
    config = {"define": {"sum": two}, "domain": SQUARE, "pde": "u - lap(u) = 1", "boundary": {"all": "dn(u) = 0"}}
    assert_outputs(config | keys | {"outputs": {"a": "integral(u)"}}, 1e-3, a=1 + added)


def test_a_strategy_that_cannot_reach_a_peak_confirms_nothing():
    result = solve(ROD | {"pde": "-dx(u, 2) = 1 + 1e6*exp(-1e12*(x - 0.3)^2)", "adapt": {"strategy": "enrich"}})
    assert result.status == "not_converged" and "too narrow" in result.reason


def test_an_unsolved_step_is_caught_even_if_its_stale_jacobian_is_not(monkeypatch):
    monkeypatch.setattr(StageLoss, "is_stale", lambda *_: False)
    config = {"domain": LINE | {"t": [0, 1]}, "pde": "dt(u) + 1e9*exp(-1e3*t)*(u^3 - 1) = 1", "initial": "u = 1"}
    result = solve(config | {"tolerance": 1e-2})
    assert result.status == "converged" and result(0.5, 1) == pytest.approx(1.985, rel=1e-2)


def test_a_source_with_a_pole_on_a_side_keeps_its_integral():
    steady = poisson("1 + x^1.1", boundary={"all": "u = w", "xmin": "dn(u) = 0"}, tolerance=1e-3)
    assert_converged(solve(steady), 1e-3)
    marched = poisson("1 + t*x^1.2", LINE | {"t": [0, 1]}, pde="dt(u - w) = lap(u - w)", initial="u = 1")
    assert_converged(solve(marched | {"boundary": steady["boundary"], "tolerance": 1e-3}), 1e-3)


def test_a_solution_that_is_singular_on_the_axis():
    wedge = {"coordinates": "cylindrical", "domain": {"r": [0, 1], "theta": [0, "5*pi/3"]}, "pde": "lap(u) = 0"}
    wedge |= {"boundary": {"thetamin": "dn(u) = 0", "thetamax": "u = 0", "rmax": "u = cos(0.3*theta)"}}
    assert_converged(solve(wedge | {"exact": "r^0.3*cos(0.3*theta)", "tolerance": 1e-3}), 1e-3)
    drum = {"coordinates": "cylindrical", "domain": {"r": [0, 1]}, "pde": "0.09*u/r^2 - lap(u) = s*u"}
    root = brentq(lambda z: jv(0.3, z), jn_zeros(0, 1)[0], 3.5)
    assert_outputs(drum | {"boundary": {"rmax": "u = 0"}} | hidden.LOWEST, 1e-3, s_1=root**2)


def test_a_point_source_is_narrower_than_its_inlay_and_than_its_distance_from_a_probe():
    well = {"domain": DISC, "pde": "-lap(u) = 2*pi*delta(x)*delta(y)", "boundary": {"rim": "u = 0"}}
    assert_outputs(well | {"outputs": {"a": "at(u, [0.002, 0])"}}, 1e-2, a=np.log(500))
    # u = 1e4 log(a / r) + log(1 / a) inside, and the integral of log(a / r)^2 over the inlay is pi a^2 / 2.
    inlay = {"pde": "-div(where(x^2 + y^2 < 1e-4, 1e-4, 1)*grad(u)) = 2*pi*delta(x)*delta(y)"}
    square = np.pi * 1e-4 * (1e8 / 2 + 1e4 * np.log(100)) + np.pi / 2
    assert_outputs(well | inlay | {"outputs": {"a": "integral(u^2)"}}, 1e-2, a=square)


def test_a_thin_layer_is_not_called_unbounded():
    config = {"domain": LINE | {"t": [0, 1]}, "pde": "dt(u) = 1e-7*dx(u, 2)", "initial": "u = 300"}
    config |= {"boundary": {"xmin": "u = 310", "xmax": "u = 300"}, "outputs": {"a": "at(dn(u), 0)"}}
    assert_outputs(config, 1e-2, a=10 / np.sqrt(np.pi * 1e-7))


def test_rounding_in_a_gentle_function_of_the_solution_is_no_switch():
    """The mean follows from the flux alone."""
    config = {"coordinates": "spherical", "domain": {"r": [0, 5e-6], "t": [0, 1300]}, "initial": "u = 17038"}
    config |= {"define": {"D": "4e-15*exp(-2*(u/63104 - 0.27))"}, "pde": "dt(u) = div(D*grad(u))"}
    config |= {"boundary": {"rmax": "D*dn(u) = 3.5e-5"}, "outputs": {"a": "mean(u)", "b": "at(u, 5e-6)"}}
    assert_outputs(config, 1e-5, a=17038 + 3 * 3.5e-5 * 1300 / 5e-6)


def test_terzaghis_column_starts_from_its_fluid_content():
    """The load is first carried by the pressure 1/2, which then diffuses at the rate 1/2."""
    config = {"unknowns": ["u", "p"], "domain": LINE | {"t": [0, 0.5]}, "initial": "p + dx(u) = 0"}
    config |= {"pde": ["dx(dx(u) - p) = 0", "dt(p + dx(u)) = dx(p, 2)"], "outputs": {"a": "at(p, 0)"}}
    config |= {"boundary": {"xmin": ["u = 0", "dx(p) = 0"], "xmax": ["dx(u) - p = -1", "p = 0"]}}
    k = np.pi * (np.arange(20) + 0.5)
    assert_outputs(config, 1e-4, a=np.sum(np.sin(k) / k * np.exp(-(k**2) / 4)))


def test_the_axis_has_no_part_in_a_normal():
    config = {"coordinates": "cylindrical", "domain": {"r": [0, 1], "z": [0, 1]}, "pde": "lap(u) = 0"}
    assert_outputs(config | {"boundary": {"all": "u = z"}, "outputs": {"a": "at(dn(u), [0, 1])"}}, 1e-6, a=1)


def test_a_length_above_a_level_in_a_march():
    assert_outputs(WARMING | {"outputs": {"a": "integral(u > 0.8)"}}, 1e-6, a=1 - np.sqrt(0.4))


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ({"a": "dt(integral(u > 0.8))"}, "a jump that moves"),
        ({"a": "dt(integral(where(x < t, u, 0)))"}, "a jump that moves"),
        ({"a": "at(u, 0.5)", "b": "maximum(a)"}, "already a single number"),
        ({"a": "mean(integral(u))"}, "already a single number"),
    ],
)
def test_outputs_that_would_silently_mean_something_else_are_refused(outputs, cause):
    with pytest.raises(InputError, match=cause):
        solve(WARMING | {"outputs": outputs})


def test_a_guess_that_has_no_effect_is_not_a_fit():
    times = np.linspace(0.2, 3, 8)
    config = {"domain": {"t": [0, 3]}, "find": {"c": 3}, "pde": "dt(u) = -min(2*u, c)", "initial": "u = 1"}
    source = hidden.source_of(config | {"data": np.column_stack([times, np.exp(-times)])}, {"tolerance": 1e-3})
    assert "not identifiable" in run_member(source).reason


def test_a_solve_that_runs_out_of_time_does_not_doubt_the_problem():
    config = ROD | {"pde": "dx(u, 2) + 3.5*exp(u) = 0", "adapt": {"max_seconds": 1e-9}}
    assert "max_seconds" in solve(config).reason


def test_modes_of_one_value_are_said_to_be_a_choice():
    config = {"domain": SQUARE, "pde": "-lap(u) = s*u", "boundary": {"all": "u = 0"}, "tolerance": 1e-3}
    result = solve(config | {"eigen": {"name": "s", "count": 3}, "outputs": {"a": "at(u, [0.3, 0.2])"}})
    assert "Modes 2, 3 each share a value" in result.notices[0]


def test_a_source_with_a_pole_at_a_point_is_not_taken_for_integrated():
    boundary = {"all": "u = w", "xmin, ymin": "dn(u) = 0"}
    assert_converged(solve(poisson("1 + (x^2 + y^2)^0.1", boundary=boundary, tolerance=3e-3)), 3e-3)


@pytest.mark.parametrize("moment", [0.6, 1.2])
def test_the_tail_of_a_pulse_is_not_resolved_for_its_own_sake(moment):
    """At the start the inflow is 1e-16 or less, and disagrees with the initial zero."""
    config = {"domain": {"x": [0, 1], "t": [0, 2]}, "pde": "dt(u) + dx(u) = 0", "initial": "u = 0"}
    config |= {"boundary": {"xmin": f"u = exp(-100*(t - {moment})^2)"}, "adapt": {"max_seconds": 30}}
    result = solve(config)
    assert result.status == "converged" and result(0.5, moment + 0.5) == pytest.approx(1, abs=1e-5)
