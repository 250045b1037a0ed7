"""Does `converged` mean what it says, and does all that converged still do so? Prints a table of docs/accuracy.md.

usage: python -m benchmarks.accuracy [--record] [PROBLEM ...]

It fails on a wrong `converged`, and on a run that has fallen behind `converged.yaml`. `--record` rewrites that file.
"""

import json
import statistics
import sys
from itertools import product
from pathlib import Path

import numpy as np
import yaml

from benchmarks import families, hidden
from benchmarks.families import SINGULAR
from piranns_cli.config.source import read_source
from piranns_cli.studies.executors import in_processes
from piranns_cli.studies.member import run_member
from piranns_cli.threads import cores

TOLERANCES, SEEDS = (1e-3, 1e-6, 1e-9), (0, 1, 2)
PROBLEMS = yaml.safe_load(Path(__file__).with_name("problems.yaml").read_text())
FAMILIES = families.FAMILIES | hidden.FAMILIES
RECORD = Path(__file__).with_name("converged.yaml")
HEADER = "# The unknowns with which each run converged, or null: by tolerance, and then by seed. See accuracy.py.\n"
ROUNDING = 1e-11  # smaller errors and estimates count as this
GROWTH = 3  # times the recorded unknowns: a run that needs so many has fallen behind
ELEMENTS = 2000  # for a run that has never converged: several of those at once must fit in memory
SECONDS = 60  # for a run; one that has converged before gets ten times as long, so that a slow machine fails nothing


def case(name, tolerance, seed, recorded):
    """Its source, and the true values of its outputs."""
    known = recorded.get(name) and recorded[name][TOLERANCES.index(tolerance)][seed]
    overrides = {"tolerance": tolerance, "network.seed": seed, "adapt.max_seconds": SECONDS * (10 if known else 1)}
    overrides |= {} if known else {"adapt.max_elements": ELEMENTS}
    if name in PROBLEMS:
        return read_source(PROBLEMS[name], overrides), {}
    return (FAMILIES | SINGULAR)[name](np.random.default_rng([seed, TOLERANCES.index(tolerance)]), overrides)


def measure(row, answers):
    """The true error and the estimate: of the worst output if there are `answers`, and else of the solution."""
    if not answers:
        return row.get("error_l2", np.inf), row.get("estimate")
    entries = [(row.get("outputs", {}).get(name, {}), answer) for name, answer in answers.items()]
    if any(entry.get("value") is None for entry, _ in entries):
        return np.inf, None
    errors = [abs(complex(entry["value"], entry.get("imag", 0)) / answer - 1) for entry, answer in entries]
    return max(errors), entries[np.argmax(errors)][0].get("estimate")


def ratios(rows, answers):
    """Of the estimates to the true errors. The outputs of a march are known only at its end."""
    rows = [row for row in rows if not answers or row.get("reached", 1) == 1]
    pairs = [measure(row, answers) for row in rows]
    return [max(estimate, ROUNDING) / max(error, ROUNDING) for error, estimate in pairs if estimate]


def unknowns(outcome):
    """Of the last solve, or of all the steps of a march. None unless it converged."""
    if outcome.status != "converged":
        return None
    return sum(row["dofs"] for row in (outcome.history if "steps" in outcome.final else [outcome.final]))


def setbacks(name, now, before):
    """The tightest tolerance is near the rounding floor, where the processor decides. So there one seed may slip."""
    for tolerance, *counts in zip(TOLERANCES, now, before):
        lost = [(new, old) for new, old in zip(*counts) if old and not (new and new < GROWTH * old)]
        if len(lost) > (tolerance == min(TOLERANCES)):
            for new, old in lost:
                change = f"needs {new}" if new else "does not"
                yield f"{name} at {tolerance:.0e} converged with {old} unknowns, and now {change}."


def print_table(names, outcomes, answers):
    print("| problem |", " | ".join(f"error at {t:.0e}" for t in TOLERANCES), "| estimate / error |")
    print("| --- " * (len(TOLERANCES) + 2) + "|")
    for name in names:
        cells, own = [], []
        for tolerance in TOLERANCES:
            runs = [(name, tolerance, seed) for seed in SEEDS]
            short = sum(outcomes[run].status != "converged" for run in runs)
            worst = max(measure(outcomes[run].final, answers[run])[0] for run in runs)
            cells.append(f"{worst:.0e}" + f" ({short} not converged)" * bool(short))
            own += [each for run in runs for each in ratios(outcomes[run].history, answers[run])]
        print(f"| {name} | {' | '.join(cells)} | {min(own, default=np.nan):.2g} to {max(own, default=np.nan):.2g} |")


def main(names, record):
    recorded, names = yaml.safe_load(RECORD.read_text()) or {}, names or [*PROBLEMS, *FAMILIES, *SINGULAR]
    runs = list(product(names, TOLERANCES, SEEDS))
    sources, answers = zip(*(case(*run, recorded) for run in runs))
    answers = dict(zip(runs, answers))
    outcomes = {runs[index]: outcome for index, outcome in in_processes(enumerate(sources), cores(), run_member)}
    singular = [outcomes.pop(run) for run in runs if run[0] in SINGULAR]
    names = [name for name in names if name not in SINGULAR]
    print_table(names, outcomes, answers)

    converged = {run: outcome for run, outcome in outcomes.items() if outcome.status == "converged"}
    shares = {run: measure(outcome.final, answers[run])[0] / run[1] for run, outcome in converged.items()}
    worst = max(shares.values(), default=0)
    every = np.array([each for run, outcome in outcomes.items() for each in ratios(outcome.history, answers[run])])
    median = statistics.median([r for run, o in converged.items() for r in ratios([o.final], answers[run])] or [1])
    print(f"\n{len(converged)} of {len(outcomes)} runs converged, with errors of at most {worst:.2f} of the tolerance.")
    print(f"Their median estimate is {median:.1f} times the true error.")
    print(
        f"Over all iterations, {len(every)} estimates were given; "
        f"{np.sum(every < 1 / 30)} were over 30 times too low, and {np.sum(every > 30)} over 30 times too high."
    )
    told = sum("not unique" in outcome.reason for outcome in singular)
    wrong = sum(outcome.status == "converged" for outcome in singular)
    print(f"Of {len(singular)} random plates with a free corner, {told} were called not unique, and {wrong} converged.")
    for (name, tolerance), reason in {run[:2]: o.reason for run, o in outcomes.items() if run not in converged}.items():
        print(f"{name} at {tolerance:.0e}: {reason}", file=sys.stderr)

    counts = {name: [[unknowns(outcomes[name, t, seed]) for seed in SEEDS] for t in TOLERANCES] for name in names}
    if record:
        recorded |= counts
        RECORD.write_text(HEADER + "".join(f"{name}: {json.dumps(own)}\n" for name, own in recorded.items()))
    faults = [f"{run} is converged, at {share:.2g} times its tolerance." for run, share in shares.items() if share > 1]
    faults += [f"{run}: {outcome.reason}" for run, outcome in outcomes.items() if "met a bug" in outcome.reason]
    faults += [f"{name} is not in {RECORD.name}. Add --record." for name in names if name not in recorded]
    faults += [fault for name in names for fault in setbacks(name, counts[name], recorded.get(name, []))]
    for fault in faults:
        print(f"FAILED: {fault}", file=sys.stderr)
    return bool(faults or wrong or not 0.1 <= median <= 10)


if __name__ == "__main__":
    sys.exit(main([word for word in sys.argv[1:] if word != "--record"], "--record" in sys.argv))
