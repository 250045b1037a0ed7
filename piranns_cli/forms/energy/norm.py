"""The energy norm on each element: the polynomial that is stored, and the indicators of error.

With H the element's mean stiffness, the norm is |v|^2 = integral of grad v . H grad v, and U^T U is its matrix. The
stored polynomial R is the one whose gradient is nearest to G in that norm, but see `slivers.py`. Its error has two
parts, as that of any nonconforming method has: the energy of the jumps, and the residual in the dual of the norm, which
the modes of degree p + 1 show.
"""

from collections.abc import Hashable

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.energy.operator import Operator
from piranns_cli.forms.energy.pieces import Piece
from piranns_cli.forms.energy.slits import Slits
from piranns_cli.linalg import lapack
from piranns_cli.linalg.blocks import Blocks
from piranns_cli.problem.problem import Problem

_RIGID = 1e-4  # an L2 term, relative to the energy of bending a piece, so that rigid motions have a norm too
_SLOWEST = 0.5  # the share of the energy in the highest degree that the next one is taken to have, at most


class Norm:
    def __init__(self, operator: Operator, stiffness: Array, slits: Slits):
        self._slits = slits
        self.operator, self.mesh, mesh, components = operator, operator.mesh, operator.mesh, operator.components
        self._stiffness = stiffness.reshape(len(stiffness), -1, stiffness[0, 0, 0].size)
        self.moduli = np.einsum("n,nikik->nk", mesh.mean_metric / operator.dimension, stiffness)  # of each component
        known: dict[Hashable, Array] = {}
        keys = [(piece.modes, piece.extents.tobytes(), own.tobytes()) for piece, own in zip(mesh.pieces, stiffness)]
        for key, piece, own, support in zip(keys, mesh.pieces, stiffness, mesh.support):
            known[key] = known[key] if key in known else _inverse_factor(piece, own, support)
        entries = [np.arange(components * own[0], components * (own[-1] + 1)) for own in mesh.own]
        self._inverse = Blocks([known[key] for key in keys], entries, entries, (components * mesh.cells,) * 2)
        hosts = np.full(len(mesh.pieces), -1)
        hosts[[own.element for own in mesh.slivers]] = [own.host for own in mesh.slivers]
        self._hosted = np.flatnonzero(hosts[mesh.element] >= 0)  # the modes of slivers
        parts = mesh.element, mesh.trace_element, operator.boundary.element, hosts[mesh.element[self._hosted]]
        self.owners = np.concatenate([*parts, slits.walls.element])  # of `errors`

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
        own = (vectors + self._function(lifted))[: self.mesh.cells]
        return (self.mesh.to_cells @ (own + self.mesh.extensions @ own)).T

    def stored_transposed(self, gradients: Array) -> Array:
        own = self.mesh.to_cells.transposed(gradients.T)
        own += self.mesh.extensions.transposed(own)
        result = self.operator.lift_transposed(self._flux(self.mesh.slopes(self._function(self._coordinates(own)))))
        result[: self.mesh.cells] += own
        return result

    def errors(self, vectors: Array, problem: Problem | None, residuals: Array | None, stalled: bool = False) -> Array:
        """(rows, components, vectors), whose squares add up to the error's energy. Each row has its owner."""
        operator, mesh, gaps = self.operator, self.mesh, self.operator.gaps(vectors, problem)
        inside = self._nearest(operator.lift(vectors, gaps))
        moved = inside[:0]
        if mesh.slivers:  # what their hosts' polynomials change is the hosts' to mend
            moved = mesh.extensions @ (vectors + self._function(inside))[: mesh.cells]
            moved = self._nearest(mesh.slopes(moved))[self._hosted]
        if residuals is not None:
            inside += self._coordinates(residuals[: mesh.cells] * (~mesh.solved | stalled)[:, None, None])
        jumps = np.sqrt(operator.penalties)[..., None] * (mesh.jumps @ vectors)
        bridged = self._bridged(vectors, gaps, problem)
        return np.concatenate([inside, jumps, np.sqrt(operator.holding)[..., None] * gaps, moved, bridged])

    def _bridged(self, vectors: Array, gaps: Array, problem: Problem | None) -> Array:
        """See `slits.py`. A change has no data, and its flux is that of the mean stiffness."""
        operator, mesh, slits = self.operator, self.mesh, self._slits
        if not len(slits.weights):
            return np.zeros((0, *vectors.shape[1:]))
        if problem:
            channels = operator.channels(vectors, gaps)
            fluxes = operator.moments(problem, channels)[:, 1:, :, None] * operator.weights[:, None]
        else:
            channels = np.zeros((mesh.cells, 1 + operator.dimension, operator.components))
            fluxes = self._flux(mesh.slopes(vectors)) / mesh.measures[:, None, None, None]
        excess = slits.unbalanced(problem or operator.problem, fluxes, channels, operator.weights * bool(problem))
        moduli = (self.moduli / mesh.mean_metric[:, None])[slits.walls.element]
        return np.asarray(np.sqrt(slits.weights[:, None] / moduli)[..., None] * excess)

    def shares(self, errors: Array) -> Array:
        """(elements,) of the energy of one vector's errors."""
        return np.bincount(self.owners, (errors.reshape(len(self.owners), -1) ** 2).sum(axis=1))

    def unbalanced(self, residual: Array) -> float:
        """The energy of the error that the residual of the solved modes stands for."""
        return float(np.sum(self._coordinates(residual)[self.mesh.solved] ** 2))

    def energies(self, vectors: Array) -> Array:
        """(modes, vectors): what each mode adds to the energy of those before it."""
        return np.asarray((self._nearest(self.mesh.slopes(vectors)) ** 2).sum(axis=1))

    def dual_indicators(self, vectors: Array) -> Array:
        """(vectors, elements). Their data are known only up to the degree p. The next is judged from the last two."""
        mesh, energies = self.mesh, self.energies(vectors)
        last, before = (mesh.totals(energies * (mesh.below == k)[:, None]).T for k in (0, 1))
        jumps = np.array(list(map(self.shares, np.moveaxis(self.errors(vectors, None, None), 2, 0))))
        return np.sqrt(jumps + last * np.minimum(last / (before + 1e-300), _SLOWEST))


def _inverse_factor(piece: Piece, stiffness: Array, support: float) -> Array:
    """U^-1, by mode and then by component, so that its leading part is that of a lower degree."""
    (dimension, _, count), components = piece.slopes.shape, stiffness.shape[1]
    flat = piece.slopes.swapaxes(0, 1).reshape(piece.slopes.shape[1], -1)
    products = (flat.T @ flat).reshape(dimension, count, dimension, count)
    gram = np.tensordot(products, stiffness, ([0, 2], [0, 2])).transpose(0, 2, 1, 3).reshape(count * components, -1)
    springs = _RIGID * piece.extents.min() ** 2 / piece.extents.max() ** 4 + support * (
        np.arange(count) >= piece.modes.rank
    )
    diagonal = np.outer(springs, np.einsum("ikik->k", stiffness)).ravel() + 1e-13 * gram.diagonal()
    gram = np.ascontiguousarray(gram + np.diag(diagonal)) * piece.measure
    if not lapack.cholesky(gram):
        raise np.linalg.LinAlgError("the energy of an element is not positive")
    lapack.divide_rows(inverse := np.eye(len(gram)), gram)
    return inverse
