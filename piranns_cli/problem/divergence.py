"""Equations of second order as (1/J) div(J F) + s = 0, with F and s free of second derivatives. J is the metric."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from piranns_cli.problem.calculus import derivative, expand
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.interfaces import fluxes
from piranns_cli.problem.symbols import Expr, decode, normal, symbols_of
from piranns_cli.problem.tables import Table

_PROBES = 16  # random places and derivatives, at which the second derivatives must cancel


class Divergence(NamedTuple):
    form: Form  # s for each equation, then the entries of F along the first axis, along the second, and so on
    metric: Formula

    def given(self, tables: Sequence[Table]) -> "Divergence":
        return self._replace(form=self.form.given(tables))


def divergence_form(equations: Sequence[Equation], pde: Form, metric: Expr, box: np.ndarray) -> Divergence | None:
    """None unless all second derivatives stand in a flux, as the equations are written. `box` is (2, axes)."""
    axes, tables = range(box.shape[1]), pde.residuals.tables
    across = [expand(own.residual) for own in fluxes(equations)]
    entries = [[own.diff(normal(axis)) for own in across] for axis in axes]
    if any(map(_second, across)):
        return None
    spread = [sum(derivative(metric * entries[axis][e], axis) for axis in axes) / metric for e in range(len(across))]
    rests = [expand(own.residual) - part for own, part in zip(equations, spread)]
    pairs = [(rest.diff(s), part.diff(s)) for rest, part in zip(rests, spread) for s in _second(rest)]
    if not _vanish([pair for pair in pairs if pair[0] != 0], tables, box):
        return None
    sources = [rest.xreplace(dict.fromkeys(_second(rest), sympy.S.Zero)) for rest in rests]
    parts = [Equation(part, own.key) for row in (sources, *entries) for part, own in zip(row, equations)]
    return Divergence(Form(parts, tables), Formula([metric]))


def _second(expression: Expr) -> list[Expr]:
    return [symbol for symbol in symbols_of(expression, "unknown") if sum(decode(symbol)[1].orders) > 1]


def _vanish(pairs: list[tuple[Expr, Expr]], tables: Sequence[Table], box: np.ndarray) -> bool:
    """Whether the first of each pair is rounding beside the second. To expand them symbolically could take long."""
    if not pairs:
        return True
    formula, random = Formula([own for pair in pairs for own in pair], tables), np.random.default_rng(0)
    jets = {jet: random.uniform(0.01, 0.1, _PROBES) for jet in formula.jets}
    known = {jet: random.uniform(0.5, 1, _PROBES) for jet in formula.tabled}
    at = Inputs(
        random.uniform(box[0], box[1], (_PROBES, box.shape[1])),
        None,
        random.integers(2**62, size=_PROBES),
        jets,
        {},
        known,
    )
    left, whole = np.abs(formula(at)).reshape(len(pairs), 2, -1).swapaxes(0, 1)
    return bool(np.isfinite(left).any(axis=1).all() and not (left > 1e-9 * whole).any())
