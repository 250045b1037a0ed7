"""All the stages of a step, and steps of many lengths, from one real problem in space.

Let J be the least-squares matrix of the equations with a real number s in place of d/dt, and M the part of it that s
multiplies. Every stage's residual is tested against that one matrix, J^T r_i = 0. With S = J^+ M, which is the
resolvent (s - L)^-1 of the operator L in space, linear equations are then

    U + (D / tau - s) S U = b,

with D acting along the stages and S in space. With n stages, the factors of J cost about 1 / n^3 of those of all
stages together. S keeps no energy exactly, so it serves only viscous flow, and diffusion whose unknowns drive no waves
in each other.
"""

from collections.abc import Callable

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg.radau import Radau

_MOST_VECTORS = 150  # beyond, the small dense problem costs as much as a solve
_MOST_ENTRIES, _FEWEST_VECTORS = 1e7, 40
_MOST_EXPANSIONS = 200
_COMPARABLE = 0.03  # of the largest part of the remainder: smaller ones wait, and may have gone by then


def shift_for(radau: Radau, length: float) -> float:
    """The geometric mean of the sizes of the eigenvalues of D / tau."""
    return float(np.linalg.det(radau.slopes) ** (1 / len(radau.nodes)) / length)


class Krylov:
    """Galerkin's method for U + A S U = b, on a basis V that grows by what is left of b, and is kept for the next b.

    With H = V^T S V it is Y + A H Y = V^T b. Without sources, V is the rational Krylov space of the first state,
    which serves every stage and every later step.
    """

    def __init__(self, resolvent: Callable[[Array], Array], unknowns: int):
        """`resolvent` takes several vectors, (n, unknowns)."""
        self._resolvent, self._count = resolvent, 0
        room = int(np.clip(_MOST_ENTRIES / unknowns, _FEWEST_VECTORS, _MOST_VECTORS))
        self._basis, self._images = np.empty((2, room, unknowns))
        self._projected = np.empty((room, room))

    def solve(self, mix: Array, data: Array, allowed: float) -> Array | None:
        """U, with a remainder of at most `allowed`; None if that is out of reach."""
        poles, vectors = np.linalg.eig(mix)
        upper = poles.imag >= 0  # the others are their conjugates
        inverse, vectors = np.linalg.inv(vectors)[upper], (vectors * (1 + (poles.imag > 0)))[:, upper]
        solution = np.zeros(data.shape)
        for _ in range(_MOST_EXPANSIONS):
            count = self._count
            matrices = np.eye(count) + poles[upper, None, None] * self._projected[:count, :count]
            by_pole = np.linalg.solve(matrices, (inverse @ (data @ self._basis[:count].T))[:, :, None])
            shares = (vectors @ by_pole[:, :, 0]).real
            found = shares @ self._basis[:count]
            remainder = data - found - mix @ shares @ self._images[:count]
            if not np.isfinite((products := remainder @ remainder.T).sum()):
                break
            squares, directions = np.linalg.eigh(products)
            if squares[-1] <= allowed**2:
                return solution + found
            if count + len(data) > len(self._basis):
                solution, data, self._count = solution + found, remainder, 0
            self._extend(directions[:, squares > max(allowed**2, _COMPARABLE**2 * squares[-1])].T @ remainder)
        return None

    def _extend(self, vectors: Array) -> None:
        old = slice(self._count)
        for _ in range(2):
            vectors = vectors - vectors @ self._basis[old].T @ self._basis[old]
        squares, directions = np.linalg.eigh(vectors @ vectors.T)
        kept = squares > 1e-12 * max(squares[-1], 0)
        scaling = (directions[:, kept] / np.sqrt(squares[kept])).T
        new, both = slice(self._count, self._count + len(scaling)), slice(self._count + len(scaling))
        self._basis[new], self._count = scaling @ vectors, new.stop
        self._images[new] = self._resolvent(self._basis[new])
        self._projected[both, new] = self._basis[both] @ self._images[new].T
        self._projected[new, old] = self._basis[new] @ self._images[old].T
