"""Convolutions, Toeplitz matrices and circulants."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend import HostArray, backend_of, to_host
from .._core.array import QArray
from .._core.checks import check_choice, check_shape
from .._core.dtypes import real_array
from .._core.operands import as_operand, is_plain_real
from .._core.types import QArrayLike
from ._filter import Filter
from ._linear import OWN, LinearOperator


def _coefficients(value: QArrayLike, name: str, most_axes: int) -> tuple[HostArray, str]:
    """A copy ``(4, ...)`` on the host, and the device that it came from.

    A plain array holds real numbers, unless only components would give it few enough axes.
    """
    plain = real_array(value, name) if is_plain_real(value) else None
    if plain is not None and (plain.ndim != most_axes + 1 or plain.shape[-1] != 4):
        tensor, device = np.zeros((4, *plain.shape), plain.dtype), backend_of(plain).device
        tensor[0] = to_host(plain)
    else:
        array = as_operand(value, name)
        tensor, device = to_host(array.components).copy(), array.device
    if not (1 < tensor.ndim <= most_axes + 1 and tensor.size):
        axes = "1 axis" if most_axes == 1 else f"1 to {most_axes} axes"
        raise ValueError(
            f"{name} must have {axes} and some entries, not the shape {tensor.shape[1:]}"
        )
    if not np.isfinite(tensor).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return tensor, device


def _operator(
    kernel: HostArray,
    centre: tuple[int, ...],
    shapes: tuple[tuple[int, ...], tuple[int, ...]],
    boundary: str,
    device: str | None,
    recipe: tuple[Callable[..., Any], tuple[Any, ...]],
) -> LinearOperator:
    """Zeros around the kernel are cut off, so that a band costs what a small kernel does."""
    places = [
        np.append(at, c) for at, c in zip(np.nonzero(kernel.any(axis=0)), centre, strict=True)
    ]
    parts = slice(4 if kernel[1:].any() else 1)
    kept = kernel[(parts, *(slice(at.min(), at.max() + 1) for at in places))]
    own = Filter(kept, tuple(int(at[-1] - at.min()) for at in places), *shapes, boundary)
    found = LinearOperator(own, *shapes, own.adjoint, dtype=kernel.dtype, device=device)
    periodic_axes = len(centre) if boundary == "periodic" else 0
    return found._with(OWN._replace(periodic_axes=periodic_axes, recipe=recipe))


def convolution(
    kernel: QArrayLike, shape: int | Sequence[int], boundary: str = "periodic"
) -> LinearOperator:
    """Convolution with a kernel, centred as in `scipy.ndimage.convolve`.

    A small kernel is applied directly. A large one goes through the FFT, and its spectrum is kept.
    The error of each entry is then relative to the largest, and one NaN spreads over all.

    Parameters
    ----------
    kernel : real array or QArray
        A quaternion kernel multiplies from the left. With fewer axes than `shape`, it acts along
        the last ones, as on each frame of a video.
    shape : int or tuple of int
        Of the arrays that it applies to.
    boundary : {"periodic", "zero", "reflect"}
        What lies beyond the edges: ``ndimage``'s "wrap", "constant" and "reflect". A periodic
        convolution can be given to `pinv`, `linalg.solve` and `linalg.lstsq`, which use the FFT.

    Examples
    --------
    >>> blur = gq.operators.convolution([0.25, 0.5, 0.25], 4, "zero")
    >>> (blur @ gq.ones(4)).w
    array([0.75, 1.  , 1.  , 0.75])
    """
    check_choice(boundary, "boundary", ("periodic", "zero", "reflect"))
    space = check_shape(shape)
    if not (space and all(space)):
        raise ValueError(f"shape must have axes, and none of length 0, not {space}")
    tensor, device = _coefficients(kernel, "kernel", len(space))
    centre = tuple(size // 2 for size in tensor.shape[1:])
    recipe = convolution, (QArray(tensor), space, boundary)
    return _operator(tensor, centre, (space, space), boundary, device, recipe)


def periodic(kernel: HostArray, space: tuple[int, ...], device: str | None) -> LinearOperator:
    """From a kernel ``(4, ...)`` that is as large as the last axes, and has its centre at 0."""
    axes = range(1, kernel.ndim)
    found = convolution(QArray(np.fft.fftshift(kernel, axes)), space)
    found.device = device
    return found


def circulant(column: QArrayLike) -> LinearOperator:
    """The matrix ``C[i, j] = column[(i − j) mod n]``, as in `scipy.linalg.circulant`.

    It can be given to `pinv`, `linalg.solve` and `linalg.lstsq`, which use the FFT.

    Examples
    --------
    >>> C = gq.operators.circulant([2, 1, 0])
    >>> gq.linalg.solve(C, gq.from_components([2, 1, 0])).w.round(12) + 0
    array([1., 0., 0.])
    """
    tensor, device = _coefficients(column, "column", 1)
    return periodic(tensor, tensor.shape[1:], device)


def toeplitz(column: QArrayLike, row: QArrayLike | None = None) -> LinearOperator:
    """The matrix with this first column and row, and constant diagonals.

    As in `scipy.linalg.toeplitz`, ``row[0]`` is ignored, and the default row is the conjugate of
    the column. A product takes O(n·log n).

    Examples
    --------
    >>> (gq.operators.toeplitz([1, 2], [1, 3, 4]) @ gq.eye(3)).w
    array([[1., 3., 4.],
           [2., 1., 3.]])
    """
    down, device = _coefficients(column, "column", 1)
    across = QArray(down).conj().components if row is None else _coefficients(row, "row", 1)[0]
    kernel = np.concatenate([across[:, :0:-1], down], axis=1)
    shapes, recipe = (across.shape[1:], down.shape[1:]), (toeplitz, (QArray(down), QArray(across)))
    return _operator(kernel, (across.shape[1] - 1,), shapes, "zero", device, recipe)
