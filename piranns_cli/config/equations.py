"""The equations and conditions of a problem file, checked and made into forms."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from piranns_cli import limits
from piranns_cli.config.schema import Settings
from piranns_cli.errors import InAShape, InputError, Key, at_key, suggest
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.language import Scope
from piranns_cli.problem.problem import SIDES, Piece, Problem
from piranns_cli.problem.reductions import Reductions
from piranns_cli.problem.regions import Inequalities
from piranns_cli.problem.singularities import differentiates_a_free_jump
from piranns_cli.problem.symbols import Delta, Expr, Jump, complex_parts, decode, symbols_of

_NOT_HERE = {
    "normal": ("n, dn, nx, ny and nz have a meaning only on the boundary", "Use dx, dy or dz here, or define n."),
    "unknown": ("an unknown cannot be used here", "Use only coordinates and defined numbers."),
    "table": ("a table cannot be used here", "Use only coordinates and defined numbers."),
    "found": ("this cannot depend on what is solved for or followed", "To vary a shape, use `piranns sweep`."),
    "reduced": (
        "integrals, maxima and at(...) cannot be used here",
        "They belong in outputs, equations and conditions.",
    ),
    "coordinate": ("this must be a constant", "Use only numbers and defined constants."),
}
_HOMES = {Delta: "pde", Jump: "interior"}
_ELSEWHERE = {"pde": "Here, use a narrow exp or a 'where'.", "interior": "Put it under a key such as x == 1 there."}


def without(expression: Expr, *kinds: str, allowed: type | None = None) -> Expr:
    """The expression with its derivatives carried out, once it is seen to have no symbol of these kinds."""
    for function, home in _HOMES.items():
        if function is not allowed and expression.has(function):
            raise InputError(f"{function.__name__.lower()} has a meaning only under '{home}'", _ELSEWHERE[home])
    for kind in (*kinds, *["found"] * ("table" in kinds), *["reduced"] * (allowed is not Reductions)):
        if symbols_of(expression, kind):
            raise (InAShape if kind == "found" else InputError)(*_NOT_HERE[kind])
    return expand(expression)


def read_equations(scope: Scope, texts: Sequence[str], key: Key, lift: Callable[[Expr, Key], Expr]) -> list[Equation]:
    """`lift` rewrites one that cannot be solved as it stands."""
    equations = []
    for index, text in enumerate(texts):
        with at_key(*key, index):
            for residual in (lift(own, (*key, index)) for own in scope.residuals(text)):
                allowed = next((function for function, home in _HOMES.items() if home == key[0]), None)
                banned = ["normal"] * (key[0] not in ("boundary", "interior"))
                jets = symbols_of(without(residual, *banned, allowed=allowed), "unknown")
                of_a_function = key[0] in ("initial", "final") or (key[0] == "boundary" and scope.frame.moving)
                if not jets and of_a_function and symbols_of(residual, "table"):
                    equations.append(Equation(expand(residual), (*key, index)))  # perhaps of a function in 'find'
                    continue
                if not jets:
                    raise InputError("the equation does not contain an unknown", "Check it against 'unknowns'.")
                if max(sum(decode(jet)[1].orders) for jet in jets) > limits.EQUATION_ORDER:
                    remedy = "Write it as a system, with an intermediate unknown."
                    raise InputError(f"the equation is of order above {limits.EQUATION_ORDER}", remedy)
                if differentiates_a_free_jump(residual):
                    cause = "a derivative is taken across a jump whose place depends on an unknown or a table"
                    raise InputError(cause, "Smooth the jump, as in tanh((u - 0.5)/0.01).")
                equations.append(Equation(residual, (*key, index)))
    return equations


def real_equations(equations: Sequence[Equation]) -> list[Equation]:
    """Each complex equation as two real ones."""
    return [Equation(part, key) for residual, key in equations for part in complex_parts(residual) if part != 0]


def read_pieces(scope: Scope, text: str, settings: Settings) -> tuple[Piece, ...]:
    """'xmin, ymin where x < 0' as pieces. A condition narrows all the names before it."""
    names, *condition = re.split(r"\s+where\b\s*", text, maxsplit=1, flags=re.IGNORECASE)
    where = None
    if condition:
        where = Inequalities(without(scope.condition(condition[0]), "unknown", "table", "normal"), len(scope.axes))
    sides = [axis + side for axis in scope.axes if axis != "t" for side in SIDES]
    known = ["all", *sides, *settings.pieces]
    pieces = []
    for name in (name.strip() for name in names.split(",")):
        name = name if name in known else next((k for k in known if k.lower() == name.lower()), name)
        if name not in known:
            remedy = "Conditions in time go under 'initial' or 'final'." if name in ("tmin", "tmax") else ""
            raise InputError(f"there is no piece '{name}'", remedy or suggest(name, known))
        if name in sides and name[: -len("min")] in settings.domain.periodic:
            raise InputError(f"{name} is periodic, so it takes no condition", "Remove it here or from 'periodic'.")
        pieces.append(Piece(name, where))
    return tuple(pieces)


def check_counts(problem: Problem) -> None:
    """As many equations as unknowns, and as many initial conditions as time derivatives."""
    pde, domain = problem.pde, problem.domain
    if len(pde) < problem.components:
        cause = f"there are fewer equations than the {len(problem.unknowns)} unknowns"
        raise InputError(cause, "Give a list with one equation for each unknown.", key=("pde",))
    absent = sorted(set(range(problem.components)) - set(pde.component_of))
    if absent:
        name = problem.unknowns[absent[0] // problem.parts]
        raise InputError(f"the unknown '{name}' is in no equation", "Use it, or remove it.", key=("unknowns",))
    initial = problem.initial
    if domain.time is not None:
        _check_initial(problem, domain, initial.form if initial else None)
    elif initial:
        raise InputError("the domain has no time axis", "Add 't: [start, end]' under 'domain'.", key=initial.key)


def _check_initial(problem: Problem, domain: Domain, initial: Form | None) -> None:
    by_component, by_equation = problem.orders[:, -1], np.zeros(len(problem.pde), int)
    np.maximum.at(by_equation, problem.pde.equation_of, problem.pde.orders[:, -1])
    least, most = (
        int(count) // problem.parts for count in (min(by_component.sum(), by_equation.sum()), by_component.sum())
    )
    end = "final" if problem.backward else "initial"
    count = len(initial) // problem.parts if initial else 0
    given = {(term.component // problem.parts, term.orders[-1]) for term in initial.terms} if initial else set()
    lacking = [
        (name, f"dt({name})", f"dt({name}, {order})")[min(order, 2)]
        for k, name in enumerate(problem.unknowns)
        for order in range(by_component[k * problem.parts])
        if (k, order) not in given
    ]
    if count < least or (lacking and least == most):
        cause = f"the time derivatives need {least} {end} condition{'s' * (least > 1)}, and {count} given"
        remedy = f"Under '{end}', give {' and '.join(lacking) or 'each as an equation of its own'}."
        raise InputError(cause, remedy, key=(end,))
    if count > most:
        cause = f"the time derivatives need {most} {end} condition{'s' * (most != 1)}, and {count} given"
        raise InputError(cause, "Keep one for each order of each unknown's time derivative.", key=(end,))
