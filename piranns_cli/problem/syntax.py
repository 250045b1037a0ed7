"""Text to a syntax tree. Nothing here evaluates anything."""

import re
from dataclasses import dataclass

from piranns_cli import limits
from piranns_cli.errors import InputError

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">="}
    | {"\u200b": None, "\ufeff": None}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}(?:\.{NAME})*|\*\*|[<>=!]=|\S")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")
# Operators that chain, from the loosest to the tightest.
_LEVELS = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/"))


@dataclass(frozen=True)
class Node:
    """kind is number, name, call, vector, entry, unary, power, or chain: operands with operators between them."""

    kind: str
    text: str = ""
    operands: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()


def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    node = parser.expression()
    parser.expect("")
    return node


def parse_equation(text: str) -> tuple[Node, Node]:
    parser = _Parser(text)
    left = parser.expression()
    if not parser.peek():
        raise InputError(f"'{_shorten(text)}' is not an equation", "Write it as left = right, with one '='.")
    parser.expect("=")
    right = parser.expression()
    parser.expect("")
    return left, right


def _shorten(text: str) -> str:
    return text if len(text) <= 70 else text[:67] + "..."


class _Parser:
    def __init__(self, text: str):
        text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: f"^({match[0].translate(_RAISED)})", text)
        self.text = text.translate(_TYPOGRAPHY)
        self.tokens = [(match.group(), match.start()) for match in _TOKEN.finditer(self.text)]
        if len(self.tokens) > limits.EXPRESSION_SIZE:
            raise InputError(f"the expression has over {limits.EXPRESSION_SIZE} terms", "Put sampled data in a table.")
        self.tokens.append(("", len(self.text)))
        self.position = self.depth = 0

    def peek(self) -> str:
        return self.tokens[self.position][0]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1][0]

    def expect(self, token: str) -> None:
        found = self.peek()
        if found == token:
            self.position += bool(token)
        elif found in ("'", "j", "i"):
            raise self.error("Write derivatives as dx(u, 2), and imaginary numbers as 2*I.")
        elif found == "(" or found[:1].isalnum():
            raise self.error("Write products with '*', as in 2*x.")
        elif found == ",":
            raise self.error("Use a decimal point in numbers, and a YAML list for several equations.")
        elif found == "=":
            raise self.error(
                "An equation has one '=', and an expression has none. A place under 'interior' has two, as in x == 1."
            )
        else:
            raise self.error(f"Add the missing '{token}'." if token else "Check the brackets and operators there.")

    def error(self, remedy: str) -> InputError:
        token, column = self.tokens[self.position]
        what = f"unexpected '{token}' at character {column + 1} of" if token else "something is missing at the end of"
        return InputError(f"{what} '{_shorten(self.text)}'", remedy)

    def expression(self, level: int = 0) -> Node:
        if level == len(_LEVELS):
            return self.factor()
        if _LEVELS[level] is COMPARISONS and self.peek() == "not":
            return self.prefixed(level)
        operands, operators = [self.expression(level + 1)], []
        while self.peek() in _LEVELS[level]:
            operators.append(self.take())
            operands.append(self.expression(level + 1))
        return Node("chain", operands=tuple(operands), operators=tuple(operators)) if operators else operands[0]

    def nested(self, level: int = 0) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression nests over {limits.EXPRESSION_DEPTH} levels deep", "Simplify it.")
        node = self.expression(level)
        self.depth -= 1
        return node

    def prefixed(self, level: int) -> Node:
        return Node("unary", self.take(), (self.nested(level),))

    def factor(self) -> Node:
        if self.peek() in ("+", "-"):
            return self.prefixed(len(_LEVELS))
        base = self.atom()
        while self.peek() == "[":
            base = Node("entry", operands=(base, *self.listed("]")))
        if self.peek() in ("^", "**"):
            self.take()
            return Node("power", operands=(base, self.nested(len(_LEVELS))))
        return base

    def atom(self) -> Node:
        token = self.peek()
        if re.match(r"\.?[0-9]", token):
            return Node("number", self.take())
        if re.match(NAME, token) and token not in KEYWORDS:
            self.take()
            return Node("call", token, self.listed(")")) if self.peek() == "(" else Node("name", token)
        if token == "[":
            return Node("vector", operands=self.listed("]"))
        if token != "(":
            raise self.error("A number, a name or a bracket belongs there.")
        self.take()
        node = self.nested()
        self.expect(")")
        return node

    def listed(self, closing: str) -> tuple[Node, ...]:
        self.take()
        items = [self.nested()]
        while self.peek() == ",":
            self.take()
            items.append(self.nested())
        self.expect(closing)
        return tuple(items)
