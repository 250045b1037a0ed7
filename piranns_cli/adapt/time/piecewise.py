"""Functions of time as Chebyshev series on pieces, which are divided until they hold them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from piranns_cli.arrays import Array

# With both ends, so that nothing at the end of a piece is missed, but a little inside, since it may jump there.
_NODES = chebyshev.chebpts2(13) * (1 - 1e-7)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_PARTS = 4  # that a piece is divided into
_MOST_ROUNDS, _MOST_PIECES = 16, 2000  # beyond these it is noise, which is then counted as error
_REAL = 1e-7  # the imaginary part of a root that is taken for a real one


@dataclass(frozen=True)
class Piecewise:
    edges: Array  # (pieces + 1,) ascending
    series: Array  # (functions, pieces, modes)

    @classmethod
    def of(cls, function: Callable[[Array], Array], edges: Array, accuracy: float) -> "Piecewise":
        """`function` gives (functions, times). A piece of the share s may err by accuracy / sqrt(s) of the size."""
        low, high, starts, kept, sizes = edges[:-1], edges[1:], [], [], 0.0
        for rounds in range(_MOST_ROUNDS, 0, -1):
            values = function(((low + high)[:, None] + (high - low)[:, None] * _NODES).ravel() / 2)
            series, shares = values.reshape(len(values), len(low), -1) @ _TO_SERIES.T, (high - low) / np.ptp(edges)
            sizes = np.maximum(sizes, np.nan_to_num(np.abs(series).max(axis=2), posinf=0) @ shares)
            rough = (_tails(series) * np.sqrt(shares) > accuracy * sizes[:, None]).any(axis=0)
            rough &= (
                (rounds > 1) & (rough.sum() * _PARTS < _MOST_PIECES) & (high - low > 1e3 * np.spacing(np.abs(high)))
            )
            starts.append(low[~rough])
            kept.append(series[:, ~rough])
            if not rough.any():
                break
            parts = np.linspace(low[rough], high[rough], _PARTS + 1, axis=1)
            low, high = parts[:, :-1].ravel(), parts[:, 1:].ravel()
        order = np.argsort(every := np.concatenate(starts))
        return cls(np.append(every[order], edges[-1]), np.concatenate(kept, axis=1)[:, order])

    @property
    def errors(self) -> Array:
        """(functions, pieces)"""
        return _tails(self.series)

    def piece_of(self, times: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.edges) - 2)

    def __call__(self, times: Array) -> Array:
        piece = self.piece_of(times)
        local = np.clip(2 * (times - self.edges[piece]) / np.diff(self.edges)[piece] - 1, -1, 1)
        return np.einsum("ftm,tm->ft", self.series[:, piece], chebyshev.chebvander(local, self.series.shape[2] - 1))

    def slope(self) -> "Piecewise":
        return Piecewise(self.edges, chebyshev.chebder(self.series, axis=2) * 2 / np.diff(self.edges)[:, None])

    def integral(self) -> "Piecewise":
        """From the first edge."""
        series = chebyshev.chebint(self.series, lbnd=-1, axis=2) * np.diff(self.edges)[:, None] / 2
        totals = series.sum(axis=2)
        series[:, :, 0] += np.cumsum(totals, axis=1) - totals
        return Piecewise(self.edges, series)

    def roots(self) -> Array:
        """Of all the functions, within the pieces. No Chebyshev polynomial exceeds one, which rules most pieces out."""
        sizes, found = np.abs(self.series), [np.zeros(0)]
        possible = (sizes[:, :, 0] < sizes[:, :, 1:].sum(axis=2)) & np.isfinite(sizes).all(axis=2)
        for function, piece in np.argwhere(possible).tolist():
            series = self.series[function, piece]
            roots = chebyshev.chebroots(chebyshev.chebtrim(series, 1e-13 * np.abs(series).max()))
            real = roots.real[(np.abs(roots.imag) < _REAL) & (np.abs(roots.real) < 1)]
            found.append(self.edges[piece] + (real + 1) / 2 * (self.edges[piece + 1] - self.edges[piece]))
        return np.concatenate(found)


def _tails(series: Array) -> Array:
    return np.asarray(np.abs(series[:, :, -2:]).sum(axis=2))
