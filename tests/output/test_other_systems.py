"""File systems, limits and libraries as clusters and other desktops have them."""

import errno
import fcntl
import os
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import LINE, ROD, SQUARE, piranns, poisson, write_config
from scipy.linalg import cython_lapack

from piranns_cli import InputError, load, solve
from piranns_cli.chain import Chain
from piranns_cli.config.tabular import Wanted, read_columns
from piranns_cli.linalg import lapack
from piranns_cli.memory import left_in_groups
from piranns_cli.output import safe_file
from piranns_cli.studies.member import run_member
from piranns_cli.studies.sweep import Sweep
from piranns_cli.threads import cores


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("code", [37, 38, 524])
def test_a_file_system_without_locks(monkeypatch, tmp_path, code):
    monkeypatch.setattr(fcntl, "flock", failing(code))
    assert solve(ROD, tmp_path)(0.5) == pytest.approx(1)


def test_locking_can_be_turned_off_and_a_locked_file_still_opens(monkeypatch, tmp_path):
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    with (tmp_path / ".lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        solve(ROD, tmp_path).close()
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING")
    with (tmp_path / "result.h5").open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert load(tmp_path).status == "converged"


def test_a_file_that_was_the_result_is_never_written_again(tmp_path):
    links = []

    def link(_):
        os.link(tmp_path / "result.h5", name := tmp_path / f"{len(links)}.h5")
        links.append((name, name.read_bytes()))

    solve(ROD, tmp_path, overrides={"tolerance": 1e-3}, on_iteration=link).close()
    solve(ROD, tmp_path, overrides={"tolerance": 1e-12}, resume=True, on_iteration=link)
    assert len(links) > 2 and all(name.read_bytes() == held for name, held in links)


def test_a_long_file_is_published_less_often_and_whole_at_the_end(monkeypatch, tmp_path):
    monkeypatch.setattr(safe_file, "_LONG", 5000)
    monkeypatch.setattr(safe_file, "_PATIENCE", 1e9)
    seen = []
    result = solve(ROD, tmp_path, on_iteration=lambda _: seen.append(len(load(tmp_path).history)))
    assert not any(seen) and len(result.history) == len(seen) and result.status == "converged"


def test_a_reader_that_holds_the_name_does_not_end_the_run(monkeypatch, tmp_path):
    replace, held = os.replace, [False]

    def hold(row):
        held[0] = not held[0]

    monkeypatch.setattr(os, "replace", lambda *names: failing(errno.EACCES)() if held[0] else replace(*names))
    assert solve(ROD, tmp_path, on_iteration=hold).status == "converged"


def test_a_read_only_folder_is_not_taken_for_a_full_one(monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "copyfile", failing(errno.EROFS))
    with pytest.raises(InputError, match="may write to"):
        solve(ROD, tmp_path)


@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/job/step", "", "memory.max", "anon"),
        ("7:memory:/job/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_memory_limit_of_a_parent_group_counts(tmp_path, line, folder, limit, used):
    (leaf := tmp_path / folder / "job/step").mkdir(parents=True)
    (tmp_path / "membership").write_text(f"3:cpu:/\n{line}\n")
    for group, most in ((leaf, "max"), (leaf.parent, "1000")):
        (group / limit).write_text(most)
        (group / "memory.stat").write_text(f"file 5\n{used} 300\n")
    assert list(left_in_groups(tmp_path / "membership", tmp_path)) == [700]


def test_omp_num_threads_is_respected(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert cores() == 1


def test_a_small_file_takes_little_memory_and_may_have_remarks(tmp_path):
    (tmp_path / "k.csv").write_text("x,k,note\n0,1,steel\n1,3,2nd try\n")
    tracemalloc.start()
    assert list(read_columns(tmp_path / "k.csv", Wanted((), ("x",), others=True)).columns) == ["x", "k"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def test_ordinary_input_is_taken():
    result = solve({"domain": LINE, "pde": "u = x^mod(5, 2)", "adapt": {"max_elements": "1e4"}})
    assert result(0.3) == pytest.approx(0.3)


def test_an_export_that_does_not_fit_is_refused(cli):
    solve({"domain": SQUARE | {"z": [0, 1]}, "pde": "u = x", "tolerance": 0.1}, "cube")
    done = cli("export", "cube", "cube.vtu", "--divisions", 1000)
    assert done.code == 2 and "not enough memory" in done.err


def test_data_on_standard_output_are_utf8_in_any_locale(tmp_path):
    solve({"unknowns": ["θ"], "domain": LINE, "pde": "θ = x"}, tmp_path)
    (tmp_path / "p.csv").write_text("x\n0.5\n")
    done = piranns(
        "eval",
        tmp_path,
        "--points",
        tmp_path / "p.csv",
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        encoding="utf-8",
    )
    assert done.stdout.startswith("x,θ")


def test_a_sweep_reads_its_files_once(tmp_path):
    config = {
        "tables": {"f": "f.csv"},
        "define": {"a": 1},
        "domain": LINE,
        "pde": "u = a*f",
        "outputs": {"m": "mean(u)"},
    }
    path, found = write_config(tmp_path, config), []
    (tmp_path / "f.csv").write_text("x,f\n0,1\n1,1\n")

    def execute(tasks):
        for index, source in tasks:
            yield index, (outcome := run_member(source))
            found.append(outcome.final["outputs"]["m"]["value"])
            path.write_text("nonsense")
            (tmp_path / "f.csv").write_text("x,f\n0,5\n1,5\n")

    Sweep(path, {}, {"define.a": ["1", "2"]}, 1, Chain(tmp_path)).run(tmp_path, execute, False, lambda *_: None)
    assert found == pytest.approx([1, 2])


def test_a_mistyped_sweep_key_is_refused_at_the_first_member(monkeypatch, tmp_path):
    sweep, tried = Sweep(write_config(tmp_path, ROD), {}, {"network.MM": list("1234")}, 1, Chain(tmp_path)), []
    source = Sweep.source
    monkeypatch.setattr(Sweep, "source", lambda *arguments: tried.append(1) or source(*arguments))
    with pytest.raises(InputError, match="no key 'MM'"):
        sweep.first_study()
    assert len(tried) == 1


def test_scipy_s_wrappers_serve_where_its_pointers_are_not_as_expected(monkeypatch):
    assert lapack._direct("d") and lapack._direct("D") and lapack._routine(cython_lapack, "dpotrf", 6) is None
    domain = SQUARE | {"remove": {"hole": "(x - 0.5)^2 + (y - 0.5)^2 < 0.04"}}
    config = poisson("exp(I*(x + 2*y))", domain, pde="lap(u) + I*u = lap(w) + I*w")
    monkeypatch.setattr(lapack, "_direct", lambda _: None)
    assert solve(config)(0.1, 0.2) == pytest.approx(np.exp(0.5j), rel=1e-6)


def test_a_large_linear_table_needs_few_elements(tmp_path):
    x, y = (own.ravel() for own in np.meshgrid(*[np.linspace(0, 1, 150)] * 2))
    np.savetxt(
        path := Path(tmp_path / "k.csv"),
        np.column_stack([x, y, np.exp(2 * x) + 0 * y]),
        delimiter=",",
        header="x,y,k",
        comments="",
    )
    config = {
        "tables": {"k": path},
        "domain": SQUARE,
        "pde": "div(k*grad(u)) = 0",
        "boundary": {"all": "u = exp(-2*x)"},
    }
    result = solve(config | {"exact": "exp(-2*x)", "tolerance": 1e-4})
    assert (
        result.status == "converged" and result.history[-1]["error_l2"] < 1e-4 and result.history[-1]["elements"] < 30
    )
