"""Least squares."""

import math
from typing import Literal, overload

import numpy as np

from ..._backend import Backend, H, PerMember, Result, Stack, Status, Sum, Task
from ..._core.array import QArray
from ..._core.batch import Batch
from ..._core.checks import check_real
from ..._core.dispatch import OperatorBase
from ..._core.hooks import Hook
from ..._core.rank import relative_cutoff
from ..._core.result import Info
from ..._core.scaling import finite_max_abs, ldexp, require_finite, uniform_exponents
from ..._core.stacks import every, identity, members, times, with_members
from ..._core.types import QArrayLike
from .._driver import Driver
from .._factor.householder import QR
from .._factor.triangular import Triangle
from .._rank.reveal import is_for_qr, truncate
from .._spectral.choice import singular_triplets
from .._spectral.power import spectral_norm
from .stability import with_probes


@Hook
def lstsq_operator(
    A: OperatorBase, B: QArrayLike, ridge: float, rtol: float | None
) -> tuple[QArray, Info]:
    """`lstsq` for a periodic convolution."""
    raise NotImplementedError


@overload
def lstsq(
    A: QArrayLike | OperatorBase,
    B: QArrayLike,
    *,
    ridge: float = ...,
    rtol: float | None = ...,
    return_info: Literal[False] = ...,
) -> QArray: ...
@overload
def lstsq(
    A: QArrayLike | OperatorBase,
    B: QArrayLike,
    *,
    ridge: float = ...,
    rtol: float | None = ...,
    return_info: Literal[True],
) -> tuple[QArray, Info]: ...
def lstsq(
    A: QArrayLike | OperatorBase,
    B: QArrayLike,
    *,
    ridge: float = 0.0,
    rtol: float | None = None,
    return_info: bool = False,
) -> QArray | tuple[QArray, Info]:
    """The `X` of least norm that minimises ``‖A @ X − B‖² + ridge·‖X‖²``.

    It uses QR, which stops at the rank. It takes an SVD only for a small matrix that is close to
    losing rank, or if many singular values lie close to the cutoff.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
        Or a circulant or periodic convolution from `gpuquat.operators`, which is solved by FFT.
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
    if isinstance(A, OperatorBase):
        found = lstsq_operator(A, B, ridge, rtol)
        return found if return_info else found[0]
    if not (isinstance(ridge, float) and ridge == 0):
        check_real(ridge, "ridge")
    output = (_RIDGE if ridge else _LSTSQ)(A, B, rtol, ridge=ridge)
    X: QArray = output.arrays[0]
    return (X, output.info("qr")) if return_info else X


def _least_squares(given: Batch, ridge: float) -> Result:
    backend, A, B, cutoff = given.backend, given.stack, given.rhs, given.cutoff
    xp, (batch, m, n) = backend.xp, A.shape[1:]
    if not A.size:
        finite_max_abs(backend, B, "B")
        X = xp.zeros((4, batch, n, B.shape[3]), dtype=A.dtype)
        return given.result(X, routes=["qr"])
    of_a, of_b = uniform_exponents(backend, A, B)
    A, B, of_x = ldexp(backend, A, of_a), ldexp(backend, B, of_b), of_a - of_b
    tall: Stack | Sum = A if m >= n else H(A)
    if ridge:
        weight, excess = _ridge_weight(ridge, of_a.ravel(), A)
        of_x = of_x - 2 * excess[:, None, None]
        # A ridge adds rows to a tall problem, and unknowns to a wide one. Reflections keep the
        # small rows' digits only if the large rows come first.
        leads = xp.asarray((weight > backend.member_max_abs(A))[:, None, None])
        size = min(m, n)

        def joined(data: Stack, extra: Stack) -> Stack:
            orders = (xp.concatenate(pair, axis=2) for pair in ([extra, data], [data, extra]))
            return xp.where(leads, *orders)

        penalty = times(backend, identity(backend, 1, size, size, A.dtype), weight)
        tall = joined(A if m >= n else backend.adjoint(A), penalty)
        if m >= n:
            B = joined(B, xp.zeros((4, batch, n, B.shape[3]), dtype=B.dtype))
    # Looking for the rank during the QR makes the host wait, so a GPU looks only afterwards.
    if batch == 1 and not backend.is_gpu and _is_for_truncation(backend, tall):
        found = _by_truncation(backend, tall, B, cutoff, adjoint=m < n)
        X = found.X
    elif m >= n:
        factors = QR(backend, tall)
        found = _triangular_lstsq(backend, factors.R, factors.coordinates(B), cutoff, lower=False)
        X = found.X
    else:
        factors = QR(backend, tall)
        found = _triangular_lstsq(backend, backend.adjoint(factors.R), B, cutoff, lower=True)
        X = factors.combination(found.X)
    if ridge and m < n:
        X = xp.where(leads, X[:, :, m:], X[:, :, :n])
    found.arrays = [require_finite(backend, ldexp(backend, X, of_x))]
    return found


_LSTSQ = Driver(_least_squares, Task.LSTSQ, scale=None, cutoff=relative_cutoff)
_RIDGE = Driver(_least_squares, scale=None, cutoff=relative_cutoff)


def _ridge_weight(ridge: float, exponents: PerMember, A: Stack) -> tuple[PerMember, PerMember]:
    """The root of the ridge for a matrix that was scaled to `A`, as ``weight · 2^excess``.

    Far above the data, the solution just falls with the ridge, so the weight need not follow it.
    """
    fraction, exponent = math.frexp(math.sqrt(ridge))
    highest = np.finfo(A.dtype).nmant // 2 + math.prod(A.shape[2:]).bit_length() // 2 + 10
    kept = np.minimum(exponent + exponents, highest)
    return np.ldexp(fraction, kept), exponent + exponents - kept


def _triangular_lstsq(
    backend: Backend, T: Stack, B: Stack, cutoff: float, *, lower: bool
) -> Result:
    """``T†B``."""
    columns = B.shape[3]
    with np.errstate(all="ignore"):
        X = with_probes(backend, B)
        Triangle(backend, T, lower=lower).solve_in_place(X)
        squares = backend.to_host_together(*map(backend.squared_norms, (T, X[..., columns:])))
        size, inverse_size = np.sqrt(squares, dtype=float)
        doubtful = ~(cutoff * size * inverse_size < 0.25)
        if doubtful.any():  # the Frobenius norm may have been too crude a bound
            doubtful = ~(cutoff * spectral_norm(backend, T) * inverse_size < 0.25)
    X, rank = X[..., :columns], np.full(T.shape[1], T.shape[2])
    status = np.full(T.shape[1], Status.OK)
    if not doubtful.any():
        return Result([X.copy()], status, rank, ["qr"])
    T, B = members(backend, T, doubtful), members(backend, B, doubtful)
    solver = _by_truncation if _is_for_truncation(backend, T) else _by_svd
    part = solver(backend, T, B, cutoff)
    rank[doubtful] = part.rank
    X = with_members(backend, X.copy(), doubtful, part.X)
    return Result([X], status, rank, part.routes if doubtful.all() else ["qr", *part.routes])


def _is_for_truncation(backend: Backend, tall: Stack | Sum) -> bool:
    tall = Sum.of(tall)
    return is_for_qr(backend, tall.shape) and every(backend.member_max_abs(tall.matrix) > 0)


def _by_truncation(
    backend: Backend, tall: Stack | Sum, B: Stack, cutoff: float, *, adjoint: bool = False
) -> Result:
    """``W†B`` for each member W, or the same for ``Wᴴ``."""
    tall, solutions, ranks, routes = Sum.of(tall), [], [], []
    for index in range(B.shape[1]):
        member = slice(index, index + 1)
        W = tall.matrix[:, member]
        factors, route = truncate(backend, H(W) if tall.adjoint else W, cutoff)
        with np.errstate(all="ignore"):
            solutions.append(factors.solve(B[:, member], adjoint=adjoint))
        ranks.append(factors.rank)
        routes.append(route)
    X = backend.xp.concatenate(solutions, axis=1)
    return Result([X], np.full(len(ranks), Status.OK), np.array(ranks), routes)


def _by_svd(backend: Backend, A: Stack, B: Stack, cutoff: float) -> Result:
    U, S, Vh = singular_triplets(backend, A)
    kept = cutoff * S[:, :1] < S
    X = backend.mul(H(Vh), backend.mul(H(U), B) * (kept / (S + ~kept))[:, :, None])
    rank = backend.to_host(kept.sum(axis=1))
    return Result([X], np.full(len(rank), Status.OK), rank, ["qsvd"])
