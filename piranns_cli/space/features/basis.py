"""The modes that a solve works with on an element: orthonormal functions that its random features can make."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property

import numpy as np

from piranns_cli.arrays import Array, Orders
from piranns_cli.space.features import combinations
from piranns_cli.space.features.networks import Network
from piranns_cli.space.features.polynomials import derivative_matrix, legendre_table, legendre_tables, modes_of_degree
from piranns_cli.space.features.quadrature import FaceModes, Rule, interior_rule

_MOST_TABLE_BYTES = 400e6  # of one basis, on the rules that elements share


class Basis(ABC):
    """Tables are in the reference coordinates. Keeping one changes no result, only the time."""

    rank: int  # the number of modes
    to_weights: Array  # (N, rank) the output weights of each
    exact: bool  # whether the tables are free of the rounding that large output weights cause

    def __init__(self, network: Network, degree: int, points: int, trace_points: int):
        """`points` and `trace_points` are the Gauss points along each axis of the interior and of a face."""
        self.network, self.degree, self.points, self.trace_points = network, degree, points, trace_points
        self.dimension = network.A.shape[1]
        self.rule, self._tables, self._bytes = interior_rule(points, self.dimension), dict[Hashable, Array](), 0

    @abstractmethod
    def _tabulate(self, rule: Rule, derivatives: tuple[Orders, ...]) -> Array: ...

    @abstractmethod
    def from_weights(self, weights: Array) -> Array:
        """Output weights (n, N) to coefficients (n, rank)."""

    @cached_property
    def noise(self) -> Array:
        """(rank,) the rounding error of each mode, as its network makes it. No activation is much above 1."""
        return np.asarray(np.finfo(float).eps * np.linalg.norm(self.to_weights, axis=0))

    @cached_property
    def misfit(self) -> Array:
        """(rank,) the root mean square by which each mode's network differs from its tables, on a whole cell."""
        return np.zeros(self.rank)

    @cached_property
    def fitter(self) -> Array:
        """(q, rank): values at its own rule's points to coefficients. The modes are orthonormal only up to noise."""
        table = self.table(self.rule, (0,) * self.dimension)
        weighted = self.rule.weights[:, None] * table
        return weighted if self.exact else np.linalg.solve(table.T @ weighted + 1e-16 * np.eye(self.rank), weighted.T).T

    def table(self, rule: Rule, orders: Orders) -> Array:
        """A derivative of every mode at the rule's points, (q, rank)."""
        return self.tables(rule, (orders,))[0]

    def tables(self, rule: Rule, derivatives: tuple[Orders, ...]) -> Array:
        """Several of them, (len(derivatives), q, rank)."""
        return self._kept(rule, derivatives, lambda: self._tabulate(rule, derivatives))

    def values(self, coefficients: Array, rule: Rule, orders: Orders) -> Array:
        """coefficients @ table^T"""
        return coefficients.dot(self.table(rule, orders).T)

    def moments(self, values: Array, rule: Rule, orders: Orders) -> Array:
        """values @ table"""
        return values.dot(self.table(rule, orders))

    def traces(self, rule: Rule, modes: FaceModes, derivatives: tuple[Orders, ...]) -> Array:
        """In terms of a face's modes, (derivatives, len(modes), rank)."""
        return self._kept(rule, (derivatives, modes), lambda: modes.projection @ self._tabulate(rule, derivatives))

    def _kept(self, rule: Rule, name: Hashable, make: Callable[[], Array]) -> Array:
        """A table lives as long as the basis if its rule is shared, and otherwise as long as the rule."""
        store, key = (self._tables, (rule, name)) if rule.shared else (rule.tables, (self, name))
        if (table := store.get(key)) is None:
            table = make()
            self._bytes += table.nbytes * rule.shared
            if self._bytes > _MOST_TABLE_BYTES:
                self._tables.clear()
                self._bytes = 0
            store[key] = table
        return table


class FeatureBasis(Basis):
    """Every combination of the features that rounding leaves distinct. It spans the paper's space."""

    exact = False

    def __init__(self, network: Network, degree: int, points: int, trace_points: int):
        super().__init__(network, degree, points, trace_points)
        self.to_weights = combinations.by_size(network, self.rule)
        self.rank = self.to_weights.shape[1]

    def _tabulate(self, rule: Rule, derivatives: tuple[Orders, ...]) -> Array:
        features = {order: self.network.on_rule(rule, order) for order in set(map(sum, derivatives))}
        return np.array([features[sum(own)] * self.network.slopes(own) @ self.to_weights for own in derivatives])

    def from_weights(self, weights: Array) -> Array:
        return weights @ (self.to_weights / (self.to_weights**2).sum(axis=0))  # those of the modes are orthogonal


class LegendreBasis(Basis):
    """The Legendre polynomials up to a total degree, which the features are combined to imitate.

    That takes output weights of up to 1e13, so the values and the slopes of the networks themselves disagree. The solve
    uses the polynomials, and the network is fitted to its result. A derivative's table is the values' times a matrix.
    """

    exact = True

    def __init__(self, network: Network, degree: int, points: int, trace_points: int):
        super().__init__(network, degree, points, trace_points)
        self.rank, self._underived = modes_of_degree(degree, self.dimension), (0,) * self.dimension

    @cached_property
    def _imitation(self) -> tuple[Array, Array]:
        return combinations.by_degree(self.network, self.degree)

    @property
    def to_weights(self) -> Array:  # type: ignore[override]
        return self._imitation[0]

    @cached_property
    def misfit(self) -> Array:
        return np.hypot(self._imitation[1], self.noise)

    def from_weights(self, weights: Array) -> Array:
        moments = combinations.legendre_moments(self.network, self.degree)[: self.rank]
        return np.asarray(weights @ moments.T)

    def _values(self, rule: Rule) -> Array:
        return self._kept(rule, "values", lambda: np.ascontiguousarray(legendre_table(rule.points, self.degree)))

    def _tabulate(self, rule: Rule, derivatives: tuple[Orders, ...]) -> Array:
        return np.array([self._derived(self._values(rule), orders) for orders in derivatives])

    def _derived(self, table: Array, orders: Orders) -> Array:
        if not any(orders):
            return table
        matrix = derivative_matrix(self.degree, orders)
        return table[:, : len(matrix)] @ matrix

    def tables(self, rule: Rule, derivatives: tuple[Orders, ...]) -> Array:
        return super().tables(rule, derivatives) if rule.shared else self._tabulate(rule, derivatives)

    def values(self, coefficients: Array, rule: Rule, orders: Orders) -> Array:
        series = coefficients.dot(derivative_matrix(self.degree, orders).T) if any(orders) else coefficients
        return series.dot(self._values(rule)[:, : series.shape[1]].T)

    def moments(self, values: Array, rule: Rule, orders: Orders) -> Array:
        return self._derived(values.dot(self._values(rule)), orders)


def prepare(uses: Iterable[tuple[Rule, Basis]]) -> None:
    """Make the polynomials' values on all rules of cut elements at once. One by one, that is nearly all calls."""
    rules: dict[Basis, list[Rule]] = {}
    for rule, basis in dict.fromkeys(uses):
        if basis.exact and not (rule.shared or (basis, "values") in rule.tables):
            rules.setdefault(basis, []).append(rule)
    for basis, own in rules.items():
        for rule, table in zip(own, legendre_tables([rule.points for rule in own], basis.degree)):
            rule.tables[basis, "values"] = np.ascontiguousarray(table)
