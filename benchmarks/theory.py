"""The least error and the best M against N, from the sweeps of `make theory`, beside Theorems 1 and 2.

usage: python -m benchmarks.theory FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from piranns_cli.output.plots.canvas import panels, save, styled
from piranns_cli.output.sweep_file import SweepTable

THEOREMS = {"uniform": "Theorem 1", "stratified": "Theorem 2"}


def predicted(s, sampling):
    """The exponents of N in the error and in M, for d = 1 and p = 2. For |x|^s, eta is just below s."""
    denominator = 2 + 2 * s if sampling == "uniform" else 2 + s
    return -s / denominator, 1 / denominator


def optima(path, sampling):
    """Arrays of N, of the least mean error, and of the M that gives it."""
    rows = [row for row in SweepTable(path).rows() if row["best"] and row["values"]["network.sampling"] == sampling]
    return np.array(
        [[r["values"]["network.N"], r["error_l2"]["mean"], r["values"]["network.M"]] for r in rows], float
    ).T


def main(folder):
    sweeps = {float(path.parent.name[1:]): path for path in sorted(folder.glob("s*/sweep.h5"))}
    figure, grid = panels(2, len(sweeps), "", (3.3, 2.7))
    print("| s | sampling | error: measured rate | theorem's bound | best M: measured rate | theorem's |")
    print("| --- " * 6 + "|")
    for column, (s, path) in zip(grid.T, sweeps.items()):
        for style, (sampling, theorem) in enumerate(THEOREMS.items()):
            N, *measured = optima(path, sampling)
            cells = []
            for axes, values, exponent in zip(column, measured, predicted(s, sampling)):
                axes.loglog(N, values, marker="os"[style], color=f"C{style}", label=sampling)
                axes.loglog(N, values[0] * (N / N[0]) ** exponent, "--", color=f"C{style}", label=f"rate of {theorem}")
                cells += [f"{np.polyfit(np.log(N), np.log(values), 1)[0]:.2f}", f"{exponent:.2f}"]
            print(f"| {s} | {sampling} | {' | '.join(cells)} |")
        column[0].set(title=f"|x - 0.2|^{s}", ylabel="least mean L² error")
        column[1].set(xlabel="N", ylabel="best M")
    grid[0, 0].legend()
    save(figure, folder / "rates.png")


if __name__ == "__main__":
    with styled():
        main(Path(sys.argv[1]))
