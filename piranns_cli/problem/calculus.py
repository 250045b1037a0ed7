"""Derivatives of expressions that contain unknowns and tables."""

from functools import cache

import sympy

from piranns_cli import limits
from piranns_cli.errors import InputError
from piranns_cli.problem.symbols import Expr, Partial, Where, coordinate, decode, sampled, symbols_of


@cache
def _extent(expression: Expr) -> tuple[int, int]:
    """The size and depth of the written-out tree, without walking shared branches twice."""
    below = [_extent(argument) for argument in expression.args]
    return 1 + sum(size for size, _ in below), 1 + max((depth for _, depth in below), default=0)


def bounded(expression: Expr, growth: int = 1) -> Expr:
    """The expression itself, unless it is, or is about to grow, too large to work with."""
    size, depth = _extent(expression)
    if size * growth > limits.EXPRESSION_SIZE or depth > limits.EXPRESSION_DEPTH:
        raise InputError(
            f"written out, the expression exceeds {limits.EXPRESSION_SIZE} operations "
            f"or {limits.EXPRESSION_DEPTH} levels",
            "Simplify it, or put sampled data in a table.",
        )
    return expression


@cache
def derivative(expression: Expr, axis: int) -> Expr:
    """The total derivative along an axis: the chain rule through every unknown and table."""
    varies = coordinate(axis) in bounded(expression, growth=5).free_symbols  # SymPy is slow even to find zero
    total = expression.diff(coordinate(axis)) if varies else sympy.S.Zero
    for symbol in symbols_of(expression, "unknown", "table", "rate"):
        kind, (source, orders) = decode(symbol)
        if sum(orders) >= limits.DERIVATIVE_ORDER:
            raise InputError(f"a derivative is of order above {limits.DERIVATIVE_ORDER}", "Lower the order.")
        raised = tuple(order + (a == axis) for a, order in enumerate(orders))
        total += expression.diff(symbol) * sampled(kind, source, raised)
    return bounded(total)


def partial(expression: Expr, axis: int) -> Expr:
    """A derivative, left standing where it may say something about an interface."""
    result = derivative(expand(expression), axis)
    return Partial(expression, axis) if symbols_of(expression, "unknown") or expression.has(Where) else result


@cache
def expand(expression: Expr) -> Expr:
    """Carry out every derivative left standing."""
    if isinstance(expression, Partial):
        return derivative(expand(expression.args[0]), int(expression.args[1]))
    arguments = tuple(map(expand, expression.args))
    return expression if arguments == expression.args else expression.func(*arguments)


def rate(expression: Expr) -> Expr:
    """Its derivative in time at a steady state, where time is no axis. A symbol of the kind `rate` is an unknown's."""
    if symbols_of(expression, "rate", "reduced"):
        remedy = "Add an unknown for the first derivative, or for the integral."
        raise InputError("without a time axis, dt cannot be taken twice, or of an integral", remedy)
    written = expand(expression)
    return sympy.Add(*(written.diff(own) * sampled("rate", *decode(own)[1]) for own in symbols_of(written, "unknown")))
