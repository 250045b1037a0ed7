"""What names and derivatives mean on a domain's axes: syntax trees to SymPy expressions."""

from collections.abc import Callable, Sequence

import sympy

from piranns_cli import limits
from piranns_cli.errors import InputError, at_key, suggest
from piranns_cli.problem import symbols, tensors
from piranns_cli.problem.calculus import expand, rate
from piranns_cli.problem.coordinates import AXES, Frame
from piranns_cli.problem.found import Series
from piranns_cli.problem.history import FIRST
from piranns_cli.problem.moving import Interval
from piranns_cli.problem.operations import (
    FUNCTIONS,
    Value,
    add,
    as_condition,
    as_scalar,
    chain,
    checked,
    each,
    number,
    power,
    scale,
)
from piranns_cli.problem.reductions import OVER_SPACE, Reductions
from piranns_cli.problem.symbols import All, Expr, Not, Where
from piranns_cli.problem.syntax import Node, parse_equation, parse_expression
from piranns_cli.problem.tables import Table
from piranns_cli.problem.tabulated import Curve

_OPERATORS = {"where": 3, "grad": 1, "div": 1, "lap": 1, "dot": 2, "dn": 1, "at": 2, "ddot": 2, "cross": 2, "curl": 1}
_OPERATORS |= dict.fromkeys((*tensors.OF_A_MATRIX, FIRST), 1)
_DERIVATIVES = tuple(f"d{axis}" for axis in AXES)
_INSTEAD = {
    "ln": "The natural logarithm is log.",
    "heaviside": "Write a step as where(x > 0, 1, 0).",
    "dirac": "It is called delta.",
    **dict.fromkeys(("random", "rand"), "Put random values in a table, or add up a few sines of unlike periods."),
}


class Scope:
    """The names in force, and the translation of text under them."""

    def __init__(self, axes: tuple[str, ...], coordinates: str = "cartesian", regions: Sequence[str] = ()):
        self.axes, self.frame, self._coordinates = axes, Frame(coordinates, axes), coordinates
        self.outputs: dict[str, str] = {}  # as they are written, for what is read before them
        self.rates = False  # whether dt has a meaning though time is no axis
        self.derivatives: dict[Expr, tuple[Expr, str]] = {}  # by their symbols: of what, and by which number
        self.tables: list[Table] = []
        self.curves: dict[str, Curve] = {}
        self.earlier: dict[str, Callable[[str], Value]] = {}  # what each earlier result means by a name
        self.reductions = Reductions(axes, self.frame, regions, self.tables)
        self.names: dict[str, Value] = {"pi": sympy.pi, "π": sympy.pi, "I": sympy.I}
        self.names |= {f"n{axis}": entry for axis, entry in zip(axes, self.frame.normal)}
        self.names |= {name: symbols.coordinate(a) for a, name in enumerate(axes)}

    def move(self, interval: Interval) -> None:
        """Before anything is translated."""
        self.frame = self.reductions.frame = Frame(self._coordinates, self.axes, interval)
        self.names[self.axes[0]] = interval.position

    def value(self, text: str) -> Value:
        return self.translate(parse_expression(text))

    def scalar(self, text: str) -> Expr:
        return as_scalar(self.value(text))

    def condition(self, text: str) -> Expr:
        return as_condition(self.value(text))

    def surface(self, text: str) -> tuple[Expr, Expr]:
        """left - right of 'left == right and ...', and the condition that narrows it."""
        node = parse_expression(text)
        parts = node.operands if node.operators[:1] == ("and",) else (node,)
        equalities = [part for part in parts if part.operators == ("==",)]
        if len(equalities) != 1:
            raise InputError("the key is not one == of position", "Write it as in x == 1, or y == 0 and x < 1.")
        left, right = (as_scalar(self.translate(side)) for side in equalities[0].operands)
        return left - right, All(sympy.S.One, *(as_condition(self.translate(p)) for p in parts if p not in equalities))

    def residuals(self, text: str) -> list[Expr]:
        """left - right of an equation: one expression, or one for each entry of a vector equation."""
        left, right = map(self.translate, parse_equation(text))
        difference = (
            left if right == 0 else scale(right, -sympy.S.One) if left == 0 else self._combine(("-",), [left, right])
        )
        residuals = tensors.entries(difference)
        return [own for own in residuals if own != 0] or residuals[:1]

    def translate(self, node: Node) -> Value:
        if node.kind == "call" and node.text in OVER_SPACE:
            return self._over_space(node)
        if node.kind == "call" and node.text == "derivative" and node.text not in self.curves:
            return self._by_a_number(node)
        value = self._meaning(node, [self.translate(operand) for operand in node.operands])
        return each(checked, value)

    def _by_a_number(self, call: Node) -> Value:
        """It is found by further solves, and then read as a found number is."""
        if len(call.operands) != 2 or call.operands[1].kind != "name":
            raise InputError(
                "derivative takes an output and the name of a number", "Write it as in derivative(loss, R)."
            )
        output, name = as_scalar(self.translate(call.operands[0])), call.operands[1].text
        if not (isinstance(number := self._lookup(name), sympy.Expr) and number.is_number and number.is_real):
            raise InputError(f"'{name}' is not a real number under 'define'", "Along an axis, use dx, dy, dz or dt.")
        stated = self.reductions.number(expand(output)), name
        if stated not in self.derivatives.values():
            self.derivatives[symbols.sampled("found", len(self.tables), (0,) * len(self.axes))] = stated
            self.tables.append(Series("derivative", len(self.tables)))
        return next(symbol for symbol, own in self.derivatives.items() if own == stated)

    def _over_space(self, call: Node) -> Value:
        operand, *pieces = call.operands
        if len(pieces) > 1 or any(piece.kind != "name" for piece in pieces):
            remedy = f"Write {call.text}(e), or {call.text}(e, xmin). For a part of either, use where(x < 1, e, 0)."
            raise InputError(f"{call.text} takes an expression, and perhaps t or the name of a boundary", remedy)
        value, piece = self.translate(operand), pieces[0].text if pieces else ""
        if piece == "t" and piece not in self.reductions.pieces:
            return self.reductions.over_time(call.text, value)
        return self.reductions.over_space(call.text, value, piece)

    def _meaning(self, node: Node, operands: list[Value]) -> Value:
        match node.kind:
            case "number":
                return number(node.text)
            case "name":
                return self._lookup(node.text)
            case "vector":
                return tuple(operands)
            case "entry":
                return tensors.entry(operands[0], operands[1:])
            case "power":
                return power(*map(as_scalar, operands))
            case "call":
                return self._call(node.text, operands)
            case "unary" if node.text == "not":
                return Not(as_condition(operands[0]))
            case "unary":
                return scale(operands[0], sympy.Integer(-1 if node.text == "-" else 1))
        return self._combine(node.operators, operands)

    def _combine(self, operators: tuple[str, ...], operands: list[Value]) -> Value:
        if operators[0] not in "+-" or len({len(each) for each in operands if isinstance(each, tuple)}) < 2:
            return chain(operators, operands)
        return self.frame.short(chain(operators, list(map(self.frame.full, operands))))

    def _lookup(self, name: str) -> Value:
        if name in self.names:
            return self.names[name]
        if "." in name:
            result, member = name.split(".", 1)
            if result not in self.earlier:
                raise InputError(
                    f"there is no earlier result '{result}'", suggest(result, self.earlier, "Add it under 'from'.")
                )
            return self.earlier[result](member)
        if name in ("n", "Id") and self.frame.normal:  # any declared name comes first
            return self.frame.normal if name == "n" else self.frame.identity
        if name in self.outputs:
            return self._output(name)
        if name in (*FUNCTIONS, *_OPERATORS, *_DERIVATIVES, *OVER_SPACE, *self.curves):
            raise InputError(f"'{name}' is a function", f"Give it an argument, as in {name}(...).")
        remedy = "Add it under 'define', above its first use, or under 'unknowns'."
        if name in ("x", "y", "z", "t"):
            raise InputError(f"'{name}' is not an axis of the domain", f"Add '{name}: [low, high]' under 'domain'.")
        unknown, _, axes = name.partition("_")
        if unknown in self.names and axes and set(axes) <= set(self.axes):
            remedy = "Write derivatives as dx(u), dx(u, 2) or dx(dy(u))."
        hints = {"e": "Write exp(1), or exp(a) for e^a.", "i": "The imaginary unit is I.", **_INSTEAD}
        raise InputError(f"'{name}' is not defined", hints.get(name) or suggest(name, self.names, remedy))

    def _output(self, name: str) -> Value:
        text = self.outputs.pop(name)  # so that it is not defined within itself
        try:
            with at_key("outputs", name):
                return self.value(text)
        finally:
            self.outputs[name] = text

    def _call(self, name: str, arguments: list[Value]) -> Value:
        if name in self.curves:
            if len(arguments) != 1:
                raise InputError(f"{name} was given {len(arguments)} arguments", "A curve takes one.")
            return self.curves[name](as_scalar(arguments[0]))
        if name in _DERIVATIVES:
            return self._derivative(name, arguments)
        if name not in FUNCTIONS and name not in _OPERATORS:
            if name in self.names:
                ways = f"Use it without brackets, or write {name}*(...). A tabulated function goes under 'curves'."
                raise InputError(f"'{name}' is not a function", ways)
            remedy = _INSTEAD.get(name.lower())
            known = [*FUNCTIONS, *_OPERATORS, *_DERIVATIVES, *OVER_SPACE, *self.curves]
            raise InputError(f"there is no function '{name}'", remedy or suggest(name, known))
        count = _OPERATORS[name] if name in _OPERATORS else FUNCTIONS[name][0]
        if len(arguments) != (count or max(2, len(arguments))):
            remedy = f"It takes {count or 'two or more'}." + f" Over space it is {name}imum." * (name in ("min", "max"))
            raise InputError(f"{name} was given {len(arguments)} arguments", remedy)
        if name in FUNCTIONS:
            return FUNCTIONS[name][1](*map(as_scalar, arguments))
        return self._operator(name, *arguments)

    def _derivative(self, name: str, arguments: list[Value]) -> Value:
        if name == "dt" and self.rates:
            for _ in range(1 if len(arguments) == 1 else 2):
                arguments = [each(lambda entry: rate(as_scalar(entry)), arguments[0])]
            return arguments[0]
        if (axis := name[1:]) not in self.axes:
            raise InputError(f"{name} needs the axis {axis}", f"Add '{axis}: [low, high]' under 'domain'.")
        value, order = arguments[0], as_scalar(arguments[1]) if len(arguments) > 1 else sympy.S.One
        if len(arguments) > 2 or not (order.is_Integer and 0 <= order <= limits.DERIVATIVE_ORDER):
            remedy = f"Write {name}(e) or {name}(e, n) with a whole n up to {limits.DERIVATIVE_ORDER}."
            raise InputError(f"{name} was not given a valid order", remedy)
        for _ in range(int(order)):
            rates = each(lambda entry: self.reductions.rate(as_scalar(entry)) if axis == "t" else sympy.S.Zero, value)
            value = add(self.frame.along(value, self.axes.index(axis)), rates)
        return value

    def _operator(self, name: str, first: Value, *others: Value) -> Value:
        match name:
            case "where":
                return _where(as_condition(first), *others)
            case "ddot":
                return tensors.ddot(self.frame.full(first), self.frame.full(others[0]))
            case "cross":
                return self.frame.cross(first, others[0])
            case "curl":
                return self.frame.curl(first)
            case "at":
                return self.reductions.at(first, others[0])
            case "first":
                return self.reductions.over_time(FIRST, first)
            case "dot":
                return self._dot(first, others[0])
            case "grad":  # entry a is the derivative along axis a, of a scalar or of a vector
                return self.frame.grad(first)
            case "dn":
                return self._dot(self.frame.normal, self.frame.grad(first))
            case "lap":
                return self.frame.div(self.frame.grad(first))
        return self.frame.div(first) if name == "div" else tensors.OF_A_MATRIX[name](first)

    def _dot(self, a: Value, b: Value) -> Value:
        return self.frame.short(tensors.dot(self.frame.full(a), self.frame.full(b)))


def _where(condition: Expr, first: Value, second: Value) -> Value:
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return tuple(_where(condition, a, b) for a, b in zip(first, second))
    return Where(condition, as_scalar(first), as_scalar(second))
