"""Equations min(a, b) = 0 and max(a, b) = 0, in which a has higher derivatives than b: obstacles and contacts.

The first is solved as a + c min(b, 0) = 0, which keeps the operator everywhere and lets b dip to -a / c. The solver
chooses the stiffness c, and measures what it costs: see `adapt/contact.py` and `adapt/time/pair.py`.
"""

import numpy as np

from piranns_cli.problem.calculus import expand
from piranns_cli.problem.formula import Formula, Inputs, rebound
from piranns_cli.problem.found import Series
from piranns_cli.problem.language import Scope
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Expr, Negative, Where, decode, is_complex, sampled, symbols_of

_PROBES = 200


class Obstacles:
    def __init__(self, scope: Scope):
        self.scope, self._sides = (
            scope,
            dict[int, tuple[Expr, Expr]](),
        )  # by the place of its stiffness among the tables

    def penalised(self, residual: Expr) -> Expr:
        """They nest, as in max(min(a, u - low), u - high)."""
        factor, core = residual.as_coeff_Mul()
        if not (isinstance(core, Where) and isinstance(core.args[0], Negative)) or is_complex(core):
            return residual
        level, first, second = core.args[0].args[0], core.args[1], core.args[2]
        sign = 1 if level == first - second else -1 if level == second - first else 0
        gap, operator = sorted((first, second), key=_order)
        if not (sign and 0 <= _order(gap) < _order(operator)):
            return residual
        tables, operator, gap = self.scope.tables, self.penalised(operator), expand(gap)
        self._sides[len(tables)], stiffness = (
            (operator, gap),
            sampled("found", len(tables), (0,) * len(self.scope.axes)),
        )
        tables.append(Series("stiffness", len(tables)))
        return factor * (operator + stiffness * Where(Negative(sign * gap), gap, 0))

    def scaled(self, problem: Problem, flags: dict[Expr, Expr]) -> Problem:
        """The unit of each stiffness makes the two sides alike in size, for a function as wide as the domain."""
        units = []
        for source, sides in self._sides.items():
            operator, gap = (_size(problem, expand(own.xreplace(flags))) for own in sides)
            units.append(Series("stiffness", source, coefficients=np.array([operator / gap])))
        return rebound(problem, obstacles=tuple(units)).with_stiffness(1.0) if units else problem


def _order(side: Expr) -> int:
    return max((sum(decode(own)[1].orders) for own in symbols_of(expand(side), "unknown")), default=-1)


def _size(problem: Problem, side: Expr) -> float:
    domain, unknowns, random = problem.domain, symbols_of(side, "unknown"), np.random.default_rng(0)
    slopes, points = (
        Formula([side.diff(own) for own in unknowns], problem.tables),
        random.uniform(domain.low, domain.high, (_PROBES, domain.dimension)),
    )
    points = points[inside] if (inside := domain.holds(points)).any() else points
    rates = np.where(np.arange(domain.dimension) == domain.time, 1, np.pi) / domain.extent
    jets = {jet: np.full(len(points), 0.7 * (not any(jet.orders))) for jet in slopes.jets}
    normals = np.ones(points.shape) / domain.dimension**0.5
    sizes = np.nan_to_num(np.abs(slopes(Inputs(points, normals, domain.zones(points), jets))), posinf=0)
    return float(np.median(sizes, axis=1) @ [np.prod(rates ** decode(own)[1].orders) for own in unknowns]) or 1.0
