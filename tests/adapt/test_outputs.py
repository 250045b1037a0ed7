"""Outputs against closed forms and series, with estimates that cover their errors."""

import numpy as np
import pytest
from helpers import LINE, SQUARE

from piranns_cli import InputError, solve
from piranns_cli.adapt.estimate.unbounded import keeps_growing

ODD = 2 * np.arange(20_000) + 1.0
TORSION = {"domain": SQUARE, "pde": "-lap(u) = 1", "boundary": {"all": "u = 0"}}
L_SHAPE = {"x": [-1, 1], "y": [-1, 1], "remove": {"notch": "x > 0 and y < 0"}}
STEEPEST = "maximum(sqrt(dx(u)^2 + dy(u)^2))"
DECAY = np.exp(-((np.arange(1, 50) * np.pi) ** 2) / 10)
CASES = {
    "torsion": (
        TORSION,
        {
            "4*integral(u)": (1 - 192 / np.pi**5 * np.sum(np.tanh(ODD * np.pi / 2) / ODD**5)) / 3,
            "maximum(abs(dn(u)), all)": 0.5
            - 4 / np.pi**2 * np.sum(1 / ODD**2 / np.cosh(np.minimum(ODD, 99) * np.pi / 2)),
            "integral(dn(u), xmin)": -0.25,
        },
    ),
    "eccentric cable, touching its box": (
        {
            "domain": {
                "x": [-2, 2],
                "y": [-2, 2],
                "keep": {"sheath": "x^2 + y^2 < 4"},
                "remove": {"core": "(x - 0.5)^2 + y^2 < 0.25"},
            },
            "pde": "lap(u) = 0",
            "boundary": {"core": "u = 1", "sheath": "u = 0"},
        },
        {"integral(dn(u), core)": 2 * np.pi / np.arccosh(2), "integral(1, all)": 5 * np.pi},
    ),
    "a wave, with rough operands": (
        {"domain": LINE, "pde": "dx(u, 2) = -25*u", "boundary": {"xmin": "u = 1", "xmax": "dn(u) = 5*I*u"}},
        {
            "at(u, 1)": np.exp(5j),
            "at(dn(u), 0)": -5j,
            "mean(abs(u - mean(u))^2)": 1 - abs((np.exp(5j) - 1) / 5) ** 2,
            "integral(exp(-1e6*(x - 0.3)^2))": np.sqrt(np.pi / 1e6),
            "integral(abs(re(u)))": (4 + np.sin(5)) / 5,
            "integral(where(x < 0.3, re(u), 0))": np.sin(1.5) / 5,
            "minimum(re(u) + x)": -np.sqrt(0.96) + (np.pi - np.arcsin(0.2)) / 5,
        },
    ),
    "a disc": (
        {
            "coordinates": "cylindrical",
            "domain": {"r": [0, 2], "theta": [0, "2*pi"]},
            "pde": "-lap(u) = 1",
            "boundary": {"rmax": "u = r*cos(theta)/2"},
        },
        {"integral(dn(u), all)": -4 * np.pi, "maximum(u)": 1.25},
    ),
    "a quenched ball": (
        {
            "coordinates": "spherical",
            "domain": {"r": [0, 1], "t": [0, 0.1]},
            "pde": "dt(u) = lap(u)",
            "boundary": {"rmax": "u = 0"},
            "initial": "u = 1",
        },
        {"integral(-dn(u), rmax)": 8 * np.pi * DECAY.sum(), "-dt(integral(u))": 8 * np.pi * DECAY.sum()},
    ),
    "only time, backward": ({"domain": {"t": [0, 2]}, "pde": "dt(u) = u", "final": "u = 1"}, {"u^2": np.exp(-4)}),
    "time as an axis": (
        {
            "domain": LINE | {"t": [0, 0.2]},
            "pde": "dt(u) = dx(u, 2)",
            "boundary": {"all": "u = 0"},
            "initial": "u = sin(pi*x)",
            "network": {"N": 80},
        },
        {"maximum(u)": np.exp(-0.2 * np.pi**2)},
    ),
    "a mean of zero": (
        {"domain": LINE, "pde": "dx(u, 2) = cos(pi*x)", "boundary": {"all": "dn(u) = 0"}},
        {"at(u, 0)": -1 / np.pi**2},
    ),
}


def value(entry):
    return complex(entry["value"], entry.get("imag", 0))


@pytest.mark.parametrize("case", CASES)
def test_the_tolerance_holds_for_each_output(case):
    config, truths = CASES[case]
    result = solve(config | {"outputs": {f"q{k}": text for k, text in enumerate(truths)}, "tolerance": 1e-6})
    assert result.status == "converged", result.reason
    for entry, truth in zip(result.outputs.values(), truths.values()):
        assert abs(value(entry) / truth - 1) <= min(1e-6, 30 * entry["estimate"] + 1e-12)


def test_a_maximum_between_the_points_is_found_with_its_place():
    config = {
        "domain": SQUARE,
        "pde": "u = 1 - 50*(x - y - 0.0123)^2 - (x + y - 0.777)^2/9",
        "outputs": {"top": "maximum(u)"},
    }
    top = solve(config).outputs["top"]
    assert top["value"] == pytest.approx(1, abs=1e-8)
    assert top["place"] == pytest.approx({"x": 0.39465, "y": 0.38235}, abs=1e-3)


def test_a_maximum_on_a_curved_boundary():
    disc = {"x": [-1.1, 1.2], "y": [-1.3, 1.1], "keep": {"disc": "x^2 + y^2 < 1"}}
    outputs = {"inside": "maximum(u)", "on": "maximum(dn(u), disc)"}
    for entry in solve({"domain": disc, "pde": "u = 3*x + 4*y", "outputs": outputs}).outputs.values():
        assert entry["value"] == pytest.approx(5, rel=1e-6)
        assert entry["place"] == pytest.approx({"x": 0.6, "y": 0.8}, abs=2e-3)


@pytest.mark.parametrize("start", [0, 300])
def test_a_small_rise_is_not_taken_for_zero(start):
    """A flash on a slab. Its heat has spread evenly by the end."""
    boundary = {"xmin": "dn(u) = where(0.1 < t < 0.101, 3, 0)", "xmax": "dn(u) = 0"}
    config = {
        "domain": {"x": [0, 1], "t": [0, 2]},
        "pde": "dt(u) = dx(u, 2)",
        "boundary": boundary,
        "initial": f"u = {start}",
    }
    result = solve(config | {"outputs": {"rise": f"at(u, [1]) - {start}"}, "tolerance": 1e-2})
    assert result.status == "converged" and result.outputs["rise"]["value"] == pytest.approx(3e-3, rel=1e-2)


def test_an_output_that_dies_away_keeps_its_relative_accuracy():
    config = {"domain": {"x": [0, 1], "t": [0, 1.5]}, "pde": "dt(u) = dx(u, 2)", "boundary": {"all": "u = 0"}}
    result = solve(config | {"initial": "u = 1", "outputs": {"middle": "at(u, [0.5])"}, "tolerance": 1e-3})
    assert result.status == "converged" and not result.notices
    assert result.outputs["middle"]["value"] == pytest.approx(4 / np.pi * np.exp(-1.5 * np.pi**2), rel=1e-3)


def test_zero_is_measured_against_its_terms_and_a_small_value_against_itself():
    outputs = {"zero": "integral(u*(x - 0.5))", "small": "integral(u*(x - 0.5 + 1e-3))", "whole": "integral(u)"}
    result = solve(TORSION | {"outputs": outputs, "tolerance": 1e-3})
    zero, small, whole = result.outputs.values()
    assert result.status == "converged" and abs(zero["value"]) < 1e-6 and zero["estimate"] < 1e-3
    assert [notice.split()[0] for notice in result.notices] == ["zero"]
    assert small["value"] == pytest.approx(1e-3 * whole["value"], rel=2e-3)


@pytest.mark.parametrize(
    ("config", "output", "place"),
    [
        (TORSION | {"domain": L_SHAPE}, STEEPEST, "x = 0, y = 0"),
        (
            TORSION | {"domain": L_SHAPE, "boundary": {"all": "u = (x + 1)^2"}, "pde": "-lap(u) = -1"},
            STEEPEST,
            "x = 0, y = 0",
        ),
        (TORSION | {"boundary": {"ymax": "u = 1", "all": "u = 0"}}, "integral(dn(u), ymax)", "y = 1"),
        (TORSION | {"pde": "-lap(u) = delta(x - 0.5)*delta(y - 0.25)"}, "maximum(u)", "x = 0.5, y = 0.25"),
        ({"domain": LINE, "pde": "u = 1"}, "integral(u/x)", "x = 0"),
    ],
    ids=["a corner", "a weak corner below a larger peak", "a jump", "a point source", "a pole"],
)
def test_an_output_that_does_not_exist_is_called_unbounded(config, output, place):
    result = solve(config | {"outputs": {"q": output}, "tolerance": {"q": 1e-3}})
    assert result.status == "not_converged" and result.outputs["q"]["value"] is None
    assert "'q' is unbounded" in result.reason and place in result.reason


def test_growth_that_dies_away_is_not_unbounded():
    depths = np.arange(0, 25.0, 6)
    assert keeps_growing(depths, 2 ** (depths / 3)) and keeps_growing(depths, 1 + depths)
    assert not keeps_growing(depths, 2 - 2 ** (-depths / 10)) and not keeps_growing(depths[:3], 1 + depths[:3])


def test_a_tolerance_for_less_is_cheaper():
    config = TORSION | {"domain": L_SHAPE, "outputs": {"J": "integral(u)", "q": "integral(dn(u), notch)"}}
    few, every = (solve(config | {"tolerance": tolerance}) for tolerance in ({"J": 1e-4}, 1e-4))
    assert few.status == every.status == "converged" and few.history[-1]["dofs"] < every.history[-1]["dofs"]
    assert few.outputs["J"]["value"] == pytest.approx(0.2140758, rel=1e-4)


def test_a_curve_in_time_is_stored_with_its_errors():
    config = CASES["time as an axis"][0] | {"network": None, "outputs": {"heat": "integral(u)"}}
    heat = solve(config).outputs["heat"]
    assert heat["times"][0] == 0 and heat["times"][-1] == 0.2 and heat["value"] == heat["values"][-1]
    assert heat["values"] == pytest.approx(2 / np.pi * np.exp(-(np.pi**2) * heat["times"]), rel=1e-6)
    assert heat["errors"].max() < 1e-5


def test_a_resumed_run_goes_on_with_its_outputs(tmp_path):
    config = TORSION | {"outputs": {"q": "integral(dn(u), xmin)"}}
    whole = solve(config)
    solve(config, tmp_path, overrides={"adapt.max_iterations": 2}).close()
    resumed = solve(config, tmp_path, resume=True)
    assert len(resumed.history) == len(whole.history)
    assert resumed.outputs["q"]["value"] == pytest.approx(whole.outputs["q"]["value"], rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"outputs": {"q": "u"}}, "varies over space"),
        ({"outputs": {"q": "max(u)"}}, "maximum"),
        ({"outputs": {"q": "integral(dn(u))"}}, "only on the boundary"),
        ({"outputs": {"q": "integral(u, xmn)"}}, "Did you mean 'xmin'"),
        ({"outputs": {"q": "at(u, 0.5)"}}, "x and y"),
        ({"outputs": {"q": "at(u, [2, 0])"}}, "outside the domain"),
        ({"outputs": {"q": "at(dn(u), [0.5, 0.5])"}}, "not on the boundary"),
        ({"outputs": {"q": "integral(grad(u))"}}, "vector"),
        ({"outputs": {"loss": "mean(u)"}, "tolerance": {"los": 1e-3}}, "Did you mean 'loss'"),
        ({"guess": "mean(u)"}, "cannot be used here"),
    ],
)
def test_mistakes_get_a_remedy(keys, said):
    with pytest.raises(InputError, match=said):
        solve(TORSION | keys)


def test_a_declared_name_shadows_the_new_functions():
    config = {"define": {"mean": 2, "at": 3}, "domain": LINE, "pde": "u = mean*at", "outputs": {"I": "integral(u)"}}
    assert solve(config).outputs["I"]["value"] == pytest.approx(6)


def test_a_flux_around_inner_corners_is_not_taken_for_a_contradiction():
    """A quarter of a square coaxial line. Its capacitance is from a conformal map."""
    domain = {"x": [0, 2], "y": [0, 2], "remove": {"core": "x < 1 and y < 1"}}
    boundary = {"core": "u = 1", "xmin, ymin": "dn(u) = 0", "all": "u = 0"}
    result = solve(
        {"domain": domain, "pde": "lap(u) = 0", "boundary": boundary, "outputs": {"C": "4*integral(dn(u), core)"}}
    )
    assert result.status == "converged" and result.outputs["C"]["value"] == pytest.approx(10.23409256, rel=1e-6)
