"""What programs that call `solve` rely on."""

import multiprocessing
import pickle

import h5py
import pytest
from helpers import ROD, poisson, write_config

import piranns_cli
from piranns_cli import InputError, load, solve, threads
from piranns_cli.adapt import loop
from piranns_cli.config.source import read_source
from piranns_cli.studies.member import run_member


def status_of(config):
    return solve(config).status


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_solves_after_its_parent_and_reports_bad_input(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 0)
    assert status_of(config := poisson("sin(2*x + y)")) == "converged"
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(status_of, [config]).get(100) == "converged"
        with pytest.raises(InputError, match="pde: 'f' is not defined"):
            pool.apply_async(status_of, [ROD | {"pde": "lap(u) = f"}]).get(100)


def test_an_error_keeps_its_place_when_pickled():
    error = InputError("a cause", "A remedy.", key=("pde", 0), file="a.yaml", line=3)
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_h5py_opens_a_file_beside_a_result_in_either_order(tmp_path):
    with solve(ROD, tmp_path), h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["status"] == "converged"
    for options in ({}, {"locking": False}):
        with h5py.File(tmp_path / "result.h5", **options), load(tmp_path) as result:
            assert result(0.5) == pytest.approx(1)


def test_dir_lists_the_public_names():
    assert set(piranns_cli.__all__) <= set(dir(piranns_cli))


def test_a_bug_ends_the_run_with_what_it_has_and_asks_for_a_report(cli, monkeypatch, tmp_path, bugs):
    monkeypatch.setattr(loop, "choose", lambda *_: [][0])
    done = cli("run", write_config(tmp_path, ROD), "--out", "out", "--no-plots")
    assert done.code == 3 and "Traceback" not in done.err
    assert "IndexError" in done.err and "loop.py, line" in done.err and "Please report it" in done.err
    assert load("out")(0.5) == pytest.approx(1, rel=1e-3)
    assert "Please report it" in run_member(read_source(ROD)).reason
    bugs.clear()
