"""The largest eigenvalues of T = K^-1 M, for symmetric K and semidefinite M, by the block Lanczos method.

T is symmetric in the product x^T M y. A block finds every copy of a repeated value, which one Krylov sequence cannot.
"""

from collections.abc import Callable

import numpy as np

from piranns_cli.arrays import Array

_MOST_BLOCKS = 40
_DEPENDENT = 1e-7  # what is left of a new vector that is already in the basis
Operator = Callable[[Array], Array]  # on columns


class NotSemidefinite(np.linalg.LinAlgError):
    pass


def largest(
    solve: Operator, mass: Operator, start: Array, count: int, accuracies: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """The values t, their vectors, and |T x - t x| / |t|. That is to be within the `accuracies` for their 1 / t."""
    new = solve(mass(start))
    basis, weighted, images = np.zeros((3, len(start), 0))
    new, massive = _orthonormal(new, mass, basis, weighted)
    for _ in range(_MOST_BLOCKS):
        basis, weighted, images = (
            np.hstack(own) for own in ((basis, new), (weighted, massive), (images, solve(massive)))
        )
        values, mixes = np.linalg.eigh(weighted.T @ images)
        chosen = np.argsort(-np.abs(values))[:count]
        values, mixes, last = values[chosen], mixes[:, chosen], images[:, -new.shape[1] :]
        # T takes only the last block out of the basis, so the residuals are combinations of the next.
        new, massive = _orthonormal(last, mass, basis, weighted)
        misfits = np.linalg.norm(massive.T @ last @ mixes[-last.shape[1] :], axis=0) / np.abs(values)
        if (misfits <= accuracies(1 / values)).all() and basis.shape[1] > last.shape[1] or not new.size:
            break
    return values, images @ (mixes / values), misfits


def _orthonormal(vectors: Array, mass: Operator, basis: Array, weighted: Array) -> tuple[Array, Array]:
    """Block Gram-Schmidt, twice. Also gives M times the result."""
    for _ in range(2):
        shares = weighted.T @ vectors
        vectors = vectors - basis @ shares
        gram = vectors.T @ (massive := mass(vectors))
        norms = np.sqrt(np.abs(gram.diagonal()) + (shares**2).sum(axis=0)) + 1e-300
        sizes, directions = np.linalg.eigh(gram / norms / norms[:, None])
        if sizes.min(initial=0) < -_DEPENDENT:
            raise NotSemidefinite
        mix = directions[:, sizes > _DEPENDENT**2] / np.sqrt(sizes[sizes > _DEPENDENT**2]) / norms[:, None]
        vectors, massive = vectors @ mix, massive @ mix
        if not vectors.size:
            break
    return vectors, massive
