"""The `outputs` of a problem file."""

import re

from piranns_cli.config.equations import without
from piranns_cli.config.schema import ONLY, Settings
from piranns_cli.errors import InputError, at_key, suggest
from piranns_cli.problem.language import Scope
from piranns_cli.problem.operations import as_scalar
from piranns_cli.problem.reductions import Reductions
from piranns_cli.problem.symbols import Expr
from piranns_cli.problem.syntax import KEYWORDS, NAME


def check_name(name: str) -> None:
    if not re.fullmatch(NAME, name) or name in KEYWORDS:
        raise InputError(f"'{name}' cannot be a name", "Use letters, digits and underscores, starting with a letter.")


def as_output(scope: Scope, value: Expr) -> Expr:
    """A single number, at each time."""
    return scope.reductions.number(without(as_scalar(value), allowed=Reductions))


def read_outputs(settings: Settings, scope: Scope) -> dict[str, Expr]:
    """Each may be used by later ones, unless its name is that of a definition, which then keeps its meaning."""
    # What is found is reported too, if it is a number at each time.
    outputs = {name: scope.names[name] for name, own in settings.find.items() if own.over in ([], ["t"])}
    outputs |= {settings.eigen.name: scope.names[settings.eigen.name]} if settings.eigen else {}
    for name, text in settings.outputs.items():
        with at_key("outputs", name):
            check_name(name)
            if name in (*scope.axes, *settings.unknowns, *settings.find, *settings.switches, *outputs):
                raise InputError(f"'{name}' is already an axis or an unknown", "Choose another name.")
            if isinstance(value := scope.value(text), tuple):
                raise InputError("an output is one number, and this is a vector", "Give each entry its own name.")
            outputs[name] = as_output(scope, value)
            if name not in (*settings.define, *settings.tables):
                scope.names[name] = outputs[name]
    return outputs | ({"t": scope.names["t"]} if settings.until else {})


def check_tolerances(settings: Settings, names: list[str]) -> None:
    for name in (name for name in settings.tolerance or () if name not in (ONLY, *names)):
        raise InputError(f"'{name}' is no unknown and no output", suggest(name, names), key=("tolerance", name))
