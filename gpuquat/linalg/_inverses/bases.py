"""What these inverses share. Zero columns pad a basis, so that ranks may differ in a batch."""

import math

import numpy as np

from ..._backend import PerMember, RealArray
from ..._core.array import QArray
from ..._core.batch import Batch, locate
from ..._core.operands import broadcast_batch, matched, matrix_operand
from ..._core.rank import SINGULAR, ranks_at
from ..._core.result import ConvergenceError, Info
from ..._core.types import QArrayLike
from .._pinv.entry import pinv
from .._pinv.iterations.method import Method
from .._spectral.norms import norm
from .._spectral.singular import svd

SLACK = 100  # A residual may exceed its first-order estimate by this factor, as in pinv's contract.
MARGIN = 10  # A value counts only if it exceeds its rounding error by this factor.


def common_batch(**matrices: QArrayLike) -> list[QArray]:
    """On one device, in one dtype, and with their batch axes broadcast."""
    arrays = [matrix_operand(matrix, name) for name, matrix in matrices.items()]
    for array in arrays[1:]:
        arrays[0] = matched(arrays[0], array)[0]
    batch = np.broadcast_shapes(*(array.shape[:-2] for array in arrays))
    return [broadcast_batch(matched(arrays[0], a)[1], batch) for a in arrays]


def as_batch(given: Batch) -> QArray:
    return QArray(given.stack)


def frobenius(A: QArray) -> PerMember:
    return host_values(A, norm(A, "fro"))


def host_values(A: QArray, values: RealArray) -> PerMember:
    return A._backend.to_host(values).astype(float)


def as_real_array(A: QArray, values: PerMember) -> RealArray:
    return A._backend.xp.asarray(values.astype(A.dtype))


def leading(columns: QArray, ranks: PerMember) -> QArray:
    width = max(1, ranks.max())
    return columns[..., :width] * as_real_array(columns, np.arange(width) < ranks[:, None, None])


def spaces(A: QArray, cutoff: float) -> tuple[QArray, PerMember, QArray, PerMember]:
    """A basis of the range, the singular values, a basis of the adjoint's range, and the ranks."""
    left, S, right = svd(A, full_matrices=False)
    values = host_values(A, S)
    ranks = ranks_at(values, cutoff)
    return leading(left, ranks), values, leading(right.H, ranks), ranks


def last_kept(values: PerMember, ranks: PerMember) -> PerMember:
    kept: PerMember = np.where(ranks > 0, values[np.arange(len(ranks)), ranks - 1], 1)
    return kept


def require(holds: PerMember, given: Batch, name: str, problem: str) -> None:
    if not holds.all():
        message = problem.format(A=locate(given.batch_shape, ~holds))
        raise ConvergenceError(message, None, Info(method=name, converged=False))


def inverted(core: QArray, method: str | Method) -> tuple[QArray, PerMember]:
    X, info = pinv(core, method, rtol=SINGULAR[core.dtype], return_info=True)
    return X, info.rank


def rounding(A: QArray) -> float:
    return float(np.finfo(A.dtype).eps) * (2 + math.sqrt(max(A.shape[-2:])))
