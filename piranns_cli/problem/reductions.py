"""What `integral`, `mean`, `maximum`, `minimum`, `at` and `first` mean."""

from collections.abc import Callable, Sequence

import sympy

from piranns_cli.errors import InputError, suggest
from piranns_cli.problem.calculus import derivative, expand
from piranns_cli.problem.coordinates import Frame
from piranns_cli.problem.history import FIRST, PEAK, TOTAL, Running
from piranns_cli.problem.operations import Value, as_condition, as_scalar, each
from piranns_cli.problem.outputs import AT, INTEGRAL, MAXIMUM, Reduction
from piranns_cli.problem.singularities import jumps
from piranns_cli.problem.symbols import (
    All,
    Delta,
    Expr,
    Jump,
    Negative,
    Not,
    Where,
    complex_parts,
    coordinate,
    decode,
    is_complex,
    sampled,
    symbols_of,
)
from piranns_cli.problem.tables import Table

OVER_SPACE = ("integral", "mean", "maximum", "minimum")
_NOWHERE = -(sympy.Integer(10) ** 100)  # the operand of a maximum where it does not exist


class Reductions(list[Reduction]):
    """All that a problem's expressions have used, in the order of their symbols."""

    def __init__(self, axes: tuple[str, ...], frame: Frame, regions: Sequence[str], tables: list[Table]):
        self._tables, self.rated = tables, False  # whether dt was taken of an integral
        self.axes, self.frame, self.space = axes, frame, [axis for axis in axes if axis != "t"]
        self.exists: Callable[[Expr], Expr] = lambda _: sympy.S.One  # where the unknowns of an expression do
        self.pieces = ["all", *(axis + side for axis in self.space for side in ("min", "max")), *regions]

    def over_space(self, name: str, value: Value, piece: str) -> Value:
        if not self.space:
            raise InputError(f"{name} runs over space, and there is no space axis", "Use the unknown by its name.")
        if piece and piece not in self.pieces:
            raise InputError(f"there is no piece '{piece}'", suggest(piece, self.pieces))
        return each(lambda entry: self._over_space(name, _operand(entry), piece), value)

    def over_time(self, name: str, value: Value) -> Value:
        if "t" not in self.axes:
            raise InputError(f"{name} over time needs the axis t", "Add 't: [start, end]' under 'domain'.")
        if name == FIRST:
            return self._running(FIRST, self.indicator(value))
        return each(lambda entry: self._over_time(name, self.number(_operand(entry))), value)

    def _over_time(self, name: str, operand: Expr) -> Expr:
        if name in ("integral", "mean"):
            real, imaginary = (part and self._running(TOTAL, part) for part in complex_parts(operand))
            return (real + sympy.I * imaginary) / (self._running(TOTAL, sympy.S.One) if name == "mean" else 1)
        if is_complex(operand):
            raise InputError(f"complex values have no {name}", "Take it of abs(...), re(...) or im(...).")
        sign = 1 if name == "maximum" else -1
        return sign * self._running(PEAK, sign * operand)

    def _running(self, kind: str, operand: Expr) -> Expr:
        known = [own.source for own in self._tables if isinstance(own, Running) and own.states(kind, operand)]
        if not known:
            self._tables.append(Running(kind, len(self._tables), [len(self.space)], ["t"], operand))
        return sampled("found", known[0] if known else len(self._tables) - 1, (0,) * len(self.axes))

    def running(self, expression: Expr) -> dict[Expr, Running]:
        """Its own reductions over time."""
        tables = {symbol: self._tables[decode(symbol)[1].source] for symbol in symbols_of(expression, "found")}
        return {symbol: table for symbol, table in tables.items() if isinstance(table, Running)}

    def unfolded(self, expression: Expr) -> Expr:
        """A tuple of it and of the operands and points of all the reductions that it rests on."""
        inner = [own.operand for own in self.running(expression).values()]
        for own in (self[decode(symbol)[1].source] for symbol in symbols_of(expression, "reduced")):
            inner += [own.operand, *own.point]
        return sympy.Tuple(expression, *map(self.unfolded, inner))

    def number(self, expression: Expr) -> Expr:
        """A single one at each time."""
        if not self.space and symbols_of(expression, "unknown"):
            return self._at(expression, ())
        if self.is_spatial(expression):
            remedy = "Reduce it with integral, mean, maximum, minimum or at, as in maximum(u)."
            raise InputError("it varies over space, and must be a single number", remedy)
        return expression

    def indicator(self, condition: Value) -> Expr:
        """One at the times when it holds, and zero at the others."""
        operand = _operand(as_condition(condition))
        for both in (own for own in operand.atoms(All) if symbols_of(own, "unknown", "reduced", "coordinate")):
            if any(Not(Negative(-own.args[0])) in both.args and Not(own) in both.args for own in both.atoms(Negative)):
                raise InputError("an equality holds for no length of time", "Write < or > in place of ==.")
        return self.number(operand)

    def _over_space(self, name: str, operand: Expr, piece: str) -> Expr:
        if symbols_of(operand, "normal") and not piece:
            remedy = f"Name a piece of it, as in {name}(..., all)."
            raise InputError("dn, nx, ny and nz have a meaning only on the boundary", remedy)
        if name != "integral" and "t" in self.axes and operand.free_symbols and not self.is_spatial(operand):
            remedy = f"To run over time, write {name}(..., t)."
            raise InputError(f"the operand of {name} is already a single number at each time", remedy)
        if name in ("integral", "mean"):
            metric = self.frame.area if piece else self.frame.volume
            total, size = (
                Reduction(INTEGRAL, Where(self.exists(operand), own * metric, 0), piece) for own in (operand, 1)
            )
            return self._symbol(total) / (self._symbol(size) if name == "mean" else 1)
        if is_complex(operand):
            raise InputError(f"complex values have no {name}", "Take it of abs(...), re(...) or im(...).")
        return self.extreme(name, operand, piece)

    def extreme(self, name: str, operand: Expr, piece: str = "") -> Expr:
        sign = 1 if name == "maximum" else -1
        if not self.space:
            return self._at(operand, ())
        return sign * self._symbol(Reduction(MAXIMUM, Where(self.exists(operand), sign * operand, _NOWHERE), piece))

    def _at(self, operand: Expr, point: tuple[Expr, ...]) -> Expr:
        """Where regions meet, only the sides count on which its unknowns exist."""
        exists = self.exists(operand)
        total = self._symbol(Reduction(AT, Where(exists, operand, 0), "", point))
        return total if exists == 1 else total / self._symbol(Reduction(AT, Where(exists, 1, 0), "", point))

    def at(self, value: Value, point: Value) -> Value:
        entries = tuple(map(as_scalar, point if isinstance(point, tuple) else (point,)))
        varying = [s for e in entries for s in symbols_of(e, "coordinate") if self.axes[decode(s)[1].source] != "t"]
        varying += [s for e in entries for s in symbols_of(e, "unknown", "normal") + [1] * is_complex(e)]
        if entries and not self.space:
            remedy = "Use the unknown by its name, for its last value. `piranns eval` gives it at any time."
            raise InputError("at takes a point in space, and there is no space axis", remedy)
        if len(entries) != len(self.space) or varying:
            cause = f"at needs a fixed point, with a real number for {' and '.join(self.space)}"
            raise InputError(cause, f"Write it as in at(u, [{', '.join(['0.5'] * len(self.space))}]).")
        entries = tuple(map(self.frame.moving.coordinate_of, entries)) if self.frame.moving else entries
        return each(lambda entry: self._at(_operand(entry), entries), value)

    def rate(self, expression: Expr) -> Expr:
        """What the reductions in an expression add to its derivative in time, on a domain that stands still."""
        total, time = sympy.S.Zero, len(self.axes) - 1
        for symbol in symbols_of(expression, "reduced"):
            own = self[decode(symbol)[1].source]
            if own.kind == MAXIMUM or any(entry.free_symbols for entry in own.point):
                raise InputError("dt cannot be taken of a maximum, or at a moving point", "Take it inside, of a field.")
            if own.kind == INTEGRAL and jumps(own.operand, self._moves):
                remedy = (
                    "Smooth the jump, as in (1 + tanh((u - 0.5)/0.01))/2, or read the slope off the output's curve."
                )
                raise InputError("dt cannot be taken of an integral whose operand has a jump that moves", remedy)
            self.rated |= own.kind == INTEGRAL
            inner = derivative(own.operand, time) + self.rate(own.operand)
            total += expand(expression).diff(symbol) * self._symbol(own._replace(operand=inner))
        for symbol, running in self.running(expression).items():
            if running.name != TOTAL:
                raise InputError(f"dt cannot be taken of {running.name} over time", "Take it inside.")
            total += expand(expression).diff(symbol) * running.operand
        return total

    def is_spatial(self, expression: Expr) -> bool:
        axes = {self.axes[decode(symbol)[1].source] for symbol in symbols_of(expression, "coordinate")}
        axes |= {axis for s in symbols_of(expression, "table") for axis in self._tables[decode(s)[1].source].labels}
        return bool(axes - {"t"} or symbols_of(expression, "unknown", "normal"))

    def _moves(self, level: Expr) -> bool:
        """Whether its zeros are a surface that may move."""
        tabled = [self._tables[decode(symbol)[1].source].labels for symbol in symbols_of(level, "table")]
        changes = symbols_of(level, "unknown", "reduced") or level.has(coordinate(len(self.axes) - 1))
        return self.is_spatial(level) and bool(changes or any("t" in labels for labels in tabled))

    def _symbol(self, reduction: Reduction) -> Expr:
        """A complex reduction is two real ones."""
        total = sympy.S.Zero
        for unit, part in zip((1, sympy.I), complex_parts(reduction.operand)):
            if part != 0:
                own = reduction._replace(operand=part)
                self.extend([own] * (own not in self))
                total += unit * sampled("reduced", self.index(own), ())
        return total


def _operand(value: Value) -> Expr:
    if (operand := as_scalar(value)).has(Delta, Jump):
        raise InputError("delta and jump have no meaning in an output", "Use at(e, POINT) for a value at a point.")
    return expand(operand)
