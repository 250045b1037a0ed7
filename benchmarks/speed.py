"""Times and memory: the table of docs/performance.md. Each time is the least of its tries.

usage: python -m benchmarks.speed [shapes] [second_core] [growth] [long_times] [commands]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks import everyday
from benchmarks.timing import PIRANNS, ROOT, automatic, example, process, run, work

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


def report(what, value, unit):
    print(f"| {what} | {value:.3g}{unit} |", flush=True)


def best(problem, cores=None, tries=3):
    """Seconds of numerical work, seconds of the whole process, and its gigabytes."""
    runs = [run(problem, cores) for _ in range(tries)]
    return min(work(h) for h, _ in runs), min(p.seconds for _, p in runs), min(p.gigabytes for _, p in runs)


def second_core():
    for name, problem in {
        "3D peak to 1e-6": automatic("example3", 1e-6),
        "2D peak to 1e-8": automatic("example2", 1e-8),
    }.items():
        one, two = np.min([[best(problem, cores, 1)[0] for cores in (1, 2)] for _ in range(2)], axis=0)
        report(f"gain from a second core: {name}", one / two, "x")


def shapes():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        demo = PIRANNS, "run", ROOT / "configs/demo.yaml", "--out", folder
        report(
            "the README's example with its plots, on one core",
            min(process(*demo, cores=1).seconds for _ in range(2)),
            " s",
        )
        (folder / "polygon.yaml").write_text(yaml.safe_dump(everyday.polygon()))
        checks = [process(PIRANNS, "check", folder / "polygon.yaml", cores=1).seconds for _ in range(2)]
        report("`check` of a polygon of 2,000 vertices, on one core", min(checks), " s")
        problems = {
            "that polygon to 1e-3": everyday.polygon(),
            "a plate with 30 holes to 1e-4": everyday.holes(),
            "a coefficient from a 300 x 300 table to 1e-4": everyday.table(folder),
            "a block with a drilled hole to 1e-4": everyday.drilled_block(),
        }
        for what, problem in problems.items():
            report(f"{what}, whole process on one core", best(problem, 1, 2)[1], " s")


def growth():
    for counts in ((20, 63), (39, 124)):
        small, large = (best(VARIABLE | {"partition": count}, tries=2 + (count < 100)) for count in counts)
        report(f"{counts[1] ** 2:,} elements against {counts[0] ** 2:,}: time", large[0] / small[0], "x")
        report("the same: memory", large[2] / small[2], "x")
    papers = best(VARIABLE | {"method": "paper", "partition": 100}, tries=1)
    for name, (_, seconds, gigabytes) in {"66 on each element": large, "`method: paper`": papers}.items():
        report(f"a million unknowns, variable coefficient, {name}: whole process", seconds, " s")
        report("the same: memory", gigabytes, " GB")


def long_times():
    report("Burgers to 1e-7", best(automatic("example5", 1e-7))[0], " s")
    for name, problem in LONG_TIMES.items():
        line = {"x": [0, 1], "periodic": [] if "boundary" in problem else ["x"]}
        tries = [[best(problem | {"domain": line | {"t": [0, end]}}, tries=1) for end in (10, 100)] for _ in range(2)]
        short, long = np.min(tries, axis=0)
        report(f"t = 100 against t = 10, {name}: time", long[0] / short[0], "x")
        report("the same: memory", long[2] / short[2], "x")


def commands():
    report("`piranns --help`", min(process(PIRANNS, "--help").seconds for _ in range(5)), " s")
    report("a small 1D problem without plots, whole process", best(example("bratu"))[1], " s")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(example("peak"), out=folder)
        np.savetxt(
            folder / "in.csv", np.random.default_rng(0).random((10**6, 2)), delimiter=",", header="x,y", comments=""
        )
        command = PIRANNS, "eval", folder, "--points", folder / "in.csv", "--out", folder / "out.csv"
        report("`eval` of a million 2D points", min(process(*command).seconds for _ in range(2)), " s")


if __name__ == "__main__":
    print("| what | measured |\n| --- | --- |")
    for part in (shapes, second_core, growth, long_times, commands):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
