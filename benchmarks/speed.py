"""Times and memory against their targets: the table of docs/performance.md. Each time is the least of its tries.

usage: python -m benchmarks.speed [paper] [second_core] [growth] [long_times] [commands]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import PIRANNS, automatic, example, process, run, work

VARIABLE = {
    "define": {"k": "2 + sin(5*x*y)", "w": "sin(20*x)*cos(15*y)"},
    "domain": {"x": [0, 1], "y": [0, 1]},
    "pde": "div(k*grad(u)) = div(k*grad(w))",
    "boundary": {"all": "u = w"},
    "adapt": {"max_iterations": 1},
}
LONG_TIMES = {
    "standing waves": {
        "pde": "dt(u, 2) = dx(u, 2)",
        "boundary": {"all": "u = 0"},
        "initial": ["u = sin(pi*x) + sin(4*pi*x)", "dt(u) = 0"],
        "tolerance": 1e-7,
    },
    "forced nonlinear diffusion": {
        "pde": "dt(u) - dx(u, 2)/10 + u^3 = 5*sin(3*t + 2*x)",
        "boundary": {"all": "dn(u) = 0"},
        "initial": "u = 0",
    },
    "a circling pulse": {"pde": "dt(u) + dx(u) = 0", "initial": "u = exp(sin(2*pi*x))"},
}


def report(what, value, unit, most=None, least=None):
    met = value <= most if most else value >= least
    target = f"at most {most}" if most else f"at least {least}"
    print(f"| {what} | {value:.3g}{unit} | {target}{unit} | {'met' if met else 'missed'} |", flush=True)


def best(problem, cores=None, tries=3):
    """Seconds of numerical work, seconds of the whole process, and its gigabytes."""
    runs = [run(problem, cores) for _ in range(tries)]
    return min(work(h) for h, _ in runs), min(p.seconds for _, p in runs), min(p.gigabytes for _, p in runs)


def paper():
    report("Example 2, `method: paper`, six solves", best(example("example2"))[0], " s", most=1)
    report("Burgers to 1e-7", best(automatic("example5", 1e-7))[0], " s", most=5)


def second_core():
    problems = {
        "3D peak to 1e-6": (automatic("example3", 1e-6), 3, 1.5),
        "Burgers to 1e-7": (automatic("example5", 1e-7), 6, 1.5),
        "2D peak to 1e-8": (automatic("example2", 1e-8), 8, 1),
        "L-shape to 1e-8": (automatic("example4", 1e-8), 8, 1),
        "Example 2": (example("example2"), 8, 1),
    }
    for name, (problem, tries, least) in problems.items():
        one, two = np.min([[best(problem, cores, 1)[0] for cores in (1, 2)] for _ in range(tries)], axis=0)
        report(f"gain from a second core: {name}", one / two, "x", least=least)


def growth():
    for counts in ((20, 63), (39, 124)):
        small, large = (best(VARIABLE | {"partition": count}, tries=2 + (count < 100)) for count in counts)
        report(f"{counts[1] ** 2:,} elements against {counts[0] ** 2:,}: time", large[0] / small[0], "x", most=20)
        report("the same: memory", large[2] / small[2], "x", most=15)
    papers = best(VARIABLE | {"method": "paper", "partition": 100}, tries=1)
    for name, (_, seconds, gigabytes) in {"66 on each element": large, "`method: paper`": papers}.items():
        report(f"a million unknowns, variable coefficient, {name}: whole process", seconds, " s", most=60)
        report("the same: memory", gigabytes, " GB", most=8)


def long_times():
    for name, problem in LONG_TIMES.items():
        line = {"x": [0, 1], "periodic": [] if "boundary" in problem else ["x"]}
        tries = [[best(problem | {"domain": line | {"t": [0, end]}}, tries=1) for end in (10, 100)] for _ in range(2)]
        short, long = np.min(tries, axis=0)
        report(f"t = 100 against t = 10, {name}: time", long[0] / short[0], "x", most=12)
        report("the same: memory", long[2] / short[2], "x", most=1.5)


def commands():
    report("`piranns --help`", min(process(PIRANNS, "--help").seconds for _ in range(5)), " s", most=0.3)
    report("a small 1D problem without plots, whole process", best(example("bratu"))[1], " s", most=2)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(example("peak"), out=folder)
        np.savetxt(
            folder / "in.csv", np.random.default_rng(0).random((10**6, 2)), delimiter=",", header="x,y", comments=""
        )
        command = PIRANNS, "eval", folder, "--points", folder / "in.csv", "--out", folder / "out.csv"
        report("`eval` of a million 2D points", min(process(*command).seconds for _ in range(2)), " s", most=10)


if __name__ == "__main__":
    print("| what | measured | target | |\n| --- | --- | --- | --- |")
    for part in (paper, second_core, growth, long_times, commands):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
