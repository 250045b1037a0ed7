"""The allowed functions and operators, on numbers, conditions and vectors."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from piranns_cli import limits
from piranns_cli.errors import InAShape, InputError
from piranns_cli.problem import symbols
from piranns_cli.problem.calculus import bounded, partial
from piranns_cli.problem.symbols import All, Expr, Floor, Negative, Not, Predicate, Where, complex_parts, is_complex
from piranns_cli.problem.syntax import COMPARISONS

Value = Any  # an expression, a condition, or a vector: a tuple of values
_LARGEST_EXACT_BITS = 4096


def _absolute(z: Expr) -> Expr:
    real, imaginary = complex_parts(z)
    return sympy.sqrt(real**2 + imaginary**2) if is_complex(z) else Where(Negative(z), -z, z)


def _floor(z: Expr) -> Expr:
    """Written with a condition that changes at every step, so that its jumps are found like any other."""
    if not z.free_symbols:
        return Floor(z)
    return Where(Negative(sympy.sin(sympy.pi * z)), 2 * Floor((2 * z - 1) / 4) + 1, 2 * Floor((2 * z + 1) / 4))


def _root(z: Expr) -> Expr:
    return _absolute(z.base) if z.is_Pow and z.exp == 2 and not is_complex(z) else sympy.sqrt(z)


def _less(a: Expr, b: Expr) -> Expr:
    if is_complex(a - b):
        raise InputError("complex values cannot be compared", "Compare abs(...), re(...) or im(...) of them.")
    return Negative(a - b)


def _delta(level: Expr) -> Expr:
    if (
        not level.free_symbols
        or level.free_symbols != set(symbols.symbols_of(level, "coordinate"))
        or is_complex(level)
    ):
        raise (InAShape if symbols.symbols_of(level, "found") else InputError)(
            "delta takes a real expression of position", "Write it as in delta(x - 0.5)."
        )
    return symbols.Delta(level)


def _bessel(function: Callable[..., Expr]) -> Callable[[Expr, Expr], Expr]:
    def with_order(order: Expr, z: Expr) -> Expr:
        if not (order.is_number and order.is_real and abs(order) <= limits.EXPONENT):
            cause = f"a Bessel function's order must be a real constant of at most {limits.EXPONENT}"
            raise InputError(cause, "Write it as in besselj(0, r).")
        return function(order, z)

    return with_order


def power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_number:
        return base**exponent
    if exponent.is_even and isinstance(base, Where) and base.args[1] == -base.args[2]:
        return power(base.args[2], exponent)  # abs(u)^2 is smooth, and must not look as if it had a kink
    if not abs(complex(exponent.evalf())) <= limits.EXPONENT:
        raise InputError(f"a power exceeds {limits.EXPONENT}", "Check the exponent: a^b^c means a^(b^c).")
    factor, rest = base.as_coeff_Mul()
    bits = max(abs(factor.p), factor.q).bit_length() if factor.is_Rational else 0
    if exponent.is_Rational and factor > 0 and bits * max(abs(exponent.p), exponent.q) > _LARGEST_EXACT_BITS:
        # SymPy would try to factorise or write out a huge integer.
        return _exact(sympy.Float(factor, 20) ** exponent) * rest**exponent
    return base**exponent


def _exact(value: Expr) -> Expr:
    if not math.isfinite(float(value)):
        raise InputError("a number is too large for double precision", "Check the exponents, or change the units.")
    return sympy.Rational(Fraction(float(value)))


_ELEMENTARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "sech", "exp", "erf", "erfc")
# name: (number of arguments, or None for two and more; meaning)
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expr]]] = {
    **{name: (1, getattr(sympy, name)) for name in _ELEMENTARY},
    # Of a constant it is a plain number, or SymPy would turn exp(c*log(2)) into a root of immense order.
    "log": (1, lambda a: _exact(sympy.log(a).evalf(20)) if a.is_Rational and a > 0 else sympy.log(a)),
    "atan2": (2, sympy.atan2),
    "abs": (1, _absolute),
    "sign": (1, lambda a: Where(_less(a, sympy.S.Zero), -1, Where(Negative(-a), 1, 0))),
    "min": (None, lambda *all_: reduce(lambda a, b: bounded(Where(_less(a, b), a, b)), all_)),
    "max": (None, lambda *all_: reduce(lambda a, b: bounded(Where(_less(a, b), b, a)), all_)),
    "mod": (2, lambda a, b: a - b * _floor(checked(a / b))),
    "sqrt": (1, _root),
    "delta": (1, _delta),
    "jump": (1, symbols.Jump),
    "re": (1, lambda z: complex_parts(z)[0]),
    "im": (1, lambda z: complex_parts(z)[1]),
    "conj": (1, lambda z: complex_parts(z)[0] - sympy.I * complex_parts(z)[1]),
    "besselj": (2, _bessel(sympy.besselj)),
    "bessely": (2, _bessel(sympy.bessely)),
}


def number(text: str) -> Expr:
    # Exact decimals keep SymPy from splitting exp(a + b) into factors that overflow.
    value = float(text)
    if len(text) > 40 or value == 0 or not math.isfinite(value):
        return _exact(value)
    return sympy.Rational(Fraction(text))


def checked(expression: Expr) -> Expr:
    bounded(expression)
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise InputError("the expression is infinite or undefined", "Look for a division by zero or log(0).")
    if expression.is_number and not expression.atoms(Floor, Predicate, symbols.Part):
        _exact(abs(expression.evalf()))
    if expression.is_Rational and max(abs(expression.p), expression.q).bit_length() > _LARGEST_EXACT_BITS:
        return _exact(expression)
    return expression


def each(function: Callable[[Expr], Expr], value: Value) -> Value:
    if not isinstance(value, tuple):
        return function(value)
    if _entries(value) > 81:
        raise InputError("a vector has too many entries", "Vectors have one entry for each space axis.")
    return tuple(each(function, entry) for entry in value)


def _entries(value: Value) -> int:
    return 1 + sum(map(_entries, value)) if isinstance(value, tuple) else 1


def as_scalar(value: Value) -> Expr:
    if isinstance(value, tuple):
        raise InputError(
            "a vector stands where a number is needed",
            "Take an entry, as in U[0], or use dot(a, b), norm(a) or div(a).",
        )
    return Where(value, 1, 0) if isinstance(value, Predicate) else value


def as_condition(value: Value) -> Expr:
    if not (isinstance(value, Predicate) or value in (0, 1)):
        raise InputError("a condition is needed here", "Write a comparison such as x < 0.5.")
    return value


def differentiate(value: Value, axis: int) -> Value:
    return each(lambda entry: partial(as_scalar(entry), axis), value)


def scale(value: Value, factor: Expr) -> Value:
    return each(lambda entry: as_scalar(entry) * factor, value)


def add(*terms: Value) -> Value:
    if not any(isinstance(term, tuple) for term in terms):
        return sympy.Add(*map(as_scalar, terms))
    if not all(isinstance(term, tuple) and len(term) == len(terms[0]) for term in terms):
        raise InputError("a vector is added to something of another shape", "Give both the same number of entries.")
    return tuple(map(add, *terms))


def _multiply(a: Value, b: Value) -> Value:
    return scale(b, as_scalar(a)) if isinstance(b, tuple) else scale(a, as_scalar(b))


def _compare(operator: str, a: Expr, b: Expr) -> Expr:
    below, above = _less(a, b), _less(b, a)
    equal = All(Not(below), Not(above))
    return {"<": below, ">": above, "<=": Not(above), ">=": Not(below), "==": equal, "!=": Not(equal)}[operator]


def chain(operators: tuple[str, ...], operands: list[Value]) -> Value:
    first, rest = operands[0], list(zip(operators, operands[1:]))
    if operators[0] == "and":
        return All(*map(as_condition, operands))
    if operators[0] == "or":
        return Not(All(*(Not(as_condition(operand)) for operand in operands)))
    if operators[0] in COMPARISONS:
        numbers = list(map(as_scalar, operands))
        return All(*map(_compare, operators, numbers, numbers[1:]))
    if operators[0] in "+-":
        return add(first, *(scale(term, sympy.Integer(-1 if sign == "-" else 1)) for sign, term in rest))
    for operator, factor in rest:
        first = each(checked, _multiply(first, 1 / as_scalar(factor) if operator == "/" else factor))
    return first
