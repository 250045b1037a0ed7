"""The numbers and functions of `find`. Formulas read them as they read tables. Other values make other ones."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import legendre

from piranns_cli.arrays import Array, Orders
from piranns_cli.errors import Key
from piranns_cli.problem.formula import Formula, rebound
from piranns_cli.problem.history import Running
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.tables import Table

_DEGREES = {0: 0, 1: 23, 2: 10, 3: 6, 4: 4}  # of a fitted function, by its axes: each coefficient costs a solve
_ROUGHNESS = 2  # the order of the derivatives that smoothing holds down


def _legendre(unit: Array, degree: int, order: int) -> Array:
    """(degree + 1, points): derivatives of the polynomials of mean square one on [-1, 1]."""
    series = _derivatives(degree, order)
    return np.asarray(legendre.legvander(unit, len(series) - 1) @ series).T


@cache
def _derivatives(degree: int, order: int) -> Array:
    return np.asarray(legendre.legder(np.diag(np.sqrt(2 * np.arange(degree + 1) + 1.0)), order))


@cache
def _exponents(axes: int) -> Array:
    every = product(range(_DEGREES[axes] + 1), repeat=axes)
    return np.array(sorted((e for e in every if sum(e) <= _DEGREES[axes]), key=sum), int)


@dataclass(frozen=True, eq=False)
class Series(Table):
    """A Legendre series in some axes of a box. In none, it is a number."""

    name: str
    source: int  # its place among the tables
    axes: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    transformed: bool = False  # whether it stands under an exp, which keeps a function within its bounds
    coefficients: Array = field(default_factory=lambda: np.zeros(1))
    low: Array = field(default_factory=lambda: np.zeros(0))
    extent: Array = field(default_factory=lambda: np.zeros(0))
    grid = None

    @property
    def degree(self) -> int:
        return _DEGREES[len(self.axes)]

    @property
    def exponents(self) -> Array:
        return _exponents(len(self.axes))

    @property
    def identity(self) -> Hashable:
        return self.coefficients.tobytes()

    def _modes(self, unit: Array, orders: Orders) -> Array:
        modes = np.ones((len(self.exponents), len(unit)))
        for axis, order in enumerate(orders):
            modes *= _legendre(unit[:, axis], self.degree, order)[self.exponents[:, axis]]
        return modes

    def __call__(self, points: Array, orders: Orders) -> Array:
        own = tuple(orders[a] for a in self.axes)
        if not self.axes or sum(own) < sum(orders):
            return np.full(len(points), self.coefficients[0] * (not any(orders)))
        modes = self._modes(2 * (points[:, self.axes] - self.low) / self.extent - 1, own)
        return self.coefficients @ modes * np.prod((2 / self.extent) ** np.array(own))

    def roughness(self) -> Array:
        """L, such that |L c|^2 is the mean square of the second derivatives on the reference box."""
        nodes, weights = (np.array(list(product(o, repeat=len(self.axes)))) for o in legendre.leggauss(self.degree + 1))
        every = product(range(len(self.axes)), repeat=_ROUGHNESS)
        orders = [tuple(pair.count(axis) for axis in range(len(self.axes))) for pair in every]
        stacked = np.hstack([self._modes(nodes, own) * np.sqrt(weights.prod(axis=1)) for own in orders])
        curved = self.exponents.sum(axis=1) >= _ROUGHNESS
        rows = np.zeros((curved.sum(), len(curved)))
        rows[:, curved] = np.linalg.qr(stacked[curved].T, mode="r")
        return rows


@dataclass(frozen=True, eq=False)
class Driven(Table):
    """A function of time that the constraints fix as a march goes: a Legendre series in each step."""

    name: str
    source: int  # its place among the tables
    axes: list[int]
    labels: list[str]
    order: int = 0  # of its highest derivative in the equations
    start: Formula = field(default_factory=lambda: Formula([]))  # its derivatives below that order; or else a guess
    times: Array = field(default_factory=lambda: np.array([0.0, 1.0]))
    series: Array = field(default_factory=lambda: np.zeros((1, 1, 1)))
    grid = None

    def during(self, times: Array, series: Array) -> "Driven":
        """With `series` (derivatives, steps, modes) between these times. Higher derivatives are those of the last."""
        if times[-1] < times[0]:
            times, series = times[::-1], series[:, ::-1] * (-1.0) ** np.arange(series.shape[2])
        return replace(self, times=times, series=series)

    def __call__(self, points: Array, orders: Orders) -> Array:
        if any(orders[:-1]):
            return np.zeros(len(points))
        step = np.clip(np.searchsorted(self.times, points[:, -1]) - 1, 0, len(self.times) - 2)
        rates, stored = 2 / np.diff(self.times)[step], min(orders[-1], len(self.series) - 1)
        modes = _legendre((points[:, -1] - self.times[step]) * rates - 1, self.series.shape[2] - 1, orders[-1] - stored)
        return (self.series[stored, step].T * modes).sum(axis=0) * rates ** (orders[-1] - stored)


@dataclass(frozen=True)
class Data:
    """n readings, each of one column at one point."""

    names: list[str]  # of the columns
    # For each: the measured expression, then its slope by each of its jets. Or an output, which needs no place.
    formulas: list[Formula | Outputs]
    points: Array  # (n, axes)
    column: Array
    values: Array
    sigmas: Array  # nan where they are not given


@dataclass(frozen=True, eq=False)
class Found:
    """The parameters are the coefficients of all series in turn, and then the values of the pins.

    A pin holds one component at one point, where the equations alone leave the solution free. The constraints then
    fix its value as they fix any other number's.
    """

    series: list[Series] = field(default_factory=list)
    driven: list[Driven] = field(default_factory=list)
    constraints: Outputs = field(default_factory=lambda: Outputs({}))
    data: Data | None = None
    guesses: Array = field(default_factory=lambda: np.zeros(0))  # for each coefficient
    bounds: Array = field(default_factory=lambda: np.zeros((2, 0)))
    affine: Array = field(default_factory=lambda: np.zeros(0, bool))  # whether the solution is affine in it
    pins: Array = field(default_factory=lambda: np.zeros((0, 1)))  # the component, then the point
    pinned: Array = field(default_factory=lambda: np.zeros(0))
    smoothing: float = 0.0  # that the data last chose
    switches: list[Driven] = field(default_factory=list)  # functions of time that are 0 or 1: see `history.py`
    keys: list[Key] = field(default_factory=list)  # where the file states each constraint

    def __bool__(self) -> bool:
        return bool(self.series or self.driven or self.switches or self.constraints)

    @property
    def values(self) -> Array:
        return np.concatenate([*(own.coefficients for own in self.series), self.pinned])

    @property
    def owners(self) -> list[Series]:
        """Of each coefficient."""
        return [own for own in self.series for _ in own.exponents]

    def series_with(self, values: Array) -> list[Series]:
        parts = np.split(np.array(values, float), np.cumsum([len(own.exponents) for own in self.series], dtype=int))
        return [replace(own, coefficients=part) for own, part in zip(self.series, parts)]

    def driven_by(self, times: Array, series: Array) -> list[Driven]:
        """From `series` (steps, driven functions and then switches, modes)."""
        return [own.during(times, series[None, :, index]) for index, own in enumerate(self.driven + self.switches)]

    def switched(self, states: Array) -> list[Driven]:
        return [replace(own, series=np.full((1, 1, 1), float(state))) for own, state in zip(self.switches, states)]

    def given(self, tables: Sequence[Table]) -> "Found":
        data = self.data and replace(self.data, formulas=[own.given(tables) for own in self.data.formulas])
        series, driven = ([tables[own.source] for own in kind] for kind in (self.series, self.driven))
        return rebound(self, series=series, driven=driven, constraints=self.constraints.given(tables), data=data)

    def arrays(self) -> dict[str, Array]:
        """For a result file."""
        return {"values": self.values, "pins": self.pins, "smoothing": np.array(self.smoothing)}


def replaced(tables: Sequence[Table], functions: Iterable[Series | Driven | Running]) -> tuple[Table, ...]:
    """The tables, with these in their places."""
    new: dict[int, Table] = {own.source: own for own in functions}
    return tuple(new.get(source, old) for source, old in enumerate(tables))
