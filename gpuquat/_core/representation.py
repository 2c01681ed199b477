"""Complex and real matrices that multiply as quaternion matrices do."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._backend import (
    ComplexArray,
    DeviceArray,
    RealArray,
    backend_of,
    native_array,
    on_operand_device,
)
from .._backend.complex_form import embed, nearest_quaternion
from .._backend.hamilton import SIGN
from .array import QArray, wrap
from .checks import check_real
from .dispatch import SparseBase
from .dtypes import real_array
from .operands import DenseOrSparse, as_operand
from .types import QArrayLike
from .warning import warn


def _matrix(A: QArrayLike) -> QArray:
    array = as_operand(A, "A")
    if array.ndim < 2:
        raise ValueError(f"A must be a matrix or a batch of matrices, not of shape {array.shape}")
    return array


def _check_blocks(matrix: DeviceArray, name: str, blocks: int) -> None:
    if matrix.ndim < 2 or matrix.shape[-1] % blocks or matrix.shape[-2] % blocks:
        raise ValueError(f"{name} must have shape (..., {blocks}m, {blocks}n), not {matrix.shape}")


def _check_structure(
    matrix: DeviceArray, rebuilt: DeviceArray, name: str, rtol: float | None
) -> None:
    """What is not in `rebuilt` is discarded, and may be physics rather than rounding."""
    if rtol is not None:
        check_real(rtol, "rtol")
    if not matrix.size:
        return
    backend, eps = backend_of(matrix), float(np.finfo(rebuilt.dtype).eps)
    with np.errstate(invalid="ignore", over="ignore"):
        distance, size = (
            backend.to_host(backend.xp.where(m < np.inf, m, 0).max(axis=(-2, -1)))
            for m in (abs(matrix - rebuilt), abs(matrix))
        )
    share = float(np.max(distance / np.where(size > 0, size, 1)))
    problem = (
        f"{name} lacks the block structure of a quaternion matrix's representation, by "
        f"{share:.1e} of its largest entry"
    )
    if share > (eps ** (1 / 3) if rtol is None else rtol):
        raise ValueError(problem)
    if rtol is None and share > min(100 * max(matrix.shape[-2:]) * eps, eps**0.5):
        warn(f"{problem}; that is more than rounding, and is discarded. Pass rtol to allow it")


@on_operand_device
def to_complex(A: DenseOrSparse) -> ComplexArray:
    """The 2m×2n complex representation ``[[w + xi, y + zi], [-y + zi, w - xi]]``.

    That of a sparse matrix is a CSR array of SciPy's.

    Examples
    --------
    >>> gq.to_complex([[[1, 2, 3, 4]]])
    array([[ 1.+2.j,  3.+4.j],
           [-3.+4.j,  1.-2.j]])
    """
    if isinstance(A, SparseBase):
        return cast(ComplexArray, A._to_complex())
    matrix = _matrix(A)
    return embed(matrix._backend, matrix.components)


@on_operand_device
def from_complex(Z: ArrayLike, *, rtol: float | None = None) -> QArray:
    """Invert `to_complex`. Rounding errors are averaged out, and other matrices are refused.

    Parameters
    ----------
    Z : (..., 2m, 2n) array_like
    rtol : float, optional
        The most that may be discarded, relative to each matrix's largest entry. By default, more
        than rounding gives a warning, and more than ``eps^(1/3)`` a `ValueError`.

    Examples
    --------
    >>> gq.from_complex([[1 + 2j, 3 + 4j], [-3 + 4j, 1 - 2j]])
    QArray([[1+2i+3j+4k]])
    """
    matrix = native_array(Z)
    if matrix.dtype.kind != "c":
        matrix = real_array(matrix, "Z")
    matrix = matrix.astype(np.complex64 if matrix.real.dtype == np.float32 else complex, copy=False)
    _check_blocks(matrix, "Z", 2)
    backend = backend_of(matrix)
    tensor = nearest_quaternion(backend, matrix)
    _check_structure(matrix, embed(backend, tensor), "Z", rtol)
    return wrap(tensor)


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
    _check_structure(matrix, to_real(array), "R", rtol)
    return array
