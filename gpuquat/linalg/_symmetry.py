"""Whether a matrix is Hermitian, apart from rounding."""

import numpy as np

from .._backend import Backend, PerMember, Stack
from .._core.batch import Batch, scaled
from .._core.stacks import members

_SPILL = 64  # One rounding error may exceed another, or eps, by this factor.


def scaled_hermitian(batch: Batch, *, lower_only: bool = False, loosely: bool = False) -> Batch:
    """`scaled`, for a matrix that is Hermitian to rounding. The copy is exactly so."""
    given, name = scaled(batch, loosely=loosely), batch.name
    backend = given.backend
    stack, skews = backend.hermitian_part(given.stack, lower_only=lower_only)
    if stack.size:
        least = abs(given.stack[0].diagonal(0, 1, 2)).min(axis=1)
        skews, least = backend.to_host_together(skews, least)
        suspect = skews > np.sqrt(np.finfo(stack.dtype).eps) * least
        if suspect.any():  # The quick test is too strict, so apply the exact one.
            suspect[suspect] = _is_not_hermitian(backend, members(backend, given.stack, suspect))
        if suspect.any():
            where = given.locate(suspect)
            raise ValueError(f"{where} is not Hermitian; ({name} + {name}.H) / 2 is")
    return given._replace(stack=stack)


def _is_not_hermitian(backend: Backend, A: Stack) -> PerMember:
    """Two entries may differ by √eps of their own size, or of their two diagonal entries' mean.

    The rounding of ``B·Bᴴ`` is relative to that geometric mean. The small-matrix kernels agree.
    """
    xp, limits = backend.xp, np.finfo(A.dtype)
    eps = float(limits.eps)
    skew, size = (backend.max_abs(stack, (0,))[0] for stack in (A - backend.adjoint(A), A))
    roots = xp.sqrt(abs(A[0].diagonal(0, 1, 2)))
    allowed = eps**0.5 * (size + roots[:, :, None] * roots[:, None]) + float(limits.tiny)
    # Where large terms cancelled, as in Qᴴ·A·Q, entries are nothing but rounding. Then their rows
    # are also skew in the columns of the large entries, which a small skew block's rows are not.
    max_abs = backend.max_abs(size, (1, 2))
    is_large = backend.max_abs(size, (1,)) >= eps**0.5 * max_abs
    noise = backend.max_abs(skew * is_large, (2,)) * ~is_large.swapaxes(1, 2)
    shown = xp.minimum(backend.max_abs(noise, (1,)), eps * max_abs) * (noise > 0)
    of_rows = xp.where(is_large.swapaxes(1, 2), eps * max_abs, shown)
    spill = _SPILL * xp.maximum(of_rows, of_rows.swapaxes(1, 2))
    return (
        backend.to_host(backend.max_abs(xp.maximum(skew - allowed - spill, 0), (1, 2))).ravel() > 0
    )
