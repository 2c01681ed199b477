"""LAPACK's solvers for real band matrices, in float64 on the host.

SciPy wraps only some of them for Python, but exports all as C functions.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from .arrays import HostArray

_LARGEST_ON_ONE_THREAD = 1500


class _OneThread:
    """Keeps BLAS's pool asleep. Once woken it spins, and takes the cores from our next products."""

    def __init__(self) -> None:
        self._pools: Any = None
        self.reset()

    def reset(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if self._pools is None:
                self._pools = ThreadpoolController().select(
                    internal_api=["openblas", "mkl", "blis"]
                )
            if not self._users:
                self._limits = self._pools.limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.restore_original_limits()


_one_thread = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_one_thread.reset)


@cache
def _routine(name: str) -> Any:
    from scipy.linalg import cython_lapack

    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    signature = get_name(capsule)
    if b"int *" not in signature or b"64" in signature:
        raise RuntimeError(f"SciPy's {name} does not take 32-bit integers: {signature.decode()}")
    getter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = getter(("PyCapsule_GetPointer", api))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*", 6))(address)


def _succeeds(name: str, *arguments: bytes | int | HostArray) -> bool:
    """Call by reference, as Fortran wants. The last argument, `info`, is added here."""
    held = [np.array(a, np.intc) if isinstance(a, int) else np.asarray(a) for a in (*arguments, 0)]
    order = next(a for a in arguments if isinstance(a, int))
    with _one_thread() if order <= _LARGEST_ON_ONE_THREAD else nullcontext():
        _routine(name)(*(argument.ctypes.data for argument in held))
    return not held[-1]


def _copies(diagonal: HostArray, beside: HostArray) -> tuple[HostArray, HostArray]:
    return diagonal.astype(float), np.append(beside.astype(float), 0)


def bidiagonal_svd(
    diagonal: HostArray, beside: HostArray, *, vectors: bool
) -> tuple[HostArray, HostArray, HostArray] | None:
    """``U``, the values and ``V`` of an upper bidiagonal matrix; None if nothing converges."""
    n = len(diagonal)
    side, unused = n if vectors else 1, np.empty(1)
    u, vt = np.empty((side, side), order="F"), np.empty((side, side), order="F")
    work, integers = np.empty(3 * side * n + 8 * n), np.empty(8 * n, np.intc)
    d, e = _copies(diagonal, beside)
    job = b"I" if vectors else b"N"
    if not _succeeds(
        "dbdsdc", b"U", job, n, d, e, u, side, vt, side, unused, integers, work, integers
    ):
        # The QR iteration is slower, but converges where divide and conquer does not.
        (d, e), count = _copies(diagonal, beside), n * vectors
        u[...] = vt[...] = np.eye(side)
        if not _succeeds(
            "dbdsqr", b"U", n, count, count, 0, d, e, vt, side, u, side, unused, 1, work
        ):
            return None
    return u, d, vt.T


def tridiagonal_eigh(
    diagonal: HostArray, beside: HostArray, *, vectors: bool
) -> tuple[HostArray, HostArray] | None:
    """The values and vectors of a symmetric tridiagonal matrix; None if they do not converge."""
    n = len(diagonal)
    side, job = (n, b"I") if vectors else (1, b"N")
    z, (d, e) = np.empty((side, side), order="F"), _copies(diagonal, beside)
    work, integers = np.empty(1 + (4 + side) * n), np.empty(3 + 5 * n, np.intc)
    if not _succeeds("dstedc", job, n, d, e, z, side, work, len(work), integers, len(integers)):
        return None
    return d, z
