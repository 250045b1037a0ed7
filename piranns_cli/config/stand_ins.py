"""Integrals and other outputs within equations.

Each is replaced by a found number, or in time by a driven function, with the constraint that it equals what it stands
for. So it borders the sparse system, as any constraint does, and never fills it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy

from piranns_cli.adapt.initial.samples import sample_space
from piranns_cli.adapt.time.start import initial_values
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError, Key
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.formula import Formula
from piranns_cli.problem.found import Driven, Series
from piranns_cli.problem.history import TOTAL
from piranns_cli.problem.language import Scope
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import Expr, Partial, Predicate, complex_parts, sampled, symbols_of
from piranns_cli.space.fields.field import fitted
from piranns_cli.space.fields.readings import read

_CANCELS = 1e-6  # of its terms: a value that only the fit of the first state keeps from zero
_ACCURACY = 1e-12  # an initial state may be scaled by one


class StandIns:
    def __init__(self, scope: Scope):
        self.scope, self._known = scope, dict[tuple[Expr, int], Expr]()
        self.tables: list[Series | Driven] = []
        self.constraints: list[Equation] = []  # one for each table
        self.starts: list[Equation] = []  # of the integrals over time
        self._meanings: dict[int, Equation] = {}  # of the others, by their places among the tables

    def lifted(self, residual: Expr, key: Key) -> Expr:
        reductions, totals = self.scope.reductions, {}
        for symbol, own in reductions.running(residual).items():
            if own.name != TOTAL:
                raise InputError(f"{own.name} over time cannot stand in an equation", "Use a switch under 'switches'.")
            totals[symbol] = self._stand_in(self._of_now(own.operand, key), key, order=1)
        inner = reductions.unfolded(sympy.Tuple(*symbols_of(residual, "reduced")))
        if key[0] in ("initial", "final") and symbols_of(inner, "unknown"):
            raise InputError("the start cannot hold an integral of an unknown", "Take it of the formula itself.")
        return self._replaced(residual.xreplace(totals), lambda own: self._stand_in(self._of_now(own, key), key))

    def _of_now(self, number: Expr, key: Key) -> Expr:
        """With stand-ins for its own integrals over time."""
        reductions = self.scope.reductions
        number = number.xreplace({symbol: self.lifted(symbol, key) for symbol in reductions.running(number)})
        if reductions.running(reductions.unfolded(number)):
            remedy = "Take it out of the integral, or add an unknown for it."
            raise InputError("in an equation, a reduction over time cannot stand within one over space", remedy)
        return number

    def _replaced(self, node: Expr, stand_in: Callable[[Expr], Expr]) -> Expr:
        """Sums, products and powers of reductions are taken whole, so that a mean costs one stand-in."""
        if not symbols_of(node, "reduced"):
            return node
        if self._is_plain(node):
            real, imaginary = (part and stand_in(part) for part in complex_parts(expand(node)))
            return real + sympy.I * imaginary
        if isinstance(node, Partial) and self.scope.axes[node.args[1]] == "t":  # their own rates are there already
            return self._replaced(expand(node), stand_in)
        plain = [own for own in node.args if self._is_plain(own)] if node.is_Add or node.is_Mul else []
        parts = [node.func(*plain), *(own for own in node.args if own not in plain)] if plain else node.args
        return node.func(*(self._replaced(own, stand_in) for own in parts))

    def _is_plain(self, node: Expr) -> bool:
        calls = [own for own in node.atoms(sympy.Function) if symbols_of(own, "reduced")]
        number = not (self.scope.reductions.is_spatial(node) or isinstance(node, Predicate))
        return number and not calls and bool(symbols_of(node, "reduced"))

    def _stand_in(self, meaning: Expr, key: Key, order: int = 0) -> Expr:
        """Its derivative in time of this `order` is the `meaning`."""
        if (meaning, order) not in self._known:
            axes, source = self.scope.axes, len(self.scope.tables)
            name, underived = f"the integral or output in '{key[0]}' ({source})", (0,) * len(axes)
            self.tables.append(Driven(name, source, [len(axes) - 1], ["t"]) if "t" in axes else Series(name, source))
            self.scope.tables.append(self.tables[-1])
            symbol = self._known[meaning, order] = sampled("found", source, underived)
            if order:
                self.starts.append(Equation(sampled("table", source, underived), key))
                symbol = sampled("table", source, (*underived[1:], order))
            else:
                self._meanings[source] = Equation(meaning, key)
            self.constraints.append(Equation(symbol - meaning, key))
        return self._known[meaning, order]

    def started(self, problem: Problem, flags: dict[Expr, Expr]) -> Problem:
        """With each at the value that it has on the initial state, or on the guess. That state may itself hold one."""
        if not self._meanings:
            return problem
        stated = {str(source): own.residual for source, own in self._meanings.items()}
        meanings, space = Outputs(stated, self.scope.reductions, flags, problem.tables), sample_space(problem.domain)
        for _ in range(1 + bool(problem.initial)):
            field, _ = fitted(space, space.fit(_first_state(problem, space.interior.inputs.points)))
            values, readings = read(
                meanings.given(problem.tables), problem.domain, field, np.array([problem.start]), _ACCURACY
            )
            sizes = readings.sizes(np.zeros(problem.components))
            values[np.abs(values[:, 0]) < _CANCELS * sizes] = 0
            problem = _at(
                problem, list(self._meanings), *np.nan_to_num([values[:, 0], sizes], nan=1, posinf=1, neginf=1)
            )
        for own, value in zip(self._meanings.values(), values[:, 0]):
            if not (np.isfinite(value) or problem.initial):
                raise InputError(
                    "an integral or output in it has no value at the start", "Give a 'guess'.", key=own.key
                )
        return problem


def _first_state(problem: Problem, points: Array) -> Array:
    if problem.steps:
        return np.asarray(initial_values(problem, points, problem.domain.zones(points))[0])
    return np.nan_to_num(problem.guess(points)) if problem.guess else np.zeros((problem.components, len(points)))


def _at(problem: Problem, sources: list[int], values: Array, sizes: Array) -> Problem:
    """A guess is also what a number is measured against, so it becomes the size of the number's terms."""
    found, known = problem.found, dict(zip(sources, np.column_stack([values, sizes]).tolist()))
    driven = [replace(own, start=Formula(known[own.source][:1])) for own in found.driven if own.source in known]
    pairs = [known.get(own.source, pair) for own, *pair in zip(found.owners, found.values, found.guesses)]
    starts, guesses = np.reshape(pairs, (-1, 2)).T
    return problem.with_functions(driven).with_values(starts, guesses=guesses)
