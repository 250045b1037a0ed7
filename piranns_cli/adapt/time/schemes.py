"""The degree in space and the stages in time of a march and of its companion."""

import numpy as np

from piranns_cli.adapt.time.symbol import Diffusion
from piranns_cli.forms.time.stage_loss import Scheme
from piranns_cli.problem.problem import Problem
from piranns_cli.space.features.polynomials import modes_of_degree

# By the number of space axes. Loose, tight, and for undamped waves, which a high degree carries best:
_DEGREES = {0: (0, 0, 0), 1: (12, 14, 16), 2: (10, 12, 14), 3: (6, 8, 8)}
_STAGES = {0: (7, 9), 1: (6, 8), 2: (4, 5), 3: (3, 4)}
_FEWER = {0: (0, 2), 1: (4, 2), 2: (2, 1), 3: (2, 1)}  # the degrees and the stages that the companion has less
_TIGHT_IN_SPACE, _TIGHT_IN_TIME = 3e-4, 3e-6
_MOST_COLUMNS = 1100  # in an element's block, beyond which a system gives up a stage
# Apart, a stage costs only one more column in a product; but an iteration limits the steps of nonlinear equations.
_STAGES_APART = {True: 7, False: 6}
# Apart, a block is as small as a steady one, so in a plane two more degrees pay below this tolerance.
_TIGHTER = 2e-5
# The degree of a nonlinear problem in a plane, and the degrees that its companion has less. Its errors are carried
# along, and the wide gap lets the companion err by more.
_NONLINEAR = 14, 4


def schemes(problem: Problem, diffusion: Diffusion, tolerance: float) -> tuple[Scheme, Scheme]:
    axes, flow = problem.domain.dimension - 1, _is_flow(problem)
    apart = _apart(problem, diffusion, flow)
    degree = _DEGREES[axes][int(tolerance < _TIGHT_IN_SPACE) if diffusion.some else 2]
    stages, (fewer_degrees, fewer_stages) = _STAGES[axes][int(tolerance < _TIGHT_IN_TIME)], _FEWER[axes]
    stages -= modes_of_degree(degree, axes) * stages * problem.components > _MOST_COLUMNS and stages > 3
    if apart and not (flow and tolerance > _TIGHT_IN_SPACE):  # a flow's steps are short anyway: see `turnover_rate`
        stages, fewer_stages = _STAGES_APART[problem.linear], 2
    if apart and not flow and axes == 2:
        degree, fewer_degrees = (degree, fewer_degrees) if problem.linear else _NONLINEAR
        degree += 2 * (tolerance < _TIGHTER)
    degree += 2 * int(problem.pde.orders[:, :-1].sum(axis=1).max() > 2)
    ours = Scheme(degree, stages, apart, diffusion.some)
    return ours, ours._replace(degree=degree - fewer_degrees, stages=stages - fewer_stages)


def _is_flow(problem: Problem) -> bool:
    """Whether it is nonlinear, and each unknown without a rate is a pressure: absent from the equations without one."""
    pde, rates = problem.pde, problem.orders[:, -1]
    evolving = np.isin(pde.equation_of, pde.equation_of[pde.orders[:, -1] > 0])
    return bool(not problem.linear and set(rates) == {0, 1} and rates[pde.component_of[~evolving]].all())


def _apart(problem: Problem, diffusion: Diffusion, flow: bool) -> bool:
    """See `resolvent.py`. On a line the calls cost more than the factors, and they would be more."""
    pde, stores = problem.pde, problem.interface and problem.interface.orders[:, -1].any()
    drives = pde.orders[:, :-1].any(axis=1) & (pde.equation_of != pde.component_of)
    diffuses = diffusion.every and (flow or ((problem.orders[:, -1] == 1).all() and not drives.any()))
    return bool(problem.domain.dimension > 2 and diffuses and not (stores or problem.presence))
