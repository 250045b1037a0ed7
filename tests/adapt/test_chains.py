"""Material curves, and problems that take over from earlier ones."""

import shutil

import numpy as np
import pytest
from helpers import LINE, ROD, SQUARE, piranns, write_config
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from piranns_cli import InputError, load, solve

ROWS = np.array([[0, 54], [100, 51], [300, 44], [700, 31], [750, 25], [800, 27], [1000, 28.0]])
WALL = {"curves": {"k": "k.csv"}, "unknowns": "T", "domain": {"x": [0, 0.1]}, "pde": "div(k(T)*grad(T)) = 0"}
WALL |= {"boundary": {"xmin": "T = 900", "xmax": "T = 50"}, "outputs": {"middle": "at(T, 0.05)"}}
WARM = ROD | {"define": {"slope": "dx(u)"}, "outputs": {"top": "maximum(u)"}, "tolerance": 1e-8}
COOLING = {"from": {"warm": "warm.yaml"}, "domain": LINE | {"t": [0, 0.1]}, "pde": "dt(u) = dx(u, 2)"}
COOLING |= {"boundary": {"all": "u = 0"}, "initial": "u = warm.u"}


def with_curve(folder, config, rows=ROWS, header="T (C),k (W/m K)"):
    np.savetxt(folder / "k.csv", rows, delimiter=",", header=header, comments="")
    return write_config(folder, config)


@pytest.mark.parametrize("interpolation", ["pchip", "linear"])
def test_a_conductivity_from_a_handbook_agrees_with_kirchhoffs_transform(tmp_path, interpolation):
    fine = np.arange(1001.0)
    curve = PchipInterpolator(*(ROWS.T if interpolation == "pchip" else (fine, np.interp(fine, *ROWS.T))))
    potential = curve.antiderivative()
    middle = brentq(lambda T: 2 * potential(T) - potential(50) - potential(900), 50, 900)
    result = solve(with_curve(tmp_path, WALL | {"curves": {"k": {"file": "k.csv", "interpolation": interpolation}}}))
    assert result.status == "converged" and result.outputs["middle"]["value"] == pytest.approx(middle, rel=2e-6)
    (tmp_path / "k.csv").unlink()
    assert load(result.path)(0.05, expr="k(T)") == pytest.approx(curve(middle), rel=1e-4)


def test_beyond_its_rows_a_curve_goes_on_straight_and_the_run_says_so(tmp_path):
    result = solve(with_curve(tmp_path, WALL, [[500, 600], [100, 200]]))
    assert result.outputs["middle"]["value"] == pytest.approx(np.sqrt((1000**2 + 150**2) / 2) - 100)
    assert any("ends at 500, and its argument reaches 900" in own for own in result.notices)


def test_a_short_peak_in_a_curve_of_time_counts(tmp_path):
    config = {"curves": {"k": {"file": "k.csv", "interpolation": "linear"}}, "domain": {"t": [0, 100]}}
    config |= {"pde": "dt(u) = k(t)", "initial": "u = 0"}
    result = solve(with_curve(tmp_path, config, [[0, 0], [41, 0], [41.01, 100], [41.02, 0], [100, 0]], "t,k"))
    assert result(np.array([100.0]))[0] == pytest.approx(1)


def test_so_does_one_in_a_curve_of_the_solution(tmp_path):
    """The peak is a latent heat, which takes one unit of time to put in."""
    config = {"curves": {"k": {"file": "k.csv", "interpolation": "linear"}}, "domain": {"t": [0, 100]}}
    config |= {"pde": "k(u)*dt(u) = 1", "initial": "u = 0"}
    result = solve(with_curve(tmp_path, config, [[0, 1], [41, 1], [41.1, 11], [41.2, 1], [100, 1]], "u,k"))
    assert result.status == "converged" and result(np.array([100.0]))[0] == pytest.approx(99, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [([[0, 1], [2, 2], [1, 3], [3, 4]], "not in order: row 3"), ([[0, 1], [1, 2], [1, 3]], "two values: row 3")],
)
def test_a_curve_that_is_no_function_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        solve(with_curve(tmp_path, WALL, rows))


def test_a_march_starts_from_a_steady_state_and_hands_on_its_last_moment(tmp_path):
    write_config(tmp_path, WARM, "warm.yaml")
    write_config(tmp_path, COOLING, "cooling.yaml")
    config = {"from": {"heat": "cooling.yaml"}, "domain": LINE, "pde": "dx(dx(u) - heat.u) = 0"}
    config |= {"boundary": {"xmin": "u = 0", "xmax": "dx(u) = heat.u"}, "outputs": {"growth": "at(u, 1)"}}
    result = solve(write_config(tmp_path, config), tmp_path / "out")
    assert result.outputs["growth"]["value"] == pytest.approx(2 / np.pi * np.exp(-0.1 * np.pi**2), rel=1e-5)
    assert any("The earlier result heat has an estimated relative L2 error" in own for own in result.notices)
    alone = shutil.move(result.path, tmp_path / "alone.h5")
    shutil.rmtree(tmp_path / "out")
    rate = load(alone)(0.0, expr="dx(heat.u)")
    assert rate == pytest.approx(np.pi * np.exp(-0.1 * np.pi**2), rel=1e-4)


def test_a_preload_tunes_a_string(tmp_path):
    write_config(tmp_path, WARM | {"pde": "dx(u, 2) = 0", "boundary": {"all": "u = 3*x"}}, "load.yaml")
    config = ROD | {"from": {"load": "load.yaml"}, "pde": "-dx(load.slope*load.top*dx(u)) = w2*u"}
    result = solve(write_config(tmp_path, config | {"eigen": {"name": "w2", "count": 1}}))
    assert result.outputs["w2_1"]["value"] == pytest.approx(9 * np.pi**2)


def test_an_earlier_problem_is_solved_once_and_again_when_it_has_changed(tmp_path):
    path, said = write_config(tmp_path, COOLING | {"outputs": {"left": "at(u, 0.5)"}}), []
    for height in (1, 1, 2):
        write_config(tmp_path, WARM | {"pde": f"-dx(u, 2) = {height}*pi^2*sin(pi*x)"}, "warm.yaml")
        done = piranns("run", path, "--out", tmp_path / "out", "--no-plots")
        said.append((done.returncode, "warm.yaml first" in done.stderr))
    assert said == [(0, True), (0, False), (0, True)]
    assert load(tmp_path / "out").outputs["left"]["value"] == pytest.approx(2 * np.exp(-0.1 * np.pi**2), rel=1e-5)


@pytest.mark.parametrize(
    ("earlier", "later", "cause"),
    [
        (WARM | {"from": {"again": "problem.yaml"}}, {}, "the files need each other"),
        (WARM, {"initial": "u = warm.slop"}, "warm has no 'slop'"),
        (WARM, {"initial": "u = hot.u"}, "there is no earlier result 'hot'"),
        (WARM, {"domain": {"x": [0, 2], "t": [0, 1]}}, r"does not cover x = 1\."),
        (WARM | {"domain": SQUARE, "pde": "lap(u) = 0"}, {}, "it has the axis y"),
    ],
)
def test_what_cannot_be_taken_over_is_named(tmp_path, earlier, later, cause):
    write_config(tmp_path, earlier, "warm.yaml")
    with pytest.raises(InputError, match=cause):
        solve(write_config(tmp_path, COOLING | later))
