"""Products of arrays, as functions."""

from typing import Any

from .._backend import common_backend, on_operand_device
from . import tensors
from .array import QArray, wrap
from .creation import as_operand


@on_operand_device
def matmul(A: Any, B: Any, *, out: QArray | None = None, componentwise: bool = False) -> QArray:
    """The matrix product ``A @ B``.

    Parameters
    ----------
    A, B : QArray or array_like
    out : QArray, optional
        Receives the result, whose shape it must have. It may overlap `A` or `B`.
    componentwise : bool
        Use the definition's sixteen real products instead of eight. That takes about twice as
        long, but a tiny component beside large ones keeps its digits.

    Examples
    --------
    >>> A = gq.from_components(np.ones((40, 40)), 1e-30)
    >>> gq.matmul(gq.eye(40), A, componentwise=True)[0, 0]
    QArray(1+1e-30i+0j+0k)
    """
    a, b = as_operand(A, "A").components, as_operand(B, "B").components
    if not isinstance(out, QArray | None):
        raise TypeError(f"out must be a QArray, not {type(out).__name__}")
    backend = common_backend(a, b, *([] if out is None else [out.components]))
    if a.dtype != b.dtype:
        a, b = a.astype(float, copy=False), b.astype(float, copy=False)
    return into(out, wrap(tensors.matmul(backend, a, b, componentwise=componentwise), backend))


def into(out: QArray | None, result: QArray) -> QArray:
    if out is None:
        return result
    if out.shape != result.shape:
        raise ValueError(f"out has shape {out.shape}, but the result has {result.shape}")
    out[...] = result
    return out
