"""Real signals, and a real limit on what can be written."""

import json
import resource
import signal
import subprocess
import time
from functools import partial

import numpy as np
import pytest
from helpers import COMMAND, CONFIGS, ROD, piranns

from piranns_cli import InputError, load, solve

CORNER = CONFIGS / "example4.yaml"
AUTOMATIC = dict.fromkeys(["method", "network", "partition", "penalties", "adapt"]) | {"tolerance": 1e-8}
POINTS = np.linspace(0.01, 0.99, 9), 0.6


def assert_same_run(found, expected):
    assert found.status == expected.status
    assert [row["dofs"] for row in found.history] == [row["dofs"] for row in expected.history]
    assert found(*POINTS) == pytest.approx(expected(*POINTS), abs=1e-10)


def started(config, folder, *options):
    command = [*COMMAND, "run", config, "--out", folder, "--no-plots", "--json", *options]
    interruptible = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=interruptible
    )


def next_iteration(process):
    return next(line for line in process.stderr if line.startswith(("solve", "stretch")))


@pytest.mark.slow
def test_killed_at_any_moment_a_run_resumes_to_the_same_result(tmp_path):
    random, seen = np.random.default_rng(0), 0
    for _ in range(4):
        with started(CORNER, tmp_path, "--resume", "--set", "adapt.max_iterations=10") as process:
            reported = int(next_iteration(process).split()[1])
            time.sleep(random.uniform(0, 0.06))
            process.kill()
        result = load(tmp_path)
        assert len(result.history) >= reported > seen and np.isfinite(result(*POINTS)).all()
        seen = len(result.history)
        if seen > 6:
            break
    budget = {"adapt.max_iterations": 10}
    assert_same_run(solve(CORNER, tmp_path, overrides=budget, resume=True), solve(CORNER, overrides=budget))


def test_ctrl_c_exits_130_and_a_second_run_is_turned_away_meanwhile(tmp_path):
    with started(CONFIGS / "wave.yaml", tmp_path, "--set", "domain.t=[0, 100]") as process:
        next_iteration(process)
        with pytest.raises(InputError, match="another run is writing"):
            solve(ROD, tmp_path)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in err
    assert json.loads(out)["status"] == "interrupted" and json.loads(out)["iterations"] == load(tmp_path).history
    assert load(tmp_path)(0.5, 0) == pytest.approx(1, abs=1e-5)


def test_when_the_disk_takes_no_more_what_was_saved_is_whole(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_200_000, 1_200_000))

    done = piranns("run", CORNER, "--out", tmp_path, preexec_fn=limit)
    assert done.returncode == 2 and "--resume" in done.stderr and "Traceback" not in done.stderr
    assert 0 < len(load(tmp_path).history) == done.stderr.count("solve ") < 10
    assert_same_run(solve(CORNER, tmp_path, resume=True), solve(CORNER))


@pytest.mark.parametrize(("config", "overrides"), [(CORNER, AUTOMATIC), (CONFIGS / "burgers.yaml", {})])
def test_stopped_after_every_iteration_a_run_comes_to_the_same_result(tmp_path, config, overrides):
    def interrupt(row):
        raise KeyboardInterrupt

    unbroken = solve(config, overrides=overrides)
    for _ in unbroken.history:
        with pytest.raises(KeyboardInterrupt):
            solve(config, tmp_path, overrides=overrides, resume=True, on_iteration=interrupt)
    assert_same_run(solve(config, tmp_path, overrides=overrides, resume=True), unbroken)


@pytest.mark.parametrize("config", [CONFIGS / "peak.yaml", CONFIGS / "burgers.yaml"])
def test_resuming_with_a_tighter_tolerance_keeps_the_history_and_reaches_it(tmp_path, config):
    loose = solve(config, tmp_path, overrides={"tolerance": 1e-2})
    tight = solve(config, tmp_path, overrides={"tolerance": 1e-8}, resume=True)
    assert tight.status == "converged" and tight.history[: len(loose.history)] == loose.history != tight.history
    assert tight(*POINTS) == pytest.approx(solve(config, overrides={"tolerance": 1e-8})(*POINTS), abs=1e-8)


def test_a_march_that_a_budget_held_back_resumes_to_the_unbroken_result(tmp_path):
    config = CONFIGS / "burgers.yaml"
    assert "max_iterations = 2" in solve(config, tmp_path, overrides={"adapt.max_iterations": 2}).reason
    resumed = solve(config, tmp_path, resume=True)
    assert resumed.status == "converged" and resumed(*POINTS) == pytest.approx(solve(config)(*POINTS), abs=1e-10)


def test_output_to_a_full_disk_is_explained():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "example", "peak"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and "No space left" in done.stderr and "Traceback" not in done.stderr


def test_another_problem_cannot_be_resumed(tmp_path):
    solve(ROD, tmp_path)
    with pytest.raises(InputError, match="another 'pde'"):
        solve(ROD | {"pde": "dx(u, 2) = 1"}, tmp_path, resume=True)
