"""Does each tuned number of the estimator and the refinement earn its place? Fails if one makes no difference.

`ablation.yaml` gives each the value that switches its rule off, and a problem or a test that then goes wrong.

usage: python -m benchmarks.ablation [MODULE.NAME ...]
"""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import yaml

from benchmarks import accuracy, outputs
from benchmarks.race import PARTS
from benchmarks.timing import ROOT
from piranns_cli.adapt.estimate import smoothness
from piranns_cli.config.source import read_source
from piranns_cli.studies.member import run_member

NUMBERS = yaml.safe_load(Path(__file__).with_name("ablation.yaml").read_text())
REASON = 25  # characters that tell one from another
MISLEADING, DEARER = 30, 1.25  # factors: between an estimate and the error, and in the unknowns of all solves


class Run(NamedTuple):
    converged: bool
    reason: str
    error: float  # over the tolerance
    misleading: int  # estimates
    work: int


@contextmanager
def without(*names):
    """Also in the modules that have imported them."""
    with ExitStack() as stack:
        for name in names:
            path, constant = name.rsplit(".", 1)
            now = getattr(import_module(f"piranns_cli.adapt.{path}"), constant)
            for key, module in list(sys.modules.items()):
                if key.startswith("piranns_cli.adapt") and getattr(module, constant, None) is now:
                    stack.enter_context(patch.object(module, constant, NUMBERS[name][0]))
        smoothness._modes.cache_clear()  # the one table that is made from a tuned number
        stack.callback(smoothness._modes.cache_clear)
        yield


def run(problem, tolerance=None, seed=0):
    """A file of `configs` or a problem of `accuracy.py` at a tolerance, or one of `outputs.py` or `parts.yaml`."""
    if problem.endswith(".yaml"):
        outcome = run_member(read_source(ROOT / "configs" / problem, {"tolerance": tolerance} if tolerance else {}))
        error, ratios = 0, np.ones(1)
    elif problem in PARTS:
        outcome, error, ratios = run_member(read_source(PARTS[problem]["problem"])), 0, np.ones(1)
    elif tolerance:
        outcome = run_member(accuracy.case(problem, tolerance, seed, {})[0])
        error = outcome.final.get("error_l2", np.inf) / tolerance
        ratios = np.array(accuracy.ratios(outcome.history, {}))
    else:
        outcome = run_member(read_source(outputs.config_of(problem)))
        judged = outputs.judged(problem, outcome) if outcome.status == "converged" else []
        error = max((own.error / (own.tolerance + own.known) for own in judged), default=np.inf)
        ratios = np.array([max(own.entry["estimate"], own.known) / max(own.error, own.known) for own in judged])
        ratios = np.minimum(ratios, 1)  # the parts of an output's error may cancel
    misleading = int(np.sum(np.abs(np.log(ratios)) > np.log(MISLEADING)))
    return Run(
        outcome.status == "converged",
        outcome.reason[:REASON],
        error,
        misleading,
        sum(row["rank"] for row in outcome.history),
    )


def harm(before, after):
    if after.converged and after.error > 1:
        return f"converged at {after.error:.2g} times the tolerance"
    if before.converged and not after.converged:
        return "not converged"
    if not after.converged and after.reason != before.reason:
        return "another reason is given"
    if after.misleading > before.misleading:
        return f"an estimate is off by over {MISLEADING} times"
    return f"{after.work / before.work:.1f} times the unknowns" if after.work > DEARER * before.work else ""


def harm_to(name, witness):
    if witness[0].startswith("tests/"):
        lines = f"from benchmarks.ablation import *; import pytest; own = without({name!r}); own.__enter__()"
        command = [sys.executable, "-c", f"{lines}; sys.exit(pytest.main([{witness[0]!r}, '-x']))"]
        return "the test fails" * (subprocess.run(command, capture_output=True).returncode == 1)
    before = run(*witness)
    with without(name):
        return harm(before, run(*witness))


def main(names):
    print("| number | switched off in | effect |\n" + "| --- " * 3 + "|")
    idle = 0
    for name in names or NUMBERS:
        witness = NUMBERS[name][1:]
        idle += not (effect := harm_to(name, witness))
        print(f"| {name} | {', '.join(map(str, witness))} | {effect or 'NONE'} |", flush=True)
    return bool(idle)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
