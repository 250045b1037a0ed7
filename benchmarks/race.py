"""piranns until it says `converged`, beside NGSolve's first solution within the same true error, on one core.

usage: python -m benchmarks.race [PROBLEM ...]
       python -m benchmarks.race PART.step SAG    (a cantilever from CAD, whose true sag in metres is known, to 1%)

Netgen reads only files whose suffix is in small letters.
"""

import json
import math
import sys
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import yaml

from benchmarks import everyday, outputs
from benchmarks.timing import automatic, example, process, run, work

TRIES = 2
# name: the target, the problem, and the settings that NGSolve may choose from, beginning with its order
RACES = {
    "peak2d": (1e-8, automatic("example2", 1e-8), [(8, 10)]),
    "lshape": (1e-8, automatic("example4", 1e-8), [(6, 8)]),
    "helmholtz": (1e-8, automatic("example1", 1e-8, define=example("example1")["define"] | {"k": 32}), [(12, 14, 16)]),
    "peak3d": (1e-6, automatic("example3", 1e-6), [(6,)]),
    "kovasznay": (1e-7, everyday.KOVASZNAY, [(10, 12), (0.8, 0.5)]),
    "inclusion": (1e-7, everyday.INCLUSION, [(8, 9), (0.5, 0.35)]),
    "ball": (1e-5, everyday.BALL, [(7, 8, 9), (0.5, 0.38)]),
    "warm_spot": (1e-5, everyday.WARM_SPOT, [(9, 10), (50, 60)]),
    "drum": (1e-7, outputs.config_of("L-shaped drum"), [(6, 7, 8), (7, 9)]),
}
PARTS = yaml.safe_load(Path(__file__).with_name("parts.yaml").read_text())


def peer(module, *arguments):
    return json.loads(
        process(sys.executable, "-m", f"benchmarks.{module}", *arguments, cores=1).output.splitlines()[-1]
    )


def field_race(name):
    """The target, and both times."""
    target, problem, choices = RACES[name]
    problem = {key: value for key, value in problem.items() if key != "exact"} | {"tolerance": target}
    theirs = peer("ngsolve_peer", name, target, json.dumps(list(product(*choices))))
    return target, work(run(problem, cores=1)[0]), min((s for s, error in theirs if error <= target), default=math.inf)


def part_race(name, problem, answers, ngsolve):
    tolerances = problem["tolerance"]
    tolerances = tolerances if isinstance(tolerances, dict) else dict.fromkeys(answers, tolerances)

    def right(outputs):
        return all(abs(outputs[key] / answers[key] - 1) <= tolerances[key] for key in answers)

    history, _ = run(problem, cores=1)
    if not right({key: entry["value"] for key, entry in history[-1]["outputs"].items()}):
        raise RuntimeError(f"{name} converged to a wrong answer")
    theirs = [seconds for seconds, outputs in peer("ngsolve_parts", name, json.dumps(ngsolve)) if right(outputs)]
    return min(tolerances.values()), work(history), min(theirs, default=math.inf)


def file_race(path, sag):
    problem = PARTS["cantilever"]["problem"] | {"domain": {"keep": {"part": path}}, "tolerance": {"sag": 1e-2}}
    return part_race("from_file", problem, {"sag": sag}, [[path, order, 1] for order in (2, 3, 4)])


def main(races):
    print("| problem | error | piranns | NGSolve | ratio |\n" + "| --- " * 5 + "|")
    ratios = {}
    for name, race in races.items():
        target, a, b = map(min, zip(*(race() for _ in range(TRIES))))
        ratios[name] = a / b
        print(f"| {name} | {target:.0e} | {a:.2g} s | {b:.2g} s | {a / b:.2g} |", flush=True)
    worst = max(ratios, key=ratios.get)
    print(f"\ngeometric mean {geometric_mean(ratios.values()):.2g}, worst {ratios[worst]:.2g} ({worst})")


if __name__ == "__main__":
    every = {name: partial(field_race, name) for name in RACES}
    every |= {name: partial(part_race, name, **own) for name, own in PARTS.items()}
    if sys.argv[1:] and (file := Path(sys.argv[1])).is_file():
        main({file.name: partial(file_race, str(file.resolve()), float(sys.argv[2]))})
    else:
        main({name: every[name] for name in sys.argv[1:] or every})
