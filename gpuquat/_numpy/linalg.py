"""Those of `numpy.linalg` whose arguments or results differ from ours."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import matmul
from typing import Any

import numpy as np

from .. import linalg as la
from .._backend import move
from .._core.array import QArray
from .._core.dtypes import real_array
from .._core.functions.rearranging import moveaxis
from .._core.operands import operands
from .._core.types import Axes, QArrayLike


def solve(a: Any, b: Any) -> QArray:
    return la.solve(*operands(a, b, fours_fit=False))


def lstsq(a: QArrayLike, b: QArrayLike, rcond: float | None = None) -> tuple[QArray, Any, Any, Any]:
    A, B = operands(a, b, fours_fit=False)
    X, info = la.lstsq(A, B, rtol=None if rcond is None or rcond < 0 else rcond, return_info=True)
    squares = (la.norm(B - A @ X, axis=0) ** 2).reshape(-1)
    return (
        X,
        squares if info.rank == A.shape[1] < A.shape[0] else squares[:0],
        info.rank,
        la.svdvals(A),
    )


def pinv(a: QArray, rcond: float | None = None, *, rtol: float | None = None) -> QArray:
    return la.pinv(a, rtol=rtol if rcond is None else rcond)


def svd(a: QArray, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    return la.svd(a, full_matrices) if compute_uv else la.svdvals(a)


def matrix_rank(A: QArray, tol: Any = None, *, rtol: Any = None) -> Any:
    if tol is not None and rtol is not None:
        raise ValueError("tol and rtol cannot both be given")
    if tol is None and not np.ndim(rtol):
        return la.matrix_rank(A, rtol=rtol)
    values = la.svdvals(A)
    limits = move(real_array(rtol if tol is None else tol, "tol"), A._backend)[..., None]
    return (values > (limits * values[..., :1] if tol is None else limits)).sum(axis=-1)


def cond(x: QArray, p: Any = None) -> Any:
    if p in (None, 2, -2):
        return 1 / la.cond(x) if p == -2 else la.cond(x)
    return la.norm(x, p) * la.norm(la.inv(x), p)


def matrix_norm(x: QArray, /, *, keepdims: bool = False, ord: float | str = "fro") -> Any:
    return la.norm(x, ord, (-2, -1), keepdims)


def vector_norm(x: QArray, /, *, axis: Axes = None, keepdims: bool = False, ord: float = 2) -> Any:
    axes = range(x.ndim) if axis is None else np.lib.array_utils.normalize_axis_tuple(axis, x.ndim)
    kept = [size for a, size in enumerate(x.shape) if a not in axes]
    lines = moveaxis(x, axes, range(-len(axes), 0))
    result = la.norm(lines.reshape([*kept, math.prod(lines.shape[len(kept) :])]), ord, -1)
    return x._backend.xp.expand_dims(result, tuple(axes)) if keepdims else result


def multi_dot(arrays: Sequence[QArrayLike]) -> QArray:
    product: QArray = reduce(matmul, operands(*arrays, fours_fit=False))
    return product


def tensorinv(a: QArray, ind: int = 2) -> QArray:
    if ind <= 0:
        raise ValueError(f"ind must be positive, not {ind}")
    matrix = a.reshape(math.prod(a.shape[:ind]), math.prod(a.shape[ind:]))
    return la.inv(matrix).reshape(a.shape[ind:] + a.shape[:ind])


def tensorsolve(a: QArrayLike, b: QArrayLike, axes: Any = None) -> QArray:
    A, B = operands(a, b, fours_fit=False)
    A = A if axes is None else moveaxis(A, axes, range(-len(axes), 0))
    shape = A.shape[B.ndim :]
    return la.solve(A.reshape(B.size, math.prod(shape)), B.ravel()).reshape(shape)
