"""Gaussian blur, and a smooth first guess for holes of any size from an image pyramid."""

import numpy as np

from .._backend import Backend, DeviceArray, HostArray

_SWEEPS = 4


def gaussian_taps(sigma: float, reach: float) -> HostArray:
    """Out to `reach` times `sigma`, as SciPy's filter has them."""
    radius = int(reach * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma if radius else 1)) ** 2)
    normalised: HostArray = taps / taps.sum()
    return normalised


def _halved(values: DeviceArray) -> DeviceArray:
    """Sums of 2×2 pixels."""
    total = values[:, ::2, ::2].copy()
    for part in (values[:, 1::2, ::2], values[:, ::2, 1::2], values[:, 1::2, 1::2]):
        total[:, : part.shape[1], : part.shape[2]] += part
    return total


def smooth_fill(backend: Backend, planes: DeviceArray, known: HostArray) -> DeviceArray:
    """Planes ``(channels, height, width)``, zero where not `known`, with those pixels filled."""
    xp, (height, width) = backend.xp, known.shape
    if known.all():
        return planes
    counts = _halved(known[None].astype(planes.dtype))[0]
    coarse = smooth_fill(backend, _halved(planes) / xp.asarray(np.maximum(counts, 1)), counts > 0)
    guess = xp.ascontiguousarray(coarse.repeat(2, axis=2).repeat(2, axis=1)[:, :height, :width])
    missing, spare = xp.asarray(~known, dtype=planes.dtype), xp.empty_like(guess)
    for sweep in range(_SWEEPS + 1):
        if sweep:
            backend.blur(guess, gaussian_taps(0.8, 2.5), spare)
            guess, spare = spare, guess
        guess *= missing
        guess += planes
    return guess
