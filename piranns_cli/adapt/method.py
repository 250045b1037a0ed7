"""How a problem is to be solved. None means that the solver chooses; the defaults are those of `method: auto`."""

from dataclasses import dataclass

from piranns_cli.forms.formulation import Formulation, choose
from piranns_cli.forms.weights import Penalties
from piranns_cli.problem.problem import Problem


@dataclass(frozen=True)
class Method:
    guided: bool = True  # look at the data and the solution to shape the refinement, or only bisect as the paper does
    tolerance: float | None = 1e-6  # the tightest
    tolerances: dict[str, float] | None = None  # by name, if it does not hold for every unknown and output
    N: int | None = None
    M: float | None = None
    R: float = 1.0
    activation: str = "sin"
    sampling: str = "uniform"
    shared: bool = True
    seed: int = 0
    partition: tuple[int, ...] | None = None
    penalties: Penalties | None = None
    strategy: str = "doerfler"
    theta: float | None = None
    max_iterations: int = 60
    max_elements: int = 50_000
    max_seconds: float = 1800.0

    def marches(self, problem: Problem) -> bool:
        """Whether to step through time, or to take it as one more axis of a single partition."""
        return problem.steps and self.free and self.strategy == "doerfler" and self.max_iterations > 1

    def formulation(self, problem: Problem) -> Formulation:
        return choose(problem, self.penalties, polynomials=not (self.N or self.M) and self.R == 1)

    @property
    def free(self) -> bool:
        """Whether the solver chooses the features and the weights, and so can check a solve by widening them."""
        return self.guided and not (self.N or self.M or self.penalties) and self.R == 1
