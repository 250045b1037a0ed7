"""Dense kernels on C-ordered arrays. For complex ones, read ^T as the conjugate transpose.

SciPy's own wrappers hold the interpreter's lock, so that two threads are no faster than one. These
call the same routines through the function pointers that SciPy publishes for Cython. If those are not as expected,
the wrappers serve.
"""

import ctypes
import sys
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import cython_blas, cython_lapack

from piranns_cli.arrays import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(module: Any, name: str, arguments: int) -> Any:
    """None unless its signature is that of so many pointers."""
    capsule = getattr(module, "__pyx_capi__", {}).get(name)
    signature = _capsule_name(capsule) if capsule else b""
    if not (signature.startswith(b"void (") and signature.count(b"*") == signature.count(b",") + 1 == arguments):
        return None
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_capsule_pointer(capsule, signature))


def _by_type(module: Any, real: str, complex_: str, arguments: int) -> dict[str, Any]:
    return {"d": _routine(module, real, arguments), "D": _routine(module, complex_, arguments)}


_potrf = _by_type(cython_lapack, "dpotrf", "zpotrf", 5)
_syrk, _trsm = _by_type(cython_blas, "dsyrk", "zherk", 10), _by_type(cython_blas, "dtrsm", "ztrsm", 11)
_tpqrt, _tpmqrt = _routine(cython_lapack, "dtpqrt", 12), _routine(cython_lapack, "dtpmqrt", 17)
# SciPy's integers have 32 bits or 64. Where the low bytes come first, a pointer to 64 serves for both.
_INTEGER = ctypes.c_int64
DIRECT = sys.byteorder == "little" and all([*_potrf.values(), *_syrk.values(), *_trsm.values(), _tpqrt, _tpmqrt])
_BLOCK = 24  # columns that Householder's QR takes at a time
_ONE = (ctypes.c_double * 2)(1, 0)  # real or complex


@cache
def _int(value: int) -> Any:
    return ctypes.byref(_INTEGER(value))


def _data(array: Any) -> Any:
    return ctypes.byref(ctypes.c_double.from_buffer(array))  # refuses an array that is not C-contiguous


def cholesky(matrix: Array) -> bool:
    """Overwrite the upper triangle with U, where U^T U is the matrix. False if that is not positive definite."""
    if not DIRECT:
        matrix[:], failed = linalg.get_lapack_funcs("potrf", [matrix])(matrix)
        return not failed
    n, info = _int(len(matrix)), _INTEGER()
    _potrf[matrix.dtype.char](b"L", n, _data(matrix), n, ctypes.byref(info))
    return info.value == 0


def add_gram(target: Array, rows: Array) -> None:
    """Add rows^T rows to the upper triangle of `target`."""
    if not DIRECT:
        target += np.triu(rows.conj().T @ rows)
    elif rows.size:
        n = _int(len(target))
        _syrk[rows.dtype.char](b"L", b"N", n, _int(len(rows)), _ONE, _data(rows), n, _ONE, _data(target), n)


def gram(rows: Array) -> Array:
    """The upper triangle of rows^T rows."""
    target = np.zeros((rows.shape[1],) * 2, rows.dtype)
    add_gram(target, rows)
    return target


def divide_rows(rows: Array, upper: Array, transposed: bool = False) -> None:
    """rows <- rows U^-1, or rows U^-T."""
    if not DIRECT:
        rows[:] = linalg.solve_triangular(upper, rows.conj().T, "N" if transposed else "C", check_finite=False).conj().T
    elif rows.size:
        n, m, operation = _int(len(upper)), _int(len(rows)), b"C" if transposed else b"N"
        _trsm[rows.dtype.char](b"L", b"L", operation, b"N", n, m, _ONE, _data(upper), n, _data(rows), n)


def divide_columns(upper: Array, columns: Array, transposed: bool = True) -> None:
    """columns <- U^-T columns, or U^-1 columns."""
    if not DIRECT:
        columns[:] = linalg.solve_triangular(upper, columns, "C" if transposed else "N", check_finite=False)
    elif columns.size:
        n, m, operation = _int(len(upper)), _int(columns.shape[1]), b"C" if transposed else b"N"
        _trsm[columns.dtype.char](b"R", b"L", operation, b"N", m, n, _ONE, _data(upper), n, _data(columns), m)


def _absorb(triangle: Array, rows: Array) -> tuple[Array, Array]:
    """R <- that of R above the rows, by Householder. Gives the reflectors and their blocks' factors. All transposed."""
    (m, n), info = rows.shape, ctypes.byref(_INTEGER())
    block, packed = min(_BLOCK, n), np.array(rows.T, order="C")
    factors, work = np.empty((n, block)), np.empty(block * n)
    matrices = _data(triangle), _int(n), _data(packed), _int(m), _data(factors), _int(block)
    _tpqrt(_int(m), _int(n), _int(0), _int(block), *matrices, _data(work), info)
    return packed, factors


def triangle_of(matrix: Array) -> Array:
    """R of a QR factorisation."""
    if not (matrix.dtype == float and len(matrix) >= matrix.shape[1] > 0):
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    return qr(np.zeros(matrix.shape[1]), [matrix], 0)[0]


def qr(diagonal: Array, parts: list[Array], last: int) -> tuple[Array, Array]:
    """R of a diagonal matrix above real parts, and the `last` rows of the thin Q. Those are within the last part."""
    n, triangle, kept = len(diagonal), np.diag(diagonal), len(parts[-1]) - last
    if not DIRECT:
        orthonormal, triangle = np.linalg.qr(np.vstack([triangle, *parts]))
        return np.ascontiguousarray(triangle), orthonormal[len(orthonormal) - last :].copy()
    for part in (*parts[:-1], parts[-1][:kept]):
        if len(part):
            _absorb(triangle, part)
    picked = np.zeros((n, last))
    if last:
        (packed, factors), unit, info = _absorb(triangle, parts[-1][kept:]), np.eye(n), ctypes.byref(_INTEGER())
        m, size, block, work = _int(last), _int(n), _int(factors.shape[1]), np.empty(factors.size)
        matrices = _data(packed), m, _data(factors), block, _data(unit), size, _data(picked), m
        _tpmqrt(b"L", b"N", m, size, size, _int(0), block, *matrices, _data(work), info)
    return triangle.T.copy(), picked.T.copy()
