"""Products of arrays, as functions."""

import math
from typing import cast

import numpy as np

from ..._backend import H, common_backend, on_operand_device
from .. import operators
from ..array import QArray, wrap
from ..dispatch import delivered
from ..in_place import writes_into
from ..operands import operand_pair, operands
from ..types import QArrayLike


@on_operand_device
def matmul(
    A: QArrayLike,
    B: QArrayLike,
    *,
    out: QArray | None = None,
    componentwise: bool = False,
    tf32: bool = False,
    emulate_float64: bool = False,
) -> QArray:
    """The matrix product ``A @ B``.

    Parameters
    ----------
    A, B : QArray or array_like
    out : QArray, optional
        Receives the result, whose shape it must have. It may overlap `A` or `B`.
    componentwise : bool
        Use the definition's sixteen real products instead of eight. That takes about twice as
        long, but a tiny component beside large ones keeps its digits.
    tf32 : bool
        Allow a GPU's tensor cores, for float32 operands. The result then has about three digits.
        A device that has none, and a thin product, stay in float32.
    emulate_float64 : bool
        Allow a GPU to form a float64 product on its integer tensor cores, which is for devices with
        slow float64. An entry's error is then relative to the largest entries of its row of `A` and
        its column of `B`. It needs sm_80, CUDA 13.0 update 2 and sides of at least 128.

    Examples
    --------
    >>> A = gq.from_components(np.ones((40, 40)), 1e-30)
    >>> gq.matmul(gq.eye(40), A, componentwise=True)[0, 0]
    QArray(1+1e-30i+0j+0k)
    """
    if not (isinstance(A, QArray) and isinstance(B, QArray)):
        A, B = operand_pair(operators.can_multiply, A=A, B=B)
    a, b = A.components, B.components
    if not isinstance(out, QArray | None):
        raise TypeError(f"out must be a QArray, not {type(out).__name__}")
    backend = common_backend(a, b, *([] if out is None else [out.components]))
    if tf32 and (componentwise or max(a.itemsize, b.itemsize) > 4):
        raise ValueError("tf32=True needs float32 operands, and excludes componentwise=True")
    if emulate_float64 and (componentwise or max(a.itemsize, b.itemsize) < 8):
        raise ValueError(
            "emulate_float64=True needs a float64 operand, and excludes componentwise=True"
        )
    if (
        out is not None
        and not (componentwise or tf32 or emulate_float64)
        and writes_into(out, np.matmul, wrap(a), wrap(b))
    ):
        return out
    if a.dtype != b.dtype:
        a, b = a.astype(float, copy=False), b.astype(float, copy=False)
    products = backend
    if tf32:
        products = backend.tensor_cores() or backend
    elif emulate_float64:
        products = backend.emulated_float64() or backend
    result = wrap(operators.matmul(products, a, b, componentwise=componentwise), backend)
    return cast(QArray, delivered(result, out, "matmul"))


def dot(A: QArrayLike, B: QArrayLike) -> QArray:
    """As `numpy.dot`: ``@`` for vectors and matrices, with nothing conjugated.

    Examples
    --------
    >>> v = gq.from_components(0, [1, 2])
    >>> gq.dot(v, v)
    QArray(-5+0i+0j+0k)
    """
    a, b = operands(A, B)
    if not (a.ndim and b.ndim):
        return a * b
    if b.ndim <= 2:
        return a @ b
    rows = b.transpose([b.ndim - 2, *range(b.ndim - 2), b.ndim - 1])
    return (a @ rows.reshape(len(rows), math.prod(rows.shape[1:]))).reshape(
        *a.shape[:-1], *rows.shape[1:]
    )


def vdot(A: QArrayLike, B: QArrayLike) -> QArray:
    """The inner product ``Σ conj(A)·B`` of two arrays, flattened.

    Examples
    --------
    >>> v = gq.from_components(0, [1, 2])
    >>> gq.vdot(v, v)
    QArray(5+0i+0j+0k)
    """
    a, b = operands(A, B, fours_fit=False)
    if a.size != b.size:
        raise ValueError(f"the arrays have {a.size} and {b.size} entries")
    with a._backend.activate():
        first, second = (q.components.reshape(4, 1, q.size, 1) for q in (a, b))
        return wrap(a._backend.mul(H(first), second).reshape(4), a._backend)


def outer(A: QArrayLike, B: QArrayLike) -> QArray:
    """The matrix of ``A[i]·B[j]`` for two arrays, flattened; nothing is conjugated.

    Examples
    --------
    >>> gq.outer([[0, 1, 0, 0]], [[0, 0, 1, 0]])
    QArray([[0+0i+0j+1k]])
    """
    a, b = operands(A, B, fours_fit=True)
    return a.reshape(a.size, 1) * b.reshape(1, b.size)


def kron(A: QArrayLike, B: QArrayLike) -> QArray:
    """The Kronecker product, whose blocks are ``A[i, j]·B``.

    Examples
    --------
    >>> gq.kron(np.eye(4), gq.zeros((2, 3))).shape
    (8, 12)
    """
    a, b = operands(A, B, fours_fit=True)
    ndim = max(a.ndim, b.ndim)
    outside, inside = ((1,) * (ndim - q.ndim) + q.shape for q in (a, b))
    spread = a.reshape([n for size in outside for n in (size, 1)]) * b.reshape(
        [n for size in inside for n in (1, size)]
    )
    return spread.reshape([m * n for m, n in zip(outside, inside, strict=True)])
