"""Constraints and fits, against closed forms and against least squares on closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import LINE, SQUARE, study_of, write_config
from scipy.optimize import curve_fit
from scipy.special import expn, jv

from piranns_cli import InputError, solve
from piranns_cli.adapt.driver import iterations

FIXED = {"boundary": {"all": "u = 0"}}
M = 0.8603335890193798  # m tan(m) = 1
CONSTRAINED = {
    "a flow rate": (
        FIXED | {"domain": LINE, "find": {"q": 1}, "pde": "-dx(u, 2) = q", "constraints": "integral(u) = 1"},
        12,
    ),
    "a multiplier": (
        {
            "domain": SQUARE,
            "find": {"q": 0},
            "pde": "-lap(u) = x^2 - q",
            "boundary": {"all": "dn(u) = 0"},
            "constraints": "mean(u) = 2",
        },
        1 / 3,
    ),
    "an eigenvalue": (
        FIXED | {"domain": LINE, "find": {"q": 7}, "pde": "dx(u, 2) + q*u = 0", "constraints": "at(dx(u), 0) = 1"},
        np.pi**2,
    ),
    "near a fold": (
        FIXED | {"domain": LINE, "find": {"q": 1}, "pde": "dx(u, 2) + q*exp(u) = 0", "constraints": "maximum(u) = 1"},
        8 * np.arccosh(np.exp(0.5)) ** 2 / np.e,
    ),
    "a place": ({"domain": LINE, "find": {"q": 0.3}, "pde": "u = x^2", "constraints": "at(u, q) = 0.5"}, 0.5**0.5),
    "a total probability": (
        {
            "domain": {"x": [-5, 5]},
            "pde": "dx(x*u + dx(u)/2) = 0",
            "boundary": {"all": "x*u + dx(u)/2 = 0"},
            "constraints": "integral(u) = 1",
            "outputs": {"q": "at(u, 0)"},
        },
        np.pi**-0.5,
    ),
    "a flow rate at every time": (
        FIXED
        | {
            "domain": LINE | {"t": [0, 1]},
            "find": {"q": {"over": "t"}},
            "pde": "dt(u) = dx(u, 2) + q",
            "initial": "u = 6*x*(1 - x)",
            "constraints": "integral(u) = 1",
        },
        12,
    ),
    "a mass on a rod": (
        {
            "domain": LINE | {"t": [0, 2]},
            "find": {"q": {"over": "t"}},
            "pde": "dt(u, 2) = dx(u, 2)",
            "boundary": {"xmin": "u = 0", "xmax": "u = q"},
            "initial": [f"u = sin({M}*x)", "dt(u) = 0", f"q = sin({M})", "dt(q) = 0"],
            "constraints": "dt(q, 2) = -at(dx(u), 1)",
        },
        np.sin(M) * np.cos(2 * M),
    ),
}


@pytest.mark.parametrize("case", CONSTRAINED)
def test_a_constraint_fixes_a_number(case):
    result = solve(CONSTRAINED[case][0])
    assert result.status == "converged", result.reason
    assert result.outputs["q"]["value"] == pytest.approx(CONSTRAINED[case][1], rel=1e-6)


def test_a_driven_function_is_read_back_at_any_time():
    times = np.linspace(0, 2, 7)
    assert solve(CONSTRAINED["a mass on a rod"][0])(0.3, times, expr="q") == pytest.approx(
        np.sin(M) * np.cos(M * times), abs=1e-6
    )


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"constraints": "at(u, [0.3, 0.3]) = 1"}, "more constraints"),
        ({"constraints": "mean(u) = 1", "boundary": {"all": "dn(u) = 0"}}, "must balance"),
        (
            {"constraints": "mean(u) = 9", "find": {"k": {"guess": 1, "min": 0.5}}, "pde": "-k*lap(u) = 1"},
            "cannot be met",
        ),
        ({"pde": "-lap(u) = 2*pi^2*u"}, "add a constraint"),
    ],
)
def test_what_cannot_be_is_said(keys, said):
    result = solve(FIXED | {"domain": SQUARE, "pde": "-lap(u) = 1", "tolerance": 1e-4} | keys)
    assert result.status == "not_converged" and said in result.reason


def readings(folder, **columns):
    rows = (
        ",".join("" if np.isnan(v) else repr(v) for v in row.tolist()) for row in np.transpose(list(columns.values()))
    )
    (folder / "data.csv").write_text("\n".join([",".join(columns), *rows]))
    return str(folder / "data.csv")


X = np.linspace(0.1, 1, 10)
FIN = {
    "domain": LINE,
    "find": {"h": {"guess": 40, "min": 0}, "base": 0.3},
    "pde": "dx(u, 2) = h*u",
    "boundary": {"xmin": "u = base", "xmax": "dn(u) = 0"},
}


def fin(x, h, base):
    return base * np.cosh(h**0.5 * (1 - x)) / np.cosh(h**0.5)


@pytest.mark.parametrize("sigma", [None, 0.01 + 0.02 * X])
def test_a_steady_fit_is_that_of_the_closed_form(tmp_path, sigma):
    u = fin(X, 4, 3) + 0.02 * np.random.default_rng(0).normal(size=10)
    data = readings(tmp_path, x=X, u=u, **({} if sigma is None else {"u_sigma": sigma}))
    best, covariance = curve_fit(fin, X, u, [4, 3], sigma, sigma is not None, xtol=1e-14, ftol=1e-14)
    found = solve(FIN | {"data": data}).outputs.values()
    assert [own["value"] for own in found] == pytest.approx(best, rel=1e-6)
    assert [own["stderr"] for own in found] == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)


@pytest.mark.slow
def test_standard_errors_cover_the_truth_at_the_right_rate(tmp_path):
    study, random, scores = (
        study_of(FIN | {"data": readings(tmp_path, x=X, u=X, u_sigma=0.02 + 0 * X)}),
        np.random.default_rng(1),
        [],
    )
    problem = study.problem.with_values(np.array([4.0, 3]))
    for _ in range(100):
        data = replace(problem.found.data, values=fin(X, 4, 3) + 0.02 * random.normal(size=10))
        h = next(iterations(problem.with_values(problem.found.values, data=data), study.method)).outputs[0]
        scores.append(abs(h.value - 4) / h.stderr)
    # 68% and 95%, each within three standard deviations of a count of 100
    assert 0.54 < np.mean(np.less(scores, 1)) < 0.82 and np.mean(np.less(scores, 2)) > 0.89


def logistic(t, r, K, start):
    return K / (1 + (K / start - 1) * np.exp(-r * t))


def test_a_nonlinear_march_is_fitted_in_its_coefficients_and_its_start_and_resumes(tmp_path):
    t = 10 * X
    u = logistic(t, 0.8, 1000, 20) + 5 * np.random.default_rng(0).normal(size=10)
    config = {
        "domain": {"t": [0, 10]},
        "find": {"r": 0.3, "K": 300, "start": 5},
        "pde": "dt(u) = r*u*(1 - u/K)",
        "initial": "u = start",
        "data": readings(tmp_path, t=t, u=u),
    }

    def interrupt(row, rows=[]):  # noqa: B006
        rows.append(row)
        if len(rows) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(config, tmp_path, on_iteration=interrupt)
    result = solve(config, tmp_path, resume=True)
    best, covariance = curve_fit(logistic, t, u, [0.8, 1000, 20], xtol=1e-14, ftol=1e-14)
    assert result.status == "converged" and any("strongly correlated" in notice for notice in result.notices)
    assert [own["value"] for own in result.outputs.values()] == pytest.approx(best, rel=1e-6)
    assert [own["stderr"] for own in result.outputs.values()] == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)


def test_columns_in_other_units_and_with_gaps(tmp_path):
    flux = np.where(X < 0.5, -6e6 * np.sinh(2 * (1 - X)) / np.cosh(2), np.nan)
    data = readings(tmp_path, x=X, u=np.where(X > 0.7, fin(X, 4, 3), np.nan), flux=flux)
    found = solve(FIN | {"define": {"flux": "1e6*dx(u)"}, "data": data}).outputs
    assert [own["value"] for own in found.values()] == pytest.approx([4, 3], rel=1e-6)


def test_a_bound_and_a_pair_that_the_data_cannot_part(tmp_path):
    config = FIN | {"data": readings(tmp_path, x=X, u=fin(X, 4, 3))}
    held = solve(config, overrides={"find.h.min": 5})
    assert held.outputs["h"]["value"] == 5 and "stderr" not in held.outputs["h"] and "at its bound" in held.notices[0]
    ratio = solve(config | {"pde": "k*dx(u, 2) = h*u"}, overrides={"find.k": 2})
    assert ratio.status == "not_converged" and "h and k are not identifiable" in ratio.reason


def test_a_function_is_fitted(tmp_path, cli):
    x = np.linspace(0.025, 1, 40)
    u = np.log(1 + x) + 1e-4 * np.random.default_rng(0).normal(size=40)
    config = {
        "domain": LINE,
        "find": {"k": {"guess": 5, "min": 0, "over": "x"}},
        "pde": "dx(k*dx(u)) = 0",
        "boundary": {"xmin": "u = 0", "xmax": "k*dn(u) = 1"},
        "data": readings(tmp_path, x=x, u=u),
    }
    assert solve(config)(x, expr="k") == pytest.approx(1 + x, rel=0.02)
    assert "fit.png, found.png" in cli("run", write_config(tmp_path, config)).err


@pytest.mark.parametrize(
    ("keys", "text", "said"),
    [
        ({}, "x,u\n0.5,1\n", "1 readings, which is too few for h, base"),
        ({}, "x,u\n0.5,1\n0.7,1\n1.5,1\n", "outside the domain, as at x = 1.5"),
        ({}, "x,v\n0.5,1\n0.7,1\n", "no column is named after an unknown"),
        ({}, "x,u,u_sigma\n0.5,1,0\n0.7,1,1\n", "not positive"),
        ({"data": None}, "", "too few constraints for h, base"),
        ({"find": {"h": 1, "base": 1, "c": 1}}, "x,u\n0.1,1\n0.5,1\n0.7,1\n", "nothing depends on 'c'"),
        ({"domain": {"x": [0, "h"]}}, "x,u\n0.5,1\n", "a found number in a shape"),
        ({"pde": "dx(u, 2) = where(x < h, 1, 0)"}, "x,u\n0.5,1\n0.7,1\n", "a found number in a shape"),
    ],
)
def test_mistakes_get_a_remedy(tmp_path, keys, text, said):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        solve(FIN | {"data": str(tmp_path / "data.csv")} | keys)


def test_a_rate_law_is_fitted_along_its_curved_valley(tmp_path):
    def left(t, k, E):
        return np.exp(-k * 30 * np.subtract(*(T * expn(2, E / T) for T in (300 + t / 30, 300.0))))

    t = np.linspace(100, 3000, 30)
    u = left(t, 1e9, 9600) + 0.005 * np.random.default_rng(0).normal(size=30)
    config = {"domain": {"t": [0, 3000]}, "pde": "dt(u) = -k*exp(-E/(300 + t/30))*u", "initial": "u = 1"}
    result = solve(config | {"find": {"k": 1e8, "E": 8400}, "data": readings(tmp_path, t=t, u=u), "tolerance": 1e-4})
    best = curve_fit(left, t, u, [1e9, 9600], xtol=1e-14, ftol=1e-14)[0]
    assert result.status == "converged" and [own["value"] for own in result.outputs.values()] == pytest.approx(
        best, rel=1e-3
    )


@pytest.mark.slow
def test_a_pulsing_flow_rate_finds_its_pressure():
    """Womersley's solution, which the start still differs from by 8e-5."""
    config = {"coordinates": "cylindrical", "domain": {"r": [0, 0.01], "t": [0, 5]}, "initial": "u = 0"}
    config |= {"pde": "1060*dt(u) = G + 3.5e-3*lap(u)", "boundary": {"rmax": "u = 0"}, "tolerance": 1e-4}
    result = solve(config | {"find": {"G": {"guess": 0, "over": ["t"]}}, "constraints": "mean(u) = sin(2*pi*t)"})
    a = 0.01 * np.sqrt(-2j * np.pi * 1060 / 3.5e-3)
    truth = (2j * np.pi * 1060 / (1 - 2 * jv(1, a) / (a * jv(0, a)))).imag
    assert result.status == "converged" and result.outputs["G"]["value"] == pytest.approx(truth, rel=2e-4)


def test_a_number_that_only_a_constraint_feels_is_not_taken_for_zero():
    rod = {"domain": {"x": [0, 1]}, "pde": "-dx(u, 2) = 1", "boundary": {"all": "u = 0"}}
    result = solve(rod | {"find": {"N": 1}, "constraints": "N = 1200*integral(u)"})
    assert result.outputs["N"]["value"] == pytest.approx(100) and result.outputs["N"]["error"] < 1e-6


def test_a_guess_that_removes_the_operator_is_blamed():
    rod = {"domain": {"x": [0, 1]}, "pde": "-k*dx(u, 2) = 1", "boundary": {"all": "u = 0"}}
    with pytest.raises(InputError, match="at the guess for k"):
        solve(rod | {"find": {"k": 0}, "constraints": "integral(u) = 1"})


def test_a_run_leaves_its_problem_as_it_was(tmp_path):
    study = study_of(FIN | {"data": readings(tmp_path, x=X, u=fin(X, 4, 3))})
    first, second = (list(iterations(study.problem, study.method)) for _ in range(2))
    assert (study.problem.found.values == study.problem.found.guesses).all()
    assert first[-1].found["values"] == pytest.approx([4, 3], rel=1e-6)
    assert (first[-1].field.weights == second[-1].field.weights).all()
