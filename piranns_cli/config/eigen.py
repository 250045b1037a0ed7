"""The `eigen` of a problem file."""

from collections.abc import Callable, Iterable

import numpy as np
import sympy

from piranns_cli.adapt.method import Method
from piranns_cli.config.equations import without
from piranns_cli.config.schema import Settings
from piranns_cli.errors import InputError, at_key
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.eigen import Eigen
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.found import Series
from piranns_cli.problem.language import Scope
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Expr, Jump, Negative, decode, sampled, symbols_of

_NOT_WITH_IT = ("find", "constraints", "data", "exact", "reference", "guess")


def declare_eigenvalue(settings: Settings, scope: Scope, is_complex: bool) -> Expr:
    assert settings.eigen
    for key in (key for key in _NOT_WITH_IT if getattr(settings, key)):
        raise InputError(f"an eigenvalue problem has no '{key}'", "Remove one of the two.", key=(key,))
    if "t" in scope.axes:
        remedy = "Remove t, and write the eigenvalue in place of dt, as in -lap(u) = lambda*u."
        raise InputError("an eigenvalue problem has no time axis", remedy, key=("domain", "t"))
    value = sympy.S.Zero
    for unit in (1, sympy.I)[: 1 + is_complex]:
        value += unit * sampled("found", len(scope.tables), (0,) * len(scope.axes))
        scope.tables.append(Series(settings.eigen.name, len(scope.tables)))
    return value


def read_near(settings: Settings, scope: Scope) -> complex | None:
    if not (settings.eigen and settings.eigen.near):
        return None
    with at_key("eigen", "near"):
        expression = without(scope.scalar(settings.eigen.near), "unknown", "table", "normal", "coordinate")
        return complex(Formula([expression])(Inputs(np.zeros((1, 0))))[0, 0])


def read_eigen(
    settings: Settings, scope: Scope, equations: Iterable[Equation], as_complex: Callable[[], Problem]
) -> Eigen:
    assert settings.eigen
    name, used = settings.eigen.name, False
    for written, key in equations:
        residual = expand(written.replace(Jump, lambda inner: inner))
        unknowns, own = symbols_of(residual, "unknown"), symbols_of(residual, "found")
        if any(symbols_of(residual.diff(s), "unknown") for s in unknowns) or any(
            symbols_of(n, "unknown") for n in residual.atoms(Negative)
        ):
            raise InputError(
                "an eigenvalue problem must be linear", "Linearise it about the state of interest.", key=key
            )
        if any(scope.tables[decode(symbol)[1].source].name != name for symbol in own):
            raise InputError("an eigenvalue problem cannot hold an integral", "Add an unknown for it.", key=key)
        if residual.xreplace(dict.fromkeys(unknowns, sympy.S.Zero)) != 0:
            remedy = "Remove the source, or the given value: a mode has no size of its own."
            raise InputError("the equation is not homogeneous: it has a term without an unknown", remedy, key=key)
        if any(symbols_of(residual.diff(s), "found") for s in own) or any(
            symbols_of(n, "found") for n in residual.atoms(Negative)
        ):
            remedy = f"If only {name}^2 appears, name that instead. If {name} does too, add an unknown v = {name}*u."
            raise InputError(f"the eigenvalue {name} appears nonlinearly", remedy, key=key)
        used |= bool(own)
    if not used:
        raise InputError(
            f"no equation has the eigenvalue '{name}'", f"Write it as in -lap(u) = {name}*u.", key=("eigen",)
        )
    parts = [table for table in scope.tables if isinstance(table, Series)]
    return Eigen(
        name, settings.eigen.count, read_near(settings, scope), parts, Formula([scope.frame.volume]), as_complex
    )


def check_eigen(problem: Problem, method: Method) -> None:
    if problem.is_complex and not problem.complex_linear:
        raise InputError("an eigenvalue problem cannot have conj, re or im of an unknown", "Remove them.", key=("pde",))
    if method.tolerance and not method.free:
        remedy = "Leave N, M and the penalties to `method: auto`."
        raise InputError(
            "with a fixed width or fixed penalties, eigenvalues cannot be confirmed", remedy, key=("eigen",)
        )
