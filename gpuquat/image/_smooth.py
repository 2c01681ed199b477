"""Gaussian blur, and a smooth first guess for holes of any size from an image pyramid."""

import numpy as np

from .._backend import Backend, DeviceArray, HostArray
from .._backend.protocol.pictures import sums_of_four

_SWEEPS = 4


def gaussian_taps(sigma: float, reach: float) -> HostArray:
    """Out to `reach` times `sigma`, as SciPy's filter has them."""
    radius = int(reach * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma if radius else 1)) ** 2)
    normalised: HostArray = taps / taps.sum()
    return normalised


def smooth_fill(backend: Backend, planes: DeviceArray, known: HostArray) -> DeviceArray:
    """Planes ``(channels, height, width)``, zero where not `known`, with those pixels filled."""
    if known.all():
        return planes
    counts = sums_of_four(known[None].astype(planes.dtype))[0]
    coarse = smooth_fill(backend, backend.halved(planes, np.maximum(counts, 1)), counts > 0)
    return backend.relaxed(coarse, planes, ~known, gaussian_taps(0.8, 2.5), _SWEEPS)
