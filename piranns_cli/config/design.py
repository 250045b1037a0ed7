"""`minimize`, `maximize`, inequalities, `derivative`, and found numbers that stand in shapes.

To the rest of the reader such numbers are definitions, and their constraints are further outputs.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from piranns_cli.config.constants import constant, constants_of
from piranns_cli.config.found import guess_and_bounds
from piranns_cli.config.outputs import as_output
from piranns_cli.config.schema import Settings
from piranns_cli.errors import InputError, at_key
from piranns_cli.problem.design import Derivative, Design, Requirement
from piranns_cli.problem.found import Series
from piranns_cli.problem.language import Scope
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.symbols import Expr, decode, is_complex
from piranns_cli.problem.syntax import Node, parse_equation, parse_expression

_ORDERS = {"<": 1, "<=": 1, ">": -1, ">=": -1}


def _inequality(text: str) -> Node | None:
    try:
        node = parse_expression(text)
    except InputError:  # as an equation is none
        return None
    return node if node.operators and set(node.operators) <= set(_ORDERS) else None


class Designer:
    def __init__(self, settings: Settings, values: Mapping[str, float], in_a_shape: bool):
        """`values` take the place of guesses and definitions."""
        self.settings, texts = settings, dict(enumerate(settings.constraints or ()))
        numbers, driven = (
            [name for name, own in settings.find.items() if not own.over],
            any(own.over == ["t"] for own in settings.find.values()),
        )
        at_the_end = bool((settings.domain.t or settings.eigen) and numbers and texts and not (driven or settings.data))
        self.active = bool(
            in_a_shape or at_the_end or settings.minimize or settings.maximize or any(map(_inequality, texts.values()))
        )
        self.free = numbers * self.active
        self._texts = {k: text for k, text in texts.items() if self.active and (not driven or _inequality(text))}
        stated = {}
        for name in self.free:
            with at_key("find", name):
                stated[name] = guess_and_bounds(settings, settings.find[name], required=True)
        self._bounds = np.reshape([own[1:] for own in stated.values()], (-1, 2)).T
        self.values = {name: own[0] for name, own in stated.items()} | dict(values)
        self._check()

    def _check(self) -> None:
        settings = self.settings
        key = ("minimize",) if settings.minimize else ("maximize",) if settings.maximize else ("find",)
        if settings.minimize and settings.maximize:
            raise InputError("there is also 'maximize'", "Give one objective.", key=key)
        for other in (other for other in ("data", "follow") if self.active and getattr(settings, other)):
            cause = f"'{other}' cannot be combined with an objective, an inequality or a found number in a shape"
            raise InputError(cause, "Use `piranns sweep` for one of the two.", key=(other,))
        if self.active and not self.free:
            raise InputError(
                "there is no number to choose",
                "Add one under 'find'.",
                key=key if key != ("find",) else ("constraints",),
            )
        for name in (name for name in self.free if name in settings.define):
            raise InputError(f"'{name}' is already in 'find'", "Choose another name.", key=("define", name))

    @property
    def inner(self) -> Settings:
        """Of one solve."""
        settings, numbers = self.settings, {name: repr(float(value)) for name, value in self.values.items()}
        constraints = [text for k, text in enumerate(settings.constraints or ()) if k not in self._texts]
        define = {name: numbers[name] for name in self.free} | settings.define | numbers
        find = {name: own for name, own in settings.find.items() if name not in self.free}
        return settings.model_copy(update={"define": define, "find": find, "constraints": constraints or None})

    def read(self, scope: Scope, outputs: dict[str, Expr]) -> dict[str, Expr]:
        """Gives all the outputs."""
        settings, outputs = self.settings, {name: scope.names[name] for name in self.free} | outputs
        self._probes, self._requirements, self._objective = list(outputs.values()), list[Requirement](), None
        for key, sign in (("minimize", 1), ("maximize", -1)):
            if text := getattr(settings, key):
                with at_key(key):
                    self._objective = self._probe(scope, sign * scope.scalar(text))
        for index, text in self._texts.items():
            with at_key("constraints", index):
                node = _inequality(text)
                sides = list(map(scope.translate, node.operands if node else parse_equation(text)))
                for left, right, operator in zip(sides, sides[1:], node.operators if node else ["<"]):
                    first, _ = (self._probe(scope, own) for own in (left, right)[:: _ORDERS[operator]])
                    self._requirements.append(Requirement(" ".join(text.split()), first, not node))
        equalities = sum(own.equality for own in self._requirements)
        if self.active and (equalities > len(self.free) or (self._objective is None and equalities < len(self.free))):
            cause = f"there are {equalities} equations for the numbers {', '.join(self.free)}"
            raise InputError(cause, "Give one for each, or fewer and 'minimize' or 'maximize'.", key=("find",))
        self._derivatives = [self._derivative(scope, outputs, symbol) for symbol in scope.derivatives]
        return outputs

    def _probe(self, scope: Scope, value: Expr) -> int:
        self._probes.append(probe := as_output(scope, value))
        if is_complex(probe) or scope.reductions.unfolded(probe).has(*scope.derivatives):
            raise InputError(
                "it must be real, and cannot hold a derivative", "Take abs(...) or re(...) of a complex one."
            )
        return len(self._probes) - 1

    def _derivative(self, scope: Scope, outputs: dict[str, Expr], symbol: Expr) -> Derivative:
        (output, name), source = scope.derivatives[symbol], decode(symbol)[1].source
        with at_key("outputs"):
            if (
                name not in self.inner.define
                or self.settings.follow
                or self.settings.data
                or (self.settings.eigen and self.settings.eigen.count > 1)
            ):
                remedy = "Take it by a number under 'define', without 'follow' or 'data', and of one eigenvalue."
                raise InputError(f"the derivative by {name} cannot be taken", remedy)
            self.values.setdefault(name, constant(constants_of(self.inner), name))
            probe = self._probe(scope, output)
        self._probes += [own.diff(symbol) for own in outputs.values()]
        return Derivative(Series("derivative", source), probe, name, range(probe + 1, len(self._probes)))

    def finish(self, scope: Scope, flags: dict[Expr, Expr], used: list[Expr], at: Callable[..., Any]) -> Design | None:
        """`used` are the equations."""
        if not (self.active or self._derivatives):
            return None
        if scope.derivatives and sympy.Tuple(*used, *(own.operand for own in scope.reductions)).has(*scope.derivatives):
            raise InputError(
                "a derivative cannot stand in an equation or an integral", "Keep it to 'outputs'.", key=("outputs",)
            )
        probes = Outputs({str(k): own for k, own in enumerate(self._probes)}, scope.reductions, flags, scope.tables)
        return Design(
            self.values, self.free, self._bounds, probes, self._objective, self._requirements, self._derivatives, at
        )
