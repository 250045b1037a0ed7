"""What names and derivatives mean on a domain's axes: syntax trees to SymPy expressions."""

from functools import reduce

import sympy

from piranns_cli import limits
from piranns_cli.errors import InputError, suggest
from piranns_cli.problem import symbols
from piranns_cli.problem.operations import (
    FUNCTIONS,
    Value,
    add,
    as_condition,
    as_scalar,
    chain,
    checked,
    differentiate,
    dot,
    each,
    number,
    power,
    scale,
)
from piranns_cli.problem.symbols import Expr, Not, Where
from piranns_cli.problem.syntax import Node, parse_equation, parse_expression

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
        return as_scalar(self.value(text))

    def condition(self, text: str) -> Expr:
        return as_condition(self.value(text))

    def residuals(self, text: str) -> list[Expr]:
        """left - right of an equation: one expression, or one for each entry of a vector equation."""
        left, right = map(self._translate, parse_equation(text))
        if isinstance(left, tuple) and right == 0:
            right = (right,) * len(left)
        difference = add(left, scale(right, sympy.S.NegativeOne))
        return [as_scalar(entry) for entry in (difference if isinstance(difference, tuple) else [difference])]

    def _translate(self, node: Node) -> Value:
        value = self._meaning(node, [self._translate(operand) for operand in node.operands])
        return each(checked, value)

    def _meaning(self, node: Node, operands: list[Value]) -> Value:
        match node.kind:
            case "number":
                return number(node.text)
            case "name":
                return self._lookup(node.text)
            case "vector":
                return tuple(operands)
            case "power":
                return power(*map(as_scalar, operands))
            case "call":
                return self._call(node.text, operands)
            case "unary" if node.text == "not":
                return Not(as_condition(operands[0]))
            case "unary":
                return scale(operands[0], sympy.Integer(-1 if node.text == "-" else 1))
        return chain(node.operators, operands)

    def _lookup(self, name: str) -> Value:
        if name in self.names:
            return self.names[name]
        if name in FUNCTIONS or name in _OPERATORS or name in _DERIVATIVES:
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
        if name not in FUNCTIONS and name not in _OPERATORS:
            if name in self.names:
                raise InputError(f"'{name}' is not a function", f"Use it without brackets, or write {name}*(...).")
            remedy = "The natural logarithm is log." if name == "ln" else ""
            known = [*FUNCTIONS, *_OPERATORS, *_DERIVATIVES]
            raise InputError(f"there is no function '{name}'", remedy or suggest(name, known))
        count = _OPERATORS[name] if name in _OPERATORS else FUNCTIONS[name][0]
        if len(arguments) != (count or max(2, len(arguments))):
            raise InputError(f"{name} was given {len(arguments)} arguments", f"It takes {count or 'two or more'}.")
        if name in FUNCTIONS:
            return FUNCTIONS[name][1](*map(as_scalar, arguments))
        return self._operator(name, *arguments)

    def _derivative(self, name: str, arguments: list[Value]) -> Value:
        if name[1] not in self.axes:
            raise InputError(f"{name} needs the axis {name[1]}", f"Add '{name[1]}: [low, high]' under 'domain'.")
        value, order = arguments[0], as_scalar(arguments[1]) if len(arguments) > 1 else sympy.S.One
        if len(arguments) > 2 or not (order.is_Integer and 0 <= order <= limits.DERIVATIVE_ORDER):
            remedy = f"Write {name}(e) or {name}(e, n) with a whole n up to {limits.DERIVATIVE_ORDER}."
            raise InputError(f"{name} was not given a valid order", remedy)
        for _ in range(int(order)):
            value = differentiate(value, self.axes.index(name[1]))
        return value

    def _operator(self, name: str, first: Value, *others: Value) -> Value:
        match name:
            case "where":
                return Where(as_condition(first), *map(as_scalar, others))
            case "dot":
                return dot(first, others[0])
            case "grad":  # entry a is the derivative along axis a, of a scalar or of a vector
                return tuple(differentiate(first, a) for a in self.space)
            case "dn":
                return dot(tuple(map(symbols.normal, self.space)), self._operator("grad", first))
            case "lap":
                return self._operator("div", self._operator("grad", first))
        if not isinstance(first, tuple) or len(first) != len(self.space) or not first:
            raise InputError(f"div needs a vector of {len(self.space)} entries", "Write div(k*grad(u)) or div([a, b]).")
        return reduce(add, map(differentiate, first, self.space))
