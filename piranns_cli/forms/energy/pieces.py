"""Polynomials on the part of a cell that an element is, and their discrete gradient.

An element has a polynomial u of degree p, and each of its faces a trace m of degree p - 1. The discrete gradient G has
the degree p - 1 too, and for every vector q of that degree

    integral of G . q = integral of grad u . q + integral over the faces of (m - u) q . n.

Every operator also takes the modes of degree p + 1. The solve leaves those out, and their residual shows its error.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.linalg import lapack
from piranns_cli.space.features.basis import Basis
from piranns_cli.space.features.orthonormal import Orthonormal
from piranns_cli.space.features.polynomials import differentiation, legendre_table, modes_of_degree
from piranns_cli.space.features.quadrature import Rule


class Modes:
    """They are orthonormal in the mean over a rule, times a metric, by rising degree.

    Cells that are whole share them.
    """

    def __init__(self, rule: Rule, degree: int, metric: Array | None):
        self.rule, self.degree, dimension = rule, degree, rule.points.shape[1]
        self.lower, self.rank, self.upper = (modes_of_degree(degree + k, dimension) for k in (-1, 0, 1))
        self.weights, self._known = rule.weights * (1 if metric is None else metric), dict[Rule, Array]()
        low, high = (-1.0, 1.0) if rule.shared else (rule.points.min(axis=0), rule.points.max(axis=0))
        self._centre, self.half = (low + high) / 2, np.maximum((high - low) / 2, 1e-12) * np.ones(dimension)
        self.plain = rule.shared and metric is None  # whether they are the cell's own Legendre polynomials
        self._table: Callable[[Array], Array]
        if self.plain:
            self._table, slopes = partial(_legendre, degree=degree + 1), differentiation(degree + 1, dimension)
            self.values = self._table(rule.points)
        else:
            modes = Orthonormal((rule.points - self._centre) / self.half, self.weights, degree + 1)
            self._table, self.values, slopes = modes.at, modes.values, modes.slopes
        # (axes, rank, upper): the modes times these are their derivatives, in the reference coordinates of the cell.
        self.slopes = slopes[:, : self.rank] / self.half[:, None, None]

    def at(self, rule: Rule) -> Array:
        """(points, upper)"""
        if (table := self._known.get(rule)) is None:
            table = self._table((rule.points - self._centre) / self.half)
            if rule.shared:
                self._known[rule] = table
        return table

    def conversions(self, basis: Basis) -> tuple[Array, Array]:
        """From the cell's coefficients to those of these modes, and back by a fit that a network can follow."""
        if self.plain:
            return self._identity, self._identity
        there = self.values[:, : self.rank].T @ (self.weights[:, None] * basis.table(self.rule, (0,) * len(self.half)))
        least = 0 * basis.noise if self.rule.shared else basis.noise * np.sqrt(self.weights.sum())
        triangle, back = lapack.qr(least, [there], len(there))
        lapack.divide_rows(back, triangle, transposed=True)
        return there, back.T

    @cached_property
    def _identity(self) -> Array:
        return np.eye(self.rank)


def _legendre(points: Array, degree: int) -> Array:
    return np.ascontiguousarray(legendre_table(points, degree))


@lru_cache(maxsize=50)
def whole_modes(rule: Rule, degree: int) -> Modes:
    return Modes(rule, degree, None)


class Face(NamedTuple):
    """One element's side of a trace."""

    rule: Rule
    measure: float
    normals: Array  # outward: (d,) or (points, d)
    modes: Array  # (points, m) of the trace, orthonormal in the mean
    metric: Array | float


class Piece:
    """Its operators act on one component: on the element's modes, and after them the traces face by face."""

    def __init__(self, modes: Modes, widths: Array, measure: float, faces: list[Face]):
        self.modes, self.measure, self.extents = modes, measure, widths * modes.half
        self.slopes = modes.slopes * (2 / widths)[:, None, None]
        count, dimension = sum(face.modes.shape[1] for face in faces), len(widths)
        self.size, first = modes.upper + count, 0
        lift = np.zeros((dimension, modes.lower, self.size))
        self.jumps = np.zeros((count, self.size))  # m - u, in the modes of each trace
        self.across = np.zeros((count, dimension, dimension))  # n n^T, times the face's measure over the piece's depth
        for rule, area, normals, traces, metric in faces:
            own, table = slice(first, first := first + traces.shape[1]), modes.at(rule)
            normals, weights = np.broadcast_to(normals, rule.points.shape), rule.weights[:, None]
            tests = (normals * weights * (area / measure)).T[:, None] * (table[:, : modes.lower].T * metric)
            lift[:, :, : modes.upper] -= tests @ table
            lift[:, :, modes.upper :][:, :, own] = tests @ traces
            self.jumps[own, : modes.upper] = -(traces * weights).T @ table
            facing = normals.T @ (weights * normals)
            self.across[own] = facing * area * modes.weights.sum() / (facing.diagonal() @ self.extents)
        self.jumps[:, modes.upper :] = np.eye(count)
        self.lift = lift.reshape(-1, self.size)  # G - grad u: (axes * lower, size)
        self.flat_slopes = self.slopes.reshape(-1, modes.upper)
        # The same without the modes of degree p + 1, for the matrix.
        solved = np.r_[: modes.rank, modes.upper : self.size]
        self.solved_jumps, self.gradient = self.jumps[:, solved], lift[:, :, solved]
        self.gradient[:, :, : modes.rank] += self.slopes[:, : modes.lower, : modes.rank]
