"""Reductions over time, events, and integrals within equations, against closed forms."""

import numpy as np
import pytest
from helpers import LINE, ROD, study_of, write_config
from scipy.optimize import brentq
from scipy.special import erf

from piranns_cli import InputError, solve
from piranns_cli.adapt.time.jumps import may_be_smeared
from piranns_cli.adapt.time.piecewise import Piecewise

DECAY = {"domain": {"t": [0, 3]}, "pde": "dt(u) = -u", "initial": "u = 1"}
COOLING = {"domain": LINE | {"t": [0, 0.3]}, "pde": "dt(u) = lap(u)", "boundary": {"all": "u = 0"}}
COOLING |= {"initial": "u = sin(pi*x)"}
ROOM = {"domain": {"t": [0, 5]}, "pde": "dt(u) = 2*on - u", "initial": "u = 0"}
ROOM |= {"switches": {"on": {"set": "u < 0.9", "reset": "u > 1.1", "initially": 1}}}


def assert_outputs(config, tolerance=1e-6, **true):
    """Each is within the tolerance, and no further off than ten times the error that it claims."""
    result = solve(config | {"tolerance": tolerance})
    assert result.status == "converged", result.reason
    for name, value in true.items():
        entry = result.outputs[name]
        assert abs(entry["value"] - value) <= min(tolerance * abs(value), 10 * entry["error"] + 1e-8 * abs(value)), name
    return result


def test_pieces_hold_a_kink_and_find_its_roots():
    curve = Piecewise.of(lambda t: np.abs(t - 0.3)[None] - 0.19, np.array([0.0, 1.0]), 1e-10)
    assert np.sort(curve.roots()) == pytest.approx([0.11, 0.49], abs=1e-8)
    assert curve.integral()(np.ones(1))[0, 0] == pytest.approx(0.29 - 0.19, abs=1e-9)


INFLOW = {"domain": LINE | {"t": [0, 0.6]}, "pde": "dt(u) + dx(u) = -u", "boundary": {"xmin": "u = 1"}}
INFLOW |= {"initial": "u = 0"}


def test_outputs_converge_although_a_jump_travels():
    outputs = {"mass": "integral(u)", "behind": "at(u, 0.3)", "square": "integral(u^2)"}
    true = {"mass": 1 - np.exp(-0.6), "behind": np.exp(-0.3), "square": (1 - np.exp(-1.2)) / 2}
    result = assert_outputs(INFLOW | {"outputs": outputs}, 1e-3, **true)
    assert "confirms the outputs" in result.reason


@pytest.mark.parametrize("output", ["maximum(u)", "maximum(at(u, 0.5), t)", "first(at(u, 0.5) > 0.63)"])
def test_a_jump_is_not_smeared_where_its_overshoot_could_be_read(output):
    assert may_be_smeared(study_of(INFLOW | {"outputs": {"a": "integral(at(u, 0.5), t)"}}).problem)
    assert not may_be_smeared(study_of(INFLOW | {"outputs": {"a": output}}).problem)


def test_reductions_of_a_decay():
    outputs = {"total": "integral(u, t)", "average": "mean(u, t)", "least": "minimum(u, t)", "half": "first(u < 0.5)"}
    outputs |= {"full": "first(total > 0.9)", "warm": "integral(0.5 < u < 0.5001, t)", "rate": "dt(total)"}
    outputs |= {"pulse": "integral(u*exp(-((t - 1)/1e-4)^2), t)"}
    last = np.exp(-3)
    result = assert_outputs(
        DECAY | {"outputs": outputs},
        1e-5,
        total=1 - last,
        average=(1 - last) / 3,
        least=last,
        half=np.log(2),
        full=np.log(10),
        warm=np.log(1.0002),
        rate=last,
        pulse=1e-4 * np.sqrt(np.pi) / np.e,
    )
    total = result.outputs["total"]
    assert total["values"] == pytest.approx(1 - np.exp(-total["times"]), abs=1e-5)
    assert result(1.0, expr="integral(u^2, t)") == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-5)


def test_a_maximum_reports_its_place_and_its_time():
    config = COOLING | {"pde": "dt(u) = lap(u) + sin(pi*x)*exp(-pi^2*t)", "initial": "u = 0"}
    result = assert_outputs(config | {"outputs": {"top": "maximum(maximum(u), t)"}}, top=1 / (np.e * np.pi**2))
    assert result.outputs["top"]["place"] == pytest.approx({"x": 0.5, "t": np.pi**-2}, abs=1e-3)


def test_a_moment_that_never_comes_is_null_with_a_note():
    result = assert_outputs(DECAY | {"outputs": {"never": "first(u > 2)"}, "until": "u < 0"}, t=3)
    assert result.outputs["never"]["value"] is None
    assert sum("never holds" in notice for notice in result.notices) == 2


def test_until_stops_before_a_blow_up():
    config = DECAY | {"pde": "dt(u) = u^2", "until": "u > 100", "outputs": {"total": "integral(u, t)"}}
    result = assert_outputs(config, t=0.99, total=np.log(100))
    assert np.isnan(result(1.5))


def test_until_on_a_dose_and_a_later_problem_that_starts_from_its_end(tmp_path):
    config = COOLING | {"outputs": {"dose": "integral(at(u, 0.5), t)"}, "until": "dose > 0.5/pi^2"}
    assert_outputs(config, t=np.log(2) / np.pi**2)
    later = COOLING | {"from": {"first": str(write_config(tmp_path, config))}, "initial": "u = first.u"}
    assert_outputs(later | {"outputs": {"top": "at(u, 0.5)"}}, 1e-4, top=np.exp(-0.3 * np.pi**2) / 2)


def on_time(end):
    """The heater warms the room from 0 to 1.1, and is then off and on for log(1.1 / 0.9) each."""
    first, each = np.log(2 / 0.9), np.log(1.1 / 0.9)
    cycles, rest = divmod(end - first, 2 * each)
    return first + cycles * each + max(rest - each, 0)


def test_a_thermostat():
    outputs = {"used": "integral(on, t)", "off": "first(on < 0.5)", "top": "maximum(u, t)"}
    assert_outputs(ROOM | {"outputs": outputs}, used=on_time(5), off=np.log(2 / 0.9), top=1.1)


def test_a_thermostat_goes_on_after_an_interruption(tmp_path):
    config = ROOM | {"domain": {"t": [0, 12]}, "pde": "dt(u) = 2*on - u + 1e-12*u^2"}
    config |= {"outputs": {"used": "integral(on, t)"}}

    def interrupt(row):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(config, tmp_path, on_iteration=interrupt)
    result = solve(config, tmp_path, resume=True)
    assert result.status == "converged" and result.history[0]["reached"] < 1
    assert result.outputs["used"]["value"] == pytest.approx(on_time(12), rel=1e-6)
    assert result([0.5, 0.9], expr="on").tolist() == [1, 0]


def test_a_switch_without_a_gap_is_named():
    result = solve(ROOM | {"switches": {"on": {"set": "u < 1", "reset": "u > 1", "initially": 1}}})
    assert result.status == "not_converged" and "'on' chatters" in result.reason


def test_a_switch_in_a_coefficient_and_until_on_a_switch():
    config = COOLING | {"pde": "dt(u) = (1 + fan)*lap(u)", "switches": {"fan": {"set": "at(u, 0.5) < 0.5"}}}
    assert_outputs(config | {"until": "at(u, 0.5) < 0.125"}, t=2 * np.log(2) / np.pi**2)
    assert_outputs(config | {"until": "fan > 0.5"}, t=np.log(2) / np.pi**2)


def test_kirchhoffs_string():
    config = ROD | {"pde": "-(1 + integral(dx(u)^2))*dx(u, 2) = 30*sin(pi*x)", "outputs": {"top": "at(u, 0.5)"}}
    assert_outputs(config, top=brentq(lambda a: (1 + (a * np.pi) ** 2 / 2) * np.pi**2 * a - 30, 0, 9))


def test_a_named_output_in_a_condition():
    """u = 1 + (m - 1) x has the mean (1 + m) / 2, and m is a third of that."""
    config = ROD | {"pde": "lap(u) = 0", "boundary": {"xmin": "u = 1", "xmax": "u = level/3"}}
    assert_outputs(config | {"outputs": {"level": "mean(u)"}}, level=0.6)


def test_a_mean_in_time_and_a_start_that_is_normalised():
    config = COOLING | {"pde": "dt(u) = lap(u) - mean(u)", "boundary": {"all": "dn(u) = 0"}}
    config |= {"define": {"f": "2 + cos(pi*x)"}, "initial": "u = f/integral(f)", "outputs": {"end": "at(u, 0)"}}
    assert_outputs(config, end=np.exp(-0.3) + np.exp(-0.3 * np.pi**2) / 2)


def test_an_integral_over_time_in_an_equation():
    config = DECAY | {"pde": "dt(u) = -lost", "outputs": {"lost": "integral(u, t)", "now": "u"}}
    assert_outputs(config, lost=np.sin(3), now=np.cos(3))


@pytest.mark.slow
def test_a_jump_on_an_integral_is_not_stepped_over():
    """The mean rises at the rate 1, but ten times more slowly between 0.1 and 0.101."""
    config = COOLING | {"pde": "dt(u) = lap(u) + where(0.1 < mean(u) < 0.101, 0.1, 1)", "initial": "u = 0"}
    assert_outputs(config | {"boundary": {"all": "dn(u) = 0"}, "outputs": {"m": "mean(u)"}}, 1e-3, m=0.291)


@pytest.mark.parametrize("output", ["integral(u)", "integral(integral(u), t)"])
def test_a_fit_to_an_output(tmp_path, output):
    times = np.array([0.05, 0.1, 0.2, 0.3])
    amounts = 2 / np.pi * np.exp(-0.7 * np.pi**2 * times)
    amounts = (2 / np.pi - amounts) / (0.7 * np.pi**2) if output.endswith("t)") else amounts
    np.savetxt(tmp_path / "weighed.csv", np.column_stack([times, amounts]), delimiter=",", header="t,m", comments="")
    config = COOLING | {"pde": "dt(u) = D*lap(u)", "find": {"D": 1}, "outputs": {"m": output}}
    assert_outputs(config | {"data": str(tmp_path / "weighed.csv")}, 1e-4, D=0.7)


def test_a_steady_fit_to_an_output(tmp_path):
    (tmp_path / "flow.csv").write_text("flow\n0.24\n0.26\n")
    config = ROD | {"pde": "-k*lap(u) = 1", "find": {"k": 1}, "outputs": {"flow": "integral(u)"}}
    assert_outputs(config | {"data": str(tmp_path / "flow.csv")}, k=1 / 3)


def stefan(number):
    return brentq(lambda own: own * np.exp(own**2) * erf(own) - number / np.sqrt(np.pi), 0.01, 3, xtol=1e-14)


FRONT = {"domain": {"x": [0, "s"], "t": [0, 4]}, "find": {"s": {"over": ["t"]}}, "pde": "dt(u) = lap(u)"}
FRONT |= {"boundary": {"xmin": "u = 1", "xmax": ["u = 0", "dt(s) = -dx(u)"]}, "initial": ["u = 0", "s = 0"]}


@pytest.mark.slow
def test_neumanns_front_from_no_length(tmp_path, cli):
    rate = stefan(1)
    config = FRONT | {"exact": f"1 - erf(x/2/sqrt(t))/erf({rate})", "outputs": {"probe": "at(u, 1)"}}
    result = assert_outputs(config, 1e-4, s=4 * rate, probe=1 - erf(0.25) / erf(rate))
    assert result.history[-1]["error_l2"] < 1e-3  # it is over the box, where the start counts for more
    assert result(1.0, 1.0) == pytest.approx(1 - erf(0.5) / erf(rate), rel=1e-4) and np.isnan(result(2.0, 1.0))
    assert cli("export", result.path, "front.csv", "--time", 4).code == 0
    assert np.genfromtxt("front.csv", delimiter=",", names=True)["x"].max() == pytest.approx(4 * rate, rel=1e-4)
    assert cli("plot", result.path, "--out", tmp_path).code == 0


def test_a_travelling_front_at_the_low_end():
    """u = exp(x + t) - 1 melts toward negative x at the speed one."""
    config = FRONT | {"domain": {"x": ["s", 1], "t": [0, 1]}, "initial": ["u = exp(x) - 1", "s = 0"]}
    config |= {"boundary": {"xmax": "u = exp(1 + t) - 1", "xmin": ["u = 0", "dt(s) = dn(u)"]}}
    result = assert_outputs(
        config | {"exact": "exp(x + t) - 1", "outputs": {"heat": "integral(u)"}}, 1e-5, s=-1, heat=np.e**2 - 3
    )
    assert result.history[-1]["error_l2"] < 1e-5


@pytest.mark.slow
def test_a_sphere_that_shrinks_until_it_is_half_as_wide():
    """u = 1 - r^2 - 6 t is zero at r = s = sqrt(1 - 6 t), where dt(s) = -3 / s = 6 / dr(u)."""
    config = FRONT | {"coordinates": "spherical", "domain": {"r": [0, "s"], "t": [0, 1]}, "until": "s < 0.5"}
    config |= {"boundary": {"rmax": ["u = 0", "dt(s)*dr(u) = 6"]}, "initial": ["u = 1 - r^2", "s = 1"]}
    assert_outputs(config | {"outputs": {"volume": "integral(1)"}}, 1e-4, t=0.125, volume=np.pi / 6)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (ROD | {"until": "at(u, 0) > 1"}, "no time axis"),
        (ROD | {"outputs": {"a": "integral(at(u, 0), t)"}}, "needs the axis t"),
        (COOLING | {"outputs": {"a": "maximum(u, t)"}}, "varies over space"),
        (COOLING | {"outputs": {"a": "first(at(u, 0.5) == 0.5)"}}, "an equality"),
        (COOLING | {"until": "at(u, 0.5)"}, "a condition is needed"),
        (COOLING | {"until": "at(u, 0.5) < 0.5", "method": "paper"}, "need a march"),
        (COOLING | {"pde": "dt(u) = lap(u) + maximum(mean(u), t)"}, "Use a switch"),
        (COOLING | {"outputs": {"a": "b", "b": "a"}}, "not defined"),
        (COOLING | {"initial": "u = integral(u)"}, "the start cannot hold"),
        (ROD | {"pde": "-lap(u) + integral(u) = lambda*u", "eigen": {"count": 1}}, "eigenvalue problem"),
        (FRONT | {"boundary": {"all": "u = 0"}}, "one more condition"),
        (FRONT | {"domain": {"x": [0, "s"], "y": [0, 1], "t": [0, 1]}}, "only on a line"),
        (FRONT | {"initial": ["u = 0", "s = -1"]}, "wrong order"),
    ],
)
def test_what_cannot_be_done_is_named(config, words):
    with pytest.raises(InputError, match=words):
        study_of(config)
