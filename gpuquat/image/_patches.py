"""Completion by a Gaussian model for each group of similar patches.

For each patch with a missing pixel, the nearest patches around it in the current estimate give a
mean and a covariance. The missing pixels become their conditional mean given the known ones, and
overlapping answers are averaged. One real covariance, of the brightness, serves every channel.
"""

from collections.abc import Iterator

import numpy as np

from .._backend import Backend, DeviceArray, HostArray
from .._backend.protocol.pictures import PIXELS, SIDE, WINDOW, patch_sums
from ._smooth import smooth_fill

PASSES = 6

_NEIGHBOURS = 64
_MEAN_REMOVED = 0.7  # This share of a patch's mean is ignored, as shape matters more.
_TILE = 12  # the patches that start within a square of this side share a search window
_MARGIN = WINDOW  # of mirrored pixels, so that every window lies within the image
_FEWEST_KNOWN = 4
_LEAST_VARIANCE = np.float32(2e-4)
# A pass recovers only part of the contrast, so it steps further. The last one averages instead.
_STEP, _LAST_STEP = 1.2, 0.8
_SHIFTS = (0.7549, 0.5698)  # of the grid between passes, in strides, which evens out its seams

_ROW, _COLUMN = np.divmod(np.arange(PIXELS), SIDE)
_DISTANCE = np.hypot(_ROW[:, None] - _ROW, _COLUMN[:, None] - _COLUMN)
_TAPER = np.exp(-(_DISTANCE**2) / 50)  # far correlations, from so few samples, are mostly noise
_CENTRE_WEIGHT = np.exp(-((_ROW - 3.5) ** 2 + (_COLUMN - 3.5) ** 2) / 14)


def patch_estimates(
    backend: Backend, planes: DeviceArray, known: HostArray
) -> Iterator[DeviceArray]:
    """The estimate after each pass, for float32 planes in [0, 1] and a mask on the host."""
    xp, inside = backend.xp, np.s_[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    estimate, missing = smooth_fill(backend, planes, known), xp.asarray(~known)
    padded = np.pad(known, _MARGIN, "symmetric").astype(np.uint8, order="C")
    counts, mask = patch_sums(padded), xp.asarray(padded, dtype=np.float32)
    is_nearly_whole = known.mean() > 0.9
    for index in range(PASSES):
        is_last = index == PASSES - 1
        # Only the last pass needs a dense grid, but where little is missing, all can afford one.
        stride = 3 if is_last or is_nearly_whole else 6
        estimate = backend.mirrored(estimate, _MARGIN)
        totals = _excesses(backend, estimate, mask, *_grid(counts, stride, index), index)[inside]
        totals[:-1] *= missing * np.float32(_LAST_STEP if is_last else _STEP) / totals[-1]
        estimate = estimate[inside]
        estimate -= totals[:-1]
        del totals
        yield estimate


def _grid(counts: HostArray, stride: int, index: int) -> tuple[HostArray, HostArray]:
    """The patches that are worth a model, tile by tile, and the corner of the window of each."""
    width, offsets = counts.shape[1], np.arange(0, _TILE, stride)
    tops, lefts = (
        np.arange(_MARGIN - 2 - int(index * shift % 1 * stride), size - _MARGIN - 2, _TILE)
        for size, shift in zip(counts.shape, _SHIFTS, strict=True)
    )
    tiles = (tops[:, None] * width + lefts).ravel()
    starts = tiles[:, None] + (offsets[:, None] * width + offsets).ravel()
    seen = counts.ravel()[starts]
    wanted = (seen >= _FEWEST_KNOWN) & (seen < PIXELS)
    corners = tiles - (WINDOW - offsets[-1]) // 2 * (width + 1)
    return starts[wanted], corners.repeat(wanted.sum(axis=1))


def _excesses(
    backend: Backend,
    planes: DeviceArray,
    known: DeviceArray,
    starts: HostArray,
    corners: HostArray,
    index: int,
) -> DeviceArray:
    """Weighted sums of how far each plane lies above its models' answers, and then the weights."""
    xp = backend.xp
    brightness = planes.mean(axis=0)
    brightness -= 0.5  # so that less cancels in the distances
    energies = backend.patch_energies(brightness, _MEAN_REMOVED)
    # A generic smooth texture and noise, which fade as the estimate improves, and a free mean.
    prior = 5e-4 * 0.6**index * np.exp(-_DISTANCE / 2) + 1e-3 * 0.5**index * np.eye(PIXELS) + 1e-2
    taper, prior, centre = (
        xp.asarray(m, dtype=np.float32) for m in (_TAPER, prior, _CENTRE_WEIGHT)
    )
    totals = backend.zeros((len(planes) + 1, *known.shape), planes.dtype)
    totals[-1] = 1e-9
    size = backend.sizes.patches_at_once
    for first in range(0, len(starts), size):
        some, windows = starts[first : first + size], corners[first : first + size]
        group = backend.nearest_patches(
            brightness, energies, windows, some, _NEIGHBOURS, _MEAN_REMOVED
        )
        found = backend.condition_patches(
            brightness, planes, known, some, group, taper, prior, _MEAN_REMOVED
        )
        backend.add_patches(totals, some, found, centre / (abs(found[:, -1]) + _LEAST_VARIANCE))
    return totals
