"""Magnifying the smoothest modes of a weighted residual r on each patch: r + M G M^T r, which is a symmetric map.

The columns of M are the polynomials of low degree, made orthonormal on the patch, and G is diagonal.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, offsets
from piranns_cli.space.features.polynomials import legendre_tables, spanning, total_degrees
from piranns_cli.space.features.quadrature import Rule
from piranns_cli.space.patches import Patches

LOW_DEGREE = 3
_DISTINCT = 0.05  # on a curve or a surface, a polynomial with less beyond the lower ones is one of their combinations


class LowModes(NamedTuple):
    values: Array  # (q, modes), times the roots of the weights
    degrees: Array


class Emphasis:
    def __init__(self, patches: Patches, by_degree: Array | None, boost: Array | float = 1.0):
        """None magnifies nothing. `boost` is a further factor on the squares, for each patch."""
        self.patches, self.by_degree, self.boost = patches, by_degree, np.sqrt(boost) * np.ones(len(patches))

    @cached_property
    def _modes(self) -> dict[Rule, LowModes]:
        return low_modes([rule for rule, _, _ in self.patches.runs])

    @cached_property
    def _runs(self) -> list[tuple[slice, Array, Array]]:
        first, runs = self.patches.first.tolist(), self.patches.runs if self.by_degree is not None else []
        return [(slice(first[run.start], first[run.stop]), *self._on(run)) for _, _, run in runs]

    def _on(self, patches: slice) -> tuple[Array, Array]:
        """M, and the diagonal of G on each of some patches with one rule."""
        assert self.by_degree is not None
        modes, degrees = self._modes[self.patches.items[patches.start].rule]
        return modes, self.boost[patches, None] * self.by_degree[degrees] - 1

    def apply(self, values: Array, undo: bool = False) -> Array:
        """In place, on (..., points)."""
        for points, modes, gains in self._runs if values.any() else ():
            own = values[..., points].reshape(*values.shape[:-1], -1, len(modes))
            _magnify(own, modes, -gains / (1 + gains) if undo else gains)
        return values

    def on_run(self, values: Array, patches: slice) -> Array:
        """In place, on (..., patches, q)."""
        if self.by_degree is not None:
            _magnify(values, *self._on(patches))
        return values

    def on_columns(self, patch: int, rows: Array) -> None:
        """In place, on one patch's rows of a matrix, equation after equation."""
        if self.by_degree is not None:
            modes, gains = self._on(slice(patch, patch + 1))
            stack = rows.reshape(-1, len(modes), rows.shape[1])
            stack += modes @ ((modes * gains).T @ stack)


def _magnify(values: Array, modes: Array, gains: Array) -> None:
    values += values @ modes * gains @ modes.T


def low_modes(rules: Sequence[Rule]) -> dict[Rule, LowModes]:
    """They are kept with each rule."""
    if new := [rule for rule in dict.fromkeys(rules) if LowModes not in rule.tables]:
        degrees = total_degrees(LOW_DEGREE, new[0].points.shape[1])
        tables = legendre_tables(spanning([rule.points for rule in new]), LOW_DEGREE)
        weighted = [np.sqrt(rule.weights)[:, None] * table for rule, table in zip(new, tables)]
        combinations = _orthonormal(np.array([table.T @ table for table in weighted]), degrees)
        for rule, table, own in zip(new, weighted, combinations):
            kept = own.any(axis=0)
            rule.tables[LowModes] = LowModes(table @ own[:, kept], degrees[kept])
    return {rule: rule.tables[LowModes] for rule in rules}


def _orthonormal(grams: Array, degrees: Array) -> Array:
    """Block Gram-Schmidt on Gram matrices G (n, m, m): C with C^T G C = I, but for zero columns where none is left."""
    combinations, identity = np.zeros(grams.shape), np.eye(len(degrees))
    for start, stop in pairwise(offsets(np.bincount(degrees)).tolist()):
        new = identity[:, start:stop] - combinations @ (combinations.swapaxes(1, 2) @ grams[:, :, start:stop])
        squares, directions = np.linalg.eigh(new.swapaxes(1, 2) @ grams @ new)
        norms = np.sqrt(np.where(squares < _DISTINCT**2, np.inf, squares))
        combinations[:, :, start:stop] = new @ (directions / norms[:, None])
    return combinations
