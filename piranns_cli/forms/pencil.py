"""The least-squares form of an eigenvalue problem.

With J the Jacobian at a shift s and B its derivative by the eigenvalue, a mode x of the value s + v makes the residual
J x + v B x orthogonal to the range of J. So 1 / v is an eigenvalue of T = -J^+ B: shift and invert.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from piranns_cli.arrays import Array, set_at
from piranns_cli.forms.discretisation import Minimum
from piranns_cli.linalg import davidson
from piranns_cli.linalg.davidson import Ritz
from piranns_cli.linalg.factorization import Factorization

if TYPE_CHECKING:
    from piranns_cli.forms.loss import Loss


class Pencil:
    """Acts on rows of vectors. Those of a complex problem are complex, with half as many entries as unknowns."""

    def __init__(self, loss: "Loss", factors: Factorization, scale: float):
        """`scale` is a typical size of an eigenvalue."""
        eigen = loss.problem.eigen
        assert eigen
        self.loss, self.factors, self.jacobian, self.complex = loss, factors, factors.jacobian, loss.problem.is_complex
        self.shift = eigen.value
        tables = loss.problem.with_eigenvalue(eigen.value + scale).tables
        moved = [rows.patches.evaluate(rows.form.coefficients.given(tables), {}) for rows in loss.forms]
        slopes = [(there - rows.coefficients) / scale for rows, there in zip(loss.forms, moved)]
        self._slopes = [(rows, rows.positions(), own) for rows, own in zip(loss.forms, slopes) if own.any()]

    def nearest(
        self, start: Array, block: int, accuracies: Callable[[Array], Array], closely: bool, deadline: float
    ) -> Ritz:
        """In a real problem, one of a conjugate pair gives its real part and the other its imaginary part."""
        ritz = davidson.nearest(self, self.native(start), block, accuracies, closely, deadline)
        if self.complex:
            return ritz._replace(vectors=self.real(ritz.vectors), residuals=ritz.residuals.real)
        vectors, residuals = (
            np.where(ritz.distances.imag[:, None] < 0, own.imag, own.real) for own in (ritz.vectors, ritz.residuals)
        )
        return ritz._replace(vectors=vectors, residuals=residuals)

    def mixed(self, mix: Array, unknowns: Array, residuals: Array, values: Array, settled: bool) -> list[Minimum]:
        vectors = mix @ self.native(unknowns)
        if self.complex:
            stiff = self.stiffness(vectors)[:, : self.jacobian.shape[0]]
            residuals = (stiff + (values - self.shift)[:, None] * self.mass(vectors)).real
        else:
            residuals = mix @ residuals
        return [Minimum(x, r, self.factors, self.loss.shape, settled) for x, r in zip(self.real(vectors), residuals)]

    def real(self, vectors: Array) -> Array:
        """As unknowns of the loss."""
        if not self.complex:
            return vectors
        pairs = vectors.reshape(len(vectors), -1, 1, self.loss.layout.first_columns[-1])
        return np.concatenate([pairs.real, pairs.imag], axis=2).reshape(len(vectors), -1)

    def native(self, unknowns: Array) -> Array:
        if not self.complex:
            return unknowns
        pairs = unknowns.reshape(len(unknowns), -1, 2, self.loss.layout.first_columns[-1])
        return (pairs[:, :, 0] + 1j * pairs[:, :, 1]).reshape(len(unknowns), -1)

    def _linear(self, function: Callable[[Array], Array], vectors: Array) -> Array:
        """A real map F as one that commutes with i: F x - i F(i x)."""
        if not self.complex:
            return function(vectors)
        images, turned = np.split(function(self.real(np.vstack([vectors, 1j * vectors]))), 2)
        return np.asarray(images - 1j * turned)

    def stiffness(self, vectors: Array) -> Array:
        """J x, and after it the damping D x."""
        damping = self.factors.damping
        return self._linear(lambda own: np.hstack([self.jacobian @ own, damping * own]), vectors)

    def mass(self, vectors: Array) -> Array:
        """B x."""
        return self._linear(self._mass, vectors)

    def _mass(self, unknowns: Array) -> Array:
        coefficients = np.array([self.loss.coefficients(own) for own in unknowns])
        images = np.zeros((len(unknowns), self.jacobian.shape[0]))
        for rows, positions, slopes in self._slopes:
            values = np.zeros((len(unknowns), len(rows.form), slopes.shape[1]))
            for (equation, component, orders), slope in zip(rows.form.terms, slopes):
                if slope.any():
                    values[:, equation] += slope * rows.patches.of(coefficients[:, component], orders)
            set_at(images, positions, rows.weighted(values))
        return self.jacobian.joined(images)

    def solve(self, residuals: Array) -> Array:
        """J^+ r by the factors alone, for residuals with or without rows of damping."""
        rows, damped = np.split(residuals.real, [self.jacobian.shape[0]], axis=1)
        gradients = self.jacobian.adjoint(np.ascontiguousarray(rows))
        return self.native(self.factors.solve(gradients + self.factors.damping * damped if damped.size else gradients))
