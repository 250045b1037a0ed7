"""piranns beside NGSolve: seconds on one core to the same true error. Draws docs/race.png."""

import json
import math
import sys
from itertools import accumulate

from benchmarks.figures import shrink
from benchmarks.timing import ROOT, automatic, example, process, run
from piranns_cli.output.plots.canvas import panels, save, styled

TRIES = {"peak3d": 3}  # and seven for the others, whose short times vary more
# name: the target, the problem, and the orders that NGSolve may choose from
RACES = {
    "peak2d": (1e-8, automatic("example2", 1e-8), (8, 10)),
    "lshape": (1e-8, automatic("example4", 1e-8), (6, 8)),
    "helmholtz": (
        1e-8,
        automatic("example1", 1e-8, define=example("example1")["define"] | {"k": 32}),
        (10, 12, 14, 16),
    ),
    "peak3d": (1e-6, automatic("example3", 1e-6), (6,)),
}


def ours(problem):
    history = run(problem, cores=1)[0]
    return list(zip(accumulate(row["seconds"]["total"] for row in history), (row["error_l2"] for row in history)))


def theirs(name, order, target):
    output = process(sys.executable, "-m", "benchmarks.ngsolve_peer", name, order, target, cores=1).output
    return json.loads(output.splitlines()[-1])


def arrival(curve, target):
    return next((seconds for seconds, error in curve if error <= target), math.inf)


def main():
    figure, (line,) = panels(1, len(RACES), "", (2.9, 2.8))
    print("| problem | error | piranns | NGSolve | ratio | piranns, with its check |\n" + "| --- " * 6 + "|")
    for axes, (name, (target, problem, orders)) in zip(line, RACES.items()):
        tries = [(ours(problem), [theirs(name, order, target) for order in orders]) for _ in range(TRIES.get(name, 7))]
        mine = min((curve for curve, _ in tries), key=lambda curve: arrival(curve, target))
        peer = min((curve for _, curves in tries for curve in curves), key=lambda curve: arrival(curve, target))
        a, b = arrival(mine, target), arrival(peer, target)
        print(f"| {name} | {target:.0e} | {a:.2g} s | {b:.2g} s | {a / b:.2f} | {mine[-1][0]:.2g} s |", flush=True)
        axes.loglog(*zip(*mine), "o-", label="piranns")
        axes.loglog(*zip(*peer), "s-", label="NGSolve")
        axes.axhline(target, color="0.3", linestyle=":")
        axes.set(title=name, xlabel="seconds")
        low, high = axes.get_xlim()
        axes.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    line[0].set_ylabel("relative L² error")
    line[0].legend()
    shrink(save(figure, ROOT / "results/race.png"), ROOT / "docs/race.png")


if __name__ == "__main__":
    with styled():
        main()
