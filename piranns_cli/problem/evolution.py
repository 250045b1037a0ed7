"""What the equations say about time."""

from collections.abc import Sequence

import numpy as np
import sympy

from piranns_cli.arrays import Orders
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Expr, Partial, decode, symbols_of


def split_conserved(equations: Sequence[Equation], time: int) -> tuple[list[Equation], list[Equation]] | None:
    """G and the rest of equations dt(G) + rest, with only nonlinear terms in G. None if there are no such terms."""
    amounts, rests = [], []
    for residual, key in equations:
        amount = rest = sympy.S.Zero
        for term in sympy.Add.make_args(residual):
            factor, core = term.as_coeff_Mul()
            if isinstance(core, Partial) and core.args[1] == time and _is_nonlinear_state(expand(core.args[0])):
                amount += factor * core.args[0]
            else:
                rest += term
        amounts.append(Equation(amount, key))
        rests.append(Equation(rest, key))
    return (amounts, rests) if any(amount.residual != 0 for amount in amounts) else None


def _is_nonlinear_state(expression: Expr) -> bool:
    unknowns = symbols_of(expression, "unknown")
    nonlinear = any(symbols_of(expression.diff(symbol), "unknown") for symbol in unknowns)
    return nonlinear and not any(decode(symbol)[1].orders[-1] for symbol in unknowns)


def starts_pointwise(initial: Form, pde: Form) -> bool:
    """Whether a state that meets the initial conditions can be found point by point.

    With space derivatives it can if they give just what stands under dt, as p/M + div(U) in poroelasticity. Any state
    with that value then leads to the same solution, so the unknowns under those derivatives may start at zero.
    """
    idle = {term.component for term in initial.terms if any(term.orders[:-1])}
    rates = [_slopes(pde, equation, 1) for equation in range(len(pde))]
    for equation in set(initial.equation_of[np.isin(initial.component_of, list(idle))].tolist()):
        own = _slopes(initial, equation, 0)
        ratios = [{sympy.cancel(own[key] / rate[key]) for key in own} for rate in rates if rate.keys() == own.keys()]
        if not (initial.linear and {key[0] for key in own} - idle and any(len(each) == 1 for each in ratios)):
            return False
    return True


def _slopes(form: Form, equation: int, order: int) -> dict[tuple[int, Orders], Expr]:
    """Of one equation's terms of this order in time, by their component and their orders in space."""
    terms = zip(form.terms, form.coefficients.expressions)
    return {(k, orders[:-1]): slope for (e, k, orders), slope in terms if e == equation and orders[-1] == order}


def can_step(problem: Problem, equations: Sequence[Equation]) -> bool:
    """Whether space stands still, the start is given point by point, and nothing jumps under a time derivative."""
    domain, initial = problem.domain, problem.initial
    if domain.section is None or initial is None or not starts_pointwise(initial.form, problem.pde):
        return False
    inside = [node.args[0] for e in equations for node in e.residual.atoms(Partial) if node.args[1] == domain.time]
    if any(domain.switch_bits >> decode(flag)[1].source & 1 for e in inside for flag in symbols_of(e, "material")):
        return False
    surfaces = [s for c in problem.conditions for piece in c.pieces if piece.where for s in piece.where.surfaces]
    if any(domain.time in surface.free and len(surface.free) > 1 for surface in surfaces):
        return False
    terms = [term for condition in problem.conditions for term in condition.form.terms]
    return all(term.orders[-1] <= problem.orders[term.component, -1] for term in terms)
