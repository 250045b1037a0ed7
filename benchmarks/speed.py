"""Times and memory against their targets: the table of docs/performance.md. Each time is the least of its tries."""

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
STANDING_WAVE = {
    "pde": "dt(u, 2) = dx(u, 2)",
    "boundary": {"all": "u = 0"},
    "initial": ["u = sin(pi*x) + sin(4*pi*x)", "dt(u) = 0"],
    "tolerance": 1e-7,
}


def report(what, value, unit, most=None, least=None):
    met = value <= most if most else value >= least
    target = f"at most {most}" if most else f"at least {least}"
    print(f"| {what} | {value:.3g}{unit} | {target}{unit} | {'met' if met else 'missed'} |", flush=True)


def best(problem, cores=None, tries=3):
    """Seconds of numerical work, seconds of the whole process, and its gigabytes."""
    runs = [run(problem, cores) for _ in range(tries)]
    return min(work(h) for h, _ in runs), min(p.seconds for _, p in runs), min(p.gigabytes for _, p in runs)


def paper_and_cores():
    seconds, _, gigabytes = best(example("example2"))
    report("Example 2, `method: paper`, six solves", seconds, " s", most=1)
    report("its memory", gigabytes, " GB", most=1)
    problems = {"Burgers to 1e-7": automatic("example5", 1e-7), "3D peak to 1e-6": automatic("example3", 1e-6)}
    report("Burgers to 1e-7", best(problems["Burgers to 1e-7"])[0], " s", most=5)
    for name, problem in (problems | {"2D peak to 1e-8": automatic("example2", 1e-8)}).items():
        times = [[best(problem, cores, 1)[0] for cores in (1, 2)] for _ in range(2 if "3D" in name else 6)]
        one, two = np.min(times, axis=0)
        report(f"{name}: gain from a second core", one / two, "x", least=1.5 if name in problems else 1)


def growth():
    small, large = (best(VARIABLE | {"partition": count}, tries=tries) for count, tries in ((39, 3), (124, 1)))
    report("15376 elements against 1521: time", large[0] / small[0], "x", most=20)
    report("15376 elements against 1521: memory", large[2] / small[2], "x", most=15)
    report("1,014,816 unknowns (66 on each element), variable coefficient", large[1], " s", most=60)
    report("its memory", large[2], " GB", most=8)
    short, long = (best(STANDING_WAVE | {"domain": {"x": [0, 1], "t": [0, end]}}) for end in (10, 100))
    report("a wave to t = 100 against t = 10: time", long[0] / short[0], "x", most=12)
    report("a wave to t = 100 against t = 10: memory", long[2] / short[2], "x", most=1.5)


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
    paper_and_cores()
    growth()
    commands()
