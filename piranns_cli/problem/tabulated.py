"""Functions of one argument that are given by rows of a table, such as a material's curve."""

from functools import cache

import numpy as np
import sympy

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.problem.symbols import Expr, Tabulated, is_complex

_MOST_BENDS = 24  # rows that a march watches for between its stages


class Curve:
    """Piecewise linear, or PCHIP: cubic, with a continuous slope and no overshoot. Beyond its ends it is straight."""

    def __init__(self, name: str, arguments: Array, values: Array, interpolation: str):
        from scipy.interpolate import PchipInterpolator, PPoly

        self.name, self.knots, slopes = name, arguments, np.diff(values) / np.diff(arguments)
        pieces = np.array([0 * slopes, 0 * slopes, slopes, values[:-1]])
        self._straight = interpolation == "linear"
        pieces = pieces if self._straight else PchipInterpolator(arguments, values).c
        (first, last), span = PPoly(pieces, arguments)(arguments[[0, -1]], 1), np.ptp(arguments)
        pieces = np.column_stack([[0, 0, first, values[0] - span * first], pieces, [0, 0, last, values[-1]]])
        self._spline = PPoly(pieces, np.concatenate([[arguments[0] - span], arguments, [arguments[-1] + span]]))
        self.bends = arguments[1:-1][np.argsort(-np.abs(np.diff(slopes)))[:_MOST_BENDS]]
        self._function = cache(self._derivative)

    def __call__(self, argument: Expr) -> Expr:
        if is_complex(argument):
            raise InputError(f"the curve {self.name} takes a real argument", "Give it abs(...), re(...) or im(...).")
        return self._function(0)(argument) if argument.free_symbols else sympy.Rational(self._at(argument))

    def _at(self, constant: Expr) -> float:
        return float(self._spline(float(constant)))

    def _derivative(self, order: int) -> type:
        members = {
            "curve": self,
            "jumps": order > 0 and self._straight,
            "level": staticmethod(lambda argument: self._spline(argument, order)),
            "fdiff": lambda node, _=1: self._function(order + 1)(node.args[0]),
        }
        return type(self.name + "'" * order, (Tabulated,), members)
