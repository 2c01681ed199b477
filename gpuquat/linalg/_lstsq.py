"""Least squares."""

from typing import Any, Literal, overload

import numpy as np

from .._backend import Backend, H, PerMember, Stack, on_operand_device
from .._core.array import QArray
from .._core.checks import check_real
from .._core.result import Info
from .._core.stacks import identity, members, times, with_members
from ._factor.householder import QR
from ._factor.triangular import Triangle
from ._operands import (
    relative_cutoff,
)
from ._pinv.check import spectral_norm
from ._spectral.representation import singular_triplets
from ._system import linear_system, with_probes


@overload
def lstsq(
    A: Any,
    B: Any,
    *,
    ridge: float = ...,
    rtol: float | None = ...,
    return_info: Literal[False] = ...,
) -> QArray: ...
@overload
def lstsq(
    A: Any, B: Any, *, ridge: float = ..., rtol: float | None = ..., return_info: Literal[True]
) -> tuple[QArray, Info]: ...
@on_operand_device
def lstsq(
    A: Any, B: Any, *, ridge: float = 0.0, rtol: float | None = None, return_info: bool = False
) -> QArray | tuple[QArray, Info]:
    """The `X` of least norm that minimises ``‖A @ X − B‖² + ridge·‖X‖²``.

    It uses QR, and the SVD of the triangular factor if that is close to losing rank.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    B : (m,) or (..., m, k) QArray or array_like
    ridge : float
    rtol : float, optional
        The rank cutoff, as in `pinv`. With a ridge, it applies to the regularised matrix.
    return_info : bool
        Also return an `Info`.

    Examples
    --------
    >>> A, b = gq.random.normal((9, 3), rng=0), gq.random.normal(9, rng=1)
    >>> gq.allclose(gq.linalg.lstsq(A, b), gq.pinv(A) @ b)
    True
    """
    check_real(ridge, "ridge")
    system = linear_system(A, B, square=False)
    backend = system.matrix.backend
    stack, rhs = system.matrix.stack, system.B
    batch, m, n = stack.shape[1:]
    cutoff = relative_cutoff(rtol, stack.shape, stack.dtype)
    xp, rank, method = backend.xp, np.zeros(batch, int), "qr"
    if not stack.size:
        X = xp.zeros((4, batch, n, rhs.shape[3]), dtype=stack.dtype)
    else:
        shrink = np.ones(batch)
        if ridge:
            # A ridge adds rows to a tall problem, and unknowns to a wide one.
            with np.errstate(over="ignore"):
                weight = np.minimum(np.sqrt(ridge) * system.matrix.factors, 1e300)
            shrink = 1 / np.maximum(weight, 1)
            penalty = times(
                backend,
                identity(backend, 1, min(m, n), min(m, n), stack.dtype),
                weight * shrink,
            )
            stack = xp.concatenate(
                [times(backend, stack, shrink), penalty], axis=2 if m >= n else 3
            )
            if m >= n:
                rhs = xp.concatenate(
                    [rhs, xp.zeros((4, batch, n, rhs.shape[3]), dtype=rhs.dtype)], axis=2
                )
        if m >= n:
            factors = QR(backend, stack)
            X, rank, method = _triangular_lstsq(
                backend, factors.R, factors.coordinates(rhs), cutoff, lower=False
            )
        else:
            factors = QR(backend, backend.adjoint(stack))
            X, rank, method = _triangular_lstsq(
                backend, backend.adjoint(factors.R), rhs, cutoff, lower=True
            )
            X = factors.combination(X)[:, :, :n]
        X = times(backend, X, shrink)
    result = system.solution(X)
    info = Info(method=method, converged=True, rank=system.matrix.per_matrix(rank))
    return (result, info) if return_info else result


def _triangular_lstsq(
    backend: Backend, T: Stack, B: Stack, cutoff: float, *, lower: bool
) -> tuple[Stack, PerMember, str]:
    """``T†B``, the ranks, and the route's name."""
    columns = B.shape[3]
    with np.errstate(all="ignore"):
        X = with_probes(backend, B)
        Triangle(backend, T, lower=lower).solve_in_place(X)
        doubtful = ~(cutoff * spectral_norm(backend, T) * backend.norms(X[..., columns:]) < 0.25)
    X, rank = X[..., :columns], np.full(T.shape[1], T.shape[2])
    if not doubtful.any():
        return X, rank, "qr"
    U, S, V = singular_triplets(backend, members(backend, T, doubtful))
    kept = cutoff * S[:, :1] < S
    rank[doubtful] = backend.to_host(kept.sum(axis=1))
    scaled = backend.mul(H(U), members(backend, B, doubtful)) * (kept / (S + ~kept))[:, :, None]
    return (
        with_members(backend, X, doubtful, backend.mul(V, scaled)),
        rank,
        "qsvd" if doubtful.all() else "qr+qsvd",
    )
