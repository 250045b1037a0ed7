"""sin(A . x + B) at many points, for a small part of the cost of so many sines.

It is the imaginary part of exp(i B) times a factor exp(i A_k x_k) for each axis. On a grid those factors take few
values. At scattered points of [-1, 1]^d they are Chebyshev series, which one matrix product sums for all the features.
A combination of the features is one such series in all the axes, and needs no feature's value at all.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from piranns_cli.arrays import Array, chunks
from piranns_cli.space.features.polynomials import chebyshev

_IN_CACHE = 16384  # values at a time
_NEGLIGIBLE = 1e-17  # the coefficient of T_n in exp(i a x) is below 2 (a / 2)^n / n!
_MOST_TERMS = 60  # beyond, the sines are as cheap
_FEATURE_COST = 100  # the terms of a series that take as long to sum as one feature takes to evaluate
TURNS = np.array([1, 1j, -1, -1j])  # the powers of i


class Waves:
    """An `order` of one gives cosines."""

    def __init__(self, A: Array, B: Array):
        self._A, self._phases = A, np.exp(1j * B)
        self._terms, half = 2, np.abs(A).max(initial=0) / 2
        while self._terms <= _MOST_TERMS and 2 * half**self._terms / math.factorial(self._terms) > _NEGLIGIBLE:
            self._terms += 1

    def on_grid(self, nodes: Sequence[Array], order: int) -> Array:
        """(points, N), at the lattice of these nodes along each axis."""
        *outer, last = (np.exp(1j * np.outer(own, slopes)) for own, slopes in zip(nodes, self._A.T))
        waves = self._phases[None] * TURNS[order]
        for factor in outer:
            waves = (waves[:, None] * factor).reshape(-1, waves.shape[1])
        values = waves.real.copy()[:, None] * last.imag.copy()
        values += waves.imag.copy()[:, None] * last.real.copy()
        return values.reshape(-1, waves.shape[1])

    def serves(self, points: Array) -> bool:
        """Whether the series pay, and hold, at these points."""
        many = len(points) > 2 * self._terms and self._terms <= _MOST_TERMS
        return bool(many and points.shape[1] > 1 and np.abs(points).max() < 1 + 1e-6)

    def at(self, points: Array, order: int) -> Array:
        """(points, N)"""
        polynomials, values = chebyshev(points.T, self._terms), np.empty((len(points), len(self._phases)))
        even, odd = polynomials[0::2].copy(), polynomials[1::2].copy()
        (cosines, sines), first = self._by_parity, self._first[order]
        for rows in chunks(len(points), 1 + _IN_CACHE // values.shape[1]):
            real, imaginary = polynomials[:, 0, rows].T @ first
            for axis in range(1, points.shape[1]):
                cosine, sine = even[:, axis, rows].T @ cosines[axis], odd[:, axis, rows].T @ sines[axis]
                if axis < points.shape[1] - 1:
                    real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
            np.add(np.multiply(real, sine, out=sine), np.multiply(imaginary, cosine, out=cosine), out=values[rows])
        return values

    def few(self, functions: int, points: Array) -> bool:
        """Whether so many sums are cheaper as series of their own than from the features' values."""
        lines = functions * self._terms ** (points.shape[1] - 1)
        return (
            0 < lines < len(points) and lines * self._terms < _FEATURE_COST * len(self._phases) and self.serves(points)
        )

    def sums(self, weights: Array, point_sets: Sequence[Array]) -> Iterator[Array]:
        """(n, points) on each set: the imaginary part of sum_j w_j exp(i (A_j . x + B_j)), for w (sets, n, N)."""
        step = 1 + 4 * _IN_CACHE // (weights[0].size * self._terms ** (len(self._bessel) - 1))
        every = chain.from_iterable(self._series(weights[sets]) for sets in chunks(len(weights), step))
        for series, points in zip(every, point_sets):
            values = np.empty((weights.shape[1], len(points)))
            for rows in chunks(len(points), 1 + 4 * _IN_CACHE // len(series)):
                *outer, last = chebyshev(points[rows].T, self._terms).swapaxes(0, 1)
                own = series @ last
                for polynomials in reversed(outer):
                    own = np.einsum("anq,nq->aq", own.reshape(-1, *polynomials.shape), polynomials)
                values[:, rows] = own
            yield values

    def _series(self, weights: Array) -> Array:
        """Their Chebyshev coefficients, (sets, n and all axes but the last, terms)."""
        mixed = weights * self._phases
        parts = np.array([mixed.real, mixed.imag])
        for bessel in self._bessel[:-1]:
            parts = parts[..., None, :] * bessel
        real, imaginary = (parts.reshape(-1, parts.shape[-1]) @ self._bessel[-1].T).reshape(2, -1, len(self._turns))
        return np.asarray(real * self._turns.imag + imaginary * self._turns.real).reshape(len(weights), -1, self._terms)

    @cached_property
    def _bessel(self) -> Array:
        """(axes, terms, N): the c in exp(i a x) = sum_n i^n c_n T_n(x), which are J_0(a) and then 2 J_n(a).

        Their recurrence is stable downward, and the even ones sum to one.
        """
        slopes = self._A.T
        ratios = [np.zeros(slopes.shape)]  # J_n / J_(n - 1)
        for n in range(self._terms + 8, 0, -1):
            ratios.append(slopes / (2 * n - slopes * ratios[-1]))
        bessel = np.cumprod([np.full(slopes.shape, 2.0), *ratios[:0:-1]], axis=0)
        bessel[0] = 1
        return np.ascontiguousarray((bessel[: self._terms] / bessel[0::2].sum(axis=0)).swapaxes(0, 1))

    @cached_property
    def _turns(self) -> Array:
        """The power of i for each product of polynomials."""
        return TURNS[np.indices([self._terms] * len(self._bessel)).sum(axis=0).ravel() % 4]

    @cached_property
    def _by_parity(self) -> tuple[Array, Array]:
        series = self._bessel * self._turns[: self._terms, None]
        return series[:, 0::2].real.copy(), series[:, 1::2].imag.copy()

    @cached_property
    def _first(self) -> Array:
        """(orders, real and imaginary, terms, N): the first axis has the phases in it."""
        series = self._bessel[0] * self._turns[: self._terms, None] * self._phases
        return np.array([[series.real, series.imag], [-series.imag, series.real]])
