"""The factorised equations of a step, which serve many steps."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.time.shifted import ShiftedMatrix
from piranns_cli.forms.time.stage_loss import StageLoss
from piranns_cli.forms.time.stages import TimeStep
from piranns_cli.linalg.factorization import Factorization
from piranns_cli.linalg.recycling import Recycler
from piranns_cli.linalg.resolvent import Krylov, shift_for

_ROUNDING = 1e-14, 1e-12  # of the solution, and of a correction to it
_MARGIN = 0.5  # on the accuracy: the norm makes more of a smooth change than of the rough error that is left in it
_MOST_REFINEMENTS = 8
# By whether the equations are linear and constant: the length that a shift is chosen for, and the least and the most
# that it serves, over that of the step in hand. Linear steps were stable from 1/4 to 16 times the first, even with
# strong advection, and they mostly grow. An iteration slows down beyond a factor of 2.
_REACH = {True: (2, 0.49, 32), False: (1, 0.49, 2.01)}


class Iterate(NamedTuple):
    x: Array
    update: Array  # that the factors propose
    # Their product measures J^+ r. They are J^T r and J^+ r, or both R J^+ r.
    gradient: Array
    projected: Array


class System(ABC):
    entries: int  # about the numbers that it holds

    def __init__(self, loss: StageLoss, kind: tuple):
        self.loss, self.kind = loss, kind  # the kind is all that it was made for, beside the length
        self.couplings: dict[float, tuple[Array, Array]] = {}  # by length: see `Linearisation.coupling`

    def residual(self, step: TimeStep, stages: Array | None) -> Array:
        return self.weighted(self.loss.values(step, stages), stages)

    @abstractmethod
    def weighted(self, values: list[Array], stages: Array | None) -> Array:
        """The residual with these `StageLoss.values`, and the jumps of `stages`."""

    @abstractmethod
    def fits(self, length: float) -> bool:
        """Whether it is as good as one made for this length."""

    @abstractmethod
    def shares(self, step: TimeStep, residual: Array) -> Array:
        """(elements,) of the loss."""

    @abstractmethod
    def iterate(self, step: TimeStep, stages: Array, residual: Array) -> Iterate: ...

    @abstractmethod
    def after(self, residual: Array, last: Iterate) -> Array:
        """The residual after a small update."""

    @abstractmethod
    def response(self, step: TimeStep, data: Array, accuracy: float) -> Array:
        """For linear equations: the change in the stages that answers a change in the residual."""

    @abstractmethod
    def solve(self, step: TimeStep, stages: Array, accuracy: float) -> tuple[Array, Array]:
        """For linear equations: the stages and their residual, from a guess."""


class Coupled(System):
    """All stages in one least-squares problem."""

    def __init__(self, loss: StageLoss, kind: tuple):
        super().__init__(loss, kind)
        self._jacobian = loss.layout.jacobian()
        self._factors = Factorization(self._jacobian)
        self.entries = self._factors.ordering.entries + sum(3 * block.matrix.size for block in self._jacobian.blocks)

    def weighted(self, values: list[Array], stages: Array | None) -> Array:
        return self.loss.layout.weighted(values, stages, self._jacobian)

    def fits(self, length: float) -> bool:
        return abs(self.loss.length / length - 1) < 1e-9

    def shares(self, step: TimeStep, residual: Array) -> Array:
        return self._jacobian.shares(residual)

    def iterate(self, step: TimeStep, stages: Array, residual: Array) -> Iterate:
        gradient = self._jacobian.adjoint(residual)
        projected = self._factors.solve(gradient)
        return Iterate(stages, -projected.reshape(stages.shape), gradient, projected)

    def after(self, residual: Array, last: Iterate) -> Array:
        return residual + self._jacobian @ last.update.ravel()

    @cached_property
    def _recycler(self) -> Recycler:
        return Recycler(self._factors)

    def response(self, step: TimeStep, data: Array, accuracy: float) -> Array:
        return self._recycler.solve(data, accuracy)[0]

    def solve(self, step: TimeStep, stages: Array, accuracy: float) -> tuple[Array, Array]:
        found, residual = self._recycler.solve(self.residual(step, None), accuracy)
        return found.reshape(stages.shape), residual


class Shifted(System):
    """The stages share one real matrix: see `resolvent.py`."""

    def __init__(self, loss: StageLoss, kind: tuple, step: TimeStep, constant: bool):
        super().__init__(loss, kind)
        ideal, self._shortest, self._longest = (multiple * loss.length for multiple in _REACH[constant])
        self._matrix = ShiftedMatrix(loss, shift_for(step.radau, ideal), iterated=not constant)
        self.entries = sum(part.inverse.entries for part in self._matrix.parts)
        self._trusted = False  # whether a second pass of `solve` has shown that the first is enough

    def weighted(self, values: list[Array], stages: Array | None) -> Array:
        return self._matrix.weighted(values, stages)

    def fits(self, length: float) -> bool:
        return abs(self._shortest) < abs(length) < abs(self._longest)

    def shares(self, step: TimeStep, residual: Array) -> Array:
        return self._matrix.shares(residual**2 @ step.radau.weights)

    def iterate(self, step: TimeStep, stages: Array, residual: Array) -> Iterate:
        """With A = D / (s tau), the inverse of 1 + (A - 1) s S is taken as 1 + (1 / A - 1) s S.

        That is exact where s S is 1, for smooth modes, and where it is 0, for stiff ones.
        """
        reduced = self._matrix.reduce(residual, stages)
        mix = np.eye(len(stages)) - np.linalg.inv(step.slopes / self._matrix.shift)
        update = self._matrix.divide(self._matrix.resolvent(reduced) @ mix.T - reduced)
        return Iterate(stages, update.reshape(stages.shape), reduced, reduced)

    def after(self, residual: Array, last: Iterate) -> Array:
        return residual - self._matrix.multiply(last.projected)

    @cached_property
    def _weights(self) -> Array:
        """They make the norm of a reduced vector a relative root mean square, within a factor: see `weights.py`."""
        space = self.loss.space
        return self._matrix.by_entry(np.repeat(self.loss.scaled.stiffness * space.volume, space.elements.ranks)) ** -0.5

    @cached_property
    def _krylov(self) -> Krylov:
        matrix, weights = self._matrix, self._weights
        return Krylov(lambda vectors: matrix.resolvent((vectors / weights).T.copy()).T * weights, len(weights))

    def _data(self, residual: Array, stages: Array | None = None) -> Array:
        return np.multiply(self._matrix.reduce(residual, stages).T, self._weights, order="C")

    def _solve(self, step: TimeStep, data: Array, allowed: float) -> Array:
        found = self._krylov.solve(step.slopes / self._matrix.shift - np.eye(len(data)), data, allowed)
        return np.full(data.shape, np.nan) if found is None else -self._matrix.divide((found / self._weights).T)

    def response(self, step: TimeStep, data: Array, accuracy: float) -> Array:
        data = self._data(data)
        return self._solve(step, data, _MARGIN * accuracy * float(np.linalg.norm(data)))

    def solve(self, step: TimeStep, stages: Array, accuracy: float) -> tuple[Array, Array]:
        """Iterative refinement, until the change is known to the accuracy or rounding ends the gains."""
        space, share = self.loss.space, abs(step.length) / self.loss.problem.domain.extent[-1]
        size = float(space.mean_squares(stages[0], 1) @ self.loss.scaled.scales**-2.0) ** 0.5
        residual, allowed, last = self.residual(step, stages), 0.0, np.inf
        for attempt in range(_MOST_REFINEMENTS):
            left = float(np.linalg.norm(data := self._data(residual, stages)))
            wanted = _MARGIN * accuracy * max(left, share * size)
            allowed = allowed or max(wanted, _ROUNDING[0] * size, _ROUNDING[1] * left)
            if attempt and not 10 * allowed < left < last / 2:
                self._trusted = attempt == 1 and left <= 10 * allowed
                break
            stages, last = stages + self._solve(step, data, allowed).reshape(stages.shape), left
            residual = self.residual(step, stages)
            if self._trusted:
                break
        return stages, residual
