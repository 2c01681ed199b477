"""Complex and real matrices that multiply as quaternion matrices do."""

from typing import Any

import numpy as np

from .._backend import (
    Backend,
    ComplexArray,
    DeviceArray,
    RealArray,
    Tensor,
    backend_of,
    native_array,
    on_operand_device,
)
from .._backend.hamilton import SIGN
from .array import QArray, wrap
from .creation import as_operand
from .dtypes import real_array


def embed(
    backend: Backend, tensor: Tensor, *, interleaved: bool = False, half: bool = False
) -> ComplexArray:
    """The complex representation of a tensor ``(4, ..., m, n)``.

    `interleaved` gives each entry its own 2×2 block, which keeps a triangular matrix triangular.
    `half` gives only the first block column, which determines the other.
    """
    xp = backend.xp
    *batch, m, n = tensor.shape[1:]
    w, x, y, z = tensor
    sides = 1 if half else 2
    shape = (m, 2, n, sides) if interleaved else (2, m, sides, n)
    out = xp.empty((*batch, *shape), dtype=np.result_type(tensor.dtype, np.complex64))
    blocks = out.swapaxes(-4, -3).swapaxes(-2, -1) if interleaved else out
    real, imaginary = blocks.real, blocks.imag
    real[..., 0, :, 0, :], imaginary[..., 0, :, 0, :] = w, x
    real[..., 1, :, 0, :], imaginary[..., 1, :, 0, :] = -y, z
    if not half:
        real[..., 0, :, 1, :], imaginary[..., 0, :, 1, :] = y, z
        real[..., 1, :, 1, :], imaginary[..., 1, :, 1, :] = w, -x
    return out.reshape(*batch, 2 * m, sides * n)


def from_columns(backend: Backend, columns: ComplexArray, *, interleaved: bool = False) -> Tensor:
    """The tensor whose representation has these complex columns as its first block column."""
    m = columns.shape[-2] // 2
    top = columns[..., ::2, :] if interleaved else columns[..., :m, :]
    bottom = columns[..., 1::2, :] if interleaved else columns[..., m:, :]
    out = backend.xp.empty((4, *top.shape), dtype=top.real.dtype)
    out[0], out[1], out[2], out[3] = top.real, top.imag, -bottom.real, bottom.imag
    return out


def nearest_quaternion(
    backend: Backend, matrix: ComplexArray, *, interleaved: bool = False
) -> Tensor:
    """The tensor whose complex representation is closest to `matrix`."""
    n = matrix.shape[-1] // 2
    halves = (slice(0, None, 2), slice(1, None, 2)) if interleaved else (slice(n), slice(n, None))
    first, second = (
        from_columns(backend, matrix[..., half], interleaved=interleaved) for half in halves
    )
    # The second block column holds the same quaternions, times j.
    first[0] -= second[2]
    first[1] -= second[3]
    first[2] += second[0]
    first[3] += second[1]
    first *= 0.5
    return first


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

    Examples
    --------
    >>> gq.to_complex([[[1, 2, 3, 4]]])
    array([[ 1.+2.j,  3.+4.j],
           [-3.+4.j,  1.-2.j]])
    """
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

    Examples
    --------
    >>> gq.to_real([[[1, 2, 3, 4]]])
    array([[ 1., -2., -3., -4.],
           [ 2.,  1., -4.,  3.],
           [ 3.,  4.,  1., -2.],
           [ 4., -3.,  2.,  1.]])
    """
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
