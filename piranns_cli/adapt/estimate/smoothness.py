"""How smooth a function is on each element, and in which direction and place it is not."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from piranns_cli.arrays import Array, lattice, row_groups
from piranns_cli.linalg.lapack import Householder, divide_rows
from piranns_cli.space.features.polynomials import (
    differentiation,
    legendre_tables,
    legendre_values,
    modes_of_degree,
    spanning,
    total_degrees,
)
from piranns_cli.space.features.quadrature import Rule, along_axes, gauss, to_legendre
from piranns_cli.space.space import Space

ROUGH = 0.5  # a tail that falls more slowly than this with each degree calls for halving
HALVING = 0.58  # what halving an axis does to a mode, for each of its degrees along that axis
_COMPARABLE = 0.4  # of the gain from halving the best axis: an axis that gains this much is halved too
_FLAT = 0.2  # of the steepest slope of a tail: least squares makes about half of this where the solution has none


@cache
def axis_sets(dimension: int) -> Array:
    """Every choice of axes to halve, (2^d, d), from none to all."""
    return lattice([np.array([False, True])] * dimension)


@dataclass(frozen=True)
class Spectrum:
    """From Legendre coefficients on each of n elements. Sizes are root mean squares."""

    tail: Array  # (n,) the part of the two highest degrees
    curved: Array  # (n,) the part of degree two and more
    rate: Array  # (n,) the factor by which the tail falls with each degree
    halved: Array  # (n, 2^d) the factor by which it would fall on halving each set of axes
    focus: Array  # (n, d) where the rough part lies, in [-1, 1]

    @property
    def rough_axes(self) -> Array:
        return _rough_axes(self.halved, self.focus.shape[1])

    def roughened(self, chosen: Array) -> "Spectrum":
        """With the `chosen` elements counted as rough, whatever their coefficients say."""
        return replace(self, rate=np.maximum(self.rate, 1.01 * ROUGH * chosen))

    @classmethod
    def joined(cls, parts: list["Spectrum"], order: Array) -> "Spectrum":
        return cls(*(np.concatenate([getattr(part, name) for part in parts])[order] for name in cls.__annotations__))


def _rough_axes(halved: Array, dimension: int) -> Array:
    """(n, d): the axes along which halving does about as much as along any."""
    gains = -np.log(halved[:, 2 ** np.arange(dimension)[::-1]])
    return gains >= _COMPARABLE * gains.max(axis=1, keepdims=True) - 1e-9


@cache
def _modes(count: int, dimension: int) -> tuple[Array, Array, Array, Array]:
    exponents = lattice([np.arange(count)] * dimension)
    nodes, weights = gauss(count)
    shrink = HALVING ** (2 * exponents @ axis_sets(dimension).T)
    return exponents.sum(axis=1), shrink, lattice([nodes] * dimension), lattice([weights] * dimension).prod(axis=1)


def _decay(energy: Array, totals: Array, degree: int) -> tuple[Array, Array, Array]:
    """With T(n) the norm of the modes from degree n on: T(p - 1), T(2), and the rate (T(p - 1) / T(p - 5))^(1/4)."""
    lower = max(degree - 5, 1)
    tail, before, curved = np.sqrt(energy @ (totals[:, None] >= [degree - 1, lower, 2])).T
    return tail, curved, (tail / (before + 1e-300)) ** (1 / max(degree - 1 - lower, 1)) + 1e-30


def tensor_spectrum(values: Array, count: int, dimension: int, degree: int) -> Spectrum:
    """From values (components, n, count^dimension) at tensor Gauss points."""
    totals, _, nodes, weights = _modes(count, dimension)
    series = along_axes([to_legendre(count)] * dimension, values)
    energy = (series**2).sum(axis=0)
    rough = along_axes([legendre_values(gauss(count)[0], count - 1)] * dimension, series * (totals > degree // 2))
    density = (rough**2).sum(axis=0) * weights + 1e-300
    focus = density @ nodes / density.sum(axis=1, keepdims=True)
    return Spectrum(*_decay(energy, totals, degree), _halved(energy, count, dimension, degree), focus)


def tails(values: Array, count: int, dimension: int) -> tuple[Array, Array]:
    """From values (n, count^dimension): the norms of the modes from each degree on (n, count), and the rough axes."""
    energy = along_axes([to_legendre(count)] * dimension, values) ** 2
    norms = np.sqrt(energy @ (_modes(count, dimension)[0][:, None] >= np.arange(count)))
    return norms, _rough_axes(_halved(energy, count, dimension, count - 1), dimension)


def _halved(energy: Array, count: int, dimension: int, degree: int) -> Array:
    totals, shrink, _, _ = _modes(count, dimension)
    top = energy * (totals >= degree - 2) + 1e-300
    return np.asarray(np.sqrt(top @ shrink / top.sum(axis=1, keepdims=True)))


class _Scattered:
    """Polynomials made orthonormal on part of a cell, at some of its points."""

    def __init__(self, rule: Rule, chosen: Array, table: Array, degree: int):
        """`table` holds the Legendre polynomials at the `chosen` points."""
        self.chosen, self.degree, self.dimension = chosen, degree, rule.points.shape[1]
        self.root = np.sqrt(rule.weights[chosen] / rule.weights[chosen].sum())
        self.lower = np.zeros((table.shape[1],) * 2)
        self.factors = Householder(self.lower, self.root[:, None] * table)

    def energy(self, values: Array) -> tuple[Array, Array]:
        """Of each mode and then of what they leave, and which axes the tail varies along."""
        series, rest = self.factors.project(self.root * values[:, self.chosen])
        return np.append((series**2).sum(axis=0), np.vdot(rest, rest)), self._varying_axes(series)

    def _varying_axes(self, series: Array) -> Array:
        """(d,): only those can be told apart along which the tail has no slope at all, as along an extruded shape."""
        degree, dimension = self.degree, self.dimension
        if dimension < 3 or len(self.chosen) < len(self.lower) or not self.lower.diagonal().all():
            return np.ones(dimension, bool)
        tail = series * (total_degrees(degree, dimension) >= degree - 1)
        divide_rows(tail, self.lower.T.copy(), transposed=True)
        sizes = np.linalg.norm(self.lower.T @ (differentiation(degree, dimension) @ tail.T), axis=(1, 2))
        return ~(sizes < _FLAT * sizes.max())


@lru_cache(maxsize=200)
def _shuffled(count: int) -> Array:
    return np.random.default_rng(0).permutation(count)


def _scattered_spectrum(rules: list[Rule], values: list[Array], degree: int) -> Spectrum:
    """From values (components, q) on each of these rules. Every dual solution and step in time needs their modes."""
    dimension = rules[0].points.shape[1]
    # The tail is what the lower modes leave. Its own modes tell only its axes, from which a plane would gain little.
    highest = degree if dimension > 2 else max(degree - 2, 0)
    if new := [rule for rule in rules if _Scattered not in rule.tables]:
        chosen = [_shuffled(len(rule.weights))[: 3 * modes_of_degree(highest, dimension)] for rule in new]
        tables = legendre_tables(spanning([rule.points[own] for rule, own in zip(new, chosen)]), highest)
        for rule, own, table in zip(new, chosen, tables):
            rule.tables[_Scattered] = _Scattered(rule, own, table, degree)
    energy, varies = map(np.array, zip(*(rule.tables[_Scattered].energy(own) for rule, own in zip(rules, values))))
    halved = HALVING ** (degree * varies / varies.sum(axis=1, keepdims=True) @ axis_sets(dimension).T)
    totals = np.append(total_degrees(highest, dimension), degree)
    return Spectrum(*_decay(energy, totals, degree), halved, np.zeros(varies.shape))


def solution_spectrum(space: Space, values: Array) -> Spectrum:
    """From values (components, points) at the interior points."""
    parts, order, first, dimension = [], [], space.interior.first, space.domain.dimension
    degrees = np.array([basis.degree for basis in space.elements.bases])
    for (degree, count, cut), elements in row_groups(degrees, space.counts[space.elements.cells], space.cut):
        own = [values[:, start:stop] for start, stop in zip(first[elements].tolist(), first[elements + 1].tolist())]
        rules = [space.interior.items[element].rule for element in elements.tolist()]
        parts.append(
            _scattered_spectrum(rules, own, degree)
            if cut
            else tensor_spectrum(np.stack(own, axis=1), count, dimension, degree)
        )
        order.append(elements)
    return Spectrum.joined(parts, np.argsort(np.concatenate(order)))
