"""Dense kernels on C-ordered float64 arrays.

SciPy's own wrappers hold the interpreter's lock, so that two threads are no faster than one. These
call the same routines through the function pointers that SciPy publishes for Cython.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from piranns_cli.arrays import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(module: Any, name: str, arguments: int) -> Callable[..., None]:
    capsule = module.__pyx_capi__[name]
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_capsule_pointer(capsule, _capsule_name(capsule)))


_potrf, _geqrt = _routine(cython_lapack, "dpotrf", 5), _routine(cython_lapack, "dgeqrt", 9)
_gemqrt = _routine(cython_lapack, "dgemqrt", 14)
_syrk, _trsm = _routine(cython_blas, "dsyrk", 10), _routine(cython_blas, "dtrsm", 11)
_ONE, _MINUS_ONE = ctypes.byref(ctypes.c_double(1)), ctypes.byref(ctypes.c_double(-1))


@cache
def _int(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _data(array: Any) -> Any:
    assert array.dtype == np.float64
    return ctypes.byref(ctypes.c_double.from_buffer(array))  # refuses an array that is not C-contiguous


def cholesky(matrix: Array) -> bool:
    """Overwrite the upper triangle with U, where U^T U is the matrix. False if that is not positive definite."""
    n, info = _int(len(matrix)), ctypes.c_int()
    _potrf(b"L", n, _data(matrix), n, ctypes.byref(info))
    return info.value == 0


def add_gram(target: Array, rows: Array, subtract: bool = False) -> None:
    """Add rows^T rows to the upper triangle of `target`."""
    if rows.size:
        n = _int(len(target))
        _syrk(b"L", b"N", n, _int(len(rows)), _MINUS_ONE if subtract else _ONE, _data(rows), n, _ONE, _data(target), n)


def divide_rows(rows: Array, upper: Array, transposed: bool = False) -> None:
    """rows <- rows U^-1, or rows U^-T."""
    if rows.size:
        n = _int(len(upper))
        _trsm(b"L", b"L", b"T" if transposed else b"N", b"N", n, _int(len(rows)), _ONE, _data(upper), n, _data(rows), n)


def divide_columns(upper: Array, columns: Array) -> None:
    """columns <- U^-T columns."""
    if columns.size:
        n, m = _int(len(upper)), _int(columns.shape[1])
        _trsm(b"R", b"L", b"T", b"N", m, n, _ONE, _data(upper), n, _data(columns), m)


def qr(matrix: Array, last: int) -> tuple[Array, Array]:
    """R, and the last rows of the thin Q, of a matrix that has at least as many rows as columns."""
    (m, n), info = matrix.shape, ctypes.byref(ctypes.c_int())
    block = min(32, n)
    packed, reflectors, work = np.array(matrix.T, order="C"), np.empty((n, block)), np.empty(block * max(n, last))
    _geqrt(_int(m), _int(n), _int(block), _data(packed), _int(m), _data(reflectors), _int(block), _data(work), info)
    picked = np.eye(last, m, m - last)
    if last:
        factors = _data(packed), _int(m), _data(reflectors), _int(block)
        _gemqrt(
            b"L", b"T", _int(m), _int(last), _int(n), _int(block), *factors, _data(picked), _int(m), _data(work), info
        )
    return np.ascontiguousarray(np.triu(packed[:, :n].T)), picked[:, :n].copy()
