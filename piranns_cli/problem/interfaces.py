"""What must be continuous where materials meet, read from the equations.

An equation holds across a surface when it leaves no delta function there. The derivative of F along
axis a leaves n_a [F], so div(k grad u) asks for [k dn u] = 0, and its inner derivatives for [u] = 0.
"""

from collections import defaultdict
from collections.abc import Sequence

import sympy

from piranns_cli.problem.calculus import expand
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.symbols import All, Expr, Negative, Not, Partial, Where, decode, normal, symbols_of


def comparisons(expressions: Sequence[Expr]) -> list[Expr]:
    """Those of position. Each gets a flag, so that both sides of an interface can be evaluated on it."""
    # Each comparison by itself, so that the two sides of a thin ring are different zones.
    nodes = (node for e in expressions for node in sympy.preorder_traversal(e) if isinstance(node, Negative))
    return [node for node in nodes if node.free_symbols and not symbols_of(node, "unknown", "table", "found")]


def interface_laws(equations: Sequence[Equation]) -> list[Equation]:
    """Expressions whose jump must vanish, with n the same normal on both sides."""
    values, across = [], []
    for residual, key in equations:
        inner: list[Expr] = []
        across.append(Equation(_delta(residual, inner), key))
        values += [Equation(law, key) for law in _merged(inner)]
    laws: dict[Expr, Equation] = {}
    for law in values + across:  # so that the two parts of a complex law are neighbours
        if symbols_of(expand(law.residual), "unknown"):
            laws.setdefault(expand(law.residual), law)
    return list(laws.values())


def fluxes(equations: Sequence[Equation]) -> list[Equation]:
    """F . n for each equation, written as div F + terms without such a form."""
    return [Equation(_delta(residual, []), key) for residual, key in equations]


def _delta(expression: Expr, inner: list[Expr]) -> Expr:
    """The strength of the delta function in `expression`. Those that must vanish by themselves go to `inner`."""
    if isinstance(expression, Partial):
        flux, axis = expression.args
        inner.append(_delta(flux, inner))
        return normal(int(axis)) * flux
    if not expression.has(Partial):
        return sympy.S.Zero
    if expression.is_Add:
        return sympy.Add(*(_delta(term, inner) for term in expression.args))
    if expression.is_Mul:
        rough = [f for f in expression.args if f.has(Partial) or symbols_of(f, "material")]
        if len(rough) == 1:
            return sympy.Mul(*(f for f in expression.args if f is not rough[0])) * _delta(rough[0], inner)
    inner.extend([_delta(argument, inner) for argument in expression.args if not isinstance(argument, All | Not)])
    return sympy.S.Zero


def _merged(laws: list[Expr]) -> list[Expr]:
    """n_x [F] = 0 and n_y [F] = 0 are one law, and constant factors do not matter."""
    directions: dict[Expr, set[Expr]] = defaultdict(set)
    for law in laws:
        factors = [factor for factor in sympy.Mul.make_args(law) if not factor.is_number]
        normals = {factor for factor in factors if factor.is_Symbol and decode(factor)[0] == "normal"}
        directions[sympy.Mul(*(factor for factor in factors if factor not in normals))] |= normals
    return [law * sympy.sqrt(sum(n**2 for n in normals)) if normals else law for law, normals in directions.items()]


def lacks_divergence_form(equation: Equation) -> bool:
    """Whether a jumping coefficient multiplies second derivatives from outside, as in k*lap(u)."""
    for product in equation.residual.atoms(sympy.Mul):
        jumping = any(symbols_of(f, "material") and not f.has(Partial) for f in product.args)
        for factor in product.args if jumping else ():
            orders = [sum(decode(s)[1].orders) for s in symbols_of(expand(factor), "unknown")]
            if max(orders, default=0) > 1 and not symbols_of(factor, "material") and _is_outermost(product, equation):
                return True
    return False


def _is_outermost(product: Expr, equation: Equation) -> bool:
    return not any(derivative.has(product) for derivative in equation.residual.atoms(Partial))


def switches_equations(equation: Equation) -> bool:
    """Whether second derivatives stand in a branch of a `where` of position, and outside every other derivative."""
    switches = (own for own in equation.residual.atoms(Where) if symbols_of(own.args[0], "material"))
    orders = (
        sum(decode(symbol)[1].orders)
        for own in switches
        if _is_outermost(own, equation)
        for symbol in symbols_of(expand(own), "unknown")
    )
    return max(orders, default=0) > 1
