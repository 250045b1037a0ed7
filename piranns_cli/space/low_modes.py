"""The polynomials of low degree on any rule, made orthonormal degree by degree."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array, batched, offsets
from piranns_cli.space.quadrature import Rule, degrees_up_to, legendre_table, spanning

LOW_DEGREE = 3
_DISTINCT = 0.05  # on a curve or a surface, a polynomial with less beyond the lower ones is one of their combinations


class LowModes(NamedTuple):
    values: Array  # (q, modes), times the roots of the weights
    degrees: Array


def low_modes(rules: Sequence[Rule]) -> dict[Rule, LowModes]:
    """They are kept with each rule."""
    if new := [rule for rule in dict.fromkeys(rules) if LowModes not in rule.tables]:
        degrees = degrees_up_to(LOW_DEGREE, new[0].points.shape[1]).sum(axis=1)
        tables = batched(lambda points: legendre_table(points, LOW_DEGREE), [spanning(rule.points) for rule in new])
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
