"""Two ways to make orthonormal modes of a network's features. Each gives their output weights, (N, modes)."""

import numpy as np

from piranns_cli.arrays import Array, chunks
from piranns_cli.linalg.lapack import Householder, divide_rows, triangle_of
from piranns_cli.space.features.networks import Network
from piranns_cli.space.features.polynomials import degrees_up_to
from piranns_cli.space.features.quadrature import Rule, along_axes, gauss, to_legendre

_RANK_CUTOFF = 1e-14  # singular values of the feature table below this share of the largest are rounding noise
_MOMENT_VALUES = 200_000  # feature values at a time


def by_degree(network: Network, degree: int) -> tuple[Array, Array]:
    """The combinations nearest to the Legendre polynomials of the degree, and the root mean square that each misses by.

    With M the features' Legendre series, the weights w of the polynomial e minimise |M w - e|^2 + |eps w|^2. The spare
    features go to making those of low degree exact to rounding, which are most of a small element's solution.
    """
    moments, (count, dimension) = legendre_moments(network, degree), network.A.shape
    ridge = np.finfo(float).eps * np.linalg.norm(moments) / np.sqrt(count) * np.eye(count)
    # In one pass, the highest first: other orders leave up to twice the rounding in a fourth derivative.
    fits = Householder(ridge, moments[::-1]).last_rows(len(degrees_up_to(degree, dimension)))[::-1].copy()
    divide_rows(fits, ridge.T.copy(), transposed=True)
    return fits.T.copy(), np.linalg.norm(fits @ moments.T - np.eye(len(fits), len(moments)), axis=1)


def legendre_moments(network: Network, degree: int) -> Array:
    """(polynomials, N): each feature's series, by rising degree and some way beyond this one."""
    (count, dimension), points = network.A.shape, degree + 4
    exponents = degrees_up_to(points + 2, dimension)
    wanted = np.ravel_multi_index(tuple(exponents[exponents.max(axis=1) < points].T), [points] * dimension)
    nodes, step = [gauss(points)[0]] * dimension, 1 + _MOMENT_VALUES // points**dimension
    parts = (network.part(features).on_grid(nodes, 0) for features in chunks(count, step))
    return np.vstack([along_axes([to_legendre(points)] * dimension, part.T)[:, wanted] for part in parts]).T


def by_size(network: Network, rule: Rule) -> Array:
    """Every combination that rounding leaves distinct: the singular vectors of the features at the rule's points."""
    weighted = np.sqrt(rule.weights)[:, None] * network.activations(rule.points, 0)
    if len(weighted) > 2 * weighted.shape[1]:
        weighted = triangle_of(weighted)
    _, singular, directions = np.linalg.svd(weighted, full_matrices=False)
    rank = max(1, int(np.sum(singular > _RANK_CUTOFF * singular[0])))
    return np.asarray(directions[:rank].T / np.maximum(singular[:rank], 1e-150))
