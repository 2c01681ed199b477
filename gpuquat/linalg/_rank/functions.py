"""The rank and the null space."""

from typing import Any

import numpy as np

from ..._backend import H, PerMember, on_operand_device, to_host
from ..._core.array import QArray
from ..._core.batch import Batch, scaled_batch
from ..._core.operands import matrix_operand
from ..._core.rank import ranks_at, relative_cutoff
from ..._core.types import QArrayLike
from .._spectral.choice import singular_triplets
from .._spectral.singular import SCALED_SVDVALS
from .reveal import by_qr, is_for_qr
from .spectral import suits_gram
from .truncated import Truncated


@on_operand_device
def matrix_rank(A: QArrayLike, *, rtol: float | None = None) -> Any:
    """The number of singular values above `rtol` times the largest, by default as in `pinv`.

    Examples
    --------
    >>> gq.linalg.matrix_rank(gq.random.normal((6, 2), rng=0) @ gq.random.normal((2, 5), rng=1))
    2
    """
    array = matrix_operand(A)
    cutoff = relative_cutoff(rtol, array.shape, array.dtype)
    if _may_be_for_qr(array, cutoff) and (found := _by_qr(given := scaled_batch(array), cutoff)):
        return given.per_matrix(np.array([factors.rank for factors in found]))
    values = to_host(SCALED_SVDVALS(array).arrays[0])
    is_counted = values > cutoff * values[..., :1]
    return int(np.count_nonzero(is_counted)) if values.ndim == 1 else is_counted.sum(axis=-1)


@on_operand_device
def null_space(A: QArrayLike, *, rtol: float | None = None) -> QArray:
    """Orthonormal columns `N` that span the solutions of ``A @ N = 0``.

    `rtol` is as in `matrix_rank`. The matrices of a batch must have equal rank.

    Examples
    --------
    >>> A = gq.random.normal((2, 5), rng=0)
    >>> N = gq.linalg.null_space(A)
    >>> N.shape, gq.allclose(A @ N, 0)
    ((5, 3), True)
    """
    array = matrix_operand(A)
    given, cutoff = scaled_batch(array), relative_cutoff(rtol, array.shape, array.dtype)
    backend, (m, n) = given.backend, array.shape[-2:]
    if _may_be_for_qr(array, cutoff) and (found := _by_qr(given, cutoff)):
        _common_rank(np.array([factors.rank for factors in found]))
        spaces = [factors.null_space(adjoint=m < n) for factors in found]
        return given.to_qarray(backend.xp.concatenate(spaces, axis=1))
    _, values, Vh = singular_triplets(backend, given.stack, full=m < n)
    rank = _common_rank(ranks_at(backend.to_host(values), cutoff))
    return given.to_qarray(backend.adjoint(Vh[:, :, rank:]))


def _common_rank(ranks: PerMember) -> int:
    ranks = np.unique(ranks)
    if len(ranks) > 1:
        raise ValueError(f"the matrices in A have ranks {ranks.tolist()}; pass them one at a time")
    return int(ranks.sum())


def _may_be_for_qr(A: QArray, cutoff: float) -> bool:
    """A large cutoff seldom lies in a gap, and without one the SVD is quicker."""
    return is_for_qr(A._backend, A.shape) and A.size > 0 and not suits_gram(A.dtype, cutoff)


def _by_qr(given: Batch, cutoff: float) -> list[Truncated] | None:
    """Of each member, or of its adjoint if it is wide. None unless QR has served them all."""
    found: list[Truncated] = []
    for index in range(given.size):
        A = given.stack[:, index : index + 1]
        tall = A if A.shape[2] >= A.shape[3] else H(A)
        if given.is_zero[index] or (factors := by_qr(given.backend, tall, cutoff)) is None:
            return None
        found.append(factors)
    return found
