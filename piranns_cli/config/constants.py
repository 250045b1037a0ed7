"""Numbers and points in a problem file that may be written as expressions."""

import re
from contextlib import suppress

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.config.equations import without
from piranns_cli.config.schema import Settings
from piranns_cli.errors import InputError
from piranns_cli.problem import tensors
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.language import Scope
from piranns_cli.problem.symbols import Expr


def constant(scope: Scope, text: str) -> float:
    if re.fullmatch(r"-?\d{1,15}(\.\d*)?([eE][-+]?\d{1,2})?", text):  # a polygon has thousands
        return float(text)
    return _number(scope.scalar(text), text)


def point_lists(scope: Scope, text: str, axes: int) -> Array:
    """(n, axes), from one point or a list of them."""
    if tensors.shape(value := scope.value(text))[-1:] != (axes,) and (axes, tensors.shape(value)) != (1, ()):
        raise InputError(
            f"{text} is not a point", f"Write it as in [{', '.join(['0.5'] * axes)}], or give a list of such."
        )
    return np.reshape([_number(entry, text) for entry in tensors.entries(value)], (-1, axes))


def _number(expression: Expr, text: str) -> float:
    expression = without(expression, "unknown", "table", "normal", "coordinate")
    value = Formula([expression])(Inputs(np.zeros((1, 0))))[0, 0]
    if np.iscomplexobj(value) or not np.isfinite(value):
        raise InputError(f"'{text}' is not a real number", "Give a finite, real value.")
    return float(value)


def constants_of(settings: Settings) -> Scope:
    """With those definitions that are plain numbers, for what is needed before the others can be read."""
    scope = Scope(())
    for name, text in settings.define.items():
        with suppress(InputError):
            scope.names |= {name: scope.value(text)} if isinstance(text, str) else {}
    return scope
