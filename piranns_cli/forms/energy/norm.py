"""The energy norm on each element: the polynomial that is stored, and the indicators of error.

With H the element's mean stiffness, the norm is |v|^2 = integral of grad v . H grad v, and U^T U is its matrix. The
stored polynomial R is the one whose gradient is nearest to G in that norm. Its error has two parts, as that of any
nonconforming method has: the energy of the jumps, and the residual in the dual of the norm, which the modes of degree p
+ 1 show.
"""

from collections.abc import Hashable

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.energy.operator import Operator
from piranns_cli.forms.energy.pieces import Piece
from piranns_cli.linalg import lapack
from piranns_cli.linalg.blocks import Blocks
from piranns_cli.problem.problem import Problem
from piranns_cli.space.features.polynomials import total_degrees

_RIGID = 1e-4  # an L2 term, relative to the energy of bending a piece, so that rigid motions have a norm too
_SLOWEST = 0.5  # the share of the energy in the highest degree that the next one is taken to have, at most


class Norm:
    def __init__(self, operator: Operator, stiffness: Array):
        self.operator, self.mesh, mesh, components = operator, operator.mesh, operator.mesh, operator.components
        self._stiffness = stiffness.reshape(len(stiffness), -1, stiffness[0, 0, 0].size)
        known: dict[Hashable, Array] = {}
        keys = [(piece.modes, piece.extents.tobytes(), own.tobytes()) for piece, own in zip(mesh.pieces, stiffness)]
        for key, piece, own in zip(keys, mesh.pieces, stiffness):
            known[key] = known[key] if key in known else _inverse_factor(piece, own)
        entries = [np.arange(components * own[0], components * (own[-1] + 1)) for own in mesh.own]
        self._inverse = Blocks([known[key] for key in keys], entries, entries, (components * mesh.cells,) * 2)
        below = [own - total_degrees(own + 1, operator.dimension) for own in mesh.degrees.tolist()]
        self._below = np.concatenate(below)  # by how much each mode's degree is below p

    def _coordinates(self, moments: Array) -> Array:
        """U^-T"""
        own = moments[: self.mesh.cells]
        return self._inverse.transposed(own.reshape(-1, own.shape[2])).reshape(own.shape)

    def _function(self, coordinates: Array) -> Array:
        """U^-1, up to the degree p, as a whole vector."""
        own = self._inverse @ (coordinates * self.mesh.solved[:, None, None]).reshape(-1, coordinates.shape[2])
        return np.pad(own.reshape(coordinates.shape), ((0, self.mesh.size - self.mesh.cells), (0, 0), (0, 0)))

    def _flux(self, gradient: Array) -> Array:
        flat = gradient.reshape(len(gradient), -1, gradient.shape[3])
        return (self._stiffness[self.mesh.element] @ flat * self.mesh.measures[:, None, None]).reshape(gradient.shape)

    def _nearest(self, gradient: Array) -> Array:
        """U times the polynomial whose gradient is nearest."""
        return self._coordinates(self.mesh.slopes_transposed(self._flux(gradient))) * self.mesh.solved[:, None, None]

    def stored(self, vectors: Array, problem: Problem | None) -> Array:
        """R, as coefficients (vectors, components, columns). Without a problem, the vectors are changes."""
        lifted = self._nearest(self.operator.lift(vectors, self.operator.gaps(vectors, problem)))
        return (self.mesh.to_cells @ (vectors + self._function(lifted))[: self.mesh.cells]).T

    def stored_transposed(self, gradients: Array) -> Array:
        own = self.mesh.to_cells.transposed(gradients.T)
        result = self.operator.lift_transposed(self._flux(self.mesh.slopes(self._function(self._coordinates(own)))))
        result[: self.mesh.cells] += own
        return result

    def _of_jumps(self, vectors: Array, problem: Problem | None) -> tuple[Array, Array]:
        """Their energy (elements, vectors), and G - grad u."""
        operator, mesh, gaps = self.operator, self.mesh, self.operator.gaps(vectors, problem)
        squares = mesh.totals((self._nearest(lift := operator.lift(vectors, gaps)) ** 2).sum(axis=1))
        np.add.at(squares, mesh.trace_element, np.einsum("fk,fkn->fn", operator.penalties, (mesh.jumps @ vectors) ** 2))
        np.add.at(squares, operator.boundary.element, np.einsum("qk,qkn->qn", operator.holding, gaps**2))
        return squares, lift

    def indicators(self, vector: Array, problem: Problem, residual: Array) -> Array:
        """(elements,) of a solution with this residual."""
        unsolved = self._coordinates(residual[: self.mesh.cells] * ~self.mesh.solved[:, None, None])
        return np.sqrt(self._of_jumps(vector, problem)[0] + self.mesh.totals((unsolved**2).sum(axis=1)))[:, 0]

    def dual_indicators(self, vectors: Array) -> Array:
        """(vectors, elements).

        Their data are known only up to the degree p, so the next is judged from the last two.
        """
        squares, lift = self._of_jumps(vectors, None)
        energy = (self._nearest(self.mesh.slopes(vectors) + lift) ** 2).sum(axis=1)
        last, before = (self.mesh.totals(energy * (self._below == k)[:, None]) for k in (0, 1))
        return np.sqrt(squares + last * np.minimum(last / (before + 1e-300), _SLOWEST)).T


def _inverse_factor(piece: Piece, stiffness: Array) -> Array:
    """U^-1, by mode and then by component, so that its leading part is that of a lower degree."""
    (dimension, _, count), components = piece.slopes.shape, stiffness.shape[1]
    flat = piece.slopes.swapaxes(0, 1).reshape(piece.slopes.shape[1], -1)
    products = (flat.T @ flat).reshape(dimension, count, dimension, count)
    gram = np.tensordot(products, stiffness, ([0, 2], [0, 2])).transpose(0, 2, 1, 3).reshape(count * components, -1)
    bending = np.einsum("ikik->k", stiffness) * piece.extents.min() ** 2 / piece.extents.max() ** 4
    gram = (
        np.ascontiguousarray(gram + np.diag(np.tile(_RIGID * bending, count) + 1e-13 * gram.diagonal())) * piece.measure
    )
    if not lapack.cholesky(gram):
        raise np.linalg.LinAlgError("the energy of an element is not positive")
    lapack.divide_rows(inverse := np.eye(len(gram)), gram)
    return inverse
