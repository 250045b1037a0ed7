"""One set of coefficients for all the elements on which it will do, in the Jacobian of a step.

An iteration with a frozen Jacobian needs it only roughly. Elements with equal coefficients share a block and its
factors, and a product with a shared block is bound by arithmetic, not by memory. The residual is always the true one.
"""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.weights import RATE, term_sizes
from piranns_cli.problem.problem import Problem
from piranns_cli.space.patches import Patches

_WAVENUMBERS = 0, 1, 4, 13, 40  # times an element's width: from a constant to the highest modes
_DEPARTURE = 2  # with more, the iterations that it adds cost more than the factors that it saves
_SEPARATE_RATE = 40.0  # stands for d/dt, times the step. An iteration on reactions that fast still beats their factors.


class Typical(NamedTuple):
    coefficients: Array  # (terms, stages)
    elements: Array  # (elements,) those that take them
    separate: bool  # whether all do, and no unknown has a part in another's equations


def typical(
    problem: Problem, interior: Patches, values: Array, length: float, scales: Array | None, separable: bool
) -> Typical | None:
    """From the coefficients c (terms, stages, points) in a step of this length.

    An element takes their medians m if, in every equation and at every wavenumber k,
    sum |c - m| k^a <= `_DEPARTURE` sum min(|c|, |m|) k^a, with the second sum over the terms in the equation's own
    unknown. So a coefficient that nearly vanishes is kept: a far larger one would make updates look small.
    If `separable`, m = 0 is tried first for the terms in other unknowns.
    """
    pde, scales = problem.pde, np.ones(problem.components) if scales is None else scales
    medians, first = np.median(interior.mean(values), axis=2), interior.first[:-1]
    sums = (pde.equation_of == np.arange(len(pde))[:, None]) * scales[pde.component_of]
    own = pde.equation_of // problem.parts == pde.component_of // problem.parts
    least = np.minimum.reduceat(np.abs(values).min(axis=1), first, axis=1)
    sizes = np.minimum(least, np.abs(medians).min(axis=1)[:, None]) * own[:, None]

    def near(shared: Array, rate: float) -> Array:
        departures, holds = np.maximum.reduceat(np.abs(values - shared[:, :, None]).max(axis=1), first, axis=1), []
        for wavenumber in _WAVENUMBERS:
            rates = np.column_stack([wavenumber / interior.elements.widths, np.full(len(first), rate / abs(length))])
            holds.append(sums @ term_sizes(pde, departures, rates) <= _DEPARTURE * sums @ term_sizes(pde, sizes, rates))
        return np.asarray(np.all(holds, axis=(0, 1)))

    if separable and (elements := near(medians * own[:, None], _SEPARATE_RATE)).all():
        return Typical(medians * own[:, None], elements, True)
    return Typical(medians, elements, False) if (elements := near(medians, RATE)).sum() > 1 else None
