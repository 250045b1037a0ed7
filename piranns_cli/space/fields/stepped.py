"""Solutions of a march as they are stored: features in space, whose weights are polynomials in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from piranns_cli.arrays import Array, Orders, groups
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.space.features.networks import Network
from piranns_cli.space.fields.field import Field, fitted
from piranns_cli.space.space import Space


@dataclass(frozen=True, eq=False)
class SteppedField(Field):
    """Some steps on one partition. Its cells span them all, and its networks have no time axis.

    `weights` is (components, steps, degree + 1, sum of N): in each step, Legendre series of mean square one.
    """

    times: Array  # (steps + 1,) ascending

    @classmethod
    def of_steps(cls, space: Space, axes: int, times: Array, series: Array) -> tuple["SteppedField", Array]:
        """From coefficients (steps, degree + 1, components, columns), in the order of `times`, on the first `axes`.

        Also gives the integrals over time of the mean squares by which the networks miss them, (components,).
        """
        if times[-1] < times[0]:
            times, series = times[::-1], series[::-1] * (-1.0) ** np.arange(series.shape[1])[:, None, None]
        flat, misfits = fitted(space, series.transpose(2, 0, 1, 3).reshape(-1, series.shape[3]))
        networks = flat.networks if axes else [Network(own.activation, own.A[:, :0], own.B) for own in flat.networks]
        weights = flat.weights.reshape(series.shape[2], *series.shape[:2], -1)
        missed = (misfits @ space.interior.measures).reshape(weights.shape[:3]).sum(axis=2) @ np.diff(times)
        partition = space.partition.during(axes, times[0], times[-1])
        return cls(partition, flat.cells, flat.zones, networks, weights, times), missed / space.volume

    def on_element(self, element: int, points: Array, orders: Sequence[Orders]) -> Array:
        step = np.clip(np.searchsorted(self.times, points[:, -1]) - 1, 0, len(self.times) - 2)
        lengths, values = np.diff(self.times)[step], np.empty((len(orders), len(self.weights), len(points)))
        local, weights = 2 * (points[:, -1] - self.times[step]) / lengths - 1, self._weights_of(element)
        for own, table, (*_, order) in zip(values, self._tables(element, points[:, :-1], orders), orders):
            series = (
                weights[:, step[0]] @ table.T
                if np.ptp(step) == 0
                else np.einsum("cpjn,pn->cjp", weights[:, step], table)
            )
            own[:] = (series * self._modes(local, order) * (2 / lengths) ** order).sum(axis=1)
        return values

    def on_grid(self, element: int, places: Array, nodes: Array, orders: Sequence[Orders]) -> Array:
        """(orders, components, steps, nodes, places), at `nodes` in [-1, 1] of every step."""
        weights, rates = self._weights_of(element), 2 / np.diff(self.times)[:, None, None]
        tables = zip(self._tables(element, places, orders), orders)
        return np.array([self._modes(nodes, o[-1]).T @ (weights @ table.T) * rates ** o[-1] for table, o in tables])

    def at_times(self, element: Array, places: Array, times: Array, orders: Sequence[Orders]) -> Array:
        """(orders, components, times, places), where each place has its element."""
        step = np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.times) - 2)
        rates = 2 / np.diff(self.times)[step]
        modes = {o: self._modes((times - self.times[step]) * rates - 1, o) * rates**o for *_, o in orders}
        values = np.empty((len(orders), len(self.weights), len(times), len(places)))
        for owner, rows in groups(element):
            weights, tables = self._weights_of(owner)[:, step], self._tables(owner, places[rows], orders)
            series = {o: np.einsum("ctjn,jt->ctn", weights, own) for o, own in modes.items()}
            values[..., rows] = [series[o[-1]] @ table.T for table, o in zip(tables, orders)]
        return values

    def _weights_of(self, element: int) -> Array:
        return self.weights[..., self.first[element] : self.first[element + 1]]

    def _tables(self, element: int, places: Array, orders: Sequence[Orders]) -> list[Array]:
        network, cell = self.networks[element], self.cells[element]
        half = self.partition.widths[cell, :-1] / 2
        reference = (places - self.partition.centres[cell, :-1]) / half
        lowest = [network.lowest(sum(o[:-1])) for o in orders]
        features = {order: network.activations(reference, order) for order in set(lowest)}
        return [features[k] * network.slopes(o[:-1]) / np.prod(half ** o[:-1]) for o, k in zip(orders, lowest)]

    def _modes(self, nodes: Array, order: int) -> Array:
        norms = np.sqrt(2 * np.arange(self.weights.shape[2]) + 1)
        return legendre.legval(nodes, legendre.legder(np.diag(norms), order))

    def zones_at(self, domain: Domain, points: Array) -> Array:
        zones = domain.zones(points)
        return np.where(zones == OUTSIDE, OUTSIDE, zones & ~domain.switch_bits)
