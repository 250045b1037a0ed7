"""Plane curves as rational pieces: (X(t), Y(t)) / W(t) for t from 0 to 1.

An array of pieces is (n, 3, degree + 1), with the coefficients of X, Y and W by rising power. It holds lines, conics
and rational splines exactly.
"""

import math
from collections.abc import Sequence

import numpy as np

from piranns_cli.arrays import Array

_INSIDE = 1e-7  # a turning point nearer than this to an end of its piece is that end


def bezier(points: Array, weights: Array | None = None) -> Array:
    """One piece, from its control points (degree + 1, 2)."""
    degree, weights = len(points) - 1, np.ones(len(points)) if weights is None else weights
    powers = range(degree + 1)
    to_powers = [[math.comb(degree, j) * math.comb(j, i) * (-1.0) ** (j - i) for j in powers] for i in powers]
    return (np.vstack([np.transpose(points) * weights, weights]) @ np.array(to_powers))[None]


def polygon(vertices: Array) -> Array:
    corners = np.column_stack([vertices, np.ones(len(vertices))])
    return np.stack([corners, np.roll(corners, -1, axis=0) - corners], axis=2)


def conic(centre: Array, first: Array, second: Array, start: float, sweep: float) -> Array:
    """centre + first cos(a) + second sin(a), in pieces of at most a quarter turn."""
    count = max(math.ceil(abs(sweep) / (np.pi / 2) - 1e-9), 1)
    half, pieces = sweep / count / 2, []
    for begin in start + 2 * half * np.arange(count):
        angles, weights = begin + half * np.arange(3), np.array([1, np.cos(half), 1])
        around = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), second)
        pieces.append(bezier(centre + around / weights[:, None], weights))
    return np.concatenate(pieces)


def together(parts: Sequence[Array]) -> Array:
    size = max((part.shape[2] for part in parts), default=2)
    return np.concatenate(
        [np.zeros((0, 3, size)), *(np.pad(p, ((0, 0), (0, 0), (0, size - p.shape[2]))) for p in parts)]
    )


def transformed(pieces: Array, matrix: Array) -> Array:
    """By an affine map (2, 3)."""
    return np.vstack([matrix, [0, 0, 1]]) @ pieces


def horner(coefficients: Array, t: Array | float) -> tuple[Array, Array]:
    """The values and the slopes of polynomials along the last axis."""
    value, slope = coefficients[..., -1], np.zeros(coefficients.shape[:-1])
    for power in range(coefficients.shape[-1] - 2, -1, -1):
        value, slope = value * t + coefficients[..., power], slope * t + value
    return value, slope


def at(pieces: Array, t: Array | float) -> tuple[Array, Array]:
    """The points (n, 2) and the unit tangents, with a t for each piece or one for all."""
    t = np.reshape(t, (-1, 1))
    value = horner(pieces, t)[0]
    # A control point may repeat an end, and the curve then has no speed there.
    near, slope = horner(pieces, np.clip(t, 1e-10, 1 - 1e-10))
    tangents = slope[:, :2] * near[:, 2:] - near[:, :2] * slope[:, 2:]
    return value[:, :2] / value[:, 2:], tangents / (np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-300)


def ends(pieces: Array) -> Array:
    """(n, 2, 2): the start and the end of each."""
    return np.stack([at(pieces, t)[0] for t in (0.0, 1.0)], axis=1)


def sampled(pieces: Array, chords: int) -> Array:
    """(n, chords + 1, 2): points along each, evenly in t."""
    values = pieces @ np.linspace(0, 1, chords + 1) ** np.arange(pieces.shape[2])[:, None]
    return (values[:, :2] / values[:, 2:]).swapaxes(1, 2)


def monotone(pieces: Array) -> Array:
    """Divided wherever x or y turns back."""
    parts = []
    for piece in pieces:
        if not piece[:, 2:].any():
            parts.append(piece)
            continue
        slopes, breaks = piece[:, 1:] * np.arange(1, piece.shape[1]), [0.0, 1.0]
        local = piece[:2] - piece[:2, :1] / piece[2, 0] * piece[2]  # about its start, against cancellation
        for own in local:
            top = np.convolve(own[1:] * np.arange(1, len(own)), piece[2]) - np.convolve(own, slopes[2])
            roots = np.roots(np.where(np.abs(top) > 1e-13 * np.abs(local).max() * abs(piece[2, 0]), top, 0)[::-1])
            breaks += [root.real for root in roots if not root.imag and _INSIDE < root.real < 1 - _INSIDE]
        breaks = sorted(breaks)
        parts += [_part(piece, low, high) for low, high in zip(breaks, breaks[1:]) if high - low > _INSIDE]
    return np.reshape(parts, (-1, *pieces.shape[1:]))


def _part(piece: Array, low: float, high: float) -> Array:
    powers = range(piece.shape[1])
    shift = [[math.comb(i, j) * low ** max(i - j, 0) * (high - low) ** j for j in powers] for i in powers]
    return piece @ np.array(shift)
