"""Ways to make a sparse matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._backend import Backend, HostArray, ScipySparse, cpu, native_array, sparse_backend, to_host
from .._core import creation
from .._core.array import QArray
from .._core.checks import check_integer, check_shape
from .._core.dtypes import quaternion_components, real_array
from .._core.frames import frame_of
from .._core.functions.constants import ones
from .._core.operands import DenseOrSparse, as_operand
from .._core.types import QArrayLike
from ._matrix import SparseQMatrix, checked_csr, of_parts
from ._rows import picked, summed


def _one_backend(backends: set[Backend], what: str) -> Backend:
    if len(backends) > 1:
        raise ValueError(f"the {what} are on different devices")
    return backends.pop() if backends else cpu()


def _matrix_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    if len(sizes := check_shape(shape)) != 2:
        raise ValueError(f"shape must be two numbers, not {shape!r}")
    return sizes


def _entries(values: QArrayLike, name: str) -> QArray:
    """Plain numbers with no second axis are real entries."""
    if isinstance(values, QArray | SparseQMatrix) or frame_of(values) is not None:
        return as_operand(values, name)
    if quaternion_components(values) is None and (real := real_array(values, name)).ndim < 2:
        return creation.from_components(real)
    return as_operand(values, name)


def indices_below(given: object, limit: float, name: str) -> HostArray:
    """On the host, as int64."""
    indices = to_host(native_array(given))
    if indices.dtype.kind == "f":  # as from numpy.loadtxt
        is_whole = (indices == np.trunc(indices)) & (
            abs(indices) < 1 / np.finfo(indices.dtype).epsneg
        )
        if not is_whole.all():
            raise TypeError(f"{name} must be integers, but one is {indices[~is_whole][0]}")
    elif indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"{name} must be integers, not {indices.dtype}")
    if indices.size and not 0 <= indices.min() <= indices.max() < limit:
        wrong = indices.min() if indices.min() < 0 else indices.max()
        raise ValueError(f"{name} must lie in [0, {limit}), but one is {wrong}")
    return indices.astype(np.int64)


def from_components(
    w: ScipySparse, x: ScipySparse = None, y: ScipySparse = None, z: ScipySparse = None
) -> SparseQMatrix:
    """Build ``w + xi + yj + zk`` from SciPy's or CuPy's sparse matrices. Missing parts are zero.

    Examples
    --------
    >>> from scipy.sparse import eye_array
    >>> gq.sparse.from_components(eye_array(1000), z=2 * eye_array(1000))
    SparseQMatrix(shape=(1000, 1000), nnz=2000, dtype=float64, device='cpu')
    """
    from scipy.sparse import csr_array

    given = {c: part for c, part in zip("wxyz", (w, x, y, z), strict=True) if part is not None}
    if not given:
        raise ValueError("at least one of w, x, y and z is needed")
    parts = {name: checked_csr(part, name) for name, part in given.items()}
    backend = _one_backend({sparse_backend(p) or cpu() for p in given.values()}, "components")
    if len(shapes := {part.shape for part in parts.values()}) > 1:
        raise ValueError(f"the components have different shapes: {sorted(shapes)}")
    zero = csr_array(shapes.pop(), dtype=np.float32)
    return of_parts([parts.get(name, zero) for name in "wxyz"], backend)


def from_coo(
    values: QArrayLike, coordinates: Sequence[ArrayLike], shape: Sequence[int] | None = None
) -> SparseQMatrix:
    """Put ``values[e]`` at ``(rows[e], columns[e])``. Those in one place add up.

    Parameters
    ----------
    values : QArray or array_like
        A vector of quaternions or of real numbers, or one entry for all places. The matrix gets
        their device and dtype.
    coordinates : (rows, columns)
    shape : (int, int), optional
        By default as small as the coordinates allow.

    Examples
    --------
    >>> S = gq.sparse.from_coo([[0, 1, 0, 0], [2, 0, 0, 0]], ([0, 0], [1, 1]), (2, 2))
    >>> S[0, 1]
    QArray(2+1i+0j+0k)
    """
    if len(coordinates) != 2:
        raise ValueError("coordinates must be a pair: (rows, columns)")
    limits = (2**62, 2**62) if shape is None else _matrix_shape(shape)
    rows, columns = map(indices_below, coordinates, limits, ("rows", "columns"))
    entries = _entries(values, "values")
    if rows.ndim != 1 or rows.shape != columns.shape or entries.shape not in ((), rows.shape):
        raise ValueError(
            "values, rows and columns must be vectors of one length, not of shapes "
            f"{entries.shape}, {rows.shape} and {columns.shape}"
        )
    if not np.isfinite(parts := entries.to_numpy()).all():
        raise ValueError("values contains NaN or infinity")
    if shape is None:
        limits = tuple(int(indices.max(initial=-1)) + 1 for indices in (rows, columns))
    arrays = summed(np.broadcast_to(parts, (len(rows), 4)), rows, columns, limits)
    return SparseQMatrix(arrays, limits[1], entries._backend)


def from_dense(A: DenseOrSparse) -> SparseQMatrix:
    """The entries of a matrix that are not zero.

    Examples
    --------
    >>> gq.sparse.from_dense(gq.eye(3)).nnz
    3
    """
    matrix = as_operand(A, "A")
    if matrix.ndim != 2:
        raise ValueError(f"A must be one matrix, not of shape {matrix.shape}")
    if not np.isfinite((on_cpu := matrix.to("cpu")).components).all():
        raise ValueError("A contains NaN or infinity")
    places = np.nonzero(on_cpu.components.any(axis=0))
    return from_coo(on_cpu[places], places, matrix.shape).to(matrix.device)


def as_sparse(A: DenseOrSparse) -> SparseQMatrix:
    if isinstance(A, SparseQMatrix):
        return A
    backend = sparse_backend(A)
    return from_dense(A) if backend is None else of_parts([checked_csr(A, "A")], backend)


def eye(
    n: int, m: int | None = None, dtype: DTypeLike | None = None, device: str | None = None
) -> SparseQMatrix:
    """The identity matrix with `n` rows and, by default, as many columns.

    Examples
    --------
    >>> gq.sparse.eye(10**6)
    SparseQMatrix(shape=(1000000, 1000000), nnz=1000000, dtype=float64, device='cpu')
    """
    shape = check_integer(n, "n", 0), check_integer(n if m is None else m, "m", 0)
    return diags(ones((), dtype, device), 0, shape)


def diags(
    diagonals: Any, offsets: int | Sequence[int] = 0, shape: Sequence[int] | None = None
) -> SparseQMatrix:
    """The matrix with one diagonal, or with one for each of several `offsets`.

    A diagonal is a vector of quaternions or of real numbers. With a `shape`, it may be one entry,
    which repeats. Positive offsets lie above the main diagonal.

    Examples
    --------
    >>> gq.sparse.diags([2, gq.quaternion(0, 1)], [0, 1], (2, 2)).to_dense()
    QArray([[2+0i+0j+0k, 0+1i+0j+0k],
            [0+0i+0j+0k, 2+0i+0j+0k]])
    """
    given, steps = ([diagonals], [offsets]) if np.isscalar(offsets) else (diagonals, offsets)
    shifts = [check_integer(offset, "offsets", -(2**62)) for offset in steps]  # type: ignore[union-attr]
    if len(given) != len(shifts) or not shifts:
        raise ValueError(f"there are {len(given)} diagonals for {len(shifts)} offsets")
    lines = [_entries(line, "diagonals") for line in given]
    rhs = [len(line) + abs(k) for line, k in zip(lines, shifts, strict=True) if line.ndim]
    if shape is None and not rhs:
        raise ValueError("shape is needed, since no diagonal is a vector")
    m, n = rhs[:1] * 2 if shape is None else _matrix_shape(shape)
    # Python's numbers take the device and the precision of the arrays beside them.
    arrays = [q for q, raw in zip(lines, given, strict=True) if not isinstance(raw, int | float)]
    backend = _one_backend({q._backend for q in arrays}, "diagonals")
    dtype, values, rows, columns = np.result_type(*(q.dtype for q in arrays or lines)), [], [], []
    for line, k in zip(lines, shifts, strict=True):
        rows.append(own := np.arange(max(0, -k), min(m, n - k)))
        if line.shape not in ((), own.shape):
            raise ValueError(f"diagonal {k} must have {len(own)} entries, not shape {line.shape}")
        columns.append(own + k)
        values.append(np.broadcast_to(line.to_numpy().astype(dtype), (len(own), 4)))
    places = np.concatenate(rows), np.concatenate(columns)
    return from_coo(np.concatenate(values), places, (m, n)).to(backend.device)


def block(blocks: Sequence[Sequence[DenseOrSparse | None]]) -> SparseQMatrix:
    """Join rows of matrices: ours or SciPy's sparse ones, dense ones, and None for zeros.

    Examples
    --------
    >>> S = gq.sparse.eye(3)
    >>> gq.sparse.block([[S, None], [None, S[:2]]]).shape
    (5, 6)
    """
    from scipy.sparse import block_array

    is_grid = isinstance(blocks, list | tuple) and all(isinstance(r, list | tuple) for r in blocks)
    if not is_grid or len({len(row) for row in blocks}) != 1:
        raise ValueError("blocks must be a list of lists of one length")
    grid = np.full((len(blocks), len(blocks[0])), None)
    values, backends, count = [], set(), 1
    for i, j in np.ndindex(grid.shape):
        if (given := blocks[i][j]) is not None:
            part = as_sparse(given)
            grid[i, j], count = part._numbered(count), count + len(part._rows.values)
            values.append(part._rows.values)
            backends |= set() if sparse_backend(given) is cpu() else {part._backend}
    if not values:
        raise ValueError("blocks holds no matrix")
    whole = block_array(grid, format="csr")
    rows = picked(np.concatenate(values), whole)
    return SparseQMatrix(rows, whole.shape[1], _one_backend(backends, "blocks"))
