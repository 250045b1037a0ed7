"""What names, operators and functions mean: syntax trees to SymPy expressions, from an allow-list."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from piranns_cli import limits
from piranns_cli.errors import InputError, suggest
from piranns_cli.problem import symbols
from piranns_cli.problem.calculus import bounded, partial
from piranns_cli.problem.symbols import All, Condition, Expr, Floor, Negative, Not, Where, complex_parts, is_complex
from piranns_cli.problem.syntax import COMPARISONS, Node, parse_equation, parse_expression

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


def _bessel(function: Callable[..., Expr]) -> Callable[[Expr, Expr], Expr]:
    def checked(order: Expr, z: Expr) -> Expr:
        if not (order.is_number and order.is_real and abs(order) <= limits.EXPONENT):
            raise InputError("a Bessel function's order must be a real constant", "Write it as in besselj(0, r).")
        return function(order, z)

    return checked


def _power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_number:
        return base**exponent
    if not abs(complex(exponent.evalf())) <= limits.EXPONENT:
        raise InputError(f"a power exceeds {limits.EXPONENT}", "Check the exponent: a^b^c means a^(b^c).")
    factor, rest = base.as_coeff_Mul()
    bits = max(abs(factor.p), factor.q).bit_length() if factor.is_Rational else 0
    if exponent.is_Rational and factor > 0 and bits * max(abs(exponent.p), exponent.q) > _LARGEST_EXACT_BITS:
        # SymPy would try to factorise or write out a huge integer.
        return _exact(sympy.Float(factor, 20) ** exponent) * rest**exponent
    return base**exponent


def _exact(number: Expr) -> Expr:
    if not math.isfinite(float(number)):
        raise InputError("a number is too large for double precision", "Check the exponents, or change the units.")
    return sympy.Rational(Fraction(float(number)))


_ELEMENTARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "sech", "exp", "log", "erf")
# name: (number of arguments, or None for two and more; meaning)
_FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expr]]] = {
    **{name: (1, getattr(sympy, name)) for name in _ELEMENTARY},
    "atan2": (2, sympy.atan2),
    "abs": (1, _absolute),
    "sign": (1, lambda a: Where(_less(a, sympy.S.Zero), -1, Where(Negative(-a), 1, 0))),
    "min": (None, lambda *all_: reduce(lambda a, b: bounded(Where(_less(a, b), a, b)), all_)),
    "max": (None, lambda *all_: reduce(lambda a, b: bounded(Where(_less(a, b), b, a)), all_)),
    "mod": (2, lambda a, b: a - b * _floor(a / b)),
    "sqrt": (1, _root),
    "re": (1, lambda z: complex_parts(z)[0]),
    "im": (1, lambda z: complex_parts(z)[1]),
    "conj": (1, lambda z: complex_parts(z)[0] - sympy.I * complex_parts(z)[1]),
    "besselj": (2, _bessel(sympy.besselj)),
    "bessely": (2, _bessel(sympy.bessely)),
}
_OPERATORS = {"where": 3, "grad": 1, "div": 1, "lap": 1, "dot": 2, "dn": 1}
_DERIVATIVES = ("dx", "dy", "dz", "dt")


class Scope:
    """The names in force, and the translation of text under them."""

    def __init__(self, axes: tuple[str, ...]):
        self.axes = axes
        self.space = [a for a, name in enumerate(axes) if name != "t"]
        self.names: dict[str, Value] = {"pi": sympy.pi, "π": sympy.pi, "I": sympy.I}
        self.names |= {f"n{axes[a]}": symbols.normal(a) for a in self.space}
        self.names |= {name: symbols.coordinate(a) for a, name in enumerate(axes)}

    def value(self, text: str) -> Value:
        return self._translate(parse_expression(text))

    def scalar(self, text: str) -> Expr:
        return _scalar(self.value(text))

    def condition(self, text: str) -> Expr:
        return _condition(self.value(text))

    def residuals(self, text: str) -> list[Expr]:
        """left - right of an equation: one expression, or one for each entry of a vector equation."""
        left, right = map(self._translate, parse_equation(text))
        if isinstance(left, tuple) and right == 0:
            right = (right,) * len(left)
        difference = _add(left, _scale(right, sympy.S.NegativeOne))
        return [_scalar(entry) for entry in (difference if isinstance(difference, tuple) else [difference])]

    def _translate(self, node: Node) -> Value:
        value = self._meaning(node, [self._translate(operand) for operand in node.operands])
        return _each(_checked, value)

    def _meaning(self, node: Node, operands: list[Value]) -> Value:
        match node.kind:
            case "number":
                return _number(node.text)
            case "name":
                return self._lookup(node.text)
            case "vector":
                return tuple(operands)
            case "power":
                return _power(*map(_scalar, operands))
            case "call":
                return self._call(node.text, operands)
            case "unary" if node.text == "not":
                return Not(_condition(operands[0]))
            case "unary":
                return _scale(operands[0], sympy.Integer(-1 if node.text == "-" else 1))
        return _chain(node.operators, operands)

    def _lookup(self, name: str) -> Value:
        if name in self.names:
            return self.names[name]
        if name in _FUNCTIONS or name in _OPERATORS or name in _DERIVATIVES:
            raise InputError(f"'{name}' is a function", f"Give it an argument, as in {name}(...).")
        remedy = "Add it under 'define', above its first use, or under 'unknowns'."
        if name in ("x", "y", "z", "t"):
            raise InputError(f"'{name}' is not an axis of the domain", f"Add '{name}: [low, high]' under 'domain'.")
        unknown, _, axes = name.partition("_")
        if unknown in self.names and axes and set(axes) <= set(self.axes):
            remedy = "Write derivatives as dx(u), dx(u, 2) or dx(dy(u))."
        hints = {"e": "Write exp(1), or exp(a) for e^a.", "i": "The imaginary unit is I."}
        raise InputError(f"'{name}' is not defined", hints.get(name) or suggest(name, self.names, remedy))

    def _call(self, name: str, arguments: list[Value]) -> Value:
        if name in _DERIVATIVES:
            return self._derivative(name, arguments)
        if name not in _FUNCTIONS and name not in _OPERATORS:
            if name in self.names:
                raise InputError(f"'{name}' is not a function", f"Use it without brackets, or write {name}*(...).")
            remedy = "The natural logarithm is log." if name == "ln" else ""
            known = [*_FUNCTIONS, *_OPERATORS, *_DERIVATIVES]
            raise InputError(f"there is no function '{name}'", remedy or suggest(name, known))
        count = _OPERATORS[name] if name in _OPERATORS else _FUNCTIONS[name][0]
        if len(arguments) != (count or max(2, len(arguments))):
            raise InputError(f"{name} was given {len(arguments)} arguments", f"It takes {count or 'two or more'}.")
        if name in _FUNCTIONS:
            return _FUNCTIONS[name][1](*map(_scalar, arguments))
        return self._operator(name, *arguments)

    def _derivative(self, name: str, arguments: list[Value]) -> Value:
        if name[1] not in self.axes:
            raise InputError(f"{name} needs the axis {name[1]}", f"Add '{name[1]}: [low, high]' under 'domain'.")
        value, order = arguments[0], _scalar(arguments[1]) if len(arguments) > 1 else sympy.S.One
        if len(arguments) > 2 or not (order.is_Integer and 0 <= order <= limits.DERIVATIVE_ORDER):
            remedy = f"Write {name}(e) or {name}(e, n) with a whole n up to {limits.DERIVATIVE_ORDER}."
            raise InputError(f"{name} was not given a valid order", remedy)
        for _ in range(int(order)):
            value = _partial(value, self.axes.index(name[1]))
        return value

    def _operator(self, name: str, first: Value, *others: Value) -> Value:
        match name:
            case "where":
                return Where(_condition(first), *map(_scalar, others))
            case "dot":
                return _dot(first, others[0])
            case "grad":  # entry a is the derivative along axis a, of a scalar or of a vector
                return tuple(_partial(first, a) for a in self.space)
            case "dn":
                return _dot(tuple(map(symbols.normal, self.space)), self._operator("grad", first))
            case "lap":
                return self._operator("div", self._operator("grad", first))
        if not isinstance(first, tuple) or len(first) != len(self.space) or not first:
            raise InputError(f"div needs a vector of {len(self.space)} entries", "Write div(k*grad(u)) or div([a, b]).")
        return reduce(_add, map(_partial, first, self.space))


def _number(text: str) -> Expr:
    # Exact decimals keep SymPy from splitting exp(a + b) into factors that overflow.
    value = float(text)
    if len(text) > 40 or value == 0 or not math.isfinite(value):
        return _exact(value)
    return sympy.Rational(Fraction(text))


def _checked(expression: Expr) -> Expr:
    bounded(expression)
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise InputError("the expression is infinite or undefined", "Look for a division by zero or log(0).")
    if expression.is_number and not expression.atoms(Floor, Condition, symbols.Part):
        _exact(abs(expression.evalf()))
    if expression.is_Rational and max(abs(expression.p), expression.q).bit_length() > _LARGEST_EXACT_BITS:
        return _exact(expression)
    return expression


def _each(function: Callable[[Expr], Expr], value: Value) -> Value:
    if not isinstance(value, tuple):
        return function(value)
    if _entries(value) > 81:
        raise InputError("a vector has too many entries", "Vectors have one entry for each space axis.")
    return tuple(_each(function, entry) for entry in value)


def _entries(value: Value) -> int:
    return 1 + sum(map(_entries, value)) if isinstance(value, tuple) else 1


def _scalar(value: Value) -> Expr:
    if isinstance(value, tuple):
        raise InputError("a vector stands where a number is needed", "Use dot(a, b) or div(a) to make a scalar.")
    return Where(value, 1, 0) if isinstance(value, Condition) else value


def _condition(value: Value) -> Expr:
    if not (isinstance(value, Condition) or value in (0, 1)):
        raise InputError("a condition is needed here", "Write a comparison such as x < 0.5.")
    return value


def _partial(value: Value, axis: int) -> Value:
    return _each(lambda entry: partial(_scalar(entry), axis), value)


def _scale(value: Value, factor: Expr) -> Value:
    return _each(lambda entry: _scalar(entry) * factor, value)


def _add(*terms: Value) -> Value:
    if not any(isinstance(term, tuple) for term in terms):
        return sympy.Add(*map(_scalar, terms))
    if not all(isinstance(term, tuple) and len(term) == len(terms[0]) for term in terms):
        raise InputError("a vector is added to something of another shape", "Give both the same number of entries.")
    return tuple(map(_add, *terms))


def _dot(a: Value, b: Value) -> Value:
    if not (isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b) > 0):
        raise InputError("dot needs two vectors of one length", "Write it as in dot([1, 2], grad(u)).")
    return _add(*map(_multiply, a, b))


def _multiply(a: Value, b: Value) -> Value:
    return _scale(b, _scalar(a)) if isinstance(b, tuple) else _scale(a, _scalar(b))


def _compare(operator: str, a: Expr, b: Expr) -> Expr:
    below, above = _less(a, b), _less(b, a)
    equal = All(Not(below), Not(above))
    return {"<": below, ">": above, "<=": Not(above), ">=": Not(below), "==": equal, "!=": Not(equal)}[operator]


def _chain(operators: tuple[str, ...], operands: list[Value]) -> Value:
    first, rest = operands[0], list(zip(operators, operands[1:]))
    if operators[0] == "and":
        return All(*map(_condition, operands))
    if operators[0] == "or":
        return Not(All(*(Not(_condition(operand)) for operand in operands)))
    if operators[0] in COMPARISONS:
        numbers = list(map(_scalar, operands))
        return All(*map(_compare, operators, numbers, numbers[1:]))
    if operators[0] in "+-":
        return _add(first, *(_scale(term, sympy.Integer(-1 if sign == "-" else 1)) for sign, term in rest))
    for operator, factor in rest:
        first = _each(_checked, _multiply(first, 1 / _scalar(factor) if operator == "/" else factor))
    return first
