"""Jumps whose place depends on the solution. Their derivatives are delta functions, which no element can hold."""

import numpy as np

from piranns_cli.problem.calculus import expand
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.regions import LevelSet
from piranns_cli.problem.symbols import Expr, Negative, Partial, coordinate, decode, symbols_of

_OFFSETS = np.array([-1e-7, -1e-12, 1e-12, 1e-7])  # a jump is as large between the inner two as between the outer


def differentiates_a_free_jump(residual: Expr) -> bool:
    return any(_jumps(expand(derivative.args[0])) for derivative in residual.atoms(Partial))


def _jumps(expression: Expr) -> bool:
    """Tried on random lines through the space of all its symbols, so that abs and max pass, being continuous."""
    levels = [node.args[0] for node in expression.atoms(Negative) if symbols_of(node, "unknown", "table")]
    free = {symbol: coordinate(i) for i, symbol in enumerate(sorted(expression.free_symbols, key=decode))}
    random = np.random.default_rng(0)
    for level in levels:
        surface, formula = LevelSet(level.xreplace(free), len(free)), Formula([expression.xreplace(free)])
        starts, ends = random.normal(size=(2, 200, len(free))) * 10 ** random.uniform(-6, 9, (200, 1))
        line, fraction = surface.crossings(starts, ends)
        around = starts[line] + (fraction + _OFFSETS[:, None])[:, :, None] * (ends - starts)[line]
        values = formula(Inputs(around.reshape(-1, len(free)))).reshape(len(_OFFSETS), -1)
        with np.errstate(invalid="ignore"):
            if (np.abs(values[2] - values[1]) > 0.5 * np.abs(values[3] - values[0]) + 1e-10 * np.abs(values[1])).any():
                return True
    return False
