"""What `integral`, `mean`, `maximum`, `minimum` and `at` mean."""

from collections.abc import Callable, Sequence

import sympy

from piranns_cli.errors import InputError, suggest
from piranns_cli.problem.calculus import derivative, expand
from piranns_cli.problem.coordinates import Frame
from piranns_cli.problem.operations import Value, as_scalar, each
from piranns_cli.problem.outputs import AT, INTEGRAL, MAXIMUM, Reduction
from piranns_cli.problem.singularities import jumps
from piranns_cli.problem.symbols import (
    Delta,
    Expr,
    Jump,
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

    def __init__(self, axes: tuple[str, ...], frame: Frame, regions: Sequence[str], tables: Sequence[Table]):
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

    def _over_space(self, name: str, operand: Expr, piece: str) -> Expr:
        if symbols_of(operand, "normal") and not piece:
            remedy = f"Name a piece of it, as in {name}(..., all)."
            raise InputError("dn, nx, ny and nz have a meaning only on the boundary", remedy)
        if name != "integral" and "t" in self.axes and operand.free_symbols and not self.is_spatial(operand):
            remedy = "It runs over space, and not over time. `piranns eval` gives an output's whole curve."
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
