"""How small cells must be for their polynomials to follow sources and initial data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt.estimate.smoothness import tails
from piranns_cli.arrays import Array, lattice, placed
from piranns_cli.forms.weights import RATE, term_sizes
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.problem import Problem
from piranns_cli.space.features.quadrature import gauss
from piranns_cli.space.geometry.partition import Partition

_BLURRED = 0.03  # data whose tail is a larger part of them than this are out of focus on a cell
# Given points (cells * q, d) with their zones, and the cells' widths: data in units of the solution (rows, cells * q).
Sampler = Callable[[Inputs, Array], Array]


class Data(NamedTuple):
    sampler: Sampler
    owners: Array  # (rows,) those with one owner share their norm


class Unresolved:
    """The axes along which cells must be halved before polynomials of a degree follow some data."""

    def __init__(self, domain: Domain, data: Data, degree: int, seen: float, left: float, at: float | None = None):
        """Relative to their norm, nothing above `seen` may be out of focus, and a tail of `left` may remain."""
        self.domain, self.degree, self.seen, self.left = domain, degree, seen, left
        self.at = at  # the time at which they are given, if they do not vary with it
        self.sampler, owners = data
        self._together = owners == owners[:, None]
        self.free = domain.dimension - (at is not None)  # the number of axes that the data vary along
        self.is_noise = False  # whether the data are rough everywhere, as what is left of a cancellation is
        self._known: dict[bytes, Array] = {}

    def __call__(self, partition: Partition) -> Array:
        return self.beyond(partition, self.degree, self.left)

    def beyond(self, partition: Partition, degree: int, left: float) -> Array:
        """The same for a lower degree or another tail, from the samples in hand."""
        keys = [row.tobytes() for row in np.hstack([partition.low, partition.size])]
        new = [cell for cell, key in enumerate(keys) if key not in self._known]
        if new:
            self._known.update(
                zip([keys[c] for c in new], self._examine(partition.centres[new], partition.widths[new]))
            )
        table = np.array([self._known[key] for key in keys])
        sizes, tail = table[:, :, 0], table[:, :, degree]
        norms = np.sqrt((sizes**2).sum(axis=0) @ self._together)
        allowed = np.where(tail > _BLURRED * sizes, self.seen, left) * norms
        excess = tail / np.maximum(allowed, 1e-300)
        blurred = ((tail > _BLURRED * sizes) & (excess > 1)).any(axis=1)
        self.is_noise |= blurred.sum() > 6 * 5**self.free and blurred.mean() > 0.8
        axes = np.zeros(partition.low.shape, bool)
        axes[:, : self.free] = table[np.arange(len(table)), np.argmax(excess, axis=1), self.degree + 2 :]
        return axes & (excess > 1).any(axis=1)[:, None] & (not self.is_noise)

    def _examine(self, centres: Array, widths: Array) -> Array:
        """For each cell and row of the data: the norms of its modes from each degree on, and its rough axes."""
        count, dimension = self.degree + 2, self.domain.dimension
        nodes = lattice([gauss(count)[0]] * self.free + [-np.ones(1)] * (dimension - self.free))
        points = placed(nodes, centres, widths)
        points[:, self.free :] = self.at
        zones = self.domain.zones(points).reshape(len(centres), -1)
        whole = np.flatnonzero(((zones == zones[:, :1]) & (zones != OUTSIDE)).all(axis=1))
        rows = (whole[:, None] * len(nodes) + np.arange(len(nodes))).ravel()
        with np.errstate(all="ignore"):
            values = self.sampler(Inputs(points[rows], None, zones.ravel()[rows]), widths[whole])
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(len(values), len(whole), len(nodes))
        table = np.ones((len(centres), len(values), count + self.free))
        table[:, :, :count], root = 0, np.sqrt(widths[whole, : self.free].prod(axis=1, keepdims=True))
        for row, data in enumerate(values if len(whole) else ()):
            norms, axes = tails(data, count, self.free)
            table[whole, row] = np.hstack([root * norms, axes])
        return table


def at_rest(at: Inputs, problem: Problem) -> Inputs:
    jets = [jet for form in problem.forms for jet in form.residuals.jets]
    return Inputs(at.points, None, at.zones, dict.fromkeys(jets, np.zeros(len(at.points))))


def sources(problem: Problem) -> Data:
    """Each equation's source, over the size of its operator on the cell."""
    pde = problem.pde

    def sample(at: Inputs, widths: Array) -> Array:
        at = at_rest(at, problem)
        if not len(widths):
            return np.zeros((len(pde), 0))
        magnitudes = np.abs(pde.coefficients(at)).reshape(len(pde.terms), len(widths), -1).mean(axis=2)
        sizes = (pde.equation_of == np.arange(len(pde))[:, None]) @ term_sizes(pde, magnitudes, RATE / widths)
        return pde.residuals(at) / np.repeat(sizes, len(at.points) // len(widths), axis=1)

    owners = [pde.keys.index(key) for key in pde.keys]  # the parts of one written equation go together
    return Data(sample, np.array(owners))


def initial_data(problem: Problem) -> Data:
    assert problem.initial
    form = problem.initial.form
    # Rates count for the change that they make over the interval, and each unknown's conditions are judged together.
    factors, owners = np.ones(len(form)), np.zeros(len(form), int)
    factors[form.equation_of] = (problem.domain.extent[-1] / RATE) ** form.orders[:, -1]
    owners[form.equation_of] = form.component_of // problem.parts

    def sample(at: Inputs, widths: Array) -> Array:
        values = form.residuals(at_rest(at, problem))
        return factors[:, None] * values

    return Data(sample, owners)
