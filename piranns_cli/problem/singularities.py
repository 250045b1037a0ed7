"""Where expressions jump or blow up."""

from collections.abc import Callable, Iterator

import numpy as np
import sympy

from piranns_cli.arrays import Array
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.regions import LevelSet
from piranns_cli.problem.symbols import Expr, Negative, Partial, Where, coordinate, decode, is_complex, symbols_of


def _across(expression: Expr, level: Expr, offsets: list[float], scales: tuple[int, int]) -> Array:
    """(offsets, crossings): values beside the zeros of `level`, on random lines through the space of all symbols."""
    free = {symbol: coordinate(i) for i, symbol in enumerate(sorted(expression.free_symbols, key=decode))}
    random = np.random.default_rng(0)
    starts, ends = random.normal(size=(2, 200, len(free))) * 10 ** random.uniform(*scales, (200, 1))
    line, fraction = LevelSet(level.xreplace(free), len(free)).crossings(starts, ends)
    around = starts[line] + (fraction + np.array(offsets)[:, None])[:, :, None] * (ends - starts)[line]
    return Formula([expression.xreplace(free)])(Inputs(around.reshape(-1, len(free)))).reshape(len(offsets), -1)


def differentiates_a_free_jump(residual: Expr) -> bool:
    """The derivative of a jump whose place depends on the solution is a delta function, which no element can hold."""
    return any(jumps(expand(derivative.args[0]), is_free) for derivative in residual.atoms(Partial))


def is_free(level: Expr) -> bool:
    return bool(symbols_of(level, "unknown", "table"))


def jumps(expression: Expr, chosen: Callable[[Expr], bool]) -> bool:
    """Whether it does at a `chosen` level of its comparisons.

    A jump is as large between near points as between far ones, so abs and max pass, being continuous.
    """
    for level in filter(chosen, (node.args[0] for node in expression.atoms(Negative))):
        far, near, near_, far_ = _across(expression, level, [-1e-7, -1e-12, 1e-12, 1e-7], (-6, 9))
        with np.errstate(invalid="ignore"):
            if (np.abs(near_ - near) > 0.5 * np.abs(far_ - far) + 1e-10 * np.abs(near)).any():
                return True
    return False


def is_removable(expression: Expr, argument: Expr) -> bool:
    """Whether the expression stays finite through the zeros of a denominator, as u/(1 - exp(-u)) does."""
    values = _across(expression, argument, [-1e-5, 1e-5, 2e-5, 1e-3, 2e-3], (-2, 3))
    values = values[:, np.isfinite(values[1:]).all(axis=0) | np.isfinite(values[0])]
    with np.errstate(invalid="ignore"):
        calm = np.isfinite(values[0]) & (np.abs(values[2] - values[1]) < 0.1 * np.abs(values[4] - values[3]))
    return bool(calm.size) and calm.mean() > 0.9


def singular_arguments(expression: Expr, roots: bool = True) -> Iterator[Expr]:
    """The real expressions at whose zeros it has a pole, a logarithm or, with `roots`, a root."""
    powers = expression.atoms(sympy.Pow)
    found = [power.base for power in powers if not (power.exp.is_positive and (power.exp.is_Integer or not roots))]
    found += [node.args[0] for node in expression.atoms(sympy.log)]
    found += [sympy.cos(node.args[0]) for node in expression.atoms(sympy.tan)]
    return (argument for argument in found if argument.free_symbols and not is_complex(argument))


def positional(expression: Expr) -> bool:
    """Whether it depends on the coordinates, and on nothing else."""
    return bool(expression.free_symbols) and expression.free_symbols == set(symbols_of(expression, "coordinate"))


def always_positive(expression: Expr) -> bool:
    """Whether its form shows it to be, as that of 1 + u^2 does."""
    return bool(expression.xreplace({s: sympy.Dummy(real=True) for s in symbols_of(expression, "unknown")}).is_positive)


def continued_by_zero(expression: Expr, arguments: set[Expr]) -> Expr:
    """With the roots of these arguments zero where the arguments are negative."""
    powers = [power for power in expression.atoms(sympy.Pow) if power.base in arguments and not power.exp.is_Integer]
    return expression.xreplace({power: Where(Negative(-power.base), power, 0) for power in powers})
