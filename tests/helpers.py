"""Short ways to state problems and to measure solutions."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml

from piranns_cli.adapt.method import Method
from piranns_cli.adapt.record import Stopwatch
from piranns_cli.adapt.solve import Solver
from piranns_cli.config.build import build
from piranns_cli.config.source import read_source
from piranns_cli.space.features.family import Family
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

ROOT = Path(__file__).resolve().parent.parent
CONFIGS = ROOT / "configs"
COMMAND = [sys.executable, "-m", "piranns_cli"]
LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}
ROD = {"domain": LINE, "pde": "-dx(u, 2) = pi^2*sin(pi*x)", "boundary": {"all": "u = 0"}}


def study_of(config, **overrides):
    return build(read_source(config, overrides))


def poisson(solution, domain=SQUARE, **keys):
    """A Dirichlet problem made from its solution."""
    stated = {"define": {"w": solution}, "domain": domain, "pde": "lap(u) = lap(w)", "boundary": {"all": "u = w"}}
    return stated | {"exact": "w"} | keys


def graded(domain, count, grade, toward=None, levels=0):
    """A uniform partition, halved again and again at a point."""
    partition = Partition.from_grid([np.linspace(a, b, count + 1) for a, b in zip(domain.low, domain.high)], grade)
    for _ in range(levels):
        holds = (np.abs(partition.centres - toward) <= partition.widths / 2).all(axis=1)
        partition = partition.split(np.tile(holds[:, None], domain.dimension))
    return partition


def space_on(domain, count, degree, **grading):
    return Space(domain, graded(domain, count, degree, **grading), Family(domain.dimension))


def scatter(domain, count=4000):
    """Random points of a domain's box, one array for each axis."""
    random = np.random.default_rng(1)
    return [random.uniform(*domain[axis], count) for axis in "xyzt" if axis in domain]


def relative_error(found, truth):
    """Over the points inside the domain."""
    inside = np.isfinite(found)
    assert inside.any()
    return np.linalg.norm((found - truth)[inside]) / np.linalg.norm(truth[inside])


def assert_converged(result, tolerance):
    assert result.status == "converged", result.reason
    assert result.history[-1]["error_l2"] <= tolerance


def write_config(folder, config, name="problem.yaml"):
    path = folder / name
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def piranns(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)


def solved_on(problem, space, start=None, scales=None, formulation=None):
    """One solve, by default in the formulation that `method: auto` takes."""
    return Solver(formulation or Method().formulation(problem), Stopwatch(), np.inf)(problem, space, start, scales)
