"""Factorizations and solvers. Error: the relative residual of what is returned.

The peer is NumPy or SciPy on the complex representation. It solves for the first half of the
columns only, where that determines the rest.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import quatica
import scipy.linalg
from quatica import decomp

import gpuquat as gq
from gpuquat import linalg

from .._output import Row
from ._sweep import SIZES, Case, Curve, adjoint, distance, probe, represented, sweep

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

    peers = {"SciPy": partial(scipy.linalg.lu, a, **_UNCHECKED)}
    return Case(
        partial(linalg.lu, A), peers, error, in_quatica(decomp.quaternion_lu, A, return_p=True)
    )


def cholesky(n: int) -> Case:
    A, a = matrix(n, n, positive=True)
    peers = {
        "NumPy": partial(np.linalg.cholesky, a),
        "SciPy": partial(scipy.linalg.cholesky, a, lower=True, **_UNCHECKED),
    }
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
        partial(linalg.qr, A), peers, lambda f: reproduces(a, *f), in_quatica(quatica.qr_qua, A)
    )


def _system(m: int, n: int) -> tuple[gq.QArray, gq.QArray, Any, Any, Callable[[Any], float]]:
    A, a = matrix(m, n)
    B = A @ gq.random.normal((n, 4), 1)
    b = gq.to_complex(B)[:, :4].copy()
    return A, B, a, b, lambda X: distance(a @ represented(X)[:, :4], b)


def solve(n: int) -> Case:
    A, B, a, b, error = _system(n, n)
    peers: dict[str, Callable[[], Any]] = {
        "NumPy": partial(np.linalg.solve, a, b),
        "SciPy": lambda: scipy.linalg.lapack.zgesv(a, b)[2],
    }
    return Case(partial(linalg.solve, A, B), peers, error)


def lstsq(n: int) -> Case:
    A, B, a, b, error = _system(2 * n, n)
    peers = {
        "NumPy": lambda: np.linalg.lstsq(a, b)[0],
        "SciPy": lambda: scipy.linalg.lstsq(a, b, lapack_driver="gelsy", **_UNCHECKED)[0],
    }
    return Case(partial(linalg.lstsq, A, B), peers, error)


def inv(n: int) -> Case:
    A, a = matrix(n, n)
    peers = {
        "NumPy": partial(np.linalg.inv, a),
        "SciPy": partial(scipy.linalg.inv, a, **_UNCHECKED),
    }
    return Case(partial(linalg.inv, A), peers, lambda X: reproduces(a, a, X, a))


_TARGETS = {16: 1, 63: 1.5, 250: 2, 1000: 2.7}

CURVES = (
    Curve("lu", lu, _TARGETS),
    Curve("cholesky", cholesky, _TARGETS),
    Curve("qr", qr, _TARGETS),
    Curve("solve, 4 columns", solve, _TARGETS),
    Curve("inv", inv, {16: 1, 63: 2.3, 250: 2.8, 1000: 3.5}),
    Curve("lstsq, 2n×n", lstsq, {16: 1}, sizes=SIZES[:-1], quick_sizes=(63,)),
)


def run(quick: bool) -> Iterator[Row]:
    return sweep(CURVES, quick)
