"""LAPACK's solvers for real band matrices, in float64 on the host.

SciPy wraps only some of them for Python, but exports all as C functions. Where those take 64-bit
integers, the slower dense solvers stand in.
"""

import ctypes
import re
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np

from .arrays import HostArray
from .machine import is_only_thread

_LARGEST_ON_ONE_THREAD = 1500


@cache
def _blas_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(internal_api=["openblas", "mkl", "blis"])


@cache
def _routine(name: str) -> Any:
    """None unless SciPy exports it with 32-bit integers."""
    from scipy.linalg import cython_lapack

    capsule, api = getattr(cython_lapack, "__pyx_capi__", {}).get(name), ctypes.pythonapi
    if capsule is None:
        return None
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    signature = get_name(capsule)
    if not re.search(rb"[( ]int \*", signature) or b"64" in signature:
        return None
    getter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = getter(("PyCapsule_GetPointer", api))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*", 6))(address)


def _succeeds(name: str, *arguments: bytes | int | HostArray) -> bool:
    """Call by reference, as Fortran wants. The last argument, `info`, is added here."""
    held = [np.array(a, np.intc) if isinstance(a, int) else np.asarray(a) for a in (*arguments, 0)]
    order = next(a for a in arguments if isinstance(a, int))
    # Once woken, BLAS's pool spins, and takes the cores from our next products.
    keeps_asleep = order <= _LARGEST_ON_ONE_THREAD and is_only_thread()
    with _blas_pools().limit(limits=1) if keeps_asleep else nullcontext():
        _routine(name)(*(argument.ctypes.data for argument in held))
    return not held[-1]


def _copies(diagonal: HostArray, off_diagonal: HostArray) -> tuple[HostArray, HostArray]:
    return diagonal.astype(float), np.append(off_diagonal.astype(float), 0)


def bidiagonal_svd(
    diagonal: HostArray, off_diagonal: HostArray, *, vectors: bool
) -> tuple[HostArray, HostArray, HostArray] | None:
    """``U``, the values and ``V`` of an upper bidiagonal matrix; None if nothing converges."""
    if not (_routine("dbdsdc") and _routine("dbdsqr")):
        return _dense_svd(diagonal, off_diagonal, vectors)
    n = len(diagonal)
    side, unused = n if vectors else 1, np.empty(1, float)
    u, vt = np.empty((side, side), float, order="F"), np.empty((side, side), float, order="F")
    work, integers = np.empty(3 * side * n + 8 * n, float), np.empty(8 * n, np.intc)
    d, e = _copies(diagonal, off_diagonal)
    job = b"I" if vectors else b"N"
    if not _succeeds(
        "dbdsdc", b"U", job, n, d, e, u, side, vt, side, unused, integers, work, integers
    ):
        # The QR iteration is slower, but converges where divide and conquer does not.
        (d, e), count = _copies(diagonal, off_diagonal), n if vectors else 0
        u[...] = vt[...] = np.eye(side)
        if not _succeeds(
            "dbdsqr", b"U", n, count, count, 0, d, e, vt, side, u, side, unused, 1, work
        ):
            return None
    return u, d, vt.T


def tridiagonal_eigh(
    diagonal: HostArray, off_diagonal: HostArray, *, vectors: bool
) -> tuple[HostArray, HostArray] | None:
    """The values and vectors of a symmetric tridiagonal matrix; None if they do not converge."""
    if not _routine("dstedc"):
        return _dense_eigh(diagonal, off_diagonal, vectors)
    n = len(diagonal)
    side, job = (n, b"I") if vectors else (1, b"N")
    z, (d, e) = np.empty((side, side), float, order="F"), _copies(diagonal, off_diagonal)
    work, integers = np.empty(1 + (4 + side) * n, float), np.empty(3 + 5 * n, np.intc)
    if not _succeeds("dstedc", job, n, d, e, z, side, work, len(work), integers, len(integers)):
        return None
    return d, z


def _dense(diagonal: HostArray, off_diagonal: HostArray) -> HostArray:
    d, e = _copies(diagonal, off_diagonal)
    matrix: HostArray = np.diag(d) + np.diag(e[: len(d) - 1], 1)
    return matrix


def _dense_svd(
    diagonal: HostArray, off_diagonal: HostArray, vectors: bool
) -> tuple[HostArray, HostArray, HostArray] | None:
    matrix, unused = _dense(diagonal, off_diagonal), np.empty((1, 1), float)
    try:
        u, s, vt = np.linalg.svd(matrix) if vectors else (unused, np.linalg.svdvals(matrix), unused)
    except np.linalg.LinAlgError:
        return None
    return u, s, vt.T


def _dense_eigh(
    diagonal: HostArray, off_diagonal: HostArray, vectors: bool
) -> tuple[HostArray, HostArray] | None:
    lower = _dense(diagonal, off_diagonal).T
    try:
        return (
            np.linalg.eigh(lower)
            if vectors
            else (np.linalg.eigvalsh(lower), np.empty((1, 1), float))
        )
    except np.linalg.LinAlgError:
        return None
