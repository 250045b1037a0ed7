"""Outputs that have no finite value."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.problem.outputs import INTEGRAL
from piranns_cli.problem.problem import Problem
from piranns_cli.space.fields.readings import Readings

DEEP = 17  # levels of halving: a fillet of 1e-4 of the domain has been resolved by then
_STRIDE = 4  # levels between the solves that are compared, so that a change of degree does not decide
_UNDIMINISHED = 0.8  # h^0.05 would lose more than this in a stride
_NOTICEABLE = 1e-2  # of the value: a growth that rounding cannot be the cause of
_CORE = 16  # the squared distance from a point source, in widths, within which its spreading shows


def keeps_growing(depths: Array, sizes: Array) -> bool:
    """Whether an output gains as much with each halving of the element that rules its error as it did before."""
    chosen = [len(depths) - 1]
    for _ in range(2):
        chosen += np.flatnonzero(depths[: chosen[-1]] <= depths[chosen[-1]] - _STRIDE)[-1:].tolist()
    if len(chosen) < 3 or depths[-1] < DEEP:
        return False
    gains = -np.diff(sizes[chosen])
    late, early = gains / -np.diff(depths[chosen])
    return bool(early > 0 and late > _UNDIMINISHED * early and gains[0] > _NOTICEABLE * sizes[-1])


def poles(problem: Problem, readings: Readings, typical: Array | None) -> Array:
    """(outputs, axes): a place at which one solution already shows an output to be infinite, or else nan.

    `typical` (components,) are the solution's root mean squares, if it is accurate enough to tell a pole on an axis.
    """
    found = np.full((len(readings.outputs), readings.moments.axes), np.nan)
    for output, place in enumerate(found):
        for own in readings.parts(output):
            if own.pole is not None:
                place[:] = own.pole
            infinite = np.isinf(own.values[-1]) and own.reducer.kind != INTEGRAL
            if infinite or (typical is not None and own.is_at_a_pole(typical)):
                place[:] = own.rule.weights @ own.rule.places
            order = max((sum(jet.orders[: len(place)]) for jet in own.reducer.jets), default=-np.inf)
            for spread in problem.spreads:
                # Near the true source a derivative goes as r^power, and the spreading hides that.
                power, near = spread.power - order, spread.exponent(own.rule.places) < _CORE
                if own.reducer.kind == INTEGRAL:  # of that derivative, or else taken to be of its square
                    power = (1 if own.reducer.linear else 2) * power + len(spread.planes) + own.reducer.linear
                if power <= 0 and own.terms[near].sum() > _NOTICEABLE * own.terms.sum():
                    place[:] = own.rule.places[near][0]
                    place[[axis for axis, _ in spread.planes]] = [position for _, position in spread.planes]
    return found
