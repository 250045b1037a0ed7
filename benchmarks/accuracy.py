"""Does `converged` mean what it says? Prints the table of docs/accuracy.md, and fails if it ever does not.

usage: python -m benchmarks.accuracy [PROBLEM ...]
"""

import statistics
import sys
from itertools import product
from pathlib import Path

import yaml

from piranns_cli.config.source import read_source
from piranns_cli.studies.executors import in_processes
from piranns_cli.threads import cores

TOLERANCES, SEEDS = (1e-3, 1e-6, 1e-9), (0, 1, 2)


def main(names):
    problems = yaml.safe_load(Path(__file__).with_name("problems.yaml").read_text())
    names = names or list(problems)
    runs = list(product(names, TOLERANCES, SEEDS))
    sources = (
        read_source(problems[name], {"tolerance": tolerance, "network.seed": seed, "adapt.max_seconds": 60})
        for name, tolerance, seed in runs
    )
    outcomes = {runs[index]: outcome for index, outcome in in_processes(enumerate(sources), cores())}

    print("| problem |", " | ".join(f"error at {t:.0e}" for t in TOLERANCES), "| estimate / error |")
    print("| --- " * (len(TOLERANCES) + 2) + "|")
    ratios = {run: o.final["estimate"] / o.final["error_l2"] for run, o in outcomes.items() if o.final}
    for name in names:
        cells = []
        for tolerance in TOLERANCES:
            seeds = [outcomes[name, tolerance, seed] for seed in SEEDS]
            short = sum(outcome.status != "converged" for outcome in seeds)
            worst = max(outcome.final.get("error_l2", float("inf")) for outcome in seeds)
            cells.append(f"{worst:.0e}" + f" ({short} not converged)" * bool(short))
        own = [ratio for run, ratio in ratios.items() if run[0] == name] or [float("nan")]
        print(f"| {name} | {' | '.join(cells)} | {min(own):.2g} to {max(own):.2g} |")

    converged = {run: outcome for run, outcome in outcomes.items() if outcome.status == "converged"}
    worst = max(outcome.final["error_l2"] / run[1] for run, outcome in converged.items())
    near = sum(0.1 <= ratio <= 10 for ratio in ratios.values())
    median = statistics.median(ratios.values())
    print(
        f"\n{len(converged)} of {len(runs)} runs converged, with true errors of at most {worst:.2f} of the tolerance."
    )
    print(f"The median estimate is {median:.1f} times the true error, and {near} are within 10x of it.")
    for (name, tolerance), reason in {run[:2]: o.reason for run, o in outcomes.items() if run not in converged}.items():
        print(f"{name} at {tolerance:.0e}: {reason}", file=sys.stderr)
    return worst > 1 or not 0.1 <= median <= 10


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
