"""sin(A . x + B) at many points, for a small part of the cost of so many sines.

It is the imaginary part of exp(i B) times a factor exp(i A_k x_k) for each axis. On a grid those factors take few
values. At scattered points of [-1, 1]^d they are Chebyshev series, which one matrix product sums for all the features.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from piranns_cli.arrays import Array, chunks

_IN_CACHE = 16384  # values at a time
_NEGLIGIBLE = 1e-17  # the coefficient of T_n in exp(i a x) is below 2 (a / 2)^n / n!
_MOST_TERMS = 60  # beyond, the sines are as cheap


class Waves:
    """An `order` of one gives cosines."""

    def __init__(self, A: Array, B: Array):
        self._A, self._phases = A, np.exp(1j * B)
        self._terms, half = 2, np.abs(A).max() / 2
        while self._terms <= _MOST_TERMS and 2 * half**self._terms / math.factorial(self._terms) > _NEGLIGIBLE:
            self._terms += 1

    def on_grid(self, nodes: Sequence[Array], order: int) -> Array:
        """(points, N), at the lattice of these nodes along each axis."""
        *outer, last = (np.exp(1j * np.outer(own, slopes)) for own, slopes in zip(nodes, self._A.T))
        waves = self._phases[None] * 1j**order
        for factor in outer:
            waves = (waves[:, None] * factor).reshape(-1, waves.shape[1])
        values = waves.real.copy()[:, None] * last.imag.copy()
        values += waves.imag.copy()[:, None] * last.real.copy()
        return values.reshape(-1, waves.shape[1])

    def serves(self, points: Array) -> bool:
        """Whether the series pays, and holds, at these points."""
        many = len(points) > 2 * self._terms and self._terms <= _MOST_TERMS
        return bool(many and points.shape[1] > 1 and np.abs(points).max() < 1 + 1e-6)

    def at(self, points: Array, order: int) -> Array:
        """(points, N)"""
        polynomials, values = _chebyshev(points.T, self._terms), np.empty((len(points), len(self._phases)))
        even, odd = polynomials[0::2].copy(), polynomials[1::2].copy()
        (cosines, sines), first = self._series, self._first[order]
        for rows in chunks(len(points), 1 + _IN_CACHE // values.shape[1]):
            real, imaginary = polynomials[:, 0, rows].T @ first
            for axis in range(1, points.shape[1]):
                cosine, sine = even[:, axis, rows].T @ cosines[axis], odd[:, axis, rows].T @ sines[axis]
                if axis < points.shape[1] - 1:
                    real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
            np.add(np.multiply(real, sine, out=sine), np.multiply(imaginary, cosine, out=cosine), out=values[rows])
        return values

    @cached_property
    def _coefficients(self) -> Array:
        """(axes, terms, N) of exp(i a x): 2 i^n J_n(a), halved for n = 0, with Bessel's J by Miller's recurrence."""
        slopes = np.where(np.abs(self._A.T) > 1e-100, self._A.T, 1e-100)
        ratios = [np.zeros(slopes.shape)]  # J_n / J_(n - 1)
        for n in range(self._terms + 8, 0, -1):
            ratios.append(slopes / (2 * n - slopes * ratios[-1]))
        bessel = np.cumprod([np.full(slopes.shape, 2.0), *ratios[:0:-1]], axis=0)
        bessel[0] = 1
        bessel /= bessel[0::2].sum(axis=0)
        return bessel[: self._terms].swapaxes(0, 1) * np.array([1, 1j, -1, -1j])[np.arange(self._terms) % 4, None]

    @cached_property
    def _series(self) -> tuple[Array, Array]:
        return self._coefficients[:, 0::2].real.copy(), self._coefficients[:, 1::2].imag.copy()

    @cached_property
    def _first(self) -> Array:
        """(orders, real and imaginary, terms, N): the first axis has the phases in it."""
        series = self._coefficients[0] * self._phases
        return np.array([[series.real, series.imag], [-series.imag, series.real]])


def _chebyshev(nodes: Array, count: int) -> Array:
    """T_0 to T_(count - 1), by T_(m + j) = 2 T_m T_j - T_(m - j)."""
    rows, known = np.empty((count, *nodes.shape)), 1
    rows[0], rows[1] = 1, nodes
    while known < count - 1:
        new = min(known, count - 1 - known)
        rows[known + 1 : known + new + 1] = 2 * rows[known] * rows[1 : new + 1] - rows[known - new : known][::-1]
        known += new
    return rows
