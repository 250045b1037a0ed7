"""`find`, `constraints` and `data`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import sympy

from piranns_cli.config.equations import without
from piranns_cli.config.geometry import constant, constants_of
from piranns_cli.config.moving import moving_ends
from piranns_cli.config.outputs import as_output
from piranns_cli.config.schema import FoundSettings, Settings
from piranns_cli.config.source import SIGMA, Columns, measurable
from piranns_cli.config.stand_ins import StandIns
from piranns_cli.errors import InAShape, InputError, Key, at_key, suggest
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.formula import Formula, rebound
from piranns_cli.problem.found import Data, Driven, Found, Series, replaced
from piranns_cli.problem.language import Scope
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.reductions import Reductions
from piranns_cli.problem.symbols import Expr, Negative, complex_parts, decode, is_complex, sampled, symbols_of


class Finder:
    """Reads them in the order in which a problem is built."""

    def __init__(self, settings: Settings, scope: Scope):
        self.settings, self.scope, self._constrained = settings, scope, Outputs({})
        self._stated, self._constraints = dict[str, tuple[float, float, float]](), dict[str, Expr]()
        self._starts, self._keys = list[Equation](), list[Key]()
        self.stand_ins, self.ends = StandIns(scope), moving_ends(settings, scope.axes)

    def declare(self) -> dict[str, Expr]:
        """What each name stands for."""
        settings, scope, meanings = self.settings, self.scope, {}
        in_time = [name for name, own in settings.find.items() if own.over == ["t"] and name not in self.ends]
        # Those that constraints fix, rather than the data.
        text = " ".join([*(settings.constraints or ()), *(settings.initial or settings.final or ())])
        driven = self.ends + sorted(in_time, key=lambda name: name not in text)[: len(settings.constraints or ())]
        for name, own in settings.find.items():
            with at_key("find", name):
                for axis in (axis for axis in own.over if axis not in scope.axes):
                    raise InputError(f"'{axis}' is not an axis of the domain", suggest(axis, scope.axes))
                axes, orders = sorted(set(map(scope.axes.index, own.over))), (0,) * len(scope.axes)
                symbol = sampled("table" if axes else "found", len(scope.tables), orders)
                guess, low, high = self._stated[name] = guess_and_bounds(settings, own, required=name not in driven)
                place = name, len(scope.tables), axes, [scope.axes[a] for a in axes]
                bounded = bool(axes and np.isfinite([low, high]).any())
                scope.tables.append(Driven(*place) if name in driven else Series(*place, transformed=bounded))
                if bounded and name not in driven:
                    symbol = _within(symbol, guess, low, high)
                elif name in driven and np.isfinite([low, high]).any():
                    raise InputError("a function that a constraint fixes can have no bounds", "Remove min and max.")
                meanings[name] = symbol
        return meanings

    def take_starts(self, equations: list[Equation]) -> list[Equation]:
        """The initial conditions of the unknowns. It keeps those of the driven functions."""
        self._starts = [equation for equation in equations if not symbols_of(equation.residual, "unknown")]
        return [equation for equation in equations if equation not in self._starts]

    def read_constraints(self) -> None:
        for index, text in enumerate(self.settings.constraints or ()):
            with at_key("constraints", index):
                for part in (p for residual in self.scope.residuals(text) for p in complex_parts(residual) if p != 0):
                    if not symbols_of(expression := as_output(self.scope, part), "reduced", "found", "table"):
                        raise InputError("nothing in it is unknown", "Write it as in integral(u) = 1.")
                    if self.scope.reductions.running(self.scope.reductions.unfolded(expression)):
                        remedy = "Constrain its operand at each time, or fit a reading of it under 'data'."
                        raise InputError("a constraint cannot hold a reduction over time", remedy)
                    self.constrain(Equation(expression, ("constraints", index)))
        for table, constraint in zip(self.stand_ins.tables, self.stand_ins.constraints):
            self._stated[table.name] = 1.0, -np.inf, np.inf
            self.constrain(constraint)
        self._starts += self.stand_ins.starts

    def constrain(self, equation: Equation) -> None:
        self._constraints[str(len(self._keys))] = equation.residual
        self._keys.append(equation.key)

    def constrained(self, flags: dict[Expr, Expr]) -> set[int]:
        """The components whose level a constraint sees."""
        self._constrained = Outputs(self._constraints, self.scope.reductions, flags, self.scope.tables)
        return {jet.source for own in self._constrained.reducers.values() for jet in own.jets if not any(jet.orders)}

    def finish(
        self, domain: Domain, equations: Iterable[Equation], flags: dict[Expr, Expr], columns: Columns, events: Expr
    ) -> Found:
        """It also completes the scope's tables. `events` are the conditions of switches, which may use a number."""
        tables, residuals = self.scope.tables, [Equation(expand(residual), key) for residual, key in equations]
        for residual, key in residuals:
            if any(symbols_of(n, "found") and symbols_of(n, "coordinate") for n in residual.atoms(Negative)):
                remedy = "Smooth the jump, as in tanh((x - a)/0.01)."
                raise InAShape("the place of a jump depends on the solution or on what is followed", remedy, key=key)
        data = self._data(domain, flags, columns) if columns else None
        others = [*self._constraints.values(), *(start.residual for start in self._starts)]
        others += [own.value.expressions[0] for own in self._constrained.reducers.values()]
        others += [e for own in self._constrained.reducers.values() for e in own.point.expressions]
        for measured in data.formulas if data else ():
            stated = measured.values if isinstance(measured, Outputs) else measured
            others.append(self.scope.reductions.unfolded(stated.expressions[0]))
        others = sympy.flatten([*others, self.scope.reductions.unfolded(events)], cls=sympy.Tuple)
        every, guesses, bounds, affine = [*(residual for residual, _ in residuals), *others], [], [], []
        series, driven = list[Series](), list[Driven]()
        for own in [own for own in tables if isinstance(own, Series | Driven) and own.name in self._stated]:
            symbols = {s for e in every for s in symbols_of(e, "found", "table") if decode(s)[1].source == own.source}
            if not symbols:
                raise InputError(f"nothing depends on '{own.name}'", "Use it, or remove it.", key=("find", own.name))
            if isinstance(own, Driven):
                driven.append(self._started(own, max(decode(symbol)[1].orders[-1] for symbol in symbols)))
                continue
            (guess, *ends), count = self._stated[own.name], len(own.exponents)
            guesses += [guess * (not own.transformed)] + [0] * (count - 1)
            box = {"low": domain.low[own.axes], "extent": domain.extent[own.axes]}
            series.append(rebound(own, coefficients=np.array(guesses[-count:], float), **box))
            bounds += [(-np.inf, np.inf) if own.axes else ends] * count
            slopes = sympy.Tuple(*(e.diff(symbol) for e in every for symbol in symbols))
            affine += [not (symbols_of(slopes, "unknown", "found", "reduced") or slopes.has(*symbols))] * count
        tables[:] = replaced(tables, [*series, *driven])
        numbers = np.array(guesses, float), np.reshape(bounds, (-1, 2)).T, np.array(affine, bool)
        found = Found(
            series, driven, self._constrained, data, *numbers, np.zeros((0, 1 + domain.dimension)), keys=self._keys
        )
        for _, key in self._starts:
            raise InputError("the equation does not contain an unknown", "Check it against 'unknowns'.", key=key)
        self._check_counts(found, domain)
        return found

    def _started(self, own: Driven, order: int) -> Driven:
        values, index = [], own.source
        for derived in range(order):
            symbol = sampled("table", index, (0,) * own.axes[0] + (derived,))
            stated = [
                e
                for e in self._starts
                if symbols_of(e.residual, "table") == [symbol] and e.residual.diff(symbol).is_number
            ]
            if not stated:
                name = f"dt({own.name})" if derived else own.name
                raise InputError(
                    f"the time derivatives of {own.name} need its start",
                    f"Under 'initial', give {name} = ...",
                    key=("find", own.name),
                )
            self._starts.remove(stated[0])
            values.append(as_output(self.scope, -stated[0].residual.subs(symbol, 0) / stated[0].residual.diff(symbol)))
        start = Formula(values or [sympy.Float(self._stated[own.name][0])], self.scope.tables)
        return replace(own, order=order, start=start)

    def _check_counts(self, found: Found, domain: Domain) -> None:
        count = len(found.constraints)
        names, numbers = [own.name for own in found.series], sum(not own.axes for own in found.series)
        if domain.time is not None and count != len(found.driven):
            cause = f"in time each constraint fixes one function of t, and there are {count} for {len(found.driven)}"
            raise InputError(cause, "Add one under 'find', as in 'G: {over: [t]}'.", key=("constraints",))
        free = numbers - count * (domain.time is None)
        if found.data and not names:
            raise InputError(
                "nothing is left to fit to it",
                "Add a number under 'find'. To compare only, use 'reference'.",
                key=("data",),
            )
        if found.data and len(found.data.values) < free + 3 * (len(names) - numbers):
            cause = f"there are {len(found.data.values)} readings, which is too few for {', '.join(names)}"
            raise InputError(cause, "Add readings, or give some of those a value under 'define'.", key=("data",))
        if not found.data and (free > 0 or len(names) > numbers):
            cause = (
                f"there are too few constraints for {', '.join(names)}: {count * (domain.time is None)}, and no data"
            )
            remedy = "Add one for each number under 'constraints', or readings under 'data'."
            raise InputError(
                cause,
                remedy if domain.time is None and len(names) == numbers else "Add readings under 'data'.",
                key=("find",),
            )

    def _data(self, domain: Domain, flags: dict[Expr, Expr], columns: Columns) -> Data:
        with at_key("data"):
            names = [
                name
                for name in columns
                if name not in domain.axes and not (name.endswith(SIGMA) and name.removesuffix(SIGMA) in columns)
            ]
            formulas = [self._measured(name, flags) for name in names]
            local = np.array([isinstance(own, Formula) for own in formulas])
            for axis in (axis for axis in domain.axes if axis not in columns and local.any()):
                raise InputError(f"there is no column '{axis}'", f"Add it: {names[local.argmax()]} varies along it.")
            nowhere = np.full(len(columns[names[0]]), np.nan)
            points = np.column_stack([columns.get(axis, nowhere) for axis in domain.axes])
            given = np.array([np.isfinite(columns[name]) for name in names]).reshape(len(names), -1)
            column, row = np.nonzero(given)
            for name in (name for name, own in zip(names, given) if not own.any()):
                raise InputError(f"the column '{name}' is empty", "Remove it.")
            placed, space = points[row], slice(domain.time)
            placed[~local[column], space] = domain.low[space]
            if not len(row) or np.isnan(placed).any():
                raise InputError(
                    "a reading lacks a coordinate" if len(row) else "it has no readings",
                    "Give a column for each axis, and one for what was measured.",
                )
            outside = domain.outside(np.unique(placed[local[column] & (not self.ends)], axis=0))
            beyond = np.abs(placed - np.clip(placed, domain.low, domain.high))[:, -1] > domain.slack[-1]
            if len(outside := outside if len(outside) else placed[beyond]):
                cause = f"{len(outside)} readings are outside the domain, as at {domain.describe(outside[0])}"
                raise InputError(cause, "Check their units, or remove them.")
            values = np.array([columns[name] for name in names])[column, row]
            sigmas = np.array([columns.get(name + SIGMA, np.nan * points[:, 0]) for name in names])[column, row]
            stated = np.array([name + SIGMA in columns for name in names])[column]
            if (bad := stated & ~(sigmas > 0)).any():
                cause = f"'{names[column[bad][0]]}{SIGMA}' is not positive at {domain.describe(points[row[bad][0]])}"
                raise InputError(cause, "Give every reading a standard deviation, or remove that column.")
            return Data(names, formulas, placed, column, values, sigmas)

    def _measured(self, name: str, flags: dict[Expr, Expr]) -> Formula | Outputs:
        known, stem = measurable(self.settings), name[:-3]
        reductions = self.scope.reductions
        value = without(self.scope.scalar(name if name in known else f"{name[-2:]}({stem})"), allowed=Reductions)
        if is_complex(value):
            raise InputError(f"'{name}' is complex", f"Give the columns {name}_re and {name}_im.")
        if symbols_of(value, "reduced") or not reductions.is_spatial(value):
            return Outputs({name: reductions.number(value)}, reductions, flags, self.scope.tables)
        value = value.xreplace(flags)
        return Formula([value, *map(value.diff, symbols_of(value, "unknown"))], self.scope.tables)


def guess_and_bounds(settings: Settings, own: FoundSettings, required: bool) -> tuple[float, float, float]:
    scope = constants_of(settings)
    low, high = (constant(scope, text) if text else sign * np.inf for text, sign in ((own.min, -1), (own.max, 1)))
    if own.guess is None and required:
        raise InputError("it has no guess", "Give one, as in {guess: 5, min: 0}; within ten times is near enough.")
    guess = constant(scope, own.guess or "0")
    if not (low < guess < high if own.over else low <= guess <= high and low < high):
        raise InputError(f"the guess {guess:g} is not between min and max", "Move it inside.")
    return guess, low, high


def _within(series: Expr, guess: float, low: float, high: float) -> Expr:
    """A function of a series that stays between the bounds, and is the guess where the series is zero."""
    start, ends = sympy.Rational(guess), [sympy.Rational(end) for end in (low, high) if np.isfinite(end)]
    if len(ends) == 1:
        return ends[0] + (start - ends[0]) * sympy.exp(series)
    return ends[0] + (ends[1] - ends[0]) / (1 + (ends[1] - start) / (start - ends[0]) * sympy.exp(-series))
