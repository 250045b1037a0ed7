"""The formulations behind one interface, and the choice among them.

A formulation makes a `Loss` on a space. That gives the element blocks (`jacobian`), the `residual`, and through
`Pencil` the mass of an eigenvalue problem. The formulation also says how the residual marks elements.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from piranns_cli.arrays import Array
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.paper import paper_indicators
from piranns_cli.forms.weak import WeakLoss, flux_tensors
from piranns_cli.forms.weights import Penalties
from piranns_cli.problem.problem import Problem
from piranns_cli.space.faces import Contacts
from piranns_cli.space.space import Space


class Formulation(ABC):
    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def loss(
        self,
        problem: Problem,
        space: Space,
        scales: Array | None,
        start: Array | None,
        contacts: Contacts | None = None,
    ) -> Loss:
        """Weighted for unknowns of the sizes `scales`, and for the coefficients at `start`."""

    @property
    def from_afar(self) -> "Formulation":
        """The one that a nonlinear solve takes its first steps in."""
        return self

    def indicators(self, loss: Loss, residual: Array, predicted: Array) -> Array:
        """(elements,) for marking. By default they are the errors that the estimator has `predicted`."""
        return predicted


@dataclass(frozen=True)
class Penalised(Formulation):
    """Bi and Deng's loss and indicators."""

    penalties: Penalties
    description = "least squares, with fixed penalties"

    def loss(
        self,
        problem: Problem,
        space: Space,
        scales: Array | None,
        start: Array | None,
        contacts: Contacts | None = None,
    ) -> Loss:
        return Loss(problem, space, self.penalties, scales, start, contacts)

    def indicators(self, loss: Loss, residual: Array, predicted: Array) -> Array:
        return paper_indicators(loss, residual)


class Strong(Formulation):
    """See `weights.py`."""

    description = "least squares of the strong residual"

    def loss(
        self,
        problem: Problem,
        space: Space,
        scales: Array | None,
        start: Array | None,
        contacts: Contacts | None = None,
    ) -> Loss:
        return Loss(problem, space, None, scales, start, contacts)


class Weak(Formulation):
    """See `weak.py`. Coefficients change with a shift, a found number or the solution, so each solve tests them."""

    description = "least squares of the weak residual, while the equations are elliptic and diffusion rules"

    def loss(
        self,
        problem: Problem,
        space: Space,
        scales: Array | None,
        start: Array | None,
        contacts: Contacts | None = None,
    ) -> Loss:
        if (tensors := flux_tensors(problem, space, start)) is None:
            return self.from_afar.loss(problem, space, scales, start, contacts)
        return WeakLoss(problem, space, scales, start, tensors)

    @property
    def from_afar(self) -> Formulation:
        return Strong()


def choose(problem: Problem, penalties: Penalties | None, polynomials: bool) -> Formulation:
    """For a solve on one partition. `polynomials` says that the modes are Legendre's."""
    domain = problem.domain
    if penalties:
        return Penalised(penalties)
    in_divergence_form = problem.flux and len(problem.flux) == problem.components and problem.order == 2
    natural_conditions = all(own.form.orders.sum(axis=1).max() <= 1 for own in problem.conditions)
    steady_and_real = domain.time is None and not problem.is_complex
    # The weak residual gains nothing on a line, where a face is a point, and little for one equation without corners.
    pays = domain.dimension > 1 and (problem.components > 1 or problem.divided or len(domain.corners))
    return (
        Weak() if polynomials and in_divergence_form and natural_conditions and steady_and_real and pays else Strong()
    )
