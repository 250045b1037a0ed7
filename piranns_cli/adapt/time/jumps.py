"""A jump that a linear equation carries along a line. No partition can follow it for long, but outputs may do without.

On even cells of width h and degree p it is smeared over about h / p^2, and integrals and distant values converge.
"""

from piranns_cli.adapt.time.symbol import crossings
from piranns_cli.problem.history import TOTAL
from piranns_cli.problem.outputs import MAXIMUM
from piranns_cli.problem.problem import Problem


class TravellingJump(Exception):
    """Asks for the march to begin again on even cells."""


def may_be_smeared(problem: Problem) -> bool:
    """A smeared jump overshoots by the same share at every degree, so nothing may read a peak or wait for a level."""
    history = problem.history
    read = [problem.outputs, *(own.value for own in history.running.values())]
    peaks = any(own.kind == MAXIMUM for outputs in read for own in outputs.reducers.values())
    waits = history.has_events or any(problem.tables[source].name != TOTAL for source in history.running)
    return problem.linear and problem.order == 1 and problem.domain.time == 1 and not (peaks or waits)


def even_step(problem: Problem, cells: int) -> float:
    """In which a wave crosses half a cell."""
    return float(problem.domain.extent[-1] / (2 * cells * max(crossings(problem), 1)))
