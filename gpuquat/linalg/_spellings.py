"""`numpy.linalg` on a QArray, where ours means the same. Not `det`: NumPy's has a sign."""

from functools import reduce
from operator import matmul
from typing import Any

import numpy as np

from .._backend import move
from .._core.array import QArray
from .._core.dtypes import real_array
from .._core.functions.operands import operands, spelt
from ._eigen.eigen import eig, eigvals
from ._factor.decompositions import cholesky, qr
from ._functions.power import matrix_power
from ._pinv.entry import pinv
from ._spectral.hermitian import eigh, eigvalsh
from ._spectral.norms import cond, matrix_rank, norm
from ._spectral.singular import svd, svdvals
from ._systems.lstsq import lstsq
from ._systems.solve import inv, solve

for _same in (cholesky, eig, eigvals, inv, matrix_power, norm, qr, svdvals):
    spelt(getattr(np.linalg, _same.__name__))(_same)


@spelt(np.linalg.solve)
def _solve(a: Any, b: Any) -> QArray:
    return solve(*operands(a, b, fours_fit=False))


@spelt(np.linalg.lstsq)
def _lstsq(a: Any, b: Any, rcond: float | None = None) -> tuple[QArray, Any, Any, Any]:
    A, B = operands(a, b, fours_fit=False)
    X, info = lstsq(A, B, rtol=None if rcond is None or rcond < 0 else rcond, return_info=True)
    with A._backend.activate():
        squares = (norm(B - A @ X, axis=0) ** 2).reshape(-1)
    return (
        X,
        squares if info.rank == A.shape[1] < A.shape[0] else squares[:0],
        info.rank,
        svdvals(A),
    )


@spelt(np.linalg.pinv)
def _pinv(
    a: QArray, rcond: float | None = None, hermitian: bool = False, *, rtol: float | None = None
) -> QArray:
    return pinv(a, rtol=rtol if rcond is None else rcond)


@spelt(np.linalg.svd)
def _svd(
    a: QArray, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> Any:
    return svd(a, full_matrices) if compute_uv else svdvals(a)


# Ours read both triangles, and raise unless they agree.
spelt(np.linalg.eigh)(lambda a, UPLO="L": eigh(a))
spelt(np.linalg.eigvalsh)(lambda a, UPLO="L": eigvalsh(a))


@spelt(np.linalg.matrix_rank)
def _matrix_rank(A: QArray, tol: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Any:
    with A._backend.activate():
        if tol is not None and rtol is not None:
            raise ValueError("tol and rtol cannot both be given")
        if tol is None and not np.ndim(rtol):
            return matrix_rank(A, rtol=rtol)
        values = svdvals(A)
        limits = move(real_array(rtol if tol is None else tol, "tol"), A._backend)[..., None]
        return (values > (limits * values[..., :1] if tol is None else limits)).sum(axis=-1)


@spelt(np.linalg.cond)
def _cond(x: QArray, p: Any = None) -> Any:
    with x._backend.activate():
        if p in (None, 2, -2):
            return 1 / cond(x) if p == -2 else cond(x)
        return norm(x, p) * norm(inv(x), p)


@spelt(np.linalg.matrix_norm)
def _matrix_norm(x: QArray, /, *, keepdims: bool = False, ord: Any = "fro") -> Any:
    return norm(x, ord, (-2, -1), keepdims)


@spelt(np.linalg.vector_norm)
def _vector_norm(
    x: QArray, /, *, axis: int | None = None, keepdims: bool = False, ord: float = 2
) -> Any:
    if axis is not None:
        return norm(x, ord, int(axis), keepdims)
    return norm(x.reshape(-1), ord).reshape((1,) * x.ndim * keepdims)[()]


@spelt(np.linalg.multi_dot)
def _multi_dot(arrays: Any) -> QArray:
    product: QArray = reduce(matmul, operands(*arrays, fours_fit=False))
    return product


spelt(np.linalg.trace)(lambda x, *, offset=0: x.diagonal(offset).sum(-1))
spelt(np.linalg.diagonal)(QArray.diagonal)
