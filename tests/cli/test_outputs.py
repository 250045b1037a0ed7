"""Outputs and expressions in the commands."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import LINE, ROD, write_config

from piranns_cli import solve
from piranns_cli.output.table import output_table, rounded

DISC = {
    "domain": {"x": [-1, 1], "y": [-1, 1], "keep": {"rim": "x^2 + y^2 < 1"}},
    "pde": "-lap(u) = 4",
    "boundary": {"all": "u = 0"},
}
COOLING = ROD | {"domain": LINE | {"t": [0, 0.1]}, "pde": "dt(u) = dx(u, 2)", "initial": "u = sin(pi*x)"}


def columns(text):
    names, *rows = csv.reader(io.StringIO(text))
    return dict(zip(names, np.array(rows, float).T))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 5e-5, "1.235"),
        (92658180.0, 900, "9.266e+07"),
        (3e-9, 1e-8, "0"),
        (-0.25, 5e-8, "-0.250000"),
        (0.04475, 1.3e-4, "0.045"),
        (0.0045, 6e-4, "0.004"),
        (1234.5, 5, "1.2e+03"),
    ],
)
def test_only_right_digits_are_shown(value, error, text):
    assert rounded(value, error) == text


def test_a_stored_result_gives_any_output_and_the_normal(cli):
    done = cli("run", write_config(Path(), DISC | {"outputs": {"top": "maximum(u)"}}), "--json", "--no-plots")
    assert json.loads(done.out)["outputs"]["top"]["value"] == pytest.approx(1) and "at x = 0, y = 0" in done.err
    found = columns(cli("eval", "results/problem", "--expr", "integral(dn(u), rim)", "--expr", "2*top").out)
    assert np.ravel(list(found.values())) == pytest.approx([-4 * np.pi, 2])
    Path("p.csv").write_text("x,y\n0.6,0.8\n0,0\n")
    done = cli("eval", "results/problem", "--points", "p.csv", "--expr", "dn(u)", "--expr", "u - mean(u)")
    assert columns(done.out)["dn(u)"] == pytest.approx([-2, np.nan], nan_ok=True) and "not on the boundary" in done.err
    assert columns(done.out)["u - mean(u)"] == pytest.approx([-0.5, 0.5])
    assert "--points" in cli("eval", "results/problem", "--expr", "u").err

    assert cli("export", "results/problem", "flux.csv", "--expr", "grad(u)").code == 0
    table = columns(Path("flux.csv").read_text())
    assert table["grad(u)_2"] == pytest.approx(-2 * table["y"], abs=1e-5)
    assert cli("plot", "results/problem", "--expr", "grad(u)").code == 0 and Path("results/problem/expr.png").exists()


def test_curves_are_plotted_and_read_as_csv(cli):
    cli("run", write_config(Path(), COOLING | {"outputs": {"middle": "at(u, 0.5)"}}))
    assert Path("results/problem/outputs.png").exists()
    stored, asked = (columns(cli("eval", "results/problem", *more).out) for more in ((), ("--expr", "maximum(u)")))
    assert stored["middle"] == pytest.approx(np.exp(-(np.pi**2) * stored["t"]), rel=1e-6)
    assert asked["maximum(u)"] == pytest.approx(stored["middle"], rel=1e-6)


def test_a_sweep_records_its_outputs(cli):
    config = ROD | {"define": {"k": 1}, "pde": "-k*dx(u, 2) = 8", "outputs": {"top": "maximum(u)"}}
    done = cli("sweep", write_config(Path(), config), "--vary", "define.k=1,2,4", "--json", "--jobs", "1")
    assert [row["outputs"]["top"]["value"] for row in json.loads(done.out)["rows"]] == pytest.approx([1, 0.5, 0.25])


def test_an_unconfirmed_value_keeps_its_leading_digit_and_is_marked():
    entries = {"stress": {"value": 1.2e8, "error": 3e8, "estimate": 2.5}}
    entries["force"] = {"value": 2e-13, "error": 1e-12, "estimate": 1e-13}
    stress, force = output_table(entries, confirmed=True).splitlines()[1:]
    assert stress.split() == ["stress", "1e+08", "3e+08", "2e+00", "unconfirmed"]
    assert force.split() == ["force", "0", "1e-12", "1e-13"]
    assert output_table(entries, confirmed=False).count("unconfirmed") == 2


def test_a_made_up_heading_gives_way_to_an_output(cli, tmp_path):
    rod = {"domain": {"x": [0, 1]}, "pde": "-dx(u, 2) = 1", "boundary": {"all": "u = 0"}}
    solve(rod | {"outputs": {"a_error": "integral(u) - 0.08", "a": "integral(u)"}}, tmp_path).close()
    row = dict(zip(*(line.split(",") for line in cli("eval", tmp_path).out.split())))
    assert float(row["a_error"]) == pytest.approx(1 / 12 - 0.08) and float(row["a_error_"]) < 1e-9


def test_the_curve_of_a_fitted_number_has_its_error(cli, tmp_path):
    (tmp_path / "u.csv").write_text("t,u\n1,0.37\n2,0.13\n")
    decay = {"domain": {"t": [0, 2]}, "pde": "dt(u) = -k*u", "initial": "u = 1", "find": {"k": 2}, "tolerance": 1e-3}
    error = solve(decay | {"data": tmp_path / "u.csv"}, tmp_path).outputs["k"]["error"]
    assert {float(line.split(",")[2]) for line in cli("eval", tmp_path).out.split()[1:]} == {error} and error > 0
