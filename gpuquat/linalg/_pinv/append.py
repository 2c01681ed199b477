"""The pseudoinverse of a matrix with more columns or rows, from the one before."""

from collections.abc import Callable
from typing import Literal, overload

import numpy as np

from ..._backend import ZERO, Backend, H, PerMember, Stack, Sum, on_operand_device
from ..._core.array import QArray, wrap
from ..._core.batch import per_matrix, scaled_batch
from ..._core.checks import check_integer
from ..._core.functions.joining import concatenate
from ..._core.operands import broadcast_batch, matched, matrix_operand, operand_pair
from ..._core.rank import relative_cutoff
from ..._core.result import Info
from ..._core.scaling import finite_max_abs, ldexp_members
from ..._core.stacks import as_stack, identity
from ..._core.types import QArrayLike
from .._factor.decompositions import qr
from .._spectral.power import probes
from .._spectral.singular import svd
from .entry import pinv
from .verify import verify, verify_full_rank


def _updated(
    backend: Backend, a: Stack, x: Stack, b: Stack, rows: bool, cutoff: float
) -> Stack | None:
    """A candidate, unless something overflows. For `rows`, the formulas see the adjoints.

    With ``D = X·B``, the columns of ``[−D; I]`` are what is new in the domain. In an orthonormal
    basis of those, the whole matrix maps each `w` either to ``u·s`` outside the range of A, which
    adds ``w·uᴴ/s``, or to nothing, and then `w` is projected out. So `s` has the whole's scale.
    """
    xp, mul, oriented = backend.xp, backend.mul, H if rows else Sum.of
    A, X, B = oriented(a), oriented(x), backend.adjoint(b) if rows else b
    (count, m, k), n = B.shape[1:], A.shape[1]
    D = mul(X, B)
    z = xp.broadcast_to(probes(backend, n, B)[..., :1] * 2, (4, count, n, 1))
    image = mul(A, xp.concatenate([D, z], axis=3))
    C: Stack = B - image[..., :k]
    size = np.hypot(backend.norms(image[..., k:]), backend.norms(B))
    if (backend.norms(C) < backend.norms(B) / 2).any():  # cancellation: reorthogonalise
        correction = mul(X, C)
        C, D = backend.minus_product(C, A, correction), D + correction
    if not np.isfinite(size + backend.norms(C) + backend.norms(D)).all():
        return None
    W = qr(wrap(xp.concatenate([-D, identity(backend, count, k, k, D.dtype)], axis=2))).Q
    u, values, vh = svd(wrap(C) @ W[:, n:], full_matrices=False)
    basis, s = (W @ vh.H).components, backend.to_host(values)
    is_kept = s > cutoff * size[:, None] / min(m, n + k) ** 0.25
    K = u.H.components * xp.asarray(np.where(is_kept, 1 / s, 0)[..., None])
    if not is_kept.all():
        K -= mul(H(basis[:, :, :n]), X) * xp.asarray(~is_kept[..., None])
    out = backend.zeros((4, count, m, n + k) if rows else (4, count, n + k, m), D.dtype)
    for part, old in ((slice(n), Sum.of(x)), (slice(n, None), ZERO)):
        if rows:
            backend.product(H(K), H(basis[:, :, part]), old, out=out[..., part])
        else:
            backend.product(Sum.of(basis[:, :, part]), Sum.of(K), old, out=out[:, :, part])
    return out


def _has_full_rank(
    backend: Backend, a: Stack, b: Stack, Y: Stack, rows: bool, cutoff: float
) -> bool:
    """Whether `Y` is accurate as such a matrix's inverse. The two parts are never joined."""
    xp, oriented = backend.xp, H if rows else Sum.of
    A, B, inverse = oriented(a), oriented(b), oriented(Y)
    m, n = A.shape

    def forward(v: Stack) -> Stack:
        return backend.mul(A, v[:, :, :n], backend.mul(B, v[:, :, n:]))

    def backward(u: Stack) -> Stack:
        return xp.concatenate([backend.mul(A.H, u), backend.mul(B.H, u)], axis=2)

    maps: tuple[Callable[[Stack], Stack], Callable[[Stack], Stack]] = forward, backward
    if m < inverse.shape[0]:
        maps, inverse = (backward, forward), inverse.H
    return bool(verify_full_rank(backend, *maps, inverse, cutoff).all())


def _verified_ranks(whole: QArray, Y: Stack, cutoff: float) -> PerMember | None:
    given = scaled_batch(whole)
    backend, M, X = given.backend, given.stack, ldexp_members(given.backend, Y, -given.exponents)
    M, Xh = (backend.adjoint(M), X) if M.shape[2] > M.shape[3] else (M, backend.adjoint(X))
    traces = backend.to_host((M * Xh).sum(axis=(0, 2, 3)))
    if not ((traces > 0.5) & (traces < M.shape[2] + 0.5)).all():
        return None
    ranks: PerMember = traces.round().astype(int)
    estimate = verify(backend, M, backend.adjoint(Xh), ranks, cutoff, leeway=1)
    return ranks if estimate.trusted.all() else None


@overload
def pinv_append(
    A: QArrayLike,
    X: QArrayLike,
    B: QArrayLike,
    axis: int,
    *,
    rtol: float | None = ...,
    return_info: Literal[False] = ...,
) -> QArray: ...
@overload
def pinv_append(
    A: QArrayLike,
    X: QArrayLike,
    B: QArrayLike,
    axis: int,
    *,
    rtol: float | None = ...,
    return_info: Literal[True],
) -> tuple[QArray, Info]: ...
@on_operand_device
def pinv_append(
    A: QArrayLike,
    X: QArrayLike,
    B: QArrayLike,
    axis: int,
    *,
    rtol: float | None = None,
    return_info: bool = False,
) -> QArray | tuple[QArray, Info]:
    """From ``X = pinv(A)``, the pseudoinverse of ``concatenate([A, B], axis)``.

    The new lines may depend on the old ones or on each other. The result is checked as that of
    `pinv` is. If it fails, as when errors have built up over many updates, `pinv` computes it
    anew. So a wrong `X` costs only time.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    X : (..., n, m) QArray or array_like
    B : QArray or array_like
        A matrix, or a vector for one line.
    axis : {-2, -1}
        For new rows, or new columns.
    rtol : float, optional
        As in `pinv`, for the whole matrix.
    return_info : bool
        Also return an `Info`, whose method is "append" unless `pinv` had to run.

    Examples
    --------
    >>> A = gq.random.normal((9, 5), rng=0)
    >>> gq.allclose(gq.linalg.pinv_append(A[:, :3], gq.pinv(A[:, :3]), A[:, 3:], -1), gq.pinv(A))
    True
    """
    old, inverse = matrix_operand(A), matrix_operand(X, "X")
    if check_integer(axis, "axis", -2) not in (-2, -1, old.ndim - 2, old.ndim - 1):
        raise ValueError(f"axis must be -2 for rows or -1 for columns, not {axis}")
    rows = axis in (-2, old.ndim - 2)
    axis, other = (-2, -1) if rows else (-1, -2)
    _, new = operand_pair(lambda a, b: len(a) == 2 and b[other:][:1] == (a[other],), A=A, B=B)
    new = matrix_operand((new[None] if rows else new[:, None]) if new.ndim == 1 else new, "B")
    if inverse.shape[-2:] != old.shape[:-3:-1] or new.shape[other] != old.shape[other]:
        raise ValueError(
            f"X of shape {inverse.shape} and B of shape {new.shape} do not fit A of shape "
            f"{old.shape} along axis {axis}"
        )
    old, new = matched(old, new)
    inverse = matched(inverse, old)[0].astype(old.dtype, copy=False)
    backend, batch = old._backend, np.broadcast_shapes(*(M.shape[:-2] for M in (old, inverse, new)))
    old, inverse, new = (broadcast_batch(M, batch) for M in (old, inverse, new))
    a, x, b = (as_stack(backend, M.components, batch) for M in (old, inverse, new))
    finite_max_abs(backend, b, "B")
    sides = old.shape[other], old.shape[axis] + new.shape[axis]
    cutoff, ranks, Y = relative_cutoff(rtol, sides, old.dtype), None, None
    with np.errstate(all="ignore"):  # the checks catch what overflows
        if a.size and 0 < new.shape[axis] <= sides[0]:
            Y = _updated(backend, a, x, b, rows, cutoff)
        if Y is not None and _has_full_rank(backend, a, b, Y, rows, cutoff):
            ranks = np.full(a.shape[1], min(sides))
        elif Y is not None:
            ranks = _verified_ranks(concatenate([old, new], axis), Y, cutoff)
    if Y is None or ranks is None:
        found, info = pinv(concatenate([old, new], axis), rtol=rtol, return_info=True)
    else:
        found = wrap(Y.reshape(4, *batch, *Y.shape[2:]), backend)
        info = Info(method="append", converged=True, rank=per_matrix(batch, ranks))
    return (found, info) if return_info else found
