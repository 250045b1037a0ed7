"""The bases of a run, and how wide a network each has."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.space.features.basis import Basis, FeatureBasis, LegendreBasis
from piranns_cli.space.features.networks import Network, draw, range_for_degree
from piranns_cli.space.features.polynomials import modes_of_degree
from piranns_cli.threads import parallel_map


def degree_of_width(count: int, dimension: int) -> int:
    """The total degree of the polynomials that `count` features could stand in for."""
    return next(degree for degree in range(count + 1) if modes_of_degree(degree, dimension) >= count)


def width_for_degree(degree: int, dimension: int) -> int:
    """Features to draw for a degree: a few spare ones keep the random basis well conditioned."""
    return (
        3 * degree
        if dimension == 1
        else math.ceil(1.03 * modes_of_degree(degree + (2 if dimension == 2 else 1), dimension))
    )


@dataclass(frozen=True, eq=False)
class Family:
    """The bases of a run. Each is named by a grade: its degree if the solver chooses widths, or else its N."""

    dimension: int
    activation: str = "sin"
    by_degree: bool = True
    M: float | None = None
    sampling: str = "uniform"
    shared: bool = True
    seed: int = 0
    R: float = 1.0
    _bases: dict[tuple[int, ...], Basis] = field(default_factory=dict)

    @property
    def near_polynomials(self) -> bool:
        """Whether the modes are Legendre polynomials, as they are by default."""
        return self.by_degree and self.M is None and self.R == 1

    def bases(self, grades: Array, cells: Array) -> list[Basis]:
        """One for each element. `cells` (n, k) are integers that tell elements apart, for draws of their own."""
        keys = [(grade,) for grade in grades.tolist()]
        if not self.shared:
            keys = [(*key, *cell) for key, cell in zip(keys, cells.tolist())]
            for unused in set(self._bases) - set(keys):
                del self._bases[unused]
        new = sorted(set(keys) - set(self._bases))
        # Those near polynomials do their work on first use.
        costs = [20.0 * self.shape(key[0])[0] ** 3 * (not self.near_polynomials) for key in new]
        self._bases.update(zip(new, parallel_map(self._make, new, costs)))
        return [self._bases[key] for key in keys]

    def shape(self, grade: int) -> tuple[int, int, int, float]:
        """N, the degree, the Gauss points along an axis, and M."""
        if grade == 0:
            return 1, 0, 1, 0.0
        if self.by_degree:
            count, degree = width_for_degree(grade, self.dimension), grade
        else:
            count, degree = grade, degree_of_width(grade, self.dimension)
        M = self.M or range_for_degree(self.activation, degree)
        # Features of a given range hold content beyond the degree, and a rule with too few points hides it.
        points = (
            degree + 2
            if self.M is None and self.R == 1
            else max(degree + 3, min(math.ceil(2.5 * M / self.R), 3 * degree))
        )
        if self.dimension == 1 and not self.by_degree:  # where the degree is N - 1, and the fit would interpolate
            points = min(max(3 * count, math.ceil(4 * M / self.R)), 1500)
        return count, degree, points + points % 2, M  # an even count keeps points off the centre, where r = 0 often is

    def _make(self, key: tuple[int, ...]) -> Basis:
        if key[0] == 0:  # a problem without space has one constant feature
            return FeatureBasis(Network("sin", np.zeros((1, 1)), np.array([np.pi / 2])), 0, 1, 1)
        count, degree, points, M = self.shape(key[0])
        network = draw(
            self.activation, count, M, self.dimension, self.sampling, np.random.default_rng([self.seed, *key])
        )
        network = replace(network, A=network.A / self.R)
        # Matching a face's highest degree gains nothing, and in 3D the faces are most of the cost.
        if self.near_polynomials:
            return LegendreBasis(network, degree, points, degree)
        return FeatureBasis(network, degree, points, points - 1 - (self.dimension > 2))
