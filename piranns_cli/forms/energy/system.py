"""The energy formulation on one space: its weights, its factors, and what the adaptive loop asks of it."""

import time
from collections.abc import Hashable, Iterable

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation, Minimum, Spectral, Unsuited, Weakest
from piranns_cli.forms.energy.boundary import Boundary, along_switches
from piranns_cli.forms.energy.coefficients import Coefficients
from piranns_cli.forms.energy.mesh import Mesh
from piranns_cli.forms.energy.newton import Newton
from piranns_cli.forms.energy.norm import Norm
from piranns_cli.forms.energy.operator import Operator, Slopes
from piranns_cli.forms.energy.pencil import EnergyPencil
from piranns_cli.forms.energy.slits import Slits
from piranns_cli.forms.rows import FormRows
from piranns_cli.forms.weights import ScaledWeights, floored_magnitudes
from piranns_cli.linalg.hybrid import Eliminated, HybridFactors, eliminate
from piranns_cli.memory import reserve
from piranns_cli.problem.problem import Problem
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space

_DRIFT, _MOST_WEIGHINGS = 4, 3  # a solution whose stiffness is this far from that of its start is solved for again
_SINGULAR = 3e-7  # a relative singular value whose square is rounding. Least squares can tell why
_NOISE = 10 * np.finfo(float).eps  # of a function, in its gradient, times the degree squared


class Energy(Discretisation):
    """Its unknowns are the stored coefficients, and after them the vector of `mesh.py`."""

    galerkin = True

    def __init__(self, problem: Problem, space: Space, scales: Array | None, start: Array | None):
        assert problem.divergence
        self.problem, self.space, self.conditions, self.projected = problem, space, {}, np.zeros(len(space), bool)
        coefficients = Coefficients(
            problem, space, space.interior.jets(start, problem.divergence.form.coefficients.jets)
        )
        self.pde = FormRows(problem.pde, space.interior)
        self._signs, self._scales = coefficients.signs(), scales
        self.pde.linearize(start)
        if Energy not in space.kept:  # the search for a number solves on one space again and again
            contacts = Contacts(space, merge=False, spare=1)
            contacts.boundary = along_switches(problem, space, contacts.boundary)
            mesh = Mesh(space, contacts, problem.divergence.metric, problem.components)
            boundary = Boundary(problem, mesh, Patches.sorted(space.elements, contacts.boundary))
            space.kept[Energy] = mesh, boundary, Slits(problem, mesh, contacts.boundary)
        self.mesh, self.boundary, self._slits = space.kept[Energy]
        self._weigh(coefficients)

    def _weigh(self, coefficients: Coefficients) -> None:
        problem, interior, self._stiffness = self.problem, self.space.interior, coefficients.stiffness
        magnitudes = floored_magnitudes(problem.pde, coefficients.magnitudes, interior)
        self.scaled = ScaledWeights(problem, interior, magnitudes, self._scales)
        self.weights = self._signs * self._weights(self._stiffness)
        self.scaled.charge(np.abs(self.weights))
        positive = _semidefinite(self._stiffness * self.weights[:, None, None])
        self.operator = Operator(problem, self.mesh, self.boundary, self.weights, positive)
        self.norm = Norm(self.operator, positive, self._slits)

    def _weights(self, stiffness: Array) -> Array:
        """They make each unknown's energy about one. Those that the flux couples share one, and stay symmetric."""
        pairs = np.abs(stiffness).max(axis=(0, 1, 3)) + bool(self.problem.eigen) > 0
        coupled = np.linalg.matrix_power(1.0 * (pairs | pairs.T), len(pairs)) > 0
        return np.asarray(1 / (coupled * self.scaled.typical * self.scaled.scales).max(axis=1))

    def vector(self, unknowns: Array) -> Array:
        return unknowns[self.shape[0] * self.shape[1] :].reshape(self.mesh.size, -1, 1)

    def unknowns(self, vectors: Array, problem: Problem | None) -> Array:
        """(vectors, unknowns). Without a problem, the vectors are changes."""
        count = vectors.shape[2]
        return np.hstack([self.norm.stored(vectors, problem).reshape(count, -1), vectors.reshape(-1, count).T])

    def from_coefficients(self, coefficients: Array) -> Array:
        """Vectors for functions (n, components, columns), with each trace the mean of its two sides."""
        mesh = self.mesh
        vectors = np.zeros((mesh.size, *coefficients.T.shape[1:]))
        vectors[: mesh.cells] = mesh.from_cells @ coefficients.T
        vectors[mesh.cells :] = -mesh.jumps.transposed(mesh.jumps @ vectors)[mesh.cells :] / 2
        return vectors

    def factorize(self, slopes: Slopes) -> "Factors":
        begun, mesh, components = time.perf_counter(), self.mesh, self.problem.components
        keys = [self.operator.key(element, slopes) for element in range(len(self.space))]
        anchor = int(np.argmax(self.space.interior.measures))
        keys[anchor] = "anchor" if self.problem.floating else keys[anchor]
        distinct = dict(zip(keys, mesh.pieces))
        reserve(8.0 * (mesh.ordering.entries + 2 * sum((components * piece.size) ** 2 for piece in distinct.values())))
        known: dict[Hashable, Eliminated] = {}
        for element, key in enumerate(keys):
            if key not in known:
                matrix, own = self.operator.matrix(element, slopes), components * mesh.pieces[element].modes.rank
                matrix.flat[:: len(matrix) + 1] *= 1 + 1e-15
                for k in self.problem.floating if key == "anchor" else ():
                    matrix[k, k] += np.abs(matrix.diagonal()[k:own:components]).mean()
                known[key] = eliminate(matrix, own)
        inner = [_entries(each[: piece.modes.rank], components) for each, piece in zip(mesh.own, mesh.pieces)]
        shared = [_entries(each, components) for each in mesh.traces]
        self.assembly_seconds += time.perf_counter() - begun
        hybrid = HybridFactors([known[key] for key in keys], inner, shared, mesh.ordering, components * mesh.cells)
        return Factors(hybrid, int(mesh.first[anchor]), self.problem.floating, self._uniform_sources)

    def _tested(self, sources: Array) -> Array:
        """The integrals of sources (n, equations, points) times each mode, with the weights."""
        mesh = self.mesh
        moments = mesh.values.transposed(sources.T * mesh.weights[:, None, None]) * mesh.measures[:, None, None]
        return np.pad(moments * self.weights[:, None], ((0, mesh.size - mesh.cells), (0, 0), (0, 0)))

    @property
    def _uniform_sources(self) -> Array:
        """One in the equation of each floating component."""
        sources = np.diag(self.scaled.typical)[self.problem.floating]
        return self._tested(np.repeat(sources[:, :, None], len(self.mesh.weights), axis=2)) if len(sources) else sources

    def minimize(self, start: Array | None, others: Iterable[Array] | None, cache: dict, deadline: float) -> Minimum:
        vector = self.from_coefficients(np.zeros((1, *self.shape)) if start is None else start[None])
        for weighings in range(1, _MOST_WEIGHINGS + 1):
            vector, residual, factors, settled = Newton(self, deadline).solve(vector)
            minimum = self.minimum(vector, self.problem, residual, factors, settled)
            if self.problem.linear or not settled or weighings == _MOST_WEIGHINGS:
                break
            found = Coefficients(
                self.problem,
                self.space,
                self.operator.jets(self.operator.channels(vector, self.operator.gaps(vector, self.problem))),
            )
            before, after = (np.abs(np.einsum("nikik->nk", own)) for own in (self._stiffness, found.stiffness))
            if (np.maximum(before, after) <= _DRIFT * np.minimum(before, after)).all():
                break
            found.signs()
            self._weigh(found)
        if self.weakest(minimum).relative < _SINGULAR or not np.isfinite(minimum.loss):
            raise Unsuited
        return minimum

    def minimum(self, vector: Array, problem: Problem, residual: Array, factors: "Factors", settled: bool) -> Minimum:
        if problem.floating:  # their imbalance is reported apart
            factors.imbalance = factors.multipliers(
                factors.hybrid.solve(residual.reshape(-1, 1)).reshape(residual.shape)
            )[:, 0]
        stalled = not (settled or problem.linear)
        errors = self.norm.errors(vector, problem, residual, stalled).ravel()
        return Minimum(self.unknowns(vector, problem)[0], errors, factors, self.shape, settled, stalled)

    def keeps_its_side(self, before: Array, after: Array) -> bool:
        """Whether no pole or logarithm has been crossed between two vectors."""
        if not self.problem.pde.barriers.expressions:
            return True
        first, second = (
            self.pde.barriers((self.mesh.to_cells @ own[: self.mesh.cells, :, 0]).T) for own in (before, after)
        )
        return bool((first * second >= 0).all())

    def size(self, change: Array) -> float:
        """Of a vector in L2, in the units of the weights."""
        squares = (change[: self.mesh.cells, :, 0] / self.scaled.scales) ** 2
        return float(np.sqrt(self.mesh.measures @ squares.sum(axis=1)))

    def spectral(self, scale: float, cache: dict) -> Spectral:
        return EnergyPencil(self, scale)

    def shares(self, minimum: Minimum) -> Array:
        return self.norm.shares(minimum.residual)

    def rounding(self, minimum: Minimum, coefficients: Array) -> Array:
        squares = self.mesh.totals((self.mesh.from_cells @ coefficients.T) ** 2).T
        return np.asarray(
            (self.scaled.costs * squares).sum(axis=0)
            * self.space.interior.measures
            * (_NOISE * self.mesh.degrees**2) ** 2
        )

    def inexact(self, coefficients: Array) -> Array:
        if not self.mesh.defects.any():
            return self.mesh.defects
        vector = np.pad(self.mesh.from_cells @ coefficients.T, ((0, self.mesh.size - self.mesh.cells), (0, 0)))
        return np.sqrt(self.mesh.defects * self.mesh.totals(self.norm.energies(vector[..., None])[:, 0]))

    def worst_neighbour(self, values: Array) -> Array:
        worst = values.copy()
        np.maximum.at(worst, self.mesh.pairs, values[self.mesh.pairs[:, ::-1]])
        return worst

    def response(self, minimum: Minimum, source: Array) -> Array:
        return self.norm.stored(-minimum.factors.solve(self._tested(source[None])), None)[0]

    def duals(self, minimum: Minimum, gradients: Array) -> tuple[Array, Array]:
        duals = minimum.factors.solve(self.norm.stored_transposed(gradients), transposed=True)
        return (self.mesh.to_cells @ duals[: self.mesh.cells]).T, self.norm.dual_indicators(duals)

    def tangent(self, minimum: Minimum, ahead: Problem, behind: Problem) -> tuple[Array, Array, float]:
        vector = self.vector(minimum.unknowns)
        term = self.operator.residual(vector, ahead) - self.operator.residual(vector, behind)
        change = -minimum.factors.solve(term)
        ends = self.unknowns(vector + change / 2, ahead)[0], self.unknowns(vector - change / 2, behind)[0]
        return ends[0] - ends[1], 0 * minimum.residual, float(np.sqrt(abs(np.vdot(term, change))))

    def weakest(self, minimum: Minimum) -> Weakest:
        """Inverse iteration, v <- K^-1 M v with M the matrix of |v|_E, from the response to a smooth source."""
        mesh, factors, units = self.mesh, minimum.factors, self.scaled.units[:, None]
        if factors.weakest is None:
            mode = factors.solve(self._tested((self.scaled.typical[:, None] * self.smooth_functions(len(units)))[None]))
            plain = mesh.measures[:, None, None] / units**2
            unmet = self.norm.dual_indicators(mode)[0] / np.sqrt(np.sum(plain * mode[: mesh.cells] ** 2) + 1e-300)
            masses = (
                plain
                * (self.scaled.stiffness / mesh.mean_metric)[mesh.element, None, None]
                * mesh.solved[:, None, None]
            )
            for noise in (np.random.default_rng(0).normal(size=masses.shape), 0):
                before = mode[: mesh.cells] + noise * np.abs(mode[: mesh.cells]).mean(axis=0)
                before /= np.sqrt(np.sum(masses * before**2)) + 1e-300
                mode = factors.solve(np.pad(masses * before, ((0, mesh.size - mesh.cells), (0, 0), (0, 0))))
            gain = np.sqrt(np.sum(masses * mode[: mesh.cells] ** 2))
            values = (mesh.values @ mode[: mesh.cells, :, 0]).T / units
            norm = np.sqrt((values**2 @ self.space.interior.weights).sum()) + 1e-300
            factors.weakest = Weakest(
                values / norm,
                (mesh.to_cells @ mode[: mesh.cells, :, 0]).T / norm,
                float(np.sqrt(gain) / norm),
                float(gain**-0.5),
                unmet,
            )
        return factors.weakest

    def imbalance(self, minimum: Minimum, size: float) -> float:
        return float(max(minimum.factors.imbalance, key=abs) / size)


class Factors:
    """A floating component is held at the `anchor`, and a uniform source takes the force that this would need."""

    def __init__(self, hybrid: HybridFactors, anchor: int, floating: list[int], sources: Array):
        self.hybrid, self._anchor, self._floating = hybrid, anchor, floating
        self._responses = (
            hybrid.solve(sources.reshape(-1, len(floating))).reshape(sources.shape) if floating else sources
        )
        self.imbalance, self.weakest = np.zeros(1), None

    def multipliers(self, vectors: Array) -> Array:
        return np.linalg.solve(self._responses[self._anchor, self._floating], vectors[self._anchor, self._floating])

    def solve(self, data: Array, transposed: bool = False) -> Array:
        vectors = self.hybrid.solve(data.reshape(-1, data.shape[2]), transposed).reshape(data.shape)
        return vectors - self._responses @ self.multipliers(vectors) if self._floating else vectors


def _entries(modes: Array, components: int) -> Array:
    return (modes[:, None] * components + np.arange(components)).ravel()


def _semidefinite(stiffness: Array) -> Array:
    """The nearest such tensors, for the norm and the penalties. A buckled solid has none of its own."""
    _, dimension, components, *_ = stiffness.shape
    flat, inverse = np.unique(stiffness.reshape(len(stiffness), -1), axis=0, return_inverse=True)
    flat = flat.reshape(len(flat), dimension * components, -1)
    roots = np.sqrt(np.abs(np.einsum("nii->ni", flat)).reshape(len(flat), dimension, components).mean(axis=1))
    roots = np.tile(roots, dimension)[:, :, None] + 1e-150
    sizes, directions = np.linalg.eigh((flat + flat.swapaxes(1, 2)) / (2 * roots * roots.swapaxes(1, 2)))
    positive = (roots * directions * np.abs(sizes)[:, None]) @ (roots * directions).swapaxes(1, 2)
    return np.asarray(positive[inverse.ravel()].reshape(stiffness.shape))
