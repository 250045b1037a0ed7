"""The energy form of an eigenvalue problem: K x = v M x, with K at a shift s, for the value s + v.

By Sylvester's law of inertia, K has as many negative pivots as there are eigenvalues below the shift. So once
Cholesky's factorisation succeeds, none is left there, and the lowest are those nearest to it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Minimum, Unsuited
from piranns_cli.forms.energy.operator import Slopes
from piranns_cli.linalg import lanczos
from piranns_cli.linalg.blocks import Blocks
from piranns_cli.linalg.davidson import Ritz

if TYPE_CHECKING:
    from piranns_cli.forms.energy.system import Energy

_MOST_SHIFTS = 12  # each four times as far down


class EnergyPencil:
    def __init__(self, energy: "Energy", scale: float):
        problem, operator, nothing = energy.problem, energy.operator, np.zeros(0)
        assert problem.eigen
        self.energy, self.shift = energy, problem.eigen.value
        slopes, moved = (
            operator.slopes(nothing, own) for own in (problem, problem.with_eigenvalue(self.shift + scale))
        )
        mass = slopes._replace(
            values=(slopes.values - moved.values) / scale, boundary=(slopes.boundary - moved.boundary) / scale
        )
        if (
            problem.floating
            or mass.boundary[:, :, 1:].any()
            or any(own.any() for t, own in zip(mass.terms, mass.values) if t[0] or t[2])
        ):
            raise Unsuited  # the eigenvalue multiplies a derivative
        self._mass = self._blocks(mass)
        for tries in range(_MOST_SHIFTS):
            self.factors = energy.factorize(slopes)
            if not self.factors.hybrid.symmetric:
                break
            if self.factors.hybrid.definite or problem.eigen.near is not None:
                return
            drop = scale * 4.0**tries
            slopes = slopes._replace(
                values=slopes.values + drop * mass.values, boundary=slopes.boundary + drop * mass.boundary
            )
            self.shift -= drop
        raise Unsuited

    def _blocks(self, mass: Slopes) -> Blocks:
        operator, mesh, components, known = self.energy.operator, self.energy.mesh, self.energy.problem.components, {}
        keys = [operator.key(element, mass) for element in range(len(mesh.pieces))]
        for element, key in enumerate(keys):
            if key not in known:
                known[key] = operator.lowest_terms(element, mass)
        entries = [components * own[0] + np.arange(len(known[key])) for own, key in zip(mesh.own, keys)]
        return Blocks([known[key] for key in keys], entries, entries, (components * mesh.size,) * 2)

    def nearest(
        self, start: Array, block: int, accuracies: Callable[[Array], Array], closely: bool, deadline: float
    ) -> Ritz:
        """A value errs by the square of its vector's error."""
        energy, power = self.energy, 1 if closely else 0.5
        vectors = energy.from_coefficients(start.reshape(len(start), *energy.shape)).reshape(-1, len(start))
        vectors = np.column_stack([vectors, np.random.default_rng(0).normal(size=len(vectors))])
        try:
            inverses, vectors, misfits = lanczos.largest(
                self.factors.hybrid.solve,
                self._mass.__matmul__,
                vectors,
                block,
                lambda own: 0.1 * accuracies(own) ** power,
            )
        except lanczos.NotSemidefinite:
            raise Unsuited from None
        unknowns = energy.unknowns(vectors.reshape(energy.mesh.size, -1, len(inverses)), None)
        settled = bool((misfits <= accuracies(1 / inverses) ** power).all())
        # Rayleigh's quotients. The factors have the rounding of a slender body's stiffness, and the operator has not.
        shifted = energy.problem.with_eigenvalue(self.shift)
        images = [energy.operator.residual(own.reshape(energy.mesh.size, -1, 1), shifted).ravel() for own in vectors.T]
        distances = (vectors.T * images).sum(axis=1) / (vectors * (self._mass @ vectors)).sum(axis=0)
        return Ritz(distances, unknowns, np.zeros((len(inverses), 0)), misfits, misfits**2 / np.abs(inverses), settled)

    def mixed(self, mix: Array, unknowns: Array, residuals: Array, values: Array, settled: bool) -> list[Minimum]:
        energy, minima = self.energy, []
        for own, value in zip(mix @ unknowns, values):
            vector, problem = energy.vector(own), energy.problem.with_eigenvalue(value)
            errors = energy.norm.errors(vector, problem, energy.operator.residual(vector, problem))
            minima.append(Minimum(own, errors.ravel(), self.factors, energy.shape, settled))
        return minima
