"""The energy formulation on one space: its weights, its factors, and what the adaptive loop asks of it."""

import time
from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Discretisation, Minimum, Spectral, Unsuited, Weakest
from piranns_cli.forms.energy.boundary import Boundary, channel_of
from piranns_cli.forms.energy.mesh import Mesh
from piranns_cli.forms.energy.newton import Newton
from piranns_cli.forms.energy.norm import Norm
from piranns_cli.forms.energy.operator import Operator, Slopes
from piranns_cli.forms.energy.pencil import EnergyPencil
from piranns_cli.forms.rows import FormRows
from piranns_cli.forms.weights import RATE, ScaledWeights, by_component, floored_magnitudes, mean_sizes, term_sizes
from piranns_cli.linalg.hybrid import Eliminated, HybridFactors, eliminate
from piranns_cli.memory import reserve
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space

_MOST_LOWER = 3  # lower terms against second derivatives, at the scale of the domain: beyond, layers and waves rule
_DIRECTIONS = 24  # in which the symbol is tried for being elliptic
_SINGULAR = 3e-7  # a relative singular value whose square is rounding. Least squares can tell why
_NOISE = 10 * np.finfo(float).eps  # of a function, in its gradient, times the degree squared


class Energy(Discretisation):
    """Its unknowns are the stored coefficients, and after them the vector of `mesh.py`."""

    galerkin = True

    def __init__(self, problem: Problem, space: Space, scales: Array | None, start: Array | None):
        assert problem.divergence
        self.problem, self.space, self.conditions, self.projected = problem, space, {}, np.zeros(len(space), bool)
        self.pde = FormRows(problem.pde, space.interior)
        self.pde.linearize(start)
        stiffness = mean_stiffness(problem, space, start)
        signs = check_elliptic(problem, space, stiffness, self.pde)
        self.scaled = ScaledWeights(
            problem, space.interior, floored_magnitudes(problem.pde, self.pde.means(), space.interior), scales
        )
        self.weights = signs * self._weights(stiffness)
        self.scaled.charge(np.abs(self.weights))
        contacts = Contacts(space, merge=False, spare=1)
        self.mesh = Mesh(space, contacts, problem.divergence.metric, problem.components)
        self.boundary = Boundary(problem, self.mesh, Patches.sorted(space.elements, contacts.boundary))
        self._weigh(stiffness)

    def _weights(self, stiffness: Array) -> Array:
        """They make each unknown's energy about one. Those that the flux couples share a weight, and stay symmetric."""
        coupled = stiffness.any(axis=(0, 1, 3)) | bool(self.problem.eigen)
        coupled = np.linalg.matrix_power(1.0 * (coupled | coupled.T), len(coupled)) > 0
        return np.asarray(1 / (coupled * self.scaled.typical * self.scaled.scales).max(axis=1))

    def _weigh(self, stiffness: Array) -> None:
        """The norm and the penalties come from the nearest semidefinite tensor, as a buckled solid has none of its own."""
        size = stiffness[0, 0, 0].size
        flat, inverse = np.unique(
            (stiffness * self.weights[:, None, None]).reshape(len(stiffness), -1), axis=0, return_inverse=True
        )
        flat = flat.reshape(-1, size, size)
        roots = np.sqrt(np.abs(np.einsum("nii->ni", flat)).reshape(len(flat), -1, len(self.weights)).mean(axis=1))
        roots = np.tile(roots, size // len(self.weights))[:, :, None] + 1e-150
        sizes, directions = np.linalg.eigh((flat + flat.swapaxes(1, 2)) / (2 * roots * roots.swapaxes(1, 2)))
        positive = (roots * directions * np.abs(sizes)[:, None]) @ (roots * directions).swapaxes(1, 2)
        positive = positive[inverse.ravel()].reshape(stiffness.shape)
        self.operator = Operator(self.problem, self.mesh, self.boundary, self.weights, positive)
        self.norm = Norm(self.operator, positive)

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
        own = [_entries(each[: piece.modes.rank], components) for each, piece in zip(mesh.own, mesh.pieces)]
        shared = [_entries(each, components) for each in mesh.traces]
        self.assembly_seconds += time.perf_counter() - begun
        hybrid = HybridFactors([known[key] for key in keys], own, shared, mesh.ordering, components * mesh.cells)
        return Factors(hybrid, int(mesh.first[anchor]), self.problem.floating, self._uniform_sources)

    def _tested(self, sources: Array) -> Array:
        """The integrals of sources (n, equations, points) times each mode, with the weights."""
        mesh = self.mesh
        moments = mesh.values.transposed(sources.T * mesh.weights[:, None, None]) * mesh.measures[:, None, None]
        return np.pad(moments * self.weights[:, None], ((0, mesh.size - mesh.cells), (0, 0), (0, 0)))

    @cached_property
    def _uniform_sources(self) -> Array:
        """One in the equation of each floating component."""
        sources = np.diag(self.scaled.typical)[self.problem.floating]
        return self._tested(np.repeat(sources[:, :, None], len(self.mesh.weights), axis=2)) if len(sources) else sources

    def minimize(self, start: Array | None, others: Iterable[Array] | None, cache: dict, deadline: float) -> Minimum:
        vector = self.from_coefficients(np.zeros((1, *self.shape)) if start is None else start[None])
        vector, residual, factors, settled = Newton(self, deadline).solve(vector)
        minimum = self.minimum(vector, self.problem, residual, factors, settled)
        if self.weakest(minimum).relative < _SINGULAR or not np.isfinite(minimum.loss):
            raise Unsuited
        return minimum

    def minimum(self, vector: Array, problem: Problem, residual: Array, factors: "Factors", settled: bool) -> Minimum:
        if problem.floating:  # their imbalance is reported apart
            factors.imbalance = factors.multipliers(
                factors.hybrid.solve(residual.reshape(-1, 1)).reshape(residual.shape)
            )[:, 0]
        indicators = self.norm.indicators(vector, problem, residual)
        return Minimum(self.unknowns(vector, problem)[0], indicators, factors, self.shape, settled)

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
        return minimum.residual**2

    def rounding(self, minimum: Minimum, coefficients: Array) -> Array:
        squares = self.mesh.totals((self.mesh.from_cells @ coefficients.T) ** 2).T
        return np.asarray(
            (self.scaled.costs * squares).sum(axis=0)
            * self.space.interior.measures
            * (_NOISE * self.mesh.degrees**2) ** 2
        )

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
            factors.weakest = Weakest(values / norm, float(np.sqrt(gain) / norm), float(gain**-0.5), unmet)
        return factors.weakest  # type: ignore[no-any-return]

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


def mean_stiffness(problem: Problem, space: Space, start: Array | None) -> Array:
    """(elements, axes, equations, axes, components): each element's mean of dF / d grad u at `start`."""
    assert problem.divergence
    form, interior, shape = problem.divergence.form, space.interior, (1 + problem.domain.dimension, problem.components)
    if form.linear and form.uniform:
        means = form.coefficients(interior.inputs[interior.first[:-1]])
    else:
        means = interior.mean(interior.evaluate(form.coefficients, interior.jets(start, form.coefficients.jets)))
    tensor = np.zeros((len(space), len(form), *shape))
    for (row, component, orders), own in zip(form.terms, means):
        tensor[:, row, channel_of(Jet(component, orders)), component] = own
    return tensor.reshape(len(space), *shape, *shape)[:, 1:, :, 1:]


def check_elliptic(problem: Problem, space: Space, stiffness: Array, pde: FormRows) -> Array:
    """The sign of each equation.

    Its own unknown must diffuse in every direction, and that must rule the other terms.
    """
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, problem.domain.dimension))
    symbols = np.einsum("niejk,di,dj->ndek", np.unique(stiffness, axis=0), directions, directions)
    signs = np.sign(np.einsum("ndkk->ndk", symbols))
    if not (np.isfinite(symbols).all() and (signs == signs[0, 0]).all()):
        raise Unsuited
    if not (np.linalg.slogdet(symbols * signs[0, 0, :, None])[0] > 0).all():
        raise Unsuited
    form, measures = problem.pde, space.interior.measures
    means = mean_sizes(form, pde.means(), lambda sizes: sizes @ measures[:, None] / measures.sum())
    sizes, second = term_sizes(form, means, RATE / problem.domain.extent[None]), form.orders.sum(axis=1) == 2
    principal, lower = (by_component(form, sizes * own[:, None], problem.components) for own in (second, ~second))
    if not problem.eigen and not (lower <= _MOST_LOWER * principal)[principal > 0].all():
        raise Unsuited
    return np.asarray(signs[0, 0])
