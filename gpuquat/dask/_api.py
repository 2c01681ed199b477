"""Validate Dask arrays, and choose the algorithm by their chunks."""

from functools import partial
from typing import Any, cast

import dask
import dask.array as da
import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .. import linalg
from .._backend import ZERO, RealArray, Sum, backend_of
from .._core.array import QArray
from .._core.checks import check_callback, check_integer, check_real
from .._core.creation import asarray
from .._core.operands import as_operand
from .._core.rank import relative_cutoff
from .._core.result import Callback, Info
from .._core.scaling import finite_max_abs, ldexp_members, unit_exponents
from .._core.types import QArrayLike
from ..linalg import QHPI19, Method
from ..linalg._pinv.entry import failure, resolve_method, summary
from ..linalg._pinv.iterations.stopping import cold_start
from ..linalg._pinv.run import Run
from ._tiles import TiledBackend, blocked_product
from ._tree import to_chunk, tree_lstsq, tree_pinv


def from_qarray(A: QArrayLike, chunks: Any) -> da.Array:
    """A Dask array ``(*A.shape, 4)`` on the device of `A`. `chunks` covers the axes of `A`.

    Examples
    --------
    >>> import gpuquat.dask as gqd
    >>> gqd.from_qarray(gq.zeros((6, 2)), (3, -1)).chunks
    ((3, 3), (2,), (4,))
    """
    array = as_operand(A, "A")
    if isinstance(chunks, dict):
        by_axis = {normalize_axis_index(axis, array.ndim): size for axis, size in chunks.items()}
        sizes = [by_axis.get(axis, -1) for axis in range(array.ndim)]
    else:
        sizes = list(chunks) if isinstance(chunks, tuple | list) else [chunks] * array.ndim
    return da.from_array(to_chunk(array), chunks=(*sizes, 4), asarray=False)


def to_qarray(A: da.Array) -> QArray:
    """Compute a Dask array and gather it here.

    Examples
    --------
    >>> import gpuquat.dask as gqd
    >>> gqd.to_qarray(gqd.from_qarray(gq.eye(1), 1))
    QArray([[1+0i+0j+0k]])
    """
    return asarray(_checked(A, "A", least_axes=0).compute())


def _checked(array: da.Array, name: str, least_axes: int = 2, most_axes: int = 64) -> da.Array:
    if not isinstance(array, da.Array):
        raise TypeError(
            f"{name} must be a Dask array, not {type(array).__name__}; see gpuquat.dask.from_qarray"
        )
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes()")
    if not least_axes < array.ndim <= most_axes + 1 or array.shape[-1] != 4 or not array.size:
        raise ValueError(
            f"{name} must have shape (m, n, 4) and not be empty, but has {array.shape}"
        )
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(np.float32 if array.dtype == np.float32 else float).rechunk(
        {array.ndim - 1: -1}
    )


def _refuse_query_planning() -> None:
    if dask.config.get("array.query-planning", None):
        raise NotImplementedError(
            "gpuquat.dask needs to_delayed, which Dask's arrays lack under the setting "
            "array.query-planning; turn that off"
        )


def _as_stack(matrix: da.Array) -> da.Array:
    return da.moveaxis(matrix, -1, 0)[:, None]


def _as_matrix(stack: da.Array) -> da.Array:
    return da.moveaxis(stack[:, 0], 0, -1)


def _chunk_adjoint(chunk: RealArray) -> RealArray:
    return to_chunk(asarray(chunk).H)


def _adjoint(matrix: da.Array) -> da.Array:
    return da.blockwise(_chunk_adjoint, "jic", matrix, "ijc", meta=matrix._meta)


def _chunk_pinv(chunk: RealArray, **options: Any) -> RealArray:
    return to_chunk(linalg.pinv(chunk, **options))


def matmul(A: da.Array, B: da.Array) -> da.Array:
    """The product of two matrices, tile by tile and lazily.

    Examples
    --------
    >>> import gpuquat.dask as gqd
    >>> A = gq.random.normal((6, 6), rng=0)
    >>> tiled = gqd.from_qarray(A, 3)
    >>> gq.allclose(gqd.to_qarray(gqd.matmul(tiled, tiled)), A @ A)
    True
    """
    _refuse_query_planning()
    a, b = _checked(A, "A", most_axes=2), _checked(B, "B", most_axes=2)
    if a.shape[1] != b.shape[0]:
        raise ValueError(f"cannot multiply shapes {a.shape[:2]} and {b.shape[:2]}")
    left, right = (
        Sum.of(_as_stack(matrix.astype(np.result_type(a.dtype, b.dtype)))) for matrix in (a, b)
    )
    return _as_matrix(blocked_product(left, right, ZERO))


def lstsq(A: da.Array, B: da.Array, *, ridge: float = 0.0, rtol: float | None = None) -> da.Array:
    """`gpuquat.linalg.lstsq` for a matrix that is chunked by rows; lazy, and in one pass over it.

    `B` is ``(m, 4)`` or ``(m, k, 4)``. An n×n matrix must fit on one worker.

    Examples
    --------
    >>> import gpuquat.dask as gqd
    >>> A, x = gq.random.normal((40, 3), rng=0), gq.random.normal(3, rng=1)
    >>> found = gqd.lstsq(gqd.from_qarray(A, (10, -1)), gqd.from_qarray(A @ x, 10))
    >>> gq.allclose(gqd.to_qarray(found), x)
    True
    """
    _refuse_query_planning()
    check_real(ridge, "ridge")
    a, b = _checked(A, "A", most_axes=2), _checked(B, "B", 1, 2)
    if len(b) != len(a):
        raise ValueError(f"B must have {len(a)} rows to match A, but has {len(b)}")
    dtype = np.result_type(a.dtype, b.dtype)
    columns = (b if b.ndim == 3 else b[:, None]).astype(dtype).rechunk((a.chunks[0], -1, -1))
    X = tree_lstsq(
        a.astype(dtype).rechunk({1: -1}), columns, ridge, relative_cutoff(rtol, a.shape[:2], dtype)
    )
    return X if b.ndim == 3 else X[:, 0]


def pinv(
    A: da.Array,
    method: str | Method = "auto",
    *,
    rtol: float | None = None,
    max_iter: int | None = None,
    callback: Callback | None = None,
    return_info: bool = False,
) -> Any:
    """`gpuquat.pinv` of a Dask array, with the same accuracy contract.

    A batch is solved chunk by chunk. A matrix whose shorter side is in one chunk goes through tree
    QR, with `method` applied to the triangle at the root. Both are lazy, so errors in the data show
    on computing, and `callback` and `return_info` do not apply.

    A matrix that is tiled both ways is iterated at once, and the result is persisted. `method` must
    then be one of the paper's iterations; ``"auto"`` means QHPI19, and may raise as that does.

    Examples
    --------
    >>> import gpuquat.dask as gqd
    >>> A = gq.random.normal((40, 3), rng=0)
    >>> gq.allclose(gqd.to_qarray(gqd.pinv(gqd.from_qarray(A, (10, -1)))), gq.pinv(A))
    True
    """
    method = resolve_method(method)
    check_callback(callback)
    if max_iter is not None:
        check_integer(max_iter, "max_iter", 1)
    a = _checked(A, "A")
    if a.ndim == 3:  # a batch is solved chunk by chunk, which works under any setting
        _refuse_query_planning()
    m, n = a.shape[-3:-1]
    cutoff = relative_cutoff(rtol, (m, n), a.dtype)
    if a.ndim == 3 and a.numblocks[1 if m >= n else 0] > 1:
        X, info = _iterate(
            a, QHPI19() if method == "auto" else method, Run(cutoff, max_iter, callback)
        )
        return (X, info) if return_info else X
    if return_info or callback is not None:
        raise ValueError(
            "return_info and callback need a matrix that is tiled both ways; this result is lazy"
        )
    if a.ndim == 3:
        return (
            tree_pinv(a, method, cutoff, max_iter)
            if m >= n
            else _adjoint(tree_pinv(_adjoint(a), method, cutoff, max_iter))
        )
    batch = a.ndim - 3
    a, axes = a.rechunk({batch: -1, batch + 1: -1}), tuple(range(a.ndim))
    solve = partial(_chunk_pinv, method=method, rtol=cutoff, max_iter=max_iter)
    return da.blockwise(solve, (*axes[:batch], batch + 1, batch, batch + 2), a, axes, meta=a._meta)


def _iterate(a: da.Array, method: str | Method, run: Run) -> tuple[da.Array, Info]:
    if not isinstance(method, Method):
        raise ValueError(
            f"method {method!r} cannot run on a matrix that is tiled both ways; "
            "use qhpi19, qsai, qrapid or qns, or put the shorter side in one chunk"
        )
    tall = a.shape[0] > a.shape[1]
    stack = _as_stack(a.rechunk(a.chunksize)).persist()
    backend = TiledBackend(backend_of(a._meta))
    max_abs = finite_max_abs(backend, stack, "A")
    if not max_abs.any():
        return _adjoint(a), summary(method, run, True, 0, a.dtype)
    exponents = unit_exponents(max_abs, stack.dtype)
    stack = cast(da.Array, ldexp_members(backend, stack, exponents)).persist()
    with np.errstate(all="ignore"):  # a failed run overflows, and the verification catches that
        result = cold_start(backend, backend.adjoint(stack) if tall else stack, method, run)
    X = _as_matrix(
        ldexp_members(backend, backend.adjoint(result.X) if tall else result.X, exponents)
    ).persist()
    info = summary(method, run, result.all_ok, int(result.rank[0]), a.dtype)
    if not info.converged:
        raise failure("A", run, X, info)
    return X, info
