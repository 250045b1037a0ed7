"""The discrete equations of -div F + s = 0: for every polynomial v and trace w,

    integral of F(u, G(u, m)) . G(v, w) + s v  +  sum over faces of tau P(m - u) . P(w - v)  =  integral of t . v

with G the discrete gradient of `pieces.py`, P the projection on a trace's modes, and t the flux that `boundary.py`
gives. If F derives from an energy, they say that it is least. The penalty tau is the stiffness over the depth of the
piece, and any positive one would be stable. Each equation is multiplied by a weight, whose sign makes its stiffness positive.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.energy.boundary import Boundary, Split, channel_of, with_channels
from piranns_cli.forms.energy.mesh import Mesh
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Jet


class Slopes(NamedTuple):
    """Of the weighted equations at some state."""

    terms: list[
        tuple[int, int, int, int]
    ]  # the channel and the equation of the test, then the channel and the component
    values: Array  # (terms, points), or (terms, elements) if they are `uniform` on each
    uniform: bool
    boundary: Array  # (points, equations, channels, components) of t


class Operator:
    def __init__(self, problem: Problem, mesh: Mesh, boundary: Boundary, weights: Array, stiffness: Array):
        """`stiffness` (elements, axes, components, axes, components) is semidefinite, and about dF/dG with the `weights`."""
        self.problem, self.mesh, self.boundary, self.weights = problem, mesh, boundary, weights
        self.components, self.dimension = problem.components, problem.domain.dimension
        own = np.einsum("nikjk->nkij", stiffness)
        across = np.concatenate([piece.across for piece in mesh.pieces])
        self.penalties = np.einsum("fij,fkij->fk", across, own[mesh.trace_element])
        normals, element = boundary.normals, boundary.element
        depths = (normals**2 * np.array([piece.extents for piece in mesh.pieces])[element]).sum(axis=1)
        means = mesh.mean_metric[element]
        self.holding = (
            np.einsum("qi,qkij,qj->qk", normals, own[element], normals)
            * (boundary.patches.weights * means / depths)[:, None]
        )
        self._at_rest = boundary.split(problem, np.zeros((len(element), 1 + self.dimension, self.components)))
        self.held = self._at_rest.held
        self._patches: dict[int, list[int]] = {}
        for patch, owner in enumerate(boundary.patches.element.tolist()):
            self._patches.setdefault(owner, []).append(patch)

    def at_rest(self, problem: Problem) -> Split:
        """The conditions where u is zero."""
        return (
            self._at_rest if problem is self.problem else self.boundary.split(problem, 0 * self._at_rest.slopes[:, 0])
        )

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

    def channels(self, vector: Array, gaps: Array) -> Array:
        """(modes, channels, components): u and G."""
        gradient = self.mesh.slopes(vector) + self.lift(vector, gaps)
        return np.concatenate([vector[: self.mesh.cells, None], gradient], axis=1)[..., 0]

    def residual(self, vector: Array, problem: Problem) -> Array:
        """Of the equations for one vector, at the values that `problem` has of what is found."""
        mesh, boundary, gaps = self.mesh, self.boundary, self.gaps(vector, problem)
        channels = self.channels(vector, gaps)
        integrals = (self._moments(problem, channels) * mesh.measures[:, None, None] * self._signs)[..., None]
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

    def _moments(self, problem: Problem, channels: Array) -> Array:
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

    def slopes(self, vector: Array, problem: Problem) -> Slopes:
        assert problem.divergence
        form, interior = problem.divergence.form, self.mesh.space.interior
        terms = [(*divmod(row, self.components), channel_of(Jet(k, orders)), k) for row, k, orders in form.terms]
        channels = None if problem.linear else self.channels(vector, self.gaps(vector, problem))
        if uniform := form.linear and form.uniform:
            values = form.coefficients(interior.inputs[interior.first[:-1]])
        else:
            jets = (
                {} if channels is None else with_channels(interior.inputs, form, self.mesh.values @ channels).unknowns
            )
            values = interior.evaluate(form.coefficients, dict(jets))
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
        """The derivative of an element's part of the residual, by its modes up to p and its traces, each by component."""
        mesh, piece, components = self.mesh, self.mesh.pieces[element], self.components
        modes = piece.modes
        columns = np.r_[: modes.rank, modes.upper : piece.size]
        own, size = modes.rank * components, len(columns) * components
        scalar = piece.lift[:, columns].reshape(self.dimension, modes.lower, -1)
        scalar[:, :, : modes.rank] += piece.slopes[:, : modes.lower, : modes.rank]
        gradient = np.zeros((self.dimension, components, modes.lower, len(columns), components))
        matrix, jumps = np.zeros((len(columns), components, len(columns), components)), piece.jumps[:, columns]
        first = np.searchsorted(mesh.trace_element, element)
        for k in range(components):
            gradient[:, k, :, :, k] = scalar
            matrix[:, k, :, k] = jumps.T @ (self.penalties[first : first + len(jumps), k, None] * jumps)
        for patch in self._patches.get(element, ()):
            rows = slice(*self.boundary.patches.first[patch : patch + 2])
            table, weights, held = (
                self.boundary.tables[patch][:, : modes.rank],
                self.boundary.weights[rows],
                self.held[rows],
            )
            if held.any():
                pulls = np.einsum("qj,qkl->jklq", self.boundary.normals[rows] * weights[:, None] / piece.measure, held)
                gradient[:, :, :, : modes.rank] -= _weighted(table[:, : modes.lower], pulls, table).transpose(
                    0, 1, 3, 4, 2
                )
                springs = (held * self.holding[rows, None] @ held).transpose(1, 2, 0)
                matrix[: modes.rank, :, : modes.rank] += _weighted(table, springs, table).transpose(2, 0, 3, 1)
        matrix, gradient = matrix.reshape(size, size), gradient.reshape(self.dimension, components, modes.lower, size)
        values = np.eye(own, size).reshape(modes.rank, components, size).swapaxes(0, 1)
        images, sources = np.zeros(gradient.shape), matrix[:own].reshape(modes.rank, components, size).swapaxes(0, 1)
        for (test, equation, channel, k), product in self._products(element, slopes):
            trial, target = (
                gradient[channel - 1, k] if channel else values[k],
                images[test - 1, equation] if test else sources[equation],
            )
            if isinstance(product, float):
                target[: len(trial)] += product * trial[: len(target)]
            else:
                target += product[: len(target), : len(trial)] @ trial
        return matrix + gradient.reshape(-1, size).T @ images.reshape(-1, size) if images.any() else matrix

    def _products(self, element: int, slopes: Slopes) -> list[tuple[tuple[int, int, int, int], Array | float]]:
        """Each term with the integrals of its slope times two modes.

        A number stands for that multiple of the identity.
        """
        piece, products = self.mesh.pieces[element], list[tuple[tuple[int, int, int, int], Array | float]]()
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
