import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import COMMAND, CONFIGS, write_config

from piranns_cli import solve
from piranns_cli.output.sweep_file import SweepTable
from piranns_cli.studies.sweep import parse_values

THEORY = CONFIGS / "theory.yaml"
LONG = ["sweep", CONFIGS / "example4.yaml", "--vary", "adapt.theta=0.5,0.6", "--seeds", "5", "--no-plots"]
LONG += ["--set", "adapt.max_iterations=4"]


def errors(folder):
    return {index: member["error_l2"] for index, member in SweepTable(folder / "sweep.h5").members.items()}


@pytest.fixture(scope="module")
def long_sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    subprocess.run([*COMMAND, *LONG, "--out", folder], check=True, capture_output=True)
    return errors(folder)


def running(*arguments):
    """The long sweep, once its second member is done."""
    process = subprocess.Popen(
        [*COMMAND, *LONG, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    next(line for line in process.stderr if line.startswith("2 of 10"))
    return process


def test_values():
    assert parse_values("0.5:2:4, 7") == ["0.5", "1", "1.5", "2", "7"]
    assert parse_values("[2, 2],max(x, y)") == ["[2, 2]", "max(x, y)"]


def test_the_table_has_the_statistics_of_single_runs_whatever_the_jobs(cli, tmp_path):
    command = "sweep-M", THEORY, "--M", "0.2,8,200", "--N", "16,32", "--seeds", 3
    rows = json.loads(cli(*command, "--jobs", 1, "--out", "one", "--json").out)["rows"]
    assert cli(*command, "--jobs", 2, "--out", "two", "--no-plots").out.count("best") == 2
    assert errors(tmp_path / "one") == errors(tmp_path / "two")
    assert [row["values"]["network.M"] for row in rows if row["best"]] == ["8", "8"]
    single = [solve(THEORY, overrides={"network.seed": seed}).history[0]["error_l2"] for seed in range(3)]
    assert rows[4]["error_l2"] == pytest.approx({"mean": np.mean(single), "std": np.std(single, ddof=1)})
    assert cli("plot", "two").code == 0 and (tmp_path / "two/sweep.png").exists()


def test_a_failed_member_is_recorded_and_the_rest_go_on(cli):
    done = cli("sweep", THEORY, "--vary", "define.target=sqrt(x),x^2,sni(x)", "--json")
    assert done.code == 0 and "NaN" in done.err and "Did you mean 'sin'" in done.err
    assert [row["failed"] for row in json.loads(done.out)["rows"]] == [1, 0, 1]
    assert cli("sweep", THEORY, "--vary", "netwrk.M=1,2").code == 2


def test_a_killed_sweep_resumes_by_member(cli, tmp_path, long_sweep):
    with running("--out", tmp_path) as process:
        process.kill()
    saved = len(errors(tmp_path))
    resumed = cli(*LONG, "--out", tmp_path, "--resume")
    assert 2 <= saved < 10 and resumed.err.startswith(f"{saved} of 10") and errors(tmp_path) == long_sweep
    assert cli(*LONG, "--seeds", 6, "--out", tmp_path, "--resume").code == 2


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(tmp_path, long_sweep):
    def dask(role, *arguments):
        folder = tmp_path / f"{role}{len(cluster)}"  # no disk in common with the sweep, as far as paths go
        folder.mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact, *arguments]
        cluster.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    cluster, contact = [], tmp_path / "scheduler.json"
    try:
        dask("scheduler", "--port", "0")
        for _ in range(2):
            dask("worker", "--nthreads", "1", "--no-nanny")
        for _ in range(600):
            if contact.exists() and contact.read_text().strip().endswith("}"):
                break
            time.sleep(0.1)
        with running("--scheduler", json.loads(contact.read_text())["address"], "--out", tmp_path / "out") as process:
            cluster[1].send_signal(signal.SIGKILL)
            process.communicate(timeout=120)
        assert process.returncode == 0 and errors(tmp_path / "out") == long_sweep
    finally:
        for process in cluster:
            process.kill()
            process.wait()


def test_members_that_start_from_their_neighbours_are_right_and_can_be_kept(cli, tmp_path):
    config = {"define": {"k": 1}, "domain": {"x": [0, 1]}, "pde": "lap(u) = k^2*u", "boundary": {"all": "u = 1"}}
    path = write_config(tmp_path, config | {"outputs": {"middle": "at(u, 0.5)"}})
    assert cli("sweep", path, "--vary", "define.k=2:10:5", "--jobs", 1, "--keep", "--no-plots", "--out", "s").code == 0
    assert cli("export", "s", "table.csv").code == 0
    table = np.genfromtxt("table.csv", delimiter=",", names=True, dtype=None)
    assert table["middle"] == pytest.approx(1 / np.cosh(table["definek"] / 2), rel=1e-6)
    assert set(table["status"]) == {"converged"} and table["member"].tolist() == [1, 2, 3, 4, 5]
    assert float(cli("eval", "s/members/3", "--expr", "mean(u)").out.split()[-1]) == pytest.approx(np.tanh(3) / 3)
