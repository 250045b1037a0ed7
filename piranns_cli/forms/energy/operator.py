"""The discrete equations of -div F + s = 0: for every polynomial v and trace w,

    integral of F(u, G(u, m)) . G(v, w) + s v  +  sum over faces of tau P(m - u) . P(w - v)  =  integral of t . v

with G the discrete gradient of `pieces.py`, P the projection on a trace's modes, and t the flux that `boundary.py`
gives. If F derives from an energy, they say that it is least. Each equation is multiplied by a weight, whose sign makes
its stiffness positive.

The penalty tau is p (p + 1) / 2 times the stiffness over the depth of the piece. Any positive one would be stable. With
this one a jump costs about the energy of the polynomial that would close it, so that the body is neither much too soft
nor much too stiff, and no false modes lie among the true ones.
"""

from collections.abc import Hashable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.energy.boundary import Boundary, channel_of, with_channels
from piranns_cli.forms.energy.mesh import Mesh
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet

Term = tuple[int, int, int, int]  # the channel and the equation of the test, then the channel and the component


class Slopes(NamedTuple):
    """Of the weighted equations at some state."""

    terms: list[Term]
    values: Array  # (terms, points), or (terms, elements) if they are `uniform` on each
    uniform: bool
    boundary: Array  # (points, equations, channels, components) of t


class Operator:
    def __init__(self, problem: Problem, mesh: Mesh, boundary: Boundary, weights: Array, stiffness: Array):
        """`stiffness` (elements, axes, components, axes, components) is semidefinite, and near the weighted dF/dG."""
        self.problem, self.mesh, self.boundary, self.weights = problem, mesh, boundary, weights
        self.components, self.dimension = problem.components, problem.domain.dimension
        own = np.einsum("n,nikjk->nkij", mesh.degrees * (mesh.degrees + 1) / 2, stiffness)
        across = np.concatenate([piece.across for piece in mesh.pieces])
        self.penalties = np.einsum("fij,fkij->fk", across, own[mesh.trace_element])
        normals, element = boundary.normals, boundary.element
        depths = (normals**2 * np.array([piece.extents for piece in mesh.pieces])[element]).sum(axis=1)
        means = mesh.mean_metric[element]
        self.holding = (
            np.einsum("qi,qkij,qj->qk", normals, own[element], normals)
            * (boundary.patches.weights * means / depths)[:, None]
        )
        rest = np.zeros((len(element), 1 + self.dimension, self.components))
        self.at_rest = lru_cache(2)(partial(boundary.split, channels=rest))  # a problem's conditions where u is zero
        self.held = self.at_rest(problem).held
        self._patches: dict[int, list[int]] = {}
        for patch, owner in enumerate(boundary.patches.element.tolist()):
            self._patches.setdefault(owner, []).append(patch)

    def gaps(self, vectors: Array, problem: Problem | None) -> Array:
        """The trace less u on the boundary. Without a problem, the vectors are changes, and held values are zero."""
        gaps = -self.held @ (self.boundary.values @ vectors[: self.mesh.cells])
        return gaps + self.at_rest(problem).gaps[:, :, None] if problem else gaps

    def lift(self, vectors: Array, gaps: Array) -> Array:
        """G - grad u"""
        mesh, boundary = self.mesh, self.boundary
        added = boundary.values.transposed(
            (boundary.normals * boundary.weights[:, None])[:, :, None, None] * gaps[:, None]
        )
        return mesh.lift(vectors) + added * (mesh.in_gradient / mesh.measures)[:, None, None, None]

    def lift_transposed(self, fluxes: Array, pulls: Array | float = 0.0) -> Array:
        """`pulls` are further forces on the gaps."""
        mesh, boundary = self.mesh, self.boundary
        there = boundary.values @ (fluxes * (mesh.in_gradient / mesh.measures)[:, None, None, None])
        forces = np.einsum("qj,qjkn->qkn", boundary.normals * boundary.weights[:, None], there) + pulls
        result = mesh.lift_transposed(fluxes)
        result[: mesh.cells] -= boundary.values.transposed(self.held @ forces)
        return result

    def channels(self, vector: Array, gaps: Array, slack: Array | float = 0.0) -> Array:
        """(modes, channels, components): u and G, less a `slack`."""
        gradient = self.mesh.slopes(vector) + self.lift(vector, gaps) - slack
        return np.concatenate([vector[: self.mesh.cells, None], gradient], axis=1)[..., 0]

    def residual(self, vector: Array, problem: Problem, slack: Array | float = 0.0) -> Array:
        """Of the equations for one vector, at the values that `problem` has of what is found."""
        mesh, boundary, gaps = self.mesh, self.boundary, self.gaps(vector, problem)
        channels = self.channels(vector, gaps, slack)
        integrals = (self.moments(problem, channels) * mesh.measures[:, None, None] * self._signs)[..., None]
        residual = mesh.slopes_transposed(integrals[:, 1:]) + self.lift_transposed(
            integrals[:, 1:], self.holding[..., None] * gaps
        )
        residual += mesh.jumps.transposed(self.penalties[..., None] * (mesh.jumps @ vector))
        fluxes = self._given(problem, boundary.values @ channels) * boundary.weights[:, None] * self.weights
        residual[: mesh.cells] += integrals[:, 0] - boundary.values.transposed(fluxes[..., None])
        return residual

    @property
    def _signs(self) -> Array:
        """(channels, equations). The problem states div F + s, and integration by parts turns the sign of F."""
        return np.append(-1, np.ones(self.dimension))[:, None] * self.weights

    def _given(self, problem: Problem, channels: Array) -> Array:
        if not problem.linear:
            return self.boundary.split(problem, channels).fluxes
        rest = self.at_rest(problem)
        return rest.fluxes + np.einsum("qeak,qak->qe", rest.slopes, channels)

    def moments(self, problem: Problem, channels: Array) -> Array:
        """(modes, channels, equations): the means of s and F times each mode."""
        assert problem.divergence
        mesh, form, interior = self.mesh, problem.divergence.form, self.mesh.space.interior
        moments = np.zeros((mesh.cells, len(form)))
        if modal := form.linear and form.uniform:  # the modes are orthonormal, so only the data need points
            slopes = form.coefficients(interior.inputs[interior.first[:-1]])
            for (row, component, orders), own in zip(form.terms, slopes):
                moments[:, row] += own[mesh.element] * channels[:, channel_of(Jet(component, orders)), component]
        if not (modal and form.homogeneous):
            values = np.broadcast_to(0.0, (len(mesh.weights), *channels.shape[1:])) if modal else mesh.values @ channels
            at = interior.evaluate(form.residuals, dict(with_channels(interior.inputs, form, values).unknowns))
            moments += mesh.values.transposed(at.T * mesh.weights[:, None])
        return moments.reshape(channels.shape)

    def jets(self, channels: Array) -> dict[Jet, Array]:
        """Their values at the interior points."""
        assert self.problem.divergence
        at = with_channels(self.mesh.space.interior.inputs, self.problem.divergence.form, self.mesh.values @ channels)
        return dict(at.unknowns)

    def slopes(self, vector: Array, problem: Problem, slack: Array | float = 0.0) -> Slopes:
        assert problem.divergence
        form, interior = problem.divergence.form, self.mesh.space.interior
        terms = [(*divmod(row, self.components), channel_of(Jet(k, orders)), k) for row, k, orders in form.terms]
        channels = None if problem.linear else self.channels(vector, self.gaps(vector, problem), slack)
        if uniform := form.linear and form.uniform:
            values = form.coefficients(interior.inputs[interior.first[:-1]])
        else:
            values = interior.evaluate(form.coefficients, {} if channels is None else self.jets(channels))
        split = (
            self.at_rest(problem) if channels is None else self.boundary.split(problem, self.boundary.values @ channels)
        )
        signs = np.array([self._signs[term[:2]] for term in terms])
        return Slopes(terms, signs[:, None] * values, uniform, split.slopes * self.weights[:, None, None])

    def key(self, element: int, slopes: Slopes) -> Hashable:
        """Equal for elements with one matrix."""
        if not slopes.uniform:
            return element
        patches, parts = self.boundary.patches, []
        for patch in self._patches.get(element, ()):
            rows = slice(*patches.first[patch : patch + 2])
            parts += [patches.items[patch].rule, self.held[rows].tobytes(), slopes.boundary[rows].tobytes()]
        return self.mesh.pieces[element], slopes.values[:, element].tobytes(), *parts

    def lowest_terms(self, element: int, slopes: Slopes) -> Array:
        """The part of its `matrix` that is free of derivatives and traces."""
        rank = self.mesh.pieces[element].modes.rank
        matrix = np.zeros((rank, self.components, rank, self.components))
        for (test, equation, channel, k), product in self._products(element, slopes):
            if not (test or channel):
                matrix[:, equation, :, k] += product * np.eye(rank) if isinstance(product, float) else product
        return matrix.reshape(rank * self.components, -1)

    def matrix(self, element: int, slopes: Slopes) -> Array:
        """The derivative of an element's part of the residual, by its modes up to p and then its traces.

        Each is by component. With G = D x it is D^T (dF/dG) D, plus the penalties and the terms without derivatives.
        """
        piece, components = self.mesh.pieces[element], self.components
        rank, count = piece.modes.rank, piece.gradient.shape[2]
        matrix, first = np.zeros((count, components, count, components)), self.mesh.first_trace[element]
        for k in range(components):
            penalties = self.penalties[first : first + len(piece.solved_jumps), k, None]
            matrix[:, k, :, k] = piece.solved_jumps.T @ (penalties * piece.solved_jumps)
        # D is the same for every component, unless a value is held on the boundary.
        gradient = dict.fromkeys([(k, k) for k in range(components)], piece.gradient)
        for patch in self._patches.get(element, ()):
            self._hold(patch, matrix, gradient)
        fluxes: dict[tuple[int, int], Array] = {}  # dF/dG times D, by the equation and the component
        for (test, equation, channel, k), product in self._products(element, slopes):
            trials = {c: own[channel - 1] for (row, c), own in gradient.items() if row == k}
            for c, trial in (trials if channel else {k: np.eye(rank, count)}).items():
                if test and (equation, c) not in fluxes:
                    fluxes[equation, c] = np.zeros(piece.gradient.shape)
                target = fluxes[equation, c][test - 1] if test else matrix[:rank, equation, :, c]
                if isinstance(product, float):
                    target[: len(trial)] += product * trial[: len(target)]
                else:
                    target += product[: len(target), : len(trial)] @ trial
        for (equation, c), flux in fluxes.items():
            for (row, k), own in gradient.items():
                if row == equation:
                    matrix[:, k, :, c] += own.reshape(-1, count).T @ flux.reshape(-1, count)
        return matrix.reshape(count * components, -1)

    def _hold(self, patch: int, matrix: Array, gradient: dict[tuple[int, int], Array]) -> None:
        """Add the penalty on the values that a patch holds, and their part of D."""
        boundary = self.boundary
        piece = self.mesh.pieces[boundary.patches.element[patch]]
        rows, rank = slice(*boundary.patches.first[patch : patch + 2]), piece.modes.rank
        table, held = boundary.tables[patch][:, :rank], self.held[rows]
        normals = boundary.normals[rows].T * boundary.weights[rows] / piece.measure
        springs = held * self.holding[rows, None] @ held
        for k, c in np.argwhere(held.any(axis=0)).tolist():
            gradient[k, c] = own = gradient[k, c].copy() if (k, c) in gradient else np.zeros(piece.gradient.shape)
            own[:, :, :rank] -= _weighted(table[:, : piece.modes.lower], normals * held[:, k, c], table)
            matrix[:rank, k, :rank, c] += _weighted(table, springs[:, k, c], table)

    def _products(self, element: int, slopes: Slopes) -> list[tuple[Term, Array | float]]:
        """Each term with the integrals of its slope times two modes.

        A number stands for that multiple of the identity.
        """
        piece, products = self.mesh.pieces[element], list[tuple[Term, Array | float]]()
        rank, rows = piece.modes.rank, slice(*self.mesh.space.interior.first[element : element + 2])
        if slopes.uniform:
            products += [
                own for own in zip(slopes.terms, (piece.measure * slopes.values[:, element]).tolist()) if own[1]
            ]
        else:
            table, weights = piece.modes.values[:, :rank], piece.modes.weights * piece.measure
            products += zip(slopes.terms, _weighted(table, slopes.values[:, rows] * weights, table))
        for patch in self._patches.get(element, ()):
            rows, table = slice(*self.boundary.patches.first[patch : patch + 2]), self.boundary.tables[patch][:, :rank]
            for equation, channel, k in np.argwhere(slopes.boundary[rows].any(axis=0)).tolist():
                weights = -self.boundary.weights[rows] * slopes.boundary[rows, equation, channel, k]
                products.append(((0, equation, channel, k), _weighted(table, weights, table)))
        return products


def _weighted(left: Array, weights: Array, right: Array) -> Array:
    """left^T diag(w) right, for each w of weights (..., points)."""
    products, rows = np.zeros((weights[..., 0].size, left.shape[1], right.shape[1])), weights.reshape(-1, len(left))
    for index in np.flatnonzero(rows.any(axis=1)).tolist():
        products[index] = (left.T * rows[index]) @ right
    return products.reshape(*weights.shape[:-1], *products.shape[1:])
