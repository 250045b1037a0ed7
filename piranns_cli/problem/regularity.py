"""What a smooth solution satisfies on an axis.

Beyond second order, being bounded is not enough: r^2 log r is a plate under a point force at its centre, and the loss
hardly sees that force. If r^k R is finite for the residual R, its first k derivatives vanish at r = 0 as R itself
does. For lap(lap(w)) that says w' = w''' = 0.
"""

import sympy

from piranns_cli.problem.calculus import derivative
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.symbols import Expr, coordinate, decode, sampled, symbols_of


def on_the_axis(pde: Form) -> list[Equation]:
    """For linear equations with poles at the zero of the first coordinate."""
    r, found = coordinate(0), list[Equation]()
    for index, residual in enumerate(pde.residuals.expressions if pde.linear and pde.unbounded.any() else ()):
        own = pde.equation_of == index
        if (order := int(pde.orders[own, 0].max(initial=0))) <= 2:
            continue
        terms = [
            (sampled("unknown", *term[1:]), c)
            for term, c, mine in zip(pde.terms, pde.coefficients.expressions, own)
            if mine
        ]
        power = next(
            (k for k in range(order + 1) if all(_finite(sympy.cancel(r**k * c).subs(r, 0)) for _, c in terms)), 0
        )
        source = residual.xreplace(dict.fromkeys(symbols_of(residual, "unknown"), sympy.S.Zero))
        scaled = sum(sympy.cancel(r**power * c) * jet for jet, c in terms) + sympy.expand_mul(r**power * source)
        for _ in range(power):
            condition, scaled = sympy.expand_mul(scaled.subs(r, 0)), derivative(scaled, 0)
            orders = [sum(decode(jet)[1].orders) for jet in symbols_of(condition, "unknown")]
            if orders and max(orders) < order and _finite(condition):
                found.append(Equation(condition, pde.keys[index]))
    return found


def _finite(expression: Expr) -> bool:
    return not expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
