"""Dense kernels on C-ordered arrays. For complex ones, read ^T as the conjugate transpose.

SciPy's own wrappers hold the interpreter's lock, so that two threads are no faster than one. These
call the same routines through the function pointers that SciPy publishes for Cython. If those are not as expected,
the wrappers serve.
"""

import ctypes
import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use, and the check of a linear problem needs none

from piranns_cli.arrays import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# SciPy's integers have 32 bits or 64. Where the low bytes come first, a pointer to 64 serves for both.
_INTEGER = ctypes.c_int64
_BLOCK = 16  # columns that Householder's QR takes at a time
_ONE, _MINUS_ONE = (ctypes.c_double * 2)(1, 0), (ctypes.c_double * 2)(-1, 0)  # real or complex


class _Routines(NamedTuple):
    potrf: Any
    syrk: Any
    trsm: Any
    tpqrt: Any
    tpmqrt: Any


@cache
def _direct(char: str) -> _Routines | None:
    """For arrays whose type has this character; None if the wrappers must serve."""
    from scipy.linalg import cython_blas, cython_lapack

    kind, syrk = {"d": ("d", "dsyrk"), "D": ("z", "zherk")}[char]
    routines = _Routines(
        _routine(cython_lapack, f"{kind}potrf", 5),
        _routine(cython_blas, syrk, 10),
        _routine(cython_blas, f"{kind}trsm", 11),
        _routine(cython_lapack, f"{kind}tpqrt", 12),
        _routine(cython_lapack, f"{kind}tpmqrt", 17),
    )
    return routines if sys.byteorder == "little" and all(routines) else None


def _routine(module: Any, name: str, arguments: int) -> Any:
    """None unless its signature is that of so many pointers."""
    capsule = getattr(module, "__pyx_capi__", {}).get(name)
    signature = _capsule_name(capsule) if capsule else b""
    if not (signature.startswith(b"void (") and signature.count(b"*") == signature.count(b",") + 1 == arguments):
        return None
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_capsule_pointer(capsule, signature))


@cache
def _trsv(char: str) -> Any:
    return {"d": scipy.linalg.blas.dtrsv, "D": scipy.linalg.blas.ztrsv}[char]


@cache
def _int(value: int) -> Any:
    return ctypes.byref(_INTEGER(value))


def _data(array: Any) -> Any:
    return ctypes.byref(ctypes.c_double.from_buffer(array))  # refuses an array that is not C-contiguous


def cholesky(matrix: Array) -> bool:
    """Overwrite the upper triangle with U, where U^T U is the matrix. False if that is not positive definite."""
    if not (direct := _direct(matrix.dtype.char)):
        matrix[:], failed = scipy.linalg.get_lapack_funcs("potrf", [matrix])(matrix)
        return not failed
    n, info = _int(len(matrix)), _INTEGER()
    direct.potrf(b"L", n, _data(matrix), n, ctypes.byref(info))
    return info.value == 0


def add_gram(target: Array, rows: Array, sign: int = 1) -> None:
    """Add rows^T rows, times the sign, to the upper triangle of `target`."""
    if not (direct := _direct(rows.dtype.char)):
        target += sign * np.triu(rows.conj().T @ rows)
    elif rows.size:
        n = _int(len(target))
        direct.syrk(
            b"L", b"N", n, _int(len(rows)), _ONE if sign > 0 else _MINUS_ONE, _data(rows), n, _ONE, _data(target), n
        )


def gram(rows: Array) -> Array:
    """The upper triangle of rows^T rows."""
    target = np.zeros((rows.shape[1],) * 2, rows.dtype)
    add_gram(target, rows)
    return target


def divide_rows(rows: Array, upper: Array, transposed: bool = False) -> None:
    """rows <- rows U^-1, or rows U^-T. A single row may be a vector, and takes half the time by its own routine."""
    if rows.size == len(upper) > 0:
        row = rows if rows.ndim == 1 else rows[0]
        # By position, which is faster: incx, offx, lower, trans, diag, overwrite_x.
        if (solved := _trsv(upper.dtype.char)(upper.T, row, 1, 0, 1, 2 * transposed, 0, 1)) is not row:
            row[:] = solved
    elif not (direct := _direct(rows.dtype.char)):
        solved = scipy.linalg.solve_triangular(upper, rows.conj().T, "N" if transposed else "C", check_finite=False)
        rows[:] = solved.conj().T
    elif rows.size:
        n, m, operation = _int(len(upper)), _int(len(rows)), b"C" if transposed else b"N"
        direct.trsm(b"L", b"L", operation, b"N", n, m, _ONE, _data(upper), n, _data(rows), n)


def divide_columns(upper: Array, columns: Array, transposed: bool = True) -> None:
    """columns <- U^-T columns, or U^-1 columns."""
    if not (direct := _direct(columns.dtype.char)):
        columns[:] = scipy.linalg.solve_triangular(upper, columns, "C" if transposed else "N", check_finite=False)
    elif columns.size:
        n, m, operation = _int(len(upper)), _int(columns.shape[1]), b"C" if transposed else b"N"
        direct.trsm(b"R", b"L", operation, b"N", m, n, _ONE, _data(upper), n, _data(columns), m)


class Householder:
    """Q R of a triangle above real rows. It overwrites the triangle, which is held transposed, with R."""

    def __init__(self, lower: Array, rows: Array):
        (m, n), self._info = rows.shape, ctypes.byref(_INTEGER())
        if not (direct := _direct("d")):
            self._orthonormal, lower.T[:] = np.linalg.qr(np.vstack([lower.T, rows]))
            return
        block, self._reflectors = min(_BLOCK, n), np.array(rows.T, order="C")
        self._factors, work = np.empty((n, block)), np.empty(block * n)
        direct.tpqrt(
            _int(m), _int(n), _int(0), _int(block), _data(lower), _int(n), *self._known(), _data(work), self._info
        )

    def _known(self) -> tuple[Any, ...]:
        reflectors, factors = self._reflectors, self._factors
        return _data(reflectors), _int(reflectors.shape[1]), _data(factors), _int(factors.shape[1])

    def last_rows(self, count: int) -> Array:
        """Of the thin Q.

        The reflections with the vectors [I; V] multiply to I - [I; V] T [I; V]^T, so these are rows of -V T.
        That is orthogonal only if T^-1 + T^-T = I + V^T V, which gives the triangle T.
        """
        if not _direct("d"):
            return self._orthonormal[len(self._orthonormal) - count :].copy()
        inverse = self._reflectors @ self._reflectors.T
        inverse.flat[:: len(inverse) + 1] = (1 + inverse.diagonal()) / 2
        rows = np.negative(self._reflectors.T[self._reflectors.shape[1] - count :], order="C")
        divide_rows(rows, inverse)
        return rows

    def project(self, vectors: Array) -> tuple[Array, Array]:
        """For vectors with an entry for each row: their parts along the thin Q, and the rest in some other basis."""
        if not (direct := _direct("d")):
            whole = np.pad(vectors, [(0, 0), (self._orthonormal.shape[1], 0)])
            return (top := whole @ self._orthonormal), whole - top @ self._orthonormal.T
        top, bottom = np.zeros((len(vectors), len(self._factors))), np.array(vectors, order="C")
        (count, n), m, block = top.shape, _int(bottom.shape[1]), self._factors.shape[1]
        sizes, work = (m, _int(count), _int(n), _int(0), _int(block)), np.empty(block * count)
        direct.tpmqrt(
            b"L", b"T", *sizes, *self._known(), _data(top), _int(n), _data(bottom), m, _data(work), self._info
        )
        return top, bottom


def triangle_of(matrix: Array) -> Array:
    """R of a QR factorisation."""
    if not (matrix.dtype == float and len(matrix) >= matrix.shape[1] > 0):
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    return qr(np.zeros(matrix.shape[1]), [matrix], 0)[0]


def qr(diagonal: Array, parts: list[Array], last: int) -> tuple[Array, Array]:
    """R of a diagonal matrix above real parts, and the `last` rows of the thin Q. Those are within the last part."""
    lower, rows = np.diag(diagonal), np.zeros((0, len(diagonal)))
    for part in filter(len, parts):
        factors = Householder(lower, part)
    if last:
        rows = factors.last_rows(last)
    return lower.T.copy(), rows
