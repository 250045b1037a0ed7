import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, ROD, poisson, write_config

from piranns_cli import __version__, load


def test_run_prints_one_json_object_and_plain_lines(cli, tmp_path):
    done = cli("run", write_config(tmp_path, ROD, "rod.yaml"), "--json", "--no-plots", "--set", "exact=sin(pi*x)")
    summary = json.loads(done.out)
    assert (done.code, summary["status"], summary["result"]) == (0, "converged", str(Path("results/rod/result.h5")))
    last = summary["iterations"][-1]
    assert last["error_l2"] < last["error_h1"] < 1e-6 and {"elements", "dofs", "residual", "indicator"} <= set(last)
    assert last["seconds"].pop("total") == pytest.approx(sum(last["seconds"].values()))
    assert done.err.count("solve ") == len(summary["iterations"]) + 1 and "\x1b" not in done.err


def test_exit_codes(cli, tmp_path):
    config = write_config(tmp_path, ROD)
    assert cli("run", config, "--no-plots", "--set", "adapt.max_iterations=1").code == 3
    refused = cli("run", config, "--set", "network.NN=3", "--out", "never")
    assert refused.code == 2 and "network.NN" in refused.err and not refused.out and not Path("never").exists()
    assert "nothing uses 'K'" in cli("run", config, "--set", "define.K=3").err
    assert "no relative error" in cli("run", config, "--no-plots", "--set", "exact=log(x - 0.5)").err
    assert cli("run", "absent.yaml").code == cli("run", config, "--set", "oops").code == 2


def test_eval_keeps_rows_and_digits_and_marks_what_is_outside(cli, tmp_path):
    cli("run", write_config(tmp_path, poisson("x^2*y + I*x")), "--out", "out", "--no-plots")
    Path("in.csv").write_text("y,x\n0.3,0.1\n2,0.5\n1,1\n")
    done = cli("eval", "out/result.h5", "--points", "in.csv", "--expr", "-re(dx(u))", "--expr", "max(x, y)")
    header, *rows = done.out.splitlines()
    table = np.loadtxt(rows, delimiter=",")
    assert header == 'x,y,u_re,u_im,(-re(dx(u))),"max(x, y)"' and "1 of 3 points are outside" in done.err
    assert table[[0, 2]] == pytest.approx(np.array([[0.1, 0.3, 0.003, 0.1, -0.06, 0.3], [1, 1, 1, 1, -2, 1]]))
    assert np.isnan(table[1, 2:]).all() and table[0, 2] == load("out")(*table[:, :2].T)[0].real
    assert cli("eval", "out", "--points", "in.csv", "--out", "out/result.h5").code == 2


def test_a_terminal_gets_a_table(tmp_path):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", write_config(tmp_path, ROD), "--no-plots", "--out", tmp_path]
    subprocess.run(command, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"})
    shown = os.read(ours, 100_000).decode(errors="replace")
    assert "─" in shown and "estimate" in shown


def test_titles_cannot_drive_the_terminal(cli, tmp_path):
    shown = cli("check", write_config(tmp_path, ROD | {"title": "[red]a\x1b[2Jb"})).out
    assert "[red]a" in shown and "\x1b" not in shown


def test_version_and_help_need_no_numerics(cli):
    assert cli("--version").out == f"piranns {__version__}\n" and "sweep-M" in cli("--help").out
    script = "import sys, piranns_cli.cli.app; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_linear_problem_is_checked_without_loading_scipy_s_algebra(tmp_path):
    """That would be a sixth of the command's time."""
    command = [sys.executable, "-X", "importtime", "-m", "piranns_cli", "check", write_config(tmp_path, ROD)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "sympy" in done.stderr and "scipy.linalg" not in done.stderr and "scipy.sparse" not in done.stderr
