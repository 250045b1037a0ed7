"""Running the command on chosen cores, and reading its times."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import yaml

ROOT = Path(__file__).resolve().parent.parent
PIRANNS = Path(sys.executable).with_name("piranns")


class Process(NamedTuple):
    output: str
    seconds: float
    gigabytes: float


def process(*command, cores=None):
    chosen = sorted(os.sched_getaffinity(0))[:cores]
    begun = time.perf_counter()
    child = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, chosen),
    )
    output = child.stdout.read()
    usage = os.wait4(child.pid, 0)[2]
    return Process(output, time.perf_counter() - begun, usage.ru_maxrss * 1024 / 1e9)


def example(name, **changes):
    """A bundled problem with keys replaced, or removed where the new value is None."""
    problem = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text()) | changes
    return {key: value for key, value in problem.items() if value is not None}


def automatic(name, tolerance, **changes):
    """One of the paper's examples, with nothing but a tolerance."""
    unset = dict.fromkeys(["method", "network", "partition", "penalties", "adapt"])
    return example(name, **unset, tolerance=tolerance, **changes)


def run(problem, cores=None, out=None):
    """The history of `piranns run`, and its process."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "problem.yaml"
        config.write_text(yaml.safe_dump(problem, sort_keys=False))
        done = process(PIRANNS, "run", config, "--out", out or folder, "--json", "--no-plots", cores=cores)
    summary = json.loads(done.output)
    if summary["status"] == "not_converged" and problem.get("adapt") != {"max_iterations": 1}:
        raise RuntimeError(f"a run that failed has no time worth reporting: {summary['reason']}")
    return summary["iterations"], done


def work(history):
    return sum(row["seconds"]["total"] for row in history)
