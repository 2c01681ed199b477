"""Tensors: the t-product with its inverse and SVD, and products along one axis.

For the t-product, a tensor ``(..., slices, m, n)`` stands for the block-circulant matrix whose
first block column holds its slices.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from . import linalg
from ._backend import on_operand_device
from ._backend.complex_form import embed, nearest_quaternion
from ._core.array import QArray, wrap
from ._core.batch import Batch, scaled_batch
from ._core.checks import check_integer
from ._core.creation import zeros
from ._core.functions.joining import concatenate
from ._core.functions.rearranging import block, moveaxis
from ._core.operands import as_operand, matched
from ._core.rank import relative_cutoff
from ._core.scaling import ldexp, near_one
from ._core.types import QArrayLike
from .linalg._spectral.power import spectral_norm

__all__ = ["hosvd", "mode_product", "tadjoint", "tpinv", "tproduct", "tsvd"]


def _tensor(A: QArrayLike, name: str) -> QArray:
    array = as_operand(A, name)
    if array.ndim < 3 or not array.shape[-3]:
        raise ValueError(f"{name} must have shape (..., slices, m, n), not {array.shape}")
    return array


def _spectrum(A: QArray) -> tuple[QArray, QArray]:
    """P and Q of ``P + ι·Q`` at each frequency that is not negative.

    The transform's imaginary unit ι commutes with i, j and k. Were it one of them, as in the
    formulas for complex tensors, the t-product would not become a product of slices.
    """
    found = A._backend.fourier("rfftn", A.components, A.shape[-3:-2], [A.ndim - 2], None)
    return wrap(found.real.astype(A.dtype)), wrap(found.imag.astype(A.dtype))


def _slices(P: QArray, Q: QArray, count: int) -> QArray:
    found = P._backend.fourier(
        "irfftn", P.components + 1j * Q.components, [count], [P.ndim - 2], None
    )
    return wrap(found.astype(P.dtype, copy=False))


def _balanced(A: QArray) -> tuple[QArray, Batch]:
    """With one batch axis, and one scale for all slices of a tensor."""
    given = scaled_batch(A.reshape(*A.shape[:-3], math.prod(A.shape[-3:-1]), A.shape[-1]))
    return wrap(given.stack).reshape(given.size, *A.shape[-3:]), given


def _restored(given: Batch, T: QArray, power: int) -> QArray:
    stack = T.components.reshape(4, len(T), 1, math.prod(T.shape[1:]))
    return given.to_qarray(stack, power).reshape(*given.batch_shape, *T.shape[1:])


@on_operand_device
def tproduct(A: QArrayLike, B: QArrayLike) -> QArray:
    """``C[t] = Σ A[s] @ B[t − s]``, where the slices count cyclically.

    Examples
    --------
    >>> A, B = gq.random.normal((2, 3, 4), rng=0), gq.random.normal((2, 4, 5), rng=1)
    >>> gq.allclose(gq.tensor.tproduct(A, B)[1], A[0] @ B[1] + A[1] @ B[0])
    True
    """
    left, right = matched(_tensor(A, "A"), _tensor(B, "B"))
    if (left.shape[-3], left.shape[-1]) != right.shape[-3:-1]:
        raise ValueError(f"cannot take the t-product of shapes {left.shape} and {right.shape}")
    if not (left.size and right.size):
        return left @ right
    # The transforms grow with the number of slices, and could overflow where the result does not.
    (a, of_a), (b, of_b) = (
        near_one(T._backend, T.components, (0, -3, -2, -1)) for T in (left, right)
    )
    (P, Q), (R, S) = _spectrum(wrap(a)), _spectrum(wrap(b))
    product = _slices(P @ R - Q @ S, P @ S + Q @ R, left.shape[-3])
    return wrap(ldexp(product._backend, product.components, of_a[0] + of_b[0]))


def tadjoint(A: QArrayLike) -> QArray:
    """The tensor of the adjoint matrix: slice t is ``A[−t].H``.

    Examples
    --------
    >>> A = gq.random.normal((3, 2, 4), rng=0)
    >>> gq.array_equal(gq.tensor.tadjoint(A)[1], A[2].H)
    True
    """
    array = _tensor(A, "A")
    return array.H[..., -np.arange(array.shape[-3]), :, :]


@on_operand_device
def tpinv(
    A: QArrayLike, method: str | linalg.Method = "auto", *, rtol: float | None = None
) -> QArray:
    """The pseudoinverse under the t-product, of shape ``(..., slices, n, m)``.

    `method`, `rtol` and the accuracy are those of `gpuquat.pinv` on the block-circulant matrix. So
    the cutoff is relative to the largest singular value of all frequencies.

    Examples
    --------
    >>> A = gq.random.normal((5, 4, 2), rng=0)
    >>> gq.allclose(gq.tensor.tproduct(gq.tensor.tpinv(A), A)[0], gq.eye(2))
    True
    """
    if not (array := _tensor(A, "A")).size:
        return linalg.pinv(array, method, rtol=rtol)
    (count, m, n), (scaled, given) = array.shape[-3:], _balanced(array)
    cutoff = relative_cutoff(rtol, (count * m, count * n), array.dtype)
    P, Q = _spectrum(scaled)
    M = block([[P, -Q], [Q, P]]).reshape(-1, 2 * m, 2 * n)
    tops = spectral_norm(M._backend, M.components).reshape(P.shape[:2])
    largest = tops.max(axis=1, keepdims=True)
    is_live = (tops > cutoff * largest).ravel()
    # pinv's cutoff is relative to each matrix, so those of about one size go together.
    levels = np.frexp(largest / np.where(tops > 0, tops, 1))[1].ravel() - 1
    X = zeros((len(M), 2 * n, 2 * m), M.dtype, M.device)
    for level in np.unique(levels[is_live]).tolist():
        chosen = np.flatnonzero(is_live & (levels == level))
        X[chosen] = linalg.pinv(M[chosen], method, rtol=math.ldexp(cutoff, level))
    X = X.reshape(*P.shape[:2], 2 * n, 2 * m) / 2
    found = _slices(X[..., :n, :m] + X[..., n:, m:], X[..., n:, :m] - X[..., :n, m:], count)
    return _restored(given, found, -1)


@on_operand_device
def tsvd(A: QArrayLike) -> tuple[QArray, QArray, QArray]:
    """`U`, `S` and `Vh`, whose t-product is `A`.

    With ``r = min(m, n)``, their slices are m×r, r×r and r×n. `U` and ``tadjoint(Vh)`` have
    orthonormal columns under the t-product. Each slice of `S` is diagonal, with no j or k.
    Keeping the first columns of `U` and so on gives the nearest product of that inner size.

    Examples
    --------
    >>> A = gq.random.normal((5, 4, 3), rng=0)
    >>> U, S, Vh = gq.tensor.tsvd(A)
    >>> gq.allclose(gq.tensor.tproduct(U, gq.tensor.tproduct(S, Vh)), A)
    True
    """
    array = _tensor(A, "A")
    (*batch, count, m, n), backend, r = array.shape, array._backend, min(array.shape[-2:])
    if not array.size:
        U, S, Vh = (
            zeros((*batch, count, *s), array.dtype, array.device) for s in ((m, r), (r, r), (r, n))
        )
        return U, S, Vh
    (scaled, given), xp = _balanced(array), backend.xp
    P, Q = _spectrum(scaled)
    real, imaginary = (embed(backend, part.components, interleaved=True) for part in (P, Q))
    u, s, vh = backend.svd((real + 1j * imaginary).reshape(-1, 2 * m, 2 * n))
    # These frequencies are their own negatives, and so have to stay quaternion matrices.
    own = [0] if count % 2 else [0, count // 2]
    U, values, Vh = linalg.svd(P[:, own], full_matrices=False)
    S = wrap(xp.zeros((4, *values.shape, r), dtype=array.dtype))
    S.w = values[..., None] * xp.eye(r, dtype=array.dtype)
    factors = []
    z: Any
    for z, plain, power in (
        (u, U, 0),
        (s[..., None] * xp.eye(2 * r, dtype=s.dtype), S, 1),
        (vh, Vh, 0),
    ):
        z = z.reshape(*P.shape[:2], *z.shape[1:])
        first, second = (
            wrap(nearest_quaternion(backend, c * z, interleaved=True)) for c in (1, -1j)
        )
        first[:, own], second[:, own] = plain, 0
        factors.append(_restored(given, _slices(first, second, count), power))
    return factors[0], factors[1], factors[2]


def _unfolded(T: QArray, axis: int, batch: int) -> tuple[QArray, tuple[int, ...]]:
    """With `axis` as its rows, and the shape of its columns."""
    moved = moveaxis(T, axis, batch)
    others = moved.shape[batch + 1 :]
    return moved.reshape(*moved.shape[: batch + 1], math.prod(others)), others


@on_operand_device
def mode_product(T: QArrayLike, M: QArrayLike, axis: int) -> QArray:
    """``Σ M[i, j] * T[..., j, ...]``, with i in the place of j along `axis`.

    `M` multiplies from the left, so products along different axes do not commute. If it is a batch,
    its leading axes are the first of `T`.

    Examples
    --------
    >>> gq.tensor.mode_product(gq.ones((2, 3, 4)), gq.ones((5, 3)), 1).shape
    (2, 5, 4)
    """
    array, matrix = as_operand(T, "T"), as_operand(M, "M")
    axis, batch = normalize_axis_index(axis, array.ndim), matrix.ndim - 2
    if not 0 <= batch <= axis or matrix.shape[-1] != array.shape[axis]:
        raise ValueError(
            f"M of shape {matrix.shape} does not fit axis {axis} of shape {array.shape}"
        )
    rows, others = _unfolded(array, axis, batch)
    product = matrix @ rows
    result: QArray = moveaxis(product.reshape(*product.shape[:-1], *others), batch, axis)
    return result


@on_operand_device
def hosvd(T: QArrayLike, ranks: Sequence[int] | None = None) -> tuple[QArray, list[QArray]]:
    """The higher-order SVD: a core of shape `ranks`, and orthonormal columns for each axis.

    The axes are reduced in order, each from the core so far. To undo that, take the mode products
    in the opposite order. If there are fewer `ranks` than axes, the first axes are a batch.

    The squared error is the sum of the squared singular values that are dropped. Since factors do
    not commute, a tensor that was built from small ones has their rank for sure only on axis 0.

    Examples
    --------
    >>> T = gq.random.normal((3, 4, 5), rng=0)
    >>> core, factors = gq.tensor.hosvd(T)
    >>> for axis in (2, 1, 0):
    ...     core = gq.tensor.mode_product(core, factors[axis], axis)
    >>> gq.allclose(core, T)
    True
    """
    core, factors = as_operand(T, "T").copy(), []
    wanted = core.shape if ranks is None else [check_integer(rank, "ranks", 0) for rank in ranks]
    batch = core.ndim - len(wanted)
    if batch < 0 or any(rank > size for rank, size in zip(wanted, core.shape[batch:], strict=True)):
        raise ValueError(f"ranks {tuple(wanted)} do not fit within shape {core.shape}")
    for axis, rank in enumerate(wanted, batch):
        rows = _unfolded(core, axis, batch)[0]
        if (missing := rank - rows.shape[-1]) > 0:  # A full SVD would square the long axis.
            padding = zeros((*rows.shape[:-1], missing), rows.dtype, rows.device)
            rows = concatenate([rows, padding], axis=-1)
        factors.append(linalg.svd(rows, full_matrices=False).U[..., :rank].copy())
        core = mode_product(core, factors[-1].H, axis)
    return core, factors
