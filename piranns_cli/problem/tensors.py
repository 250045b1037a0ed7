"""The algebra of vectors and matrices. A matrix is a vector of its rows."""

import sympy

from piranns_cli.errors import InputError
from piranns_cli.problem.operations import FUNCTIONS, Value, add, as_scalar, each, power, scale
from piranns_cli.problem.symbols import Expr, complex_parts


def entries(value: Value) -> list[Expr]:
    return [own for entry in value for own in entries(entry)] if isinstance(value, tuple) else [as_scalar(value)]


def shape(value: Value) -> tuple[int, ...]:
    if not isinstance(value, tuple):
        return ()
    if len(rows := set(map(shape, value))) > 1:
        raise InputError("the rows of a matrix differ in length", "Write it as in [[1, 0], [0, 1]].")
    return len(value), *next(iter(rows), ())


def entry(value: Value, indices: list[Value]) -> Value:
    for index in map(as_scalar, indices):
        if not isinstance(value, tuple):
            raise InputError("a number has no entries", "Only a vector or a matrix has, as in U[0] and S[0, 1].")
        if not (index.is_Integer and 0 <= index < len(value)):
            remedy = f"Give a whole number from 0 to {len(value) - 1}: entries are counted from zero."
            raise InputError(f"a vector of {len(value)} entries has no entry {index}", remedy)
        value = value[int(index)]
    return value


def identity(size: int) -> Value:
    return tuple(tuple(sympy.Integer(i == j) for j in range(size)) for i in range(size))


def dot(a: Value, b: Value) -> Value:
    """The sum over the last index of a and the first of b."""
    if not (shape(a) and shape(b) and shape(a)[-1] == len(b) > 0):
        raise InputError("dot needs two vectors or matrices of one size", "Write it as in dot([1, 2], grad(u)).")
    if len(shape(a)) > 1:
        return tuple(dot(row, b) for row in a)
    return add(*(scale(row, as_scalar(factor)) for factor, row in zip(a, b)))


def ddot(a: Value, b: Value) -> Expr:
    if not (len(shape(a)) == 2 and shape(a) == shape(b)):
        raise InputError("ddot needs two matrices of one size", "Write it as in ddot(S, grad(U)). Vectors take dot.")
    return add(*(x * y for x, y in zip(entries(a), entries(b))))


def transpose(matrix: Value) -> Value:
    if len(shape(matrix)) != 2:
        raise InputError("only a matrix can be transposed", "Write it as in transpose(grad(U)).")
    return tuple(zip(*matrix))


def _square(matrix: Value, name: str) -> Value:
    if len(size := shape(matrix)) != 2 or not 0 < size[0] == size[1] <= 3:
        raise InputError(f"{name} needs a square matrix of up to three rows", f"Write it as in {name}(grad(U)).")
    return each(as_scalar, matrix)


def sym(matrix: Value) -> Value:
    return scale(add(_square(matrix, "sym"), transpose(matrix)), sympy.S.Half)


def trace(matrix: Value) -> Expr:
    return add(*(row[i] for i, row in enumerate(_square(matrix, "trace"))))


def _cofactor(matrix: Value, i: int, j: int) -> Expr:
    minor = tuple(row[:j] + row[j + 1 :] for row in matrix[:i] + matrix[i + 1 :])
    return (-1) ** (i + j) * det(minor) if minor else sympy.S.One


def det(matrix: Value) -> Expr:
    matrix = _square(matrix, "det")
    return add(*(own * _cofactor(matrix, 0, j) for j, own in enumerate(matrix[0])))


def inv(matrix: Value) -> Value:
    """By Cramer's rule."""
    matrix, size = _square(matrix, "inv"), range(len(matrix))
    return scale(tuple(tuple(_cofactor(matrix, j, i) for j in size) for i in size), 1 / det(matrix))


def norm(value: Value) -> Expr:
    """The root of the sum of the squares of all entries."""
    squares = [power(part, sympy.Integer(2)) for own in entries(value) for part in complex_parts(own)]
    return FUNCTIONS["sqrt"][1](add(*squares))


def axial(matrix: Value) -> Value:
    """The vector with the entries e_ijk M_jk."""
    return tuple(matrix[j][k] - matrix[k][j] for j, k in ((1, 2), (2, 0), (0, 1)))


OF_A_MATRIX = {"transpose": transpose, "sym": sym, "trace": trace, "det": det, "inv": inv, "norm": norm}
