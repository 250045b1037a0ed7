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
    """Two, if something is carried along by unknowns that do not feel it, as heat is by a flow. Otherwise none.

    Each equation is matched with a component, and those come first that need only each other.
    """
    pde, count = problem.pde, problem.components
    if problem.linear or len(problem.unknowns) == 1 or len(pde) != count or len(problem.found.pins):
        return []
    from scipy.optimize import linear_sum_assignment  # slow to import

    uses = np.zeros((count, count), bool)
    uses[pde.equation_of, pde.component_of] = True
    matched = linear_sum_assignment(uses, maximize=True)[1]
    needs = np.kron(np.eye(len(problem.unknowns)), np.ones((problem.parts,) * 2)) + uses[np.argsort(matched)]
    needs = np.linalg.matrix_power(needs > 0, count)
    late = (needs & ~needs.T).any(axis=1)
    slopes = [own for own, k in zip(pde.coefficients.expressions, pde.component_of) if not late[k]]
    if not any(late[decode(symbol)[1].source] for own in slopes for symbol in symbols_of(own, "unknown")):
        return []
    # A condition too many on the late ones, such as dn(u) = dx(T) beside that for T, acts back.
    orders = pde.orders[:, : problem.domain.time].sum(axis=1)
    most = sum(max((orders[pde.component_of == k].max() + 1) // 2, 1) for k in np.flatnonzero(late))
    if any(len(set(own.form.equation_of[late[own.form.component_of]])) > most for own in problem.conditions):
        return []
    return [Turn(~late[matched], ~late, np.zeros(count, bool)), Turn(late[matched], late, ~late)]
