"""Solid bodies in round coordinates: what is 0/0 on the axis, and plates, which must be smooth there."""

import numpy as np
import pytest
from scipy.special import jn_zeros

from piranns_cli import solve
from piranns_cli.output.export import export
from piranns_cli.output.stored import Stored

ROUND = {"coordinates": "cylindrical", "domain": {"r": [0, 1]}}
DISC = ROUND | {
    "define": {"radial": "dr(u) + 0.3*u/r", "hoop": "u/r + 0.3*dr(u)"},
    "pde": "dr(radial) + (radial - hoop)/r + r = 0",
    "boundary": {"rmax": "radial = 0"},
}
CLAMPED = ROUND | {"boundary": {"rmax": ["u = 0", "dn(u) = 0"]}}


def test_the_stress_at_the_centre_of_a_spinning_disc(tmp_path):
    result = solve(
        DISC | {"outputs": {"centre": "at(radial, 0)", "most": "maximum(hoop)"}, "tolerance": 1e-8}, out=tmp_path
    )
    assert result.status == "converged"
    assert [own["value"] for own in result.outputs.values()] == pytest.approx([3.3 / 8] * 2, rel=1e-8)
    r = np.array([0, 1e-15, 1e-4, 0.5])
    assert result(r, expr="radial") == pytest.approx(3.3 / 8 * (1 - r**2), rel=1e-8)
    export(Stored(result.path), tmp_path / "disc.npz", expressions=["hoop"])
    saved = np.load(tmp_path / "disc.npz")
    assert saved["hoop"] == pytest.approx((3.3 - 1.9 * saved["r"] ** 2) / 8, rel=1e-8)


def test_a_quotient_that_has_no_limit_is_unbounded():
    result = solve(ROUND | {"pde": "-lap(u) = exp(r)", "boundary": {"rmax": "u = 0"}, "outputs": {"q": "maximum(u/r)"}})
    assert "'q' is unbounded" in result.reason and "r = 0)" in result.reason


def test_a_maximum_beside_a_pole_is_not_taken_for_zero():
    config = {"unknowns": ["u", "v"], "domain": {"x": [-1, 1], "y": [-1, 1]}, "pde": ["lap(u) = 0", "lap(v) = 0"]}
    config |= {"boundary": {"all": ["u = x", "v = y"]}, "outputs": {"strain": "maximum((x*u + y*v)/(x^2 + y^2))"}}
    result = solve(config | {"adapt": {"max_iterations": 4}})
    assert result.status != "converged" or result.outputs["strain"]["value"] == pytest.approx(1, rel=1e-6)


def test_the_moment_at_the_centre_of_a_round_plate():
    config = ROUND | {"define": {"m": "-dr(u, 2) - 0.3*dr(u)/r"}, "pde": "lap(lap(u)) = 1"}
    result = solve(config | {"boundary": {"rmax": ["u = 0", "m = 0"]}, "outputs": {"M": "at(m, 0)", "w": "at(u, 0)"}})
    assert result.status == "converged"
    assert [own["value"] for own in result.outputs.values()] == pytest.approx([3.3 / 16, 5.3 / 1.3 / 64], rel=1e-6)


@pytest.mark.parametrize(("term", "lowest"), [("u", 3.1962206165825**4), ("-lap(u)", jn_zeros(1, 1)[0] ** 2)])
def test_a_round_plate_vibrates_and_buckles(term, lowest):
    result = solve(CLAMPED | {"pde": f"lap(lap(u)) = lambda*({term})", "eigen": {"count": 3}})
    assert result.status == "converged" and result.history[-1]["estimate"] < 1e-5
    assert result.outputs["lambda_1"]["value"] == pytest.approx(lowest, rel=1e-6)


def test_an_angle_just_short_of_a_turn_is_warned_of(caplog):
    solve({"coordinates": "cylindrical", "domain": {"r": [1, 2], "theta": [0, 6.28]}, "pde": "u = 1"})
    assert "the domain has a slit" in caplog.text
