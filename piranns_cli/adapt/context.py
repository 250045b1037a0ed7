"""What one run keeps from loop to loop: its features, reusable factors, clocks and knowledge of the data."""

import time
from functools import lru_cache, partial

from piranns_cli.adapt.initial.narrow import NarrowData
from piranns_cli.adapt.initial.neighbour import Neighbour
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.record import Stopwatch
from piranns_cli.adapt.solve import Solver
from piranns_cli.adapt.targets import Targets
from piranns_cli.forms.formulation import choose
from piranns_cli.problem.problem import Problem
from piranns_cli.space.features.family import Family


class Context:
    def __init__(self, problem: Problem, method: Method, neighbour: Neighbour | None = None):
        self.method, self.stopwatch, self.neighbour = method, Stopwatch(), neighbour or Neighbour()
        self.targets = Targets.of(problem, method)
        self.deadline = time.monotonic() + method.max_seconds
        self.overdue = self.deadline + 0.1 * method.max_seconds  # no solve is begun that looks set to end later
        dimension, by_degree = problem.domain.dimension, method.N is None
        self.family = Family(
            dimension, method.activation, by_degree, method.M, method.sampling, method.shared, method.seed, method.R
        )
        self.solver = Solver(method.formulation(problem), self.stopwatch, self.deadline)
        self.reference_family = Family(dimension, seed=method.seed + 1)
        self.reference_solver = Solver(choose(problem, None, polynomials=True), self.stopwatch, self.deadline)
        self.narrow = lru_cache(1)(
            partial(NarrowData, accuracy=self.targets.tolerance)
        )  # found numbers can move a peak
