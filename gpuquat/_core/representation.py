"""Complex and real matrices that multiply as quaternion matrices do."""

from collections.abc import Callable
from typing import Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from .._backend import (
    ComplexArray,
    DeviceArray,
    FloatDType,
    RealArray,
    ScipySparse,
    backend_of,
    native_array,
    on_operand_device,
)
from .._backend.complex_form import embed, nearest_quaternion
from .._backend.hamilton import SIGN
from .array import QArray, wrap
from .checks import check_choice, check_real
from .dispatch import SparseBase
from .dtypes import is_sparse, real_array
from .hooks import Hook
from .operands import DenseOrSparse, as_operand
from .types import QArrayLike
from .warning import warn

_LAYOUTS = ("blocks", "interleaved")


def _matrix(A: QArrayLike) -> QArray:
    array = as_operand(A, "A")
    if array.ndim < 2:
        raise ValueError(f"A must be a matrix or a batch of matrices, not of shape {array.shape}")
    return array


def _check_blocks(matrix: DeviceArray, name: str, blocks: int) -> None:
    if matrix.ndim < 2 or matrix.shape[-1] % blocks or matrix.shape[-2] % blocks:
        raise ValueError(f"{name} must have shape (..., {blocks}m, {blocks}n), not {matrix.shape}")


def _discarded(matrix: DeviceArray, rebuilt: DeviceArray) -> float:
    """The largest difference, relative to each matrix's largest entry."""
    if not matrix.size:
        return 0.0
    backend = backend_of(matrix)
    with np.errstate(invalid="ignore", over="ignore"):
        distance, size = (
            backend.to_host(backend.xp.where(m < np.inf, m, 0).max(axis=(-2, -1)))
            for m in (abs(matrix - rebuilt), abs(matrix))
        )
    return float(np.max(distance / np.where(size > 0, size, 1)))


def _most_discarded(rtol: float | None, dtype: FloatDType) -> float:
    return float(np.finfo(dtype).eps) ** (1 / 3) if rtol is None else check_real(rtol, "rtol")


def _check_structure(
    array: QArray | SparseBase, share: float, name: str, rtol: float | None, remedy: str = ""
) -> None:
    """The `share` that was discarded may be physics rather than rounding."""
    eps = float(np.finfo(array.dtype).eps)
    problem = (
        f"{name} lacks the block structure of a quaternion matrix's representation, by "
        f"{share:.1e} of its largest entry"
    )
    if share > _most_discarded(rtol, array.dtype):
        raise ValueError(problem + remedy)
    side = max(array.shape[-2:]) * (4 if name == "R" else 2)
    if rtol is None and share > min(100 * side * eps, eps**0.5):
        warn(f"{problem}; that is more than rounding, and is discarded. Pass rtol to allow it")


def _reordered(Z: Any, *, to_blocks: bool) -> Any:
    """Between the two layouts. `Z` is dense, or a CSR array."""
    rows, columns = (
        np.arange(n).reshape((n // 2, 2) if to_blocks else (2, n // 2)).T.ravel()
        for n in Z.shape[-2:]
    )
    if is_sparse(Z):
        return Z[rows][:, columns].sorted_indices()
    xp = backend_of(Z).xp
    return Z.take(xp.asarray(rows), axis=-2).take(xp.asarray(columns), axis=-1)


@on_operand_device
def to_complex(A: DenseOrSparse, layout: str = "blocks") -> ComplexArray:
    """The 2m×2n complex representation ``[[w + xi, y + zi], [-y + zi, w - xi]]``.

    That of a sparse matrix is a CSR array of SciPy's.

    Parameters
    ----------
    A : (..., m, n) QArray, array_like or sparse matrix
    layout : {"blocks", "interleaved"}
        Four m×n blocks, or a 2×2 block for each entry, as quantum chemistry orders Kramers pairs.

    Examples
    --------
    >>> gq.to_complex([[[1, 2, 3, 4]]])
    array([[ 1.+2.j,  3.+4.j],
           [-3.+4.j,  1.-2.j]])
    """
    check_choice(layout, "layout", _LAYOUTS)
    if is_sparse(A):
        Z = as_sparse(A)._to_complex()
    else:
        matrix = _matrix(cast(QArrayLike, A))
        Z = embed(matrix._backend, matrix.components)
    return cast(ComplexArray, Z if layout == "blocks" else _reordered(Z, to_blocks=False))


@Hook
def as_sparse(A: object) -> SparseBase:
    """One of our sparse matrices, from that or from a real one of SciPy's or CuPy's."""
    raise NotImplementedError


@Hook
def nearest_sparse(
    Z: ScipySparse, reorder: Callable[[ScipySparse], ScipySparse]
) -> tuple[SparseBase, float]:
    """As `_nearest`. `reorder` brings a CSR array into the layout of blocks."""
    raise NotImplementedError


def _nearest(Z: Any, layout: str) -> tuple[QArray | SparseBase, float]:
    """The nearest quaternion matrix, and the share of `Z` that it discards."""

    def reorder(matrix: Any) -> Any:
        return matrix if layout == "blocks" else _reordered(matrix, to_blocks=True)

    if is_sparse(Z):
        return nearest_sparse(Z, reorder)
    backend, blocks = backend_of(Z), reorder(Z)
    tensor = nearest_quaternion(backend, blocks)
    return wrap(tensor), _discarded(blocks, embed(backend, tensor))


@overload
def from_complex(Z: ArrayLike, layout: str = ..., *, rtol: float | None = ...) -> QArray: ...
@overload
def from_complex(Z: ScipySparse, layout: str = ..., *, rtol: float | None = ...) -> Any: ...
@on_operand_device
def from_complex(
    Z: ArrayLike | ScipySparse, layout: str = "blocks", *, rtol: float | None = None
) -> QArray | SparseBase:
    """Invert `to_complex`. Rounding errors are averaged out, and other matrices are refused.

    Parameters
    ----------
    Z : (..., 2m, 2n) array_like, or a sparse matrix of SciPy's or CuPy's
        A sparse one gives a `SparseQMatrix`.
    layout : {"blocks", "interleaved"}
        As in `to_complex`.
    rtol : float, optional
        The most that may be discarded, relative to each matrix's largest entry. By default, more
        than rounding gives a warning, and more than ``eps^(1/3)`` a `ValueError`.

    Examples
    --------
    >>> gq.from_complex([[1 + 2j, 3 + 4j], [-3 + 4j, 1 - 2j]])
    QArray([[1+2i+3j+4k]])
    """
    check_choice(layout, "layout", _LAYOUTS)
    if isinstance(Z, SparseBase):
        raise TypeError("Z holds quaternions already")
    matrix: Any = Z
    if not is_sparse(Z):
        matrix = native_array(Z)
        if matrix.dtype.kind != "c":
            matrix = real_array(matrix, "Z")
        dtype = np.complex64 if matrix.real.dtype == np.float32 else complex
        matrix = matrix.astype(dtype, copy=False)
    _check_blocks(matrix, "Z", 2)
    array, share = _nearest(matrix, layout)
    remedy, most = "", _most_discarded(rtol, array.dtype)
    (other,) = set(_LAYOUTS) - {layout}
    if share > most and _nearest(matrix, other)[1] <= most:
        remedy = f'; it has that of layout="{other}"'
    _check_structure(array, share, "Z", rtol, remedy)
    return array


@on_operand_device
def to_real(A: DenseOrSparse) -> RealArray:
    """The 4m×4n real representation, which acts on components stacked as ``[w; x; y; z]``.

    That of a sparse matrix is a CSR array of SciPy's.

    Examples
    --------
    >>> gq.to_real([[[1, 2, 3, 4]]])
    array([[ 1., -2., -3., -4.],
           [ 2.,  1., -4.,  3.],
           [ 3.,  4.,  1., -2.],
           [ 4., -3.,  2.,  1.]])
    """
    if isinstance(A, SparseBase):
        return cast(RealArray, A._to_real())
    array = _matrix(A)
    tensor, join = array.components, array._backend.xp.concatenate
    rows = [[float(SIGN[c ^ q, q]) * tensor[c ^ q] for q in range(4)] for c in range(4)]
    return join([join(row, axis=-1) for row in rows], axis=-2)


@on_operand_device
def from_real(R: ArrayLike, *, rtol: float | None = None) -> QArray:
    """Invert `to_real`. A matrix without its block structure is refused.

    Parameters
    ----------
    R : (..., 4m, 4n) array_like
    rtol : float, optional
        The most that may be discarded, relative to each matrix's largest entry. By default, more
        than rounding gives a warning, and more than ``eps^(1/3)`` a `ValueError`.

    Examples
    --------
    >>> gq.from_real(2 * np.eye(4))
    QArray([[2+0i+0j+0k]])
    """
    matrix = real_array(R, "R")
    _check_blocks(matrix, "R", 4)
    m, n = matrix.shape[-2] // 4, matrix.shape[-1] // 4
    parts = [matrix[..., c * m : (c + 1) * m, :n] for c in range(4)]
    array = wrap(backend_of(matrix).xp.stack(parts))
    _check_structure(array, _discarded(matrix, to_real(array)), "R", rtol)
    return array
