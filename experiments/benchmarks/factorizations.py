"""Factorizations and solvers. Error: the relative residual of what is returned.

The peer is NumPy, SciPy or PyTorch on the complex representation. It solves for the first half of
the columns only, where that determines the rest.
"""

import ctypes
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import quatica
import scipy.linalg
import scipy.linalg.cython_lapack
from quatica import decomp

import gpuquat as gq
from gpuquat import linalg

from .._output import Row
from ._sweep import SIZES, Case, Curve, adjoint, distance, in_torch, probe, represented, sweep

_UNCHECKED = {"check_finite": False}


def matrix(*shape: int, positive: bool = False) -> tuple[gq.QArray, Any]:
    """A Gaussian matrix, and its representation in the order that LAPACK likes."""
    A = gq.random.normal(shape, 0)
    A = A @ A.H + gq.eye(shape[-1]) if positive else A
    return A, np.asfortranarray(gq.to_complex(A)) if A.ndim == 2 else gq.to_complex(A)


def reproduces(a: Any, *factors: Any) -> float:
    z = image = probe(a.shape[-1])
    for factor in reversed(factors):
        image = represented(factor) @ image
    return distance(image, a @ z)


def in_quatica(function: Callable[..., Any], A: gq.QArray, **options: Any) -> Callable[[], Any]:
    return partial(function, A.to_quaternion(), **options)


def lu(n: int) -> Case:
    A, a = matrix(n, n)

    def error(found: Any) -> float:
        P, L, U = found
        return reproduces(a, gq.from_components(P) if isinstance(L, gq.QArray) else P, L, U)

    peers = {"SciPy": partial(scipy.linalg.lu, a, **_UNCHECKED)} | in_torch("lu", a)
    return Case(
        partial(linalg.lu, A), peers, error, in_quatica(decomp.quaternion_lu, A, return_p=True)
    )


def cholesky(n: int) -> Case:
    A, a = matrix(n, n, positive=True)
    peers = {
        "NumPy": partial(np.linalg.cholesky, a),
        "SciPy": partial(scipy.linalg.cholesky, a, lower=True, **_UNCHECKED),
    } | in_torch("cholesky", a)
    return Case(
        partial(linalg.cholesky, A),
        peers,
        lambda L: reproduces(a, L, adjoint(represented(L))),
        in_quatica(decomp.chol_quat_dense, A),
    )


def qr(n: int) -> Case:
    A, a = matrix(n, n)
    peers = {"NumPy": partial(np.linalg.qr, a), "SciPy": partial(scipy.linalg.qr, a, **_UNCHECKED)}
    return Case(
        partial(linalg.qr, A),
        peers | in_torch("qr", a),
        lambda f: reproduces(a, *f),
        in_quatica(quatica.qr_qua, A),
    )


def pivoted_qr(n: int) -> Case:
    A, a = matrix(n, n)

    def error(found: Any) -> float:
        Q, R, P = found
        return reproduces(represented(A[:, P]) if len(P) == n else a[:, P], Q, R)

    peers = {"SciPy": partial(scipy.linalg.qr, a, pivoting=True, **_UNCHECKED)}
    return Case(partial(linalg.qr, A, pivoting=True), peers, error)


def _system(
    m: int, n: int, columns: int = 4
) -> tuple[gq.QArray, gq.QArray, Any, Any, Callable[[Any], float]]:
    A, a = matrix(m, n)
    B = A @ gq.random.normal((n, columns), 1)
    b = gq.to_complex(B)[:, :columns].copy()
    return A, B, a, b, lambda X: distance(a @ represented(X)[:, :columns], b)


def solve(n: int, columns: int = 4) -> Case:
    A, B, a, b, error = _system(n, n, columns)
    peers: dict[str, Callable[[], Any]] = {
        "NumPy": partial(np.linalg.solve, a, b),
        "SciPy": lambda: scipy.linalg.lapack.zgesv(a, b)[2],
    }
    return Case(partial(linalg.solve, A, B), peers | in_torch("solve", a, b), error)


def _address(routine: str) -> int:
    capsule, api = scipy.linalg.cython_lapack.__pyx_capi__[routine], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    getter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(getter(("PyCapsule_GetPointer", api))(capsule, name_of(capsule)))


def _zcgesv(a: Any, b: Any) -> Any:
    """LAPACK's solver in mixed precision, which SciPy offers only to Cython."""
    n, columns = b.shape
    size, count, steps, status = (np.array(value, np.intc) for value in (n, columns, 0, 0))
    b, x, work = np.asfortranarray(b), *(np.empty(b.shape, complex, "F") for _ in range(2))
    pivots, single, real = (
        np.empty(n, np.intc),
        np.empty(n * (n + columns), np.complex64),
        np.empty(n),
    )
    arguments = size, count, a, size, pivots, b, size, x, size, work, single, real, steps, status
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments))(_address("zcgesv"))
    routine(*(array.ctypes.data for array in arguments))
    if status or steps < 0:
        raise RuntimeError("zcgesv fell back on complex128, and has overwritten the matrix")
    return x


def mixed_solve(n: int) -> Case:
    A, B, a, b, error = _system(n, n, 1)
    return Case(partial(linalg.solve, A, B), {"zcgesv": partial(_zcgesv, a, b)}, error)


def lstsq(n: int) -> Case:
    A, B, a, b, error = _system(2 * n, n)
    peers: dict[str, Callable[[], Any]] = {
        "NumPy": lambda: np.linalg.lstsq(a, b)[0],
        "SciPy": lambda: scipy.linalg.lstsq(a, b, lapack_driver="gelsy", **_UNCHECKED)[0],
    }
    for name, call in in_torch("lstsq", a, b, driver="gels").items():
        peers[name] = partial(lambda call: call().solution, call)
    return Case(partial(linalg.lstsq, A, B), peers, error)


def inv(n: int) -> Case:
    A, a = matrix(n, n)
    half = np.eye(2 * n, n, dtype=complex, order="F")
    peers: dict[str, Callable[[], Any]] = {
        "NumPy": partial(np.linalg.solve, a, half),
        "SciPy": lambda: scipy.linalg.lapack.zgesv(a, half)[2],
    }
    peers |= in_torch("solve", a, half)
    return Case(partial(linalg.inv, A), peers, lambda X: distance(a @ represented(X)[:, :n], half))


def lu_factor(n: int) -> Case:
    A, a = matrix(n, n)
    z = probe(2 * n)

    def error(found: Any) -> float:
        packed, pivots = found
        if isinstance(packed, gq.QArray):
            return distance(a @ represented(linalg.lu_solve(found, gq.eye(n))) @ z, z)
        pivots = pivots - (pivots[-1] == 2 * n)  # PyTorch counts from 1
        return distance(a @ scipy.linalg.lu_solve((packed, pivots), z), z)

    peers = {"SciPy": partial(scipy.linalg.lu_factor, a, **_UNCHECKED)} | in_torch("lu_factor", a)
    return Case(partial(linalg.lu_factor, A), peers, error)


def slogdet(n: int) -> Case:
    A, a = matrix(n, n)
    expected = np.log(abs(scipy.linalg.qr(a, mode="r")[0].diagonal())).sum()
    peers = {"NumPy": partial(np.linalg.slogdet, a)} | in_torch("slogdet", a)
    return Case(partial(linalg.slogdet, A, "study"), peers, lambda f: distance(f[1], expected))


_TARGETS = {16: 1, 63: 2, 800: 3}

CURVES = (
    Curve("lu", lu, _TARGETS),
    Curve("lu_factor", lu_factor, _TARGETS | {16: 1.5}),
    Curve("slogdet", slogdet, {16: 1.5}),
    Curve("cholesky", cholesky, _TARGETS),
    Curve("qr", qr, {16: 1, 63: 3, 250: 2.7, 800: 3.4, 2000: 4}),
    Curve("qr, pivoting", pivoted_qr, {16: 2}, (16, 64, 250, 800), ()),
    Curve("solve, 4 columns", solve, _TARGETS | {4: 1, 2000: 4}),
    Curve("solve, 1 column", partial(solve, columns=1), {800: 3, 2000: 4}, (250, 800, 2000), ()),
    Curve("solve, 1 column, mixed precision", mixed_solve, {}, (250, 800, 2000), ()),
    Curve("inv", inv, {16: 1, 63: 2, 800: 2.5, 2000: 3}),
    Curve("lstsq, 2n×n", lstsq, {16: 1}, sizes=SIZES[:-1], quick_sizes=(63,)),
)


def run(quick: bool) -> Iterator[Row]:
    return sweep(CURVES, quick)
