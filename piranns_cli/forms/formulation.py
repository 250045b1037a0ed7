"""The formulations behind one interface, and the choice among them.

A formulation makes a `Discretisation` on a space. That gives the solve, the indicators, and the mass of an eigenvalue
problem.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation, Unsuited
from piranns_cli.forms.energy.system import Energy
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.paper import paper_indicators
from piranns_cli.forms.weights import Penalties
from piranns_cli.problem.problem import Problem
from piranns_cli.space.faces import Contacts
from piranns_cli.space.space import Space


class Formulation(ABC):
    spare_points = 0  # along each axis of a cut cell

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
    ) -> Discretisation:
        """Weighted for unknowns of the sizes `scales`, and for the coefficients at `start`."""

    def indicators(self, loss: Discretisation, residual: Array, predicted: Array) -> Array:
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
    ) -> Discretisation:
        return Loss(problem, space, self.penalties, scales, start, contacts)

    def indicators(self, loss: Discretisation, residual: Array, predicted: Array) -> Array:
        assert isinstance(loss, Loss)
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
    ) -> Discretisation:
        return Loss(problem, space, None, scales, start, contacts)


class Galerkin(Formulation):
    """See `energy/`. Its tests of the coefficients and the conditions raise `Unsuited`."""

    description = "energy, while the equations are elliptic, diffusion rules and they have one solution"
    spare_points = 3  # least squares needs no accurate integrals, but the energy does

    def loss(
        self,
        problem: Problem,
        space: Space,
        scales: Array | None,
        start: Array | None,
        contacts: Contacts | None = None,
    ) -> Discretisation:
        if len(problem.found.pins):
            raise Unsuited
        return Energy(problem, space, scales, start)


def choose(problem: Problem, penalties: Penalties | None, polynomials: bool) -> Formulation:
    """For a solve on one partition. `polynomials` says that the modes are Legendre's."""
    if penalties:
        return Penalised(penalties)
    return Galerkin() if polynomials and _has_an_energy(problem) and _gains_by_it(problem) else Strong()


def _has_an_energy(problem: Problem) -> bool:
    """Steady, real equations in divergence form, with conditions on values and fluxes, and with smooth terms."""
    if not problem.divergence or len(problem.pde) != problem.components:
        return False
    # Singular data are integrated badly. Values are worth that in a system or among materials, which least squares
    # solves with several times the unknowns.
    needed = problem.components > 1 or problem.interface
    if any(form.singular_sources and (form.orders.any() or not needed) for form in problem.forms):
        return False
    for form in (condition.form for condition in problem.conditions):
        orders = np.zeros(len(form), int)
        np.maximum.at(orders, form.equation_of, form.orders.sum(axis=1))
        if orders.max() > 1 or form.depends_on_solution[orders[form.equation_of] == 0].any():
            return False
    return not (problem.jumps or any(form.roots.any() for form in problem.forms))


def _gains_by_it(problem: Problem) -> bool:
    """Least squares finds a smooth solution of one equation faster, and confirms it without another solve."""
    domain = problem.domain
    singular = problem.components > 1 or problem.divided or len(domain.corners)
    if problem.kinked:  # the energy does without the curve's slope
        return True
    return bool(
        domain.axes[0] == "r" or (domain.dimension > 1 and singular) or (domain.dimension > 2 and problem.outputs)
    )
