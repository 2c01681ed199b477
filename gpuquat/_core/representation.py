"""Complex and real matrices that multiply as quaternion matrices do."""

from typing import Any, cast

import numpy as np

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
from .creation import as_operand
from .dtypes import is_sparse_qmatrix, real_array


def _matrix(A: Any) -> QArray:
    array = as_operand(A, "A")
    if array.ndim < 2:
        raise ValueError(f"A must be a matrix or a batch of matrices, not of shape {array.shape}")
    return array


def _check_blocks(matrix: DeviceArray, name: str, blocks: int) -> None:
    if matrix.ndim < 2 or matrix.shape[-1] % blocks or matrix.shape[-2] % blocks:
        raise ValueError(f"{name} must have shape (..., {blocks}m, {blocks}n), not {matrix.shape}")


def _check_structure(matrix: DeviceArray, rebuilt: DeviceArray, name: str) -> None:
    if not matrix.size:
        return
    tolerance = np.finfo(rebuilt.dtype).eps ** (1 / 3)
    distance, size = (abs(m).max(axis=(-2, -1)) for m in (matrix - rebuilt, matrix))
    if (distance > tolerance * size).any():
        raise ValueError(
            f"{name} lacks the block structure of a quaternion matrix's representation"
        )


@on_operand_device
def to_complex(A: Any) -> ComplexArray:
    """The 2m×2n complex representation ``[[w + xi, y + zi], [-y + zi, w - xi]]``.

    That of a sparse matrix is a CSR array of SciPy's.

    Examples
    --------
    >>> gq.to_complex([[[1, 2, 3, 4]]])
    array([[ 1.+2.j,  3.+4.j],
           [-3.+4.j,  1.-2.j]])
    """
    if is_sparse_qmatrix(A):
        return cast(ComplexArray, A._to_complex())
    matrix = _matrix(A)
    return embed(matrix._backend, matrix.components)


@on_operand_device
def from_complex(Z: Any) -> QArray:
    """Invert `to_complex`. Rounding errors are averaged out, and other matrices are refused.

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
    _check_structure(matrix, embed(backend, tensor), "Z")
    return wrap(tensor)


@on_operand_device
def to_real(A: Any) -> RealArray:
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
    if is_sparse_qmatrix(A):
        return cast(RealArray, A._to_real())
    array = _matrix(A)
    tensor, join = array.components, array._backend.xp.concatenate
    rows = [[float(SIGN[c ^ q, q]) * tensor[c ^ q] for q in range(4)] for c in range(4)]
    return join([join(row, axis=-1) for row in rows], axis=-2)


@on_operand_device
def from_real(R: Any) -> QArray:
    """Invert `to_real`. A matrix without its block structure is refused.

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
    _check_structure(matrix, to_real(array), "R")
    return array
