"""What a resumed run remembers."""

import os
import shutil
from dataclasses import fields, replace

import h5py
import numpy as np
import pytest
from helpers import LINE, ROD, ROOT, study_of

from piranns_cli import InputError, load, solve
from piranns_cli.adapt.analysis import Steady
from piranns_cli.adapt.checkpoint import STORED_NAMES, recall, remember
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.driver import iterations


def test_every_field_has_a_stored_name_of_its_own():
    for kind, names in STORED_NAMES.items():
        assert {field.name for field in fields(kind)} - set(names) <= {
            "spectrum",
            "stability",
            "explained",
            "goal_oriented",
        }
        assert len(set(names.values())) == len(names)


def test_the_learnt_calibration_is_recalled():
    study = study_of(ROD)
    first = next(iterations(study.problem, study.method))
    state = recall(first, steady := Steady(study.problem, Context(study.problem, study.method)))
    state.assessment = replace(state.assessment, calibration=7e4)
    again = recall(replace(first, memory=remember(state)), steady).assessment
    assert again.calibration == 7e4


def test_a_stored_name_that_is_missing_is_not_given_a_default(tmp_path):
    solve(ROD, tmp_path, overrides={"adapt.max_iterations": 1}).close()
    with h5py.File(tmp_path / "result.h5", "r+") as file:
        del file["iterations/0/resume/calibration"]
    with pytest.raises(InputError, match="damaged"):
        solve(ROD, tmp_path, resume=True)


def test_a_changed_table_is_not_resumed(tmp_path):
    config = {"tables": {"f": tmp_path / "f.csv"}, "domain": LINE, "pde": "u = f"}
    (tmp_path / "f.csv").write_text("x,f\n0,1\n1,2\n")
    solve(config, tmp_path)
    (tmp_path / "f.csv").write_text("x,f\n0,1\n1,3\n")
    with pytest.raises(InputError, match="another 'tables'"):
        solve(config, tmp_path, resume=True)


def test_a_march_of_the_first_release_resumes(tmp_path):
    """It holds the first two slabs of sin(pi x) exp(-t)."""
    shutil.copy(ROOT / "tests/data/version1_march.h5", tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5") as file:
        (tmp_path / "rod.yaml").write_bytes(file["problem/text"][()])
    with load(tmp_path) as old:
        history = old.history
        assert old.status == "interrupted" and old(0.5, [0.1, 0.7]) == pytest.approx(np.exp([-0.1, -0.7]))
    result = solve(tmp_path / "rod.yaml", tmp_path, resume=True)
    assert result.status == "converged" and result.history[:2] == history
    assert result(0.5, [0.1, 1]) == pytest.approx(np.exp([-0.1, -1]), rel=1e-4)


def test_what_replaces_the_result_file_is_on_the_disk_first(tmp_path, monkeypatch):
    synced, replaced, rename = set(), [], os.replace

    def replace(source, target):
        if target.name == "result.h5":
            replaced.append(os.stat(source).st_ino in synced)
            synced.clear()
        rename(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "replace", replace)
    solve(ROD, tmp_path)
    assert len(replaced) > 2 and all(replaced)
