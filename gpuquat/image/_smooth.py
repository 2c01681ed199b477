"""A smooth first guess for holes of any size, from an image pyramid."""

import numpy as np

from .._backend import Backend, DeviceArray, HostArray, Namespace, cpu

_SWEEPS = 4


def smooth_fill(backend: Backend, planes: DeviceArray, known: HostArray) -> DeviceArray:
    """Planes ``(channels, height, width)``, zero where not `known`, with those pixels filled."""
    xp, (height, width) = backend.xp, known.shape
    if known.all():
        return planes

    def halved(values: DeviceArray, module: Namespace) -> DeviceArray:
        even = module.pad(values, ((0, 0), (0, height % 2), (0, width % 2)))
        total: DeviceArray = (
            even[:, ::2, ::2] + even[:, 1::2, ::2] + even[:, ::2, 1::2] + even[:, 1::2, 1::2]
        )
        return total

    counts = halved(known[None].astype(planes.dtype), cpu().xp)[0]
    coarse = smooth_fill(
        backend, halved(planes, xp) / xp.asarray(np.maximum(counts, 1)), counts > 0
    )
    guess = coarse.repeat(2, axis=1).repeat(2, axis=2)[:, :height, :width]
    mask = xp.asarray(known)
    for _ in range(_SWEEPS):
        guess = backend.ndimage_module().gaussian_filter(
            xp.where(mask, planes, guess), (0, 0.8, 0.8), truncate=2.5
        )
    return xp.where(mask, planes, guess)
