"""Least squares for one group of equations after another.

Solved together with heat that is not yet resolved, a flow gives way to it, and Newton's method stalls.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.discretisation import Minimum
from piranns_cli.forms.loss import Loss
from piranns_cli.forms.nonlinear import Minimizer
from piranns_cli.problem.order import turns


def in_turn(
    whole: Loss, start: Array, scales: Array | None, others: Iterable[Array] | None, deadline: float
) -> tuple[Loss, Minimum]:
    """With the factors of the whole system, through which the errors of one turn reach the estimate of the next."""
    problem, space, settled, damped = whole.problem, whole.space, True, False
    guessed = whole.scaled.scales  # the coefficients after a turn cannot balance them: one that should be zero is noise
    for turn in turns(problem):
        tried = None if others is None else (np.where(turn.components[:, None], own, start) for own in others)
        own = Loss(problem, space, None, guessed, start, whole.contacts, turn).minimize(start, tried, {}, deadline)
        start, settled, damped = own.coefficients, settled and own.settled, damped or own.damped
        del own  # its factors are most of the memory
    if scales is None:  # no balance of terms tells the size of what is only carried along
        sizes = np.sqrt(space.mean_squares(start, problem.parts)).repeat(problem.parts)
        unit = (sizes / guessed)[turn.known].max()
        scales = np.where(turn.components & (sizes * unit > 0), sizes / (unit or 1), guessed)
    whole = Loss(problem, space, None, scales, start, whole.contacts)
    return whole, replace(Minimizer(whole, {}).at(start), settled=settled, damped=damped)
