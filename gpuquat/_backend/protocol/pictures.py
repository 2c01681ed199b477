"""What image completion needs from a device, with defaults in NumPy.

Images are contiguous. Those of the patch kernels are float32, and a *patch* is an 8×8 square that
goes by the flat index of its first pixel. Lists of patches are on the host.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import DeviceArray, HostArray, Namespace

SIDE = 8
PIXELS = SIDE**2
WINDOW = 32  # a patch's neighbours start within a square of this side


def _square(side: int, width: int) -> HostArray:
    """The flat offsets of a square's pixels."""
    return (np.arange(side)[:, None] * width + np.arange(side)).ravel()


def patch_sums(image: HostArray) -> HostArray:
    """The sum of the patch at each pixel. It means nothing where that would cross the edge."""
    sums = image.reshape(-1).copy()
    for step in (1, 2, 4):
        for offset in (step, step * image.shape[1]):
            sums[:-offset] = sums[:-offset] + sums[offset:]
    return sums.reshape(image.shape)


def sums_of_four(planes: HostArray) -> HostArray:
    """Of 2×2 pixels."""
    total = planes[:, ::2, ::2].copy()
    for part in (planes[:, 1::2, ::2], planes[:, ::2, 1::2], planes[:, 1::2, 1::2]):
        total[:, : part.shape[1], : part.shape[2]] += part
    return total


class Pictures(ABC):
    xp: Namespace

    @abstractmethod
    def solve(self, z: DeviceArray, rhs: DeviceArray) -> DeviceArray: ...

    @abstractmethod
    def ndimage_module(self) -> Any:
        """``scipy.ndimage`` or its counterpart."""

    def blur(self, planes: DeviceArray, taps: HostArray, out: DeviceArray) -> None:
        """Filter the last two of three axes by an odd number of taps, with mirrored edges."""
        correlate, weights = self.ndimage_module().correlate1d, self.xp.asarray(taps)
        out[...] = correlate(correlate(planes, weights, 1), weights, 2)

    def mirrored(self, planes: DeviceArray, margin: int) -> DeviceArray:
        """With a margin of mirrored pixels. Here the planes may have any strides."""
        margins = (0, 0), (margin, margin), (margin, margin)
        return np.ascontiguousarray(np.pad(planes, margins, "symmetric"))

    def halved(self, planes: DeviceArray, divisors: HostArray) -> DeviceArray:
        """Sums of 2×2 pixels, each over its divisor."""
        return sums_of_four(planes) / divisors

    def relaxed(
        self,
        coarse: DeviceArray,
        planes: DeviceArray,
        missing: HostArray,
        taps: HostArray,
        sweeps: int,
    ) -> DeviceArray:
        """`planes`, whose `missing` pixels come from an image of half the size and are blurred."""
        height, width = missing.shape
        guess = np.ascontiguousarray(coarse.repeat(2, axis=2).repeat(2, axis=1)[:, :height, :width])
        mask, spare = missing.astype(planes.dtype), np.empty_like(guess)
        for sweep in range(sweeps + 1):
            if sweep:
                self.blur(guess, taps, spare)
                guess, spare = spare, guess
            guess *= mask
            guess += planes
        return guess

    def patch_energies(self, image: DeviceArray, levelled: float) -> DeviceArray:
        """The sum of squares of the patch at each pixel, less this share of its mean."""
        energies = patch_sums(image * image)
        energies -= patch_sums(image) ** 2 * np.float32(levelled * (2 - levelled) / PIXELS)
        return energies

    def _levelled(self, image: DeviceArray, starts: DeviceArray, share: float) -> DeviceArray:
        """Patches, less this share of their means."""
        patches = np.take(image, starts[..., None] + _square(SIDE, image.shape[1]))
        patches -= patches @ np.full((PIXELS, 1), share / PIXELS, dtype=np.float32)
        return patches

    def nearest_patches(
        self,
        image: DeviceArray,
        energies: DeviceArray,
        corners: HostArray,
        starts: HostArray,
        count: int,
        levelled: float,
    ) -> DeviceArray:
        """For each patch, the `count` others nearest to it in the window at its corner.

        Patches are compared without the share `levelled` of their means, and `energies` holds the
        sum of squares of each in that form. Those that share a window come one after another.
        """
        width = image.shape[1]
        is_first = np.r_[True, corners[1:] != corners[:-1]]
        windows = is_first.cumsum() - 1
        places = np.arange(len(starts)) - np.flatnonzero(is_first)[windows]
        grouped = np.full((windows[-1] + 1, places.max() + 1), starts[0])
        grouped[windows, places] = starts
        own = self._levelled(image, grouped, levelled * (2 - levelled))
        first, offsets = corners[is_first, None], _square(WINDOW, width)
        side = WINDOW + SIDE - 1
        regions = np.take(image, first + _square(side, width)).reshape(-1, side, side)
        shifted = np.lib.stride_tricks.sliding_window_view(regions, (WINDOW, WINDOW), (1, 2))
        candidates = shifted.reshape(len(regions), PIXELS, WINDOW**2)
        distances = np.take(energies, first + offsets)[:, None] - 2 * own @ candidates
        distances = distances[windows, places]
        positions = corners[:, None] + offsets
        distances[positions == starts[:, None]] = np.inf
        return np.take_along_axis(positions, np.argpartition(distances, count, 1)[:, :count], 1)

    def condition_patches(
        self,
        image: DeviceArray,
        planes: DeviceArray,
        known: DeviceArray,
        starts: HostArray,
        neighbours: DeviceArray,
        taper: DeviceArray,
        prior: DeviceArray,
        levelled: float,
    ) -> DeviceArray:
        """How far each plane's patches lie above their expected values, given their known pixels.

        The model is Gaussian. It has the mean of the levelled neighbours in `image`, shifted to the
        patch's own level, and their covariance times `taper` plus `prior`. The result
        ``(patches, planes + 1, 64)`` ends with the variance that remains. `known` holds 0 and 1.
        """
        group = self._levelled(image, neighbours, levelled)
        mean = group.mean(axis=1)
        group -= mean[:, None]
        covariance = group.swapaxes(1, 2) @ group.copy()  # the copy avoids NumPy's slower syrk
        covariance *= taper / neighbours.shape[1]
        covariance += prior
        pixels = starts[:, None] + _square(SIDE, image.shape[1])
        result = np.empty((len(starts), len(planes) + 1, PIXELS), dtype=np.float32)
        residual = np.take(planes.reshape(len(planes), -1), pixels, axis=1) - mean
        result[:, :-1] = (residual - residual.mean(axis=2, keepdims=True)).swapaxes(0, 1)
        result[:, -1] = covariance.diagonal(0, 1, 2)
        is_known = np.take(known, pixels) > 0
        counts = is_known.sum(axis=1)
        for count in np.unique(counts[counts > 0]):  # equally many known pixels make one batch
            chosen = np.flatnonzero(counts == count)
            seen = is_known[counts == count].nonzero()[1].reshape(-1, count)
            rows, part = covariance[chosen[:, None], seen], result[chosen]
            members = np.arange(len(chosen))[:, None]
            # An inverse in float64 is accurate enough, and has fewer columns than `rows`.
            block = rows[members, :, seen].astype(float)
            inverse = self.solve(block, np.broadcast_to(np.eye(int(count)), block.shape))
            gain = (inverse @ rows.astype(float)).astype(np.float32)
            part[:, :-1] -= part[members, :-1, seen].swapaxes(1, 2) @ gain
            part[:, -1] -= np.einsum("bkp,bkp->bp", gain, rows)
            result[chosen] = part
        return result

    def add_patches(
        self, totals: DeviceArray, starts: HostArray, values: DeviceArray, weights: DeviceArray
    ) -> None:
        """Add `values`, as `condition_patches` gives them, times `weights` ``(patches, 64)``.

        The last plane of `totals` receives the weights themselves.
        """
        pixels = (starts[:, None] + _square(SIDE, totals.shape[2])).ravel()
        for c, plane in enumerate(totals):
            terms = weights * values[:, c] if c < len(totals) - 1 else weights
            np.add.at(plane.reshape(-1), pixels, terms.reshape(-1))
