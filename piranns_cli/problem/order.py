"""The order in which equations can be solved, where some do not act back on the others."""

from typing import NamedTuple

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import decode, symbols_of


class Turn(NamedTuple):
    """Masks: the equations that are solved, the components that they are solved for, and those that are known."""

    equations: Array
    components: Array
    known: Array


def turns(problem: Problem) -> list[Turn]:
    """Two, if something is carried along by unknowns that do not feel it, as heat is by a flow. Otherwise none."""
    pde, count = problem.pde, len(problem.unknowns)
    if problem.linear or count == 1 or len(pde) != problem.components or len(problem.found.pins):
        return []
    uses, parts = np.zeros((count, count), bool), problem.parts
    uses[pde.equation_of // parts, pde.component_of // parts] = True
    # An unknown needs an equation where the inverse of a random matrix with this pattern is not zero.
    needs = np.abs(np.linalg.pinv(uses * np.random.default_rng(0).uniform(1, 2, uses.shape))) > 1e-9
    within = (needs[:, None] >= needs).all(axis=2)
    late = (within & ~within.T).any(axis=1)
    first, late = needs[~late].any(axis=0).repeat(parts), late.repeat(parts)
    slopes = [own for own, k in zip(pde.coefficients.expressions, pde.component_of) if not late[k]]
    if not any(late[decode(symbol)[1].source] for own in slopes for symbol in symbols_of(own, "unknown")):
        return []
    # A condition too many on the late ones, such as dn(u) = dx(T) beside that for T, acts back.
    orders = pde.orders[:, : problem.domain.time].sum(axis=1)
    most = sum(max((orders[pde.component_of == k].max() + 1) // 2, 1) for k in np.flatnonzero(late))
    if any(len(set(own.form.equation_of[late[own.form.component_of]])) > most for own in problem.conditions):
        return []
    return [Turn(first, ~late, np.zeros_like(late)), Turn(~first, late, ~late)]
