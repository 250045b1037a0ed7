"""The eigenvalues nearest to a shift, by a block Davidson iteration.

A block finds every copy of a repeated value, which one Krylov sequence cannot. The basis V is orthonormal in |J v|, so
the Ritz values are those of -(J V)^H B V. Each new vector is J^+ applied to a Ritz residual: the rounding of the
squared factors then slows the iteration, and does not limit it.
"""

import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg.jacobian import Jacobian
from piranns_cli.memory import reserve

_MOST_ROUNDS = 120
_LONGEST = 6  # blocks in the basis, before it restarts from two
_SCOUTING = 6  # steps of a Krylov sequence from a random vector, which finds what the start lacks
_DEPENDENT = 1e-7  # what is left of a new vector that is already in the basis
_UNSOLVED = 0.03  # of a mode's own residual: a correction so small changes no estimate
_ROUGHLY = 1e-2  # to which the spare values are found
_INFINITE = 1e-11  # of the largest inverse: where B has a small rank, the other values are infinite
_GENUINE = 0.7  # the largest relative residual of a value beyond the shift that is worth following


class Pencil(Protocol):
    """J + v B, acting on rows of vectors."""

    jacobian: Jacobian
    complex: bool

    def stiffness(self, vectors: Array) -> Array:
        """J x, and after it the damping D x."""

    def mass(self, vectors: Array) -> Array:
        """B x."""

    def solve(self, residuals: Array) -> Array:
        """J^+ r."""


class Ritz(NamedTuple):
    distances: Array  # (n,) the eigenvalues less the shift
    vectors: Array  # (n, unknowns)
    residuals: Array  # (n, rows) J x + v B x
    misfits: Array  # (n,) their norms, relative to |J x|
    moves: Array  # (n,) the last change in each value
    settled: bool


class _Basis:
    def __init__(self, pencil: Pencil, first: Array, room: int):
        self.pencil, self.size, (rows, columns) = pencil, 0, pencil.jacobian.shape
        reserve(first.itemsize * room * 2.0 * (rows + columns))
        widths = first.shape[1], rows + columns, rows
        self.vectors, self.stiff, self.massive = (np.empty((room, width), first.dtype) for width in widths)
        self.projected = np.empty((room, room), first.dtype)
        self.add(first)

    def add(self, vectors: Array) -> None:
        """Block Gram-Schmidt, twice: what one pass leaves spoils the values of an operator that is not normal."""
        old, images = self.size, self.pencil.stiffness(vectors)
        for _ in range(2):
            norms = _norms(images)[:, None] + 1e-300
            shares = (images.conj() @ self.stiff[:old].T).conj()
            vectors, images = vectors - shares @ self.vectors[:old], images - shares @ self.stiff[:old]
            sizes, directions = np.linalg.eigh(images @ images.conj().T / (norms * norms.T))
            kept = sizes > _DEPENDENT**2
            mix = (directions[:, kept] / norms / np.sqrt(sizes[kept])).conj().T
            vectors, images = mix @ vectors, mix @ images
        if len(vectors):
            self._store(old, vectors, images, self.pencil.mass(vectors))

    def _store(self, old: int, vectors: Array, stiff: Array, massive: Array) -> None:
        new, rows = slice(old, old + len(vectors)), massive.shape[1]
        self.vectors[new], self.stiff[new], self.massive[new], self.size = vectors, stiff, massive, new.stop
        self.projected[: new.stop, new] = -(self.stiff[: new.stop, :rows] @ massive.conj().T).conj()
        self.projected[new, :old] = -stiff[:, :rows].conj() @ self.massive[:old].T

    def restart(self, mixes: Array) -> None:
        mixes = mixes if self.pencil.complex else np.vstack([mixes.real, mixes.imag])
        _, sizes, mixes = np.linalg.svd(mixes, full_matrices=False)
        mixes = mixes[sizes > _DEPENDENT]
        self._store(0, *(mixes @ own[: self.size] for own in (self.vectors, self.stiff, self.massive)))

    def residuals(self, mixes: Array, distances: Array) -> Array:
        residuals = _times(mixes, self.stiff[: self.size])
        residuals[:, : self.massive.shape[1]] += _times(distances[:, None] * mixes, self.massive[: self.size])
        return residuals


def _norms(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows).real)


def _times(mixes: Array, matrix: Array) -> Array:
    """Without a complex copy of a real matrix."""
    return mixes.real @ matrix + 1j * (mixes.imag @ matrix) if mixes.dtype != matrix.dtype else mixes @ matrix


def nearest(
    pencil: Pencil, start: Array, block: int, accuracies: Callable[[Array], Array], closely: bool, deadline: float
) -> Ritz:
    """`block` of them, and after those the one furthest out on the other side, if it looks genuine.

    `accuracies` gives the relative accuracy wanted of each, from their distances: of the vectors too if `closely`.
    """
    random = np.random.default_rng(len(start[0]))
    scout = random.normal(size=(1, start.shape[1])).astype(start.dtype)
    basis = _Basis(pencil, pencil.solve(pencil.mass(np.vstack([start, scout]))), (_LONGEST + 2) * (block + 2))
    for _ in range(_SCOUTING):
        basis.add(pencil.solve(basis.massive[basis.size - 1 : basis.size]))
    before, done = np.zeros(0), np.zeros(0)
    for round_ in range(_MOST_ROUNDS):
        inverses, mixes = np.linalg.eig(basis.projected[: basis.size, : basis.size])
        order = np.lexsort((inverses.imag, -np.abs(inverses)))
        order = order[np.abs(inverses[order]) > _INFINITE * np.abs(inverses).max()]
        outlier = order[block:][np.lexsort((inverses.imag[order[block:]], inverses.real[order[block:]]))[:1]]
        chosen = np.append(order[:block], outlier[inverses.real[outlier] < 0])
        distances, own = 1 / (inverses[chosen] + 1e-300), mixes.T[chosen]
        distances, own = (distances, own) if distances.imag.any() or pencil.complex else (distances.real, own.real)
        residuals = basis.residuals(own, distances)
        misfits, wanted = _norms(residuals), accuracies(distances)
        moved = np.abs(distances[:, None] - before).min(axis=1, initial=np.inf) / np.abs(distances)
        still = moved <= np.maximum(wanted, _ROUGHLY * misfits**2)
        finished = still & (np.abs(distances[:, None] - done).min(axis=1, initial=np.inf) <= wanted * np.abs(distances))
        finished[block:] = (moved[block:] < _ROUGHLY) | ((misfits[block:] > _GENUINE) & (round_ > 2))
        active = np.flatnonzero(
            ~finished & (pencil.complex | (distances.imag >= 0) | ~np.isin(distances.conj(), distances))
        )
        if not len(active) or round_ == _MOST_ROUNDS - 1 or time.monotonic() > deadline:
            break
        parts = (
            residuals[active]
            if pencil.complex
            else np.vstack([residuals[active].real, residuals[active].imag[distances[active].imag != 0]])
        )
        if basis.size + len(parts) > _LONGEST * (block + 2):
            basis.restart(mixes.T[np.union1d(order[: 2 * block], chosen)])
        old = basis.size
        basis.add(pencil.solve(parts))
        # What the new vectors can take from a residual is the part of it that is no error of the space.
        unsolved = np.linalg.norm(_times(residuals.conj(), basis.stiff[old : basis.size].T), axis=1)
        small = unsolved <= (wanted if closely else np.maximum(wanted, _UNSOLVED * misfits))
        before, done = distances, distances[small | finished]
    kept = (np.arange(len(chosen)) < block) | ((misfits < _GENUINE) & (moved < _ROUGHLY))
    vectors = _times(own, basis.vectors[: own.shape[1]])
    return Ritz(
        distances[kept],
        vectors[kept],
        residuals[kept, : pencil.jacobian.shape[0]],
        misfits[kept],
        np.minimum(moved, 1)[kept] * np.abs(distances[kept]),
        not len(active),
    )
