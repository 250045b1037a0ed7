"""Radau IIA collocation on [0, 1], which is also the discontinuous Galerkin method in time."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from piranns_cli.arrays import Array


class Radau(NamedTuple):
    """With s stages: of order 2s - 1 at the end of a step, and damping what it does not resolve."""

    nodes: Array  # (s,), the last being 1
    weights: Array  # (s,)
    slopes: Array  # (s, s) D: the derivative at the nodes is D (U - u(0))
    series: Array  # (s + 1, s + 1): u(0) and U to Legendre coefficients
    series_of_stages: Array  # (s + 1, s): U alone, for what has no value at the start
    at_nodes: Array  # (s, s + 1): Legendre coefficients to U


@cache
def radau(stages: int) -> Radau:
    roots = np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real)
    roots[-1] = 1
    norms = np.diag(np.sqrt(2 * np.arange(stages + 1) + 1))
    values = legendre.legvander(np.append(-1, roots), stages) @ norms
    series = np.linalg.inv(values)
    slopes = 2 * legendre.legval(roots, legendre.legder(norms)).T @ series
    alone = np.vstack([np.linalg.inv(values[1:, :-1]), np.zeros(stages)])
    return Radau((roots + 1) / 2, alone[0], slopes[:, 1:], series, alone, values[1:])


def modes_at(scheme: Radau, times: Array) -> Array:
    """(times, s + 1): Legendre coefficients to values anywhere in the step."""
    return np.asarray(
        legendre.legvander(2 * times - 1, len(scheme.nodes)) * np.sqrt(2 * np.arange(len(scheme.series)) + 1)
    )
