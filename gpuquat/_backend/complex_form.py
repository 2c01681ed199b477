"""Between quaternion tensors and the complex matrices that LAPACK takes."""

import numpy as np

from .arrays import ComplexArray, Stack, Tensor
from .protocol import Backend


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


def lapack_solve(
    backend: Backend, A: Stack, B: Stack | None = None, *, interleaved: bool = False
) -> Stack:
    """``A⁻¹B``, or ``A⁻¹``, on the complex representation. A singular member gives NaN."""
    batch, n = A.shape[1:3]
    matrix = embed(backend, A, interleaved=interleaved)
    if B is None:
        assert not interleaved
        columns = backend.xp.eye(2 * n, n, dtype=matrix.dtype)[None]
        if batch != 1:
            columns = backend.xp.broadcast_to(columns, (batch, 2 * n, n))
    else:
        columns = embed(backend, B, interleaved=interleaved, half=True)
    return from_columns(backend, backend.solve(matrix, columns), interleaved=interleaved)


def complex_diagonal(T: Stack) -> ComplexArray:
    diagonal: ComplexArray = T[0].diagonal(0, 1, 2) + 1j * T[1].diagonal(0, 1, 2)
    return diagonal
