"""Outputs and eigenvalues against known values. Prints a table of docs/accuracy.md. All must converge rightly.

usage: python -m benchmarks.outputs [PROBLEM ...]
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from scipy import special

from piranns_cli.config.source import read_source
from piranns_cli.memory import keep_freed_memory
from piranns_cli.output.table import value_text
from piranns_cli.studies.member import run_member

PROBLEMS = yaml.safe_load(Path(__file__).with_name("outputs.yaml").read_text())
COUNT = np.arange(1, 201)
NAMES = vars(special) | vars(np) | {"n": COUNT, "odd": 2.0 * COUNT - 1, "roots": special.jn_zeros(0, 200)}


class Judged(NamedTuple):
    name: str
    entry: dict
    tolerance: float
    error: float
    known: float  # the accuracy of the answer


def config_of(name):
    return {key: value for key, value in PROBLEMS[name].items() if key not in ("answers", "known")}


def judged(name, outcome):
    asked, known, found = PROBLEMS[name]["tolerance"], float(PROBLEMS[name].get("known", 1e-14)), []
    for output, answer in PROBLEMS[name]["answers"].items():
        entry, tolerance = outcome.final["outputs"][output], asked[output] if isinstance(asked, dict) else asked
        error = abs(entry["value"] / eval(str(answer), dict(NAMES)) - 1)
        found.append(Judged(output, entry, float(tolerance), error, known))
    return found


def main(names):
    print("| problem | output | value | tolerance | error | estimate |\n" + "| --- " * 6 + "|")
    wrong = False
    for name in names or PROBLEMS:
        outcome = run_member(read_source(config_of(name)))
        if outcome.status != "converged":
            print(f"| {name} | {outcome.status}: {outcome.reason} | | | | |")
            wrong = True
            continue
        for output, entry, tolerance, error, known in judged(name, outcome):
            wrong |= error > tolerance + known
            shown = f"{error:.0e}" if error > known else f"< {known:.0e}"
            cells = name, output, value_text(entry), f"{tolerance:.0e}", shown, f"{entry['estimate']:.0e}"
            print(f"| {' | '.join(cells)} |", flush=True)
            name = ""
    return bool(wrong)


if __name__ == "__main__":
    keep_freed_memory()
    sys.exit(main(sys.argv[1:]))
