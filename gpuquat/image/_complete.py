"""The entry point of image completion: what is accepted, and what is promised of the result."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backend import (
    DeviceArray,
    HostArray,
    backend_named,
    backend_of,
    move,
    native_array,
    on_operand_device,
    to_host,
)
from .._core.array import QArray, wrap
from .._core.checks import check_callback, check_choice, check_integer, check_real
from .._core.result import Info
from ..linalg import Method
from ..linalg._pinv.entry import resolve_method
from ._cur import cur_estimates
from ._patches import PASSES, patch_estimates
from ._quality import Quality, psnr, ssim


@on_operand_device
def complete(
    image: ArrayLike,
    missing: ArrayLike,
    method: str = "auto",
    rng: int | np.random.Generator | None = None,
    *,
    rank: int = 60,
    iterations: int = 25,
    sigma: float = 0.5,
    pinv_method: str | Method = "auto",
    reference: ArrayLike | None = None,
    device: str | None = None,
    callback: Callable[[int, int], object] | None = None,
    return_info: bool = False,
) -> Any:
    """Fill in the unknown pixels of an image.

    Known pixels come back exactly, whatever lies under the mask is ignored, and filled values stay
    within the range of the known ones.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array with up to 4 channels, or (H, W) QArray
    missing : (H, W) array of bool
        True where a pixel is unknown. Integers may be 0 and one other value, such as 255.
    method : {"auto", "cur"}
        A Gaussian model for each group of similar patches, or the paper's CUR loop.
    rng : int or numpy.random.Generator, optional
        For the indices of ``"cur"``. ``"auto"`` draws nothing.
    rank, iterations, sigma, pinv_method
        For ``"cur"``: the rank, cut to the image's size; the number of rounds; the width of the
        Gaussian regulariser; the method for the pseudoinverses.
    reference : like `image`, optional
        The true image. ``info.history`` then holds ``(psnr, ssim)`` after each round.
    device : str, optional
        Where to work; by default where `image` lives.
    callback : callable, optional
        Called as ``callback(rounds_done, rounds)``.
    return_info : bool
        Also return an `Info`.

    Returns
    -------
    An array of the shape, dtype and device of `image`.

    Examples
    --------
    >>> ramp = np.tile(np.arange(0, 200, 5, dtype=np.uint8), (40, 1))
    >>> missing = np.random.default_rng(0).random(ramp.shape) < 0.5
    >>> gq.image.psnr(gq.image.complete(ramp * ~missing, missing), ramp) > 45
    True
    """
    check_choice(method, "method", ("auto", "cur"))
    check_integer(rank, "rank", 1)
    check_integer(iterations, "iterations", 1)
    check_real(sigma, "sigma")
    check_callback(callback)
    resolve_method(pinv_method, "pinv_method")
    generator = np.random.default_rng(rng)
    pixels = _pixels(image, "image")
    known = ~_mask(missing, pixels.shape[:2])
    home = backend_of(pixels)
    truth = None if reference is None else to_host(_pixels(reference, "reference"))
    if truth is not None and truth.shape != pixels.shape:
        raise ValueError(f"reference has shape {truth.shape}, but image has {pixels.shape}")
    backend = home if device is None else backend_named(device)
    # For CUR, float32's cutoff is invisible in 8 bits, but a named iteration might not reach it.
    is_single = method == "auto" or (pixels.dtype.itemsize == 1 and pinv_method == "auto")
    canvas = _Canvas(to_host(pixels), known, np.float32 if is_single else np.float64)

    rounds = 0 if known.all() else PASSES if method == "auto" else iterations
    history, estimate = [], move(canvas.planes, backend)
    estimates: Iterator[DeviceArray]
    if method == "auto":
        estimates = patch_estimates(backend, estimate, known)
    else:
        estimates = cur_estimates(backend, estimate, known, rank, sigma, pinv_method, generator)
    with backend.activate():
        for done, estimate in enumerate(islice(estimates, rounds), 1):
            if truth is not None:
                so_far = canvas.painted(estimate)
                history.append(Quality(psnr(so_far, truth), ssim(so_far, truth)))
            if callback is not None:
                callback(done, rounds)
    result: Any = move(canvas.painted(estimate), home)
    if isinstance(image, QArray):
        result = wrap(home.xp.moveaxis(result, -1, 0))
    info = Info(
        method="patches" if method == "auto" else "cur",
        converged=True,
        iterations=rounds,
        history=history,
    )
    return (result, info) if return_info else result


def _pixels(image: ArrayLike, name: str) -> DeviceArray:
    if getattr(image, "mode", None) in ("P", "PA"):
        raise TypeError(f"{name} holds palette indices, not colours; convert it to RGB first")
    pixels = (
        image._backend.xp.moveaxis(image.components, 0, -1)
        if isinstance(image, QArray)
        else native_array(image)
    )
    if pixels.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold integers or floats, not {pixels.dtype}")
    if pixels.ndim not in (2, 3) or pixels.shape[2:] > (4,) or not pixels.size:
        raise ValueError(f"{name} must have shape (H, W) or (H, W, 1 to 4), not {pixels.shape}")
    return pixels


def _mask(missing: ArrayLike, shape: tuple[int, ...]) -> DeviceArray:
    mask = to_host(native_array(missing))
    if mask.ndim == 3 and mask.shape[2] and (mask == mask[..., :1]).all():
        mask = mask[..., 0]  # as OpenCV reads a grey file
    if mask.shape != shape:
        raise ValueError(f"missing has shape {mask.shape}, but the image has {shape}")
    if mask.dtype != bool and (
        mask.dtype.kind not in "iuf"
        or not np.isin(
            mask, (0, 1 if mask.dtype.kind == "f" and mask.max() != 255 else mask.max())
        ).all()
    ):
        raise TypeError(
            "missing must be boolean, or hold 0 and one other value where a pixel is unknown; "
            "for a map of labels, pass missing != 0"
        )
    if mask.all():
        raise ValueError("missing hides every pixel, so there is nothing to fill in from")
    return mask.astype(bool, copy=False)


class _Canvas:
    """On the host: between pixels, and planes that lie in [0, 1] and are zero where unknown."""

    def __init__(self, pixels: HostArray, known: HostArray, dtype: type[np.floating]) -> None:
        self._pixels, self._known = pixels, known
        self._channels = np.moveaxis(pixels.reshape(*known.shape, -1), -1, 0)
        # One channel at a time, since a large image in float64 would take most of the memory.
        first = divmod(int(known.argmax()), known.shape[1])
        seen = (np.where(known, channel, channel[first]) for channel in self._channels)
        self._ranges = [(float(values.min()), float(values.max())) for values in seen]
        spans = [high - low for low, high in self._ranges]
        if not np.isfinite(spans).all():
            raise ValueError("image has NaN or infinity at a pixel that is not marked as missing")
        self._span = max(spans) or 1.0
        self.planes = np.empty(self._channels.shape, dtype=dtype)
        for c, (low, _) in enumerate(self._ranges):
            values = np.where(known, self._channels[c].astype(float), low)
            self.planes[c] = (values - low) / self._span

    def painted(self, planes: DeviceArray) -> HostArray:
        pixels, planes = self._pixels, to_host(planes)
        result = np.empty((*self._known.shape, len(planes)), dtype=pixels.dtype)
        for c, (low, high) in enumerate(self._ranges):
            values = np.clip(planes[c].astype(float) * self._span + low, low, high)
            values = values if pixels.dtype.kind == "f" else np.rint(values)
            result[..., c] = np.where(self._known, self._channels[c], values.astype(pixels.dtype))
        return result.reshape(pixels.shape)
