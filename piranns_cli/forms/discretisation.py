"""What a formulation makes of a problem on a space, and all that the adaptive loop may ask of that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.rows import FormRows
from piranns_cli.forms.weights import ScaledWeights
from piranns_cli.linalg.davidson import Ritz
from piranns_cli.problem.problem import Condition, Problem
from piranns_cli.space.space import Space


class Unsuited(Exception):
    """The formulation does not serve this problem after all, and least squares must."""


@dataclass
class Minimum:
    unknowns: Array  # the coefficients, and after them whatever else the formulation solves for
    residual: Array  # whose squares add up to the loss
    factors: Any  # of a recent Jacobian, in the formulation's own terms
    shape: tuple[int, int]  # of the coefficients: (components, columns)
    settled: bool = True  # whether no step could improve it much further
    damped: bool = False  # whether any full step had to be turned down

    @property
    def coefficients(self) -> Array:
        """A view of them."""
        return self.unknowns[: self.shape[0] * self.shape[1]].reshape(self.shape)

    @property
    def loss(self) -> float:
        return float(self.residual @ self.residual)


class Weakest(NamedTuple):
    """The function v that the problem constrains least. |J v|^2 is what the loss makes of it as an error."""

    values: Array  # (components, points), of norm one in the units of the weights
    coefficients: Array  # of the same, in the units of the unknowns
    smallest: float  # |J v|
    relative: float  # |J v| / |v|_E, with L2 weighted by the size of J's terms
    unmet: Array  # (elements,) the residuals of the response to a smooth source, for a response of norm one


class Spectral(Protocol):
    """An eigenvalue problem with the factors at a shift. It acts on rows of unknowns."""

    shift: complex

    def nearest(
        self, start: Array, block: int, accuracies: Callable[[Array], Array], closely: bool, deadline: float
    ) -> Ritz:
        """See `davidson.py`. `start` holds coefficients, and the vectors that come back are real unknowns."""

    def mixed(self, mix: Array, unknowns: Array, residuals: Array, values: Array, settled: bool) -> list[Minimum]:
        """Combinations of modes of one value."""


class Discretisation(ABC):
    problem: Problem
    space: Space
    pde: FormRows  # the equations as they are written, linearised at the start
    scaled: ScaledWeights  # what the loss makes of an error
    conditions: dict[Condition, FormRows]  # those that may cause a boundary layer
    projected: Array  # (elements,) those on which projections stand in for singular sources
    galerkin: bool  # whether the loss is the error in energy, and bounds that from both sides
    assembly_seconds = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.problem.components, int(self.space.elements.first[-1])

    def coefficients(self, unknowns: Array) -> Array:
        """A view of them, (components, columns), in a vector of unknowns."""
        return unknowns[: self.shape[0] * self.shape[1]].reshape(self.shape)

    def smooth_functions(self, count: int) -> Array:
        """(count, points). Anything without symmetry will do."""
        domain = self.space.domain
        unit = (self.space.interior.inputs.points - domain.low) / domain.extent
        return np.cos(np.random.default_rng(0).uniform(0.5, 1.5, (count, domain.dimension)) @ unit.T - 0.3)

    @abstractmethod
    def minimize(self, start: Array | None, others: Iterable[Array] | None, cache: dict, deadline: float) -> Minimum:
        """With `others` to try, the start is only a guess. The cache holds the blocks of earlier solves."""

    @abstractmethod
    def spectral(self, scale: float, cache: dict) -> Spectral:
        """Shifted by the problem's eigenvalue. `scale` is a typical size of one."""

    @abstractmethod
    def shares(self, minimum: Minimum) -> Array:
        """(elements,) of the loss."""

    @abstractmethod
    def rounding(self, minimum: Minimum, coefficients: Array) -> Array:
        """(elements,) the share of the loss that rounding alone can make of a function."""

    @abstractmethod
    def worst_neighbour(self, values: Array) -> Array:
        """For each element, the largest of `values` among itself and those that it touches."""

    @abstractmethod
    def response(self, minimum: Minimum, source: Array) -> Array:
        """The change in the coefficients if `source` (equations, points) is taken from the equations."""

    @abstractmethod
    def duals(self, minimum: Minimum, gradients: Array) -> tuple[Array, Array]:
        """For gradients by the coefficients (n, components, columns): the dual solutions, and their residuals."""

    @abstractmethod
    def tangent(self, minimum: Minimum, ahead: Problem, behind: Problem) -> tuple[Array, Array, float]:
        """Between two values of a parameter: the change in the unknowns and in the residual, and its own term."""

    @abstractmethod
    def weakest(self, minimum: Minimum) -> Weakest: ...

    @abstractmethod
    def imbalance(self, minimum: Minimum, size: float) -> float:
        """Where an unknown floats: the uniform source that a solution would need, relative to the other terms."""

    def inexact(self, coefficients: Array) -> Array:
        """(elements,) the root of that part of a function's energy which inexact integrals may have got wrong."""
        return np.zeros(len(self.space))

    def bias(self, minimum: Minimum) -> Array:
        """The change in the coefficients that the solver's damping makes, to first order."""
        return np.zeros(self.shape)

    def is_unmet(self, minimum: Array, residual: Array, errors: Array) -> bool:
        """Whether weights hide an equation that does not hold, for the allowed `errors` (components,)."""
        return False

    def trespass(self, coefficients: Array) -> float:
        return 0.0
