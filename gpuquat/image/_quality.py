"""Measures of how close an image is to a reference."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._backend import DeviceArray, backend_of, common_backend, native_array, on_operand_device
from .._core.array import QArray
from .._core.checks import check_real
from .._core.dtypes import real_array
from .._core.types import QArrayLike

_WINDOW_SIGMA, _WINDOW_RADIUS = 1.5, 5


class Quality(NamedTuple):
    """One entry of the history that `complete` keeps when it is given a reference.

    Examples
    --------
    >>> gq.image.Quality(30.0, 0.9).psnr
    30.0
    """

    psnr: float
    ssim: float


def full_scale(dtype: DTypeLike) -> float:
    return float(np.iinfo(dtype).max) if np.dtype(dtype).kind in "iu" else 1.0


def _channels(image: Any, other: QArrayLike) -> Any:
    """Those of a QArray are i, j and k, and the scalar part too where either image has one."""
    if not isinstance(image, QArray):
        return image
    other_has_scalar = (
        other.w.any() if isinstance(other, QArray) else np.shape(other) == (*image.shape, 4)
    )
    if other_has_scalar or (isinstance(other, QArray) and image.w.any()):
        return image._backend.xp.moveaxis(image.components, 0, -1)
    if image.w.any():
        raise ValueError("a QArray with a scalar part has four channels; take its .imag for three")
    return image.imag


def _normalised(
    image: ArrayLike, reference: ArrayLike, data_range: float | None
) -> tuple[DeviceArray, DeviceArray]:
    image, reference = _channels(image, reference), _channels(reference, image)
    a, b = real_array(image, "image", float), real_array(reference, "reference", float)
    common_backend(a, b)
    if a.shape != b.shape:
        raise ValueError(f"image {a.shape} and reference {b.shape} must be images of one shape")
    if a.ndim < 2 or not a.size:
        raise ValueError(f"an image has at least two axes and is not empty, unlike shape {a.shape}")
    if data_range is None:
        return a / full_scale(native_array(image).dtype), b / full_scale(
            native_array(reference).dtype
        )
    check_real(data_range, "data_range", allow_zero=False)
    return a / data_range, b / data_range


@on_operand_device
def psnr(image: ArrayLike, reference: ArrayLike, data_range: float | None = None) -> float:
    """The peak signal-to-noise ratio in dB.

    An image is a real array, or a QArray as `gpuquat.load` gives it. A video has its frames first.
    By default, `data_range` is 1 for floats and the largest value of an integer type.

    Examples
    --------
    >>> round(gq.image.psnr(np.full((2, 2), 0.1), np.zeros((2, 2))), 6)
    20.0
    """
    a, b = _normalised(image, reference, data_range)
    error = float(((a - b) ** 2).mean())
    return -10 * math.log10(error) if error else math.inf


@on_operand_device
def ssim(image: ArrayLike, reference: ArrayLike, data_range: float | None = None) -> float:
    """The structural similarity of Wang et al. (2004), averaged over channels and frames.

    The window is an 11×11 Gaussian with σ = 1.5. The arguments are as in `psnr`.

    Examples
    --------
    >>> gq.image.ssim(np.eye(16), np.eye(16))
    1.0
    """
    a, b = _normalised(image, reference, data_range)
    if a.ndim == 2:
        a, b = a[..., None], b[..., None]
    a, b = (frames.reshape(-1, *frames.shape[-3:]) for frames in (a, b))
    ndimage = backend_of(a).ndimage_module()

    def local_mean(values: DeviceArray) -> Any:
        return ndimage.gaussian_filter(values, (0, _WINDOW_SIGMA, _WINDOW_SIGMA, 0), truncate=3.5)

    mean_a, mean_b = local_mean(a), local_mean(b)
    cross, squares = mean_a * mean_b, mean_a * mean_a + mean_b * mean_b
    covariance, variances = local_mean(a * b) - cross, local_mean(a * a + b * b) - squares
    index = (
        (2 * cross + 0.01**2)
        * (2 * covariance + 0.03**2)
        / ((squares + 0.01**2) * (variances + 0.03**2))
    )
    inner = slice(_WINDOW_RADIUS, -_WINDOW_RADIUS)
    has_inner = min(a.shape[1:3]) > 2 * _WINDOW_RADIUS
    return float((index[:, inner, inner] if has_inner else index).mean())
