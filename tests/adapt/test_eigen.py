"""Eigenvalues with known answers: none missed, none dropped, none made up."""

from pathlib import Path

import numpy as np
import pytest
from helpers import LINE, SQUARE, write_config
from scipy.special import jn_zeros

from piranns_cli import InputError, solve

STRING = {"domain": LINE, "pde": "-dx(u, 2) = s*u", "boundary": {"all": "u = 0"}}
MEMBRANE = STRING | {"domain": SQUARE, "pde": "-lap(u) = s*u"}
PI2 = np.pi**2
# The problem, what is asked, and what must come.
CASES = {
    "a pair is not cut": (MEMBRANE, {"count": 2}, PI2 * np.array([2, 5, 5])),
    "on an eigenvalue": (STRING, {"count": 3, "near": "9*pi^2"}, PI2 * np.array([4, 9, 16])),
    "a deep well": (
        STRING | {"domain": {"x": [-30, 30]}, "pde": "-dx(u, 2) - 12*sech(x)^2*u = s*u"},
        {"count": 3},
        [-9, -4, -1],
    ),
    "bound by a surface": (STRING | {"boundary": {"xmin": "u = 0", "xmax": "dn(u) = 400*u"}}, {"count": 1}, [-160000]),
    "bound by a sheet": (STRING | {"pde": "-dx(u, 2) - 1000*delta(x - 0.5)*u = s*u"}, {"count": 1}, [-250000]),
    "a free beam": (
        STRING | {"pde": "dx(u, 4) = s*u", "boundary": {"all": ["dx(u, 2) = 0", "dx(u, 3) = 0"]}},
        {"count": 3},
        [0, 0, 4.730040744862704**4],
    ),
    "in the condition": (
        STRING | {"pde": "dx(u, 2) = u", "boundary": {"all": "dn(u) = s*u"}},
        {"count": 3},
        [np.tanh(0.5), 1 / np.tanh(0.5)],
    ),
    "complex ones of a real problem": (
        {"domain": {"x": [0, "2*pi"], "periodic": "x"}, "pde": "-dx(u, 2) + 3*dx(u) = s*u"},
        {"count": 2},
        [0, 1 - 3j, 1 + 3j],
    ),
    "a complex problem": (
        STRING | {"pde": "-dx(u, 2) = (1 + I)*s*u"},
        {"count": 1, "near": "20 - 20*I"},
        [4 * PI2 / (1 + 1j)],
    ),
    "not normal": (STRING | {"pde": "-dx(u, 2) + 20*dx(u) = s*u"}, {"count": 2}, 100 + PI2 * np.array([1, 4])),
    "a disc": (
        MEMBRANE | {"domain": {"x": [-1, 1], "y": [-1, 1], "keep": {"disc": "x^2 + y^2 < 1"}}},
        {"count": 1},
        jn_zeros(0, 1) ** 2,
    ),
    "with a pressure": (
        {
            "unknowns": ["u", "v", "p"],
            "domain": SQUARE,
            "pde": ["-lap([u, v]) + grad(p) = s*[u, v]", "div([u, v]) = 0"],
            "boundary": {"all": ["u = 0", "v = 0"]},
        },
        {"count": 1},
        [52.344691168],  # that of the buckling of a clamped plate
    ),
}


def values(result, name="s"):
    return [complex(e["value"], e.get("imag", 0)) for key, e in result.outputs.items() if key.startswith(f"{name}_")]


@pytest.mark.parametrize("case", CASES)
def test_known_spectra(case):
    config, asked, truth = CASES[case]
    result = solve(config | {"eigen": {"name": "s"} | asked})
    assert result.status == "converged", result.reason
    assert values(result) == pytest.approx(list(truth), rel=1e-6, abs=1e-9)


def test_modes_are_orthonormal_and_have_their_own_outputs():
    result = solve(
        MEMBRANE | {"eigen": {"name": "s", "count": 3}, "outputs": {"energy": "integral(dot(grad(u), grad(u)))"}}
    )
    assert values(result, "energy") == pytest.approx(values(result), rel=1e-6)
    nodes = (np.arange(40) + 0.5) / 40
    modes = np.array([result(nodes[:, None], nodes, mode=k).ravel() for k in (1, 2, 3)])
    assert modes @ modes.T / 1600 == pytest.approx(np.eye(3), abs=1e-5)
    assert result(0.5, 0.5) == pytest.approx(2) and result(0.5, 0.5, expr="s", mode=2) == pytest.approx(5 * PI2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "asked"),
    [
        ({"boundary": {"xmin": ["u = 0", "dx(u) = 0"]}}, {"near": 0}),
        ({"pde": "dx(u, 2) = s*u"}, {}),
        ({"pde": "-dx(u, 2) + 100*dx(u) = s*u"}, {}),
    ],
    ids=["none", "no lowest", "too sensitive"],
)
def test_no_value_is_made_up(keys, asked):
    result = solve(STRING | keys | {"eigen": {"name": "s", "count": 2} | asked})
    assert result.status == "not_converged" and "no eigenvalue" in result.reason and not result.outputs


def test_a_run_resumes_with_its_modes(tmp_path):
    config = STRING | {"eigen": {"name": "s", "count": 4}}
    solve(config, tmp_path, overrides={"adapt.max_iterations": 1}).close()
    assert values(solve(config, tmp_path, resume=True)) == pytest.approx(PI2 * np.arange(1, 5) ** 2)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"boundary": {"all": "u = 1"}}, "boundary.all: the equation is not homogeneous"),
        ({"pde": "-dx(u, 2) = s*u + 1"}, "not homogeneous"),
        ({"pde": "-dx(u, 2) = s^2*u"}, "appears nonlinearly"),
        ({"pde": "-dx(u, 2) = s*u^3"}, "must be linear"),
        ({"pde": "-dx(u, 2) = u"}, "no equation has the eigenvalue"),
        ({"domain": LINE | {"t": [0, 1]}}, "no time axis"),
    ],
)
def test_mistakes_get_a_remedy(keys, said):
    with pytest.raises(InputError, match=said):
        solve(STRING | {"eigen": {"name": "s"}} | keys)


def test_the_commands_take_a_mode(cli):
    done = cli(
        "run", write_config(Path(), CASES["complex ones of a real problem"][0] | {"eigen": {"name": "s", "count": 3}})
    )
    assert "modes.png, spectrum.png" in done.err and "1.0000" in done.err
    assert float(cli("eval", "results/problem", "--mode", 3, "--expr", "im(s)").out.split()[1]) == pytest.approx(3)
    assert cli("export", "results/problem", "m.csv", "--mode", 2).code == 0
    assert "Give 1 to 3" in cli("plot", "results/problem", "--mode", 4).err


def test_one_solve_on_cut_elements_gives_the_values_of_a_triangle():
    triangle = SQUARE | {"keep": {"rim": {"polygon": [[0, 0], [1, 0], [0.5, "sqrt(3)/2"]]}}}
    drum = MEMBRANE | {"domain": triangle, "eigen": {"name": "s", "count": 3}, "tolerance": 1e-8}
    found = solve(drum, overrides={"adapt.max_iterations": 1}).outputs
    assert [found[f"s_{n}"]["value"] for n in (1, 2, 3)] == pytest.approx(16 / 9 * PI2 * np.array([3, 7, 7]), rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_the_highest_modes_counts_in_an_eigenvalue(seed):
    """It is first order in the residual where the rest is second order, and two solves can share it by chance."""
    result = solve(STRING | {"eigen": {"name": "s", "count": 6}, "tolerance": 1e-10, "network": {"seed": seed}})
    assert result.status == "converged", result.reason
    assert result.outputs["s_6"]["value"] == pytest.approx(36 * PI2, rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_strong_convection_leaves_the_eigenvalues_their_digits(seed):
    """Their floor is between 1e-10 and 1e-9, as the seed and the processor decide."""
    drift = {"pde": "-dx(u, 2) + 30*dx(u) = s*u", "eigen": {"name": "s", "count": 4}, "tolerance": 1e-7}
    result = solve(STRING | drift | {"network": {"seed": seed}})
    assert result.status == "converged", result.reason
    values = [own["value"] for own in result.outputs.values()]
    assert values == pytest.approx(PI2 * np.arange(1, 5) ** 2 + 225, rel=1e-7)
