"""The values of outputs on a solution, and their derivatives by it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from piranns_cli.arrays import Array, chunks
from piranns_cli.errors import InputError
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.outputs import INTEGRAL, MAXIMUM, Outputs, Reducer
from piranns_cli.problem.symbols import Expr, Jet, coordinate, decode
from piranns_cli.space.features.quadrature import lagrange
from piranns_cli.space.fields.extrema import Maxima, maximize
from piranns_cli.space.fields.field import Field
from piranns_cli.space.fields.integration import Weighted, integrate
from piranns_cli.space.fields.moments import Moments
from piranns_cli.space.fields.removable import NODES, stencil
from piranns_cli.space.fields.stepped import SteppedField
from piranns_cli.space.space import Space

LAST_TIMES = 3  # of a curve, whose errors count for its last value, since one can be small by chance
_MOST_VALUES = 2e6  # of an operand at a time
_ASIDE = 0.1  # of the domain: so far from its pole, a factor such as 1/r is of an ordinary size
_NOT_ZERO = 1e-2  # of its typical size: a numerator that is larger where its denominator vanishes makes a pole


@dataclass(frozen=True, eq=False)
class Reduced:
    """One reduction. All but `values` are of the last time."""

    moments: Moments
    reducer: Reducer
    values: Array  # (times,)
    rule: Weighted
    error: float = 0.0  # of the quadrature
    pole: Array | None = None  # where the operand is not integrable
    maxima: Maxima | None = None

    def _at(self, jets: list[Jet]) -> Inputs:
        rule, last = self.rule, len(self.moments.times) - 1
        return self.moments.inputs(jets, rule.element, rule.places, rule.normals, np.full(len(rule.element), last))

    @cached_property
    def at(self) -> Inputs:
        return self._at([*self.reducer.value.jets, *self.reducer.slopes.jets])

    def derivatives(self, jets: list[Jet]) -> Array:
        """(jets, points), whether or not the operand has them."""
        found = self._at(jets).unknowns
        return np.array([found[jet] for jet in jets])

    def _slopes(self, at: Inputs) -> Array:
        return np.nan_to_num(self.moments.evaluate(self.reducer.slopes, at), posinf=0, neginf=0)

    @cached_property
    def slopes(self) -> Array:
        """(jets and numbers, points), with the weights."""
        return self._slopes(self.at) * self.rule.weights

    @cached_property
    def _ordinary(self) -> Array:
        """The sizes of `slopes`, but not of a pole's: beside that, any value would pass for zero."""
        if self.reducer.kind == INTEGRAL:
            return np.abs(self.slopes)
        domain, points = self.moments.domain, self.at.points.copy()
        inward = np.where(2 * points > domain.low + domain.high, -_ASIDE, _ASIDE) * domain.extent
        points[:, : domain.time] += inward[:, : domain.time]
        aside = np.abs(self._slopes(replace(self.at, points=points)) * self.rule.weights)
        return np.minimum(np.abs(self.slopes), aside / _ASIDE)

    @property
    def steepest(self) -> Array:
        """(jets,) how much the operand changes with a derivative of the same order, near the maximum."""
        slopes = self._ordinary[: len(self.reducer.jets)].sum(axis=1)
        kinds = [(jet.source, sum(jet.orders)) for jet in self.reducer.jets]
        return np.array([slopes[[other == kind for other in kinds]].mean() for kind in kinds])

    @cached_property
    def terms(self) -> Array:
        """(points,) the sizes of what it is the sum of."""
        return np.abs(np.nan_to_num(self.moments.evaluate(self.reducer.value, self.at)[0]) * self.rule.weights)

    def size(self, typical: Array) -> float:
        """Of its terms, none taken as smaller than a field of the `typical` root mean squares would make it."""
        sizes = [np.maximum(np.abs(self.at.unknowns[jet]), self._least(jet, typical)) for jet in self.reducer.jets]
        return float(max([self.terms.sum(), *map(np.dot, self._ordinary, sizes)]))

    def _least(self, jet: Jet, typical: Array) -> float:
        return float(typical[jet.source] / np.prod(self.moments.domain.extent ** np.array(jet.orders)))

    def is_at_a_pole(self, typical: Array) -> bool:
        """Whether the limit on an axis does not exist: the value nearest to it does not follow from the rest."""
        if self.reducer.kind == INTEGRAL or len(np.unique(self.rule.places, axis=0)) < len(NODES):
            return False
        values = self.moments.evaluate(self.reducer.value, self.at)[0, : len(NODES)]
        slopes = np.abs(self._slopes(self.at)[:, 0])
        scale = sum(slope * self._least(jet, typical) for jet, slope in zip(self.reducer.jets, slopes))
        return bool(
            abs(values[0] - lagrange(NODES[1:], NODES[:1])[0] @ values[1:]) > _NOT_ZERO * max(scale, abs(values[0]))
        )

    def gradient(self, space: Space) -> Array:
        """(components, columns)"""
        factors: dict[Jet, Array] = dict(zip(self.reducer.jets, self.slopes))
        return space.gradient(len(self.moments.field.weights), self.rule.element, self.at.points, factors)


class Readings:
    """Outputs at times that one set of elements serves."""

    def __init__(self, outputs: Outputs, moments: Moments, accuracy: float):
        self.outputs, self.moments, self.reduced = outputs, moments, dict[Expr, Reduced]()
        for symbol, reducer in outputs.reducers.items():
            self.reduced[symbol] = own = _reduce(moments, reducer, accuracy)
            moments.reduced[decode(symbol)[1].source] = own.values
        self.values = moments.of_time(outputs.values)  # (outputs, times)

    @cached_property
    def slopes(self) -> dict[Expr, Array]:
        """(outputs,) by each reduction and each found number, at the last time: the chain rule, from the outside in."""
        direct = self.moments.of_time(self.outputs.slopes)[:, -1].reshape(len(self.outputs), len(self.outputs.numbers))
        slopes = dict(zip(self.outputs.numbers, np.nan_to_num(direct.T, posinf=0, neginf=0)))
        for symbol, own in reversed(self.reduced.items()):
            for inner, slope in zip(own.reducer.numbers, own.slopes[len(own.reducer.jets) :].sum(axis=1)):
                slopes[inner] = slopes.get(inner, 0) + slope * slopes[symbol]
        return slopes

    def spread(self, measures: list) -> Array:
        """(outputs, ...): what errors of these sizes in the reductions cause, if none cancel."""
        terms = [np.multiply.outer(np.abs(self.slopes[symbol]), own) for symbol, own in zip(self.reduced, measures)]
        return np.sum(terms, axis=0) if terms else np.zeros(len(self.outputs))

    def sizes(self, typical: Array) -> Array:
        return np.maximum(self.spread([own.size(typical) for own in self.reduced.values()]), np.abs(self.values[:, -1]))

    @property
    def errors(self) -> Array:
        return self.spread([own.error for own in self.reduced.values()])

    def parts(self, output: int) -> list[Reduced]:
        return [own for symbol, own in self.reduced.items() if self.slopes[symbol][output]]

    @property
    def places(self) -> Array:
        """(outputs, axes): where the maximum is, for those that have just one; or else nan."""
        places = np.full((len(self.outputs), self.moments.axes), np.nan)
        for output, place in enumerate(places):
            if len(own := [part.maxima for part in self.parts(output) if part.maxima]) == 1:
                place[:] = own[0].places[-1]
        return places


def read(
    outputs: Outputs, domain: Domain, field: Field, times: Array, accuracy: float, closely: int = LAST_TIMES
) -> tuple[Array, Readings]:
    """The values (outputs, times), and the readings that hold the last time. A steady field takes any one time.

    To cut integrals at the solution's contours is slow, so it is done only for the last `closely` times.
    """
    reducers, time = outputs.reducers.values(), domain.dimension - 1
    moving = any(edge.has(coordinate(time)) for own in reducers for edge in own.edges)
    moving |= any(time in sharp.axes for own in reducers for sharp in own.sharp(domain))
    size = 1 + int(_MOST_VALUES / 3 / field.first[-1]) if isinstance(field, SteppedField) and not moving else 1
    contoured = any(own.levels and own.kind == INTEGRAL for own in reducers) and accuracy < np.inf
    plain, values = max(len(times) - closely * contoured, 0), []
    for part in (*chunks(plain, size), *chunks(len(times) - plain, 1, plain)):
        values.append(
            (last := Readings(outputs, Moments(domain, field, times[part], part.start >= plain), accuracy)).values
        )
    return np.hstack(values), last


def _reduce(moments: Moments, reducer: Reducer, accuracy: float) -> Reduced:
    if reducer.kind == INTEGRAL:
        values, errors, rule, pole = integrate(moments, reducer, accuracy)
        return Reduced(moments, reducer, values, rule, float(errors[-1]), pole)
    if reducer.kind == MAXIMUM:
        maxima = maximize(moments, reducer, accuracy)
        return Reduced(moments, reducer, maxima.values, _off_the_axis(moments, reducer, maxima.rule), maxima=maxima)
    count, domain = len(moments.times), moments.domain
    places = moments.of_time(reducer.point).T.reshape(count, moments.axes)
    points = moments.timed(places, np.arange(count))
    absent = np.zeros(count, bool)
    if "table" in reducer.point.kinds and moments.axes == 1:  # a moving end may not have reached the point
        absent = ~(np.abs(places - np.clip(places, domain.low[0], domain.high[0]))[:, 0] <= domain.slack[0])
        places[absent] = points[absent, 0] = domain.low[0]
    if len(outside := domain.outside(points)):
        raise InputError(f"the point {domain.describe(outside[0])} is outside the domain", "Move it inside.")
    moment, element = moments.field.owners(domain, points)
    normals = domain.normals(points)[moment, : moments.axes] if "normal" in reducer.value.kinds else places[moment] * 0
    weights = 1 / np.bincount(moment)[moment]
    values = np.bincount(
        moment, weights * moments.values(reducer.value, element, places[moment], normals, moment), count
    )
    rule = Weighted(*(column[moment == count - 1] for column in (element, places[moment], normals, weights)))
    return Reduced(moments, reducer, np.where(absent, np.nan, values), _off_the_axis(moments, reducer, rule))


def _off_the_axis(moments: Moments, reducer: Reducer, rule: Weighted) -> Weighted:
    point, places, weights = stencil(moments.domain, moments.field, [reducer.value], rule.element, rule.places)
    return Weighted(rule.element[point], places, rule.normals[point], rule.weights[point] * weights)
