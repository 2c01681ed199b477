"""What image completion needs from a device, with defaults for any array namespace.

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


class Pictures(ABC):
    xp: Namespace

    @abstractmethod
    def solve(self, z: DeviceArray, rhs: DeviceArray) -> DeviceArray: ...

    @abstractmethod
    def to_host(self, a: DeviceArray) -> HostArray: ...

    @abstractmethod
    def ndimage_module(self) -> Any:
        """``scipy.ndimage`` or its counterpart."""

    def blur(self, planes: DeviceArray, taps: HostArray, out: DeviceArray) -> None:
        """Filter the last two of three axes by an odd number of taps, with mirrored edges."""
        correlate, weights = self.ndimage_module().correlate1d, self.xp.asarray(taps)
        out[...] = correlate(correlate(planes, weights, 1), weights, 2)

    def _levelled(self, image: DeviceArray, starts: DeviceArray, share: float) -> DeviceArray:
        """Patches, less this share of their means."""
        xp = self.xp
        patches = xp.take(image, starts[..., None] + xp.asarray(_square(SIDE, image.shape[1])))
        patches -= patches @ xp.full((PIXELS, 1), share / PIXELS, dtype=np.float32)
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
        xp, width = self.xp, image.shape[1]
        is_first = np.r_[True, corners[1:] != corners[:-1]]
        windows = is_first.cumsum() - 1
        places = np.arange(len(starts)) - np.flatnonzero(is_first)[windows]
        grouped = np.full((windows[-1] + 1, places.max() + 1), starts[0])
        grouped[windows, places] = starts
        own = self._levelled(image, xp.asarray(grouped), levelled * (2 - levelled))
        first, offsets = xp.asarray(corners[is_first, None]), xp.asarray(_square(WINDOW, width))
        side = WINDOW + SIDE - 1
        regions = xp.take(image, first + xp.asarray(_square(side, width))).reshape(-1, side, side)
        shifted = xp.lib.stride_tricks.sliding_window_view(regions, (WINDOW, WINDOW), (1, 2))
        candidates = shifted.reshape(len(regions), PIXELS, WINDOW**2)
        distances = xp.take(energies, first + offsets)[:, None] - 2 * own @ candidates
        distances = distances[xp.asarray(windows), xp.asarray(places)]
        positions = xp.asarray(corners[:, None]) + offsets
        distances[positions == xp.asarray(starts[:, None])] = np.inf
        return xp.take_along_axis(positions, xp.argpartition(distances, count, 1)[:, :count], 1)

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
        xp = self.xp
        group = self._levelled(image, neighbours, levelled)
        mean = group.mean(axis=1)
        group -= mean[:, None]
        covariance = group.swapaxes(1, 2) @ group.copy()  # the copy avoids NumPy's slower syrk
        covariance *= taper / neighbours.shape[1]
        covariance += prior
        pixels = xp.asarray(starts[:, None] + _square(SIDE, image.shape[1]))
        result = xp.empty((len(starts), len(planes) + 1, PIXELS), dtype=np.float32)
        residual = xp.take(planes.reshape(len(planes), -1), pixels, axis=1) - mean
        result[:, :-1] = (residual - residual.mean(axis=2, keepdims=True)).swapaxes(0, 1)
        result[:, -1] = covariance.diagonal(0, 1, 2)
        is_known = self.to_host(xp.take(known, pixels)) > 0
        counts = is_known.sum(axis=1)
        for count in np.unique(counts[counts > 0]):  # equally many known pixels make one batch
            chosen = xp.asarray(np.flatnonzero(counts == count))
            seen = xp.asarray(is_known[counts == count].nonzero()[1].reshape(-1, count))
            rows, part = covariance[chosen[:, None], seen], result[chosen]
            members = xp.arange(len(chosen))[:, None]
            # An inverse in float64 is accurate enough, and has fewer columns than `rows`.
            block = rows[members, :, seen].astype(float)
            inverse = self.solve(block, xp.broadcast_to(xp.eye(int(count)), block.shape))
            gain = (inverse @ rows.astype(float)).astype(np.float32)
            part[:, :-1] -= part[members, :-1, seen].swapaxes(1, 2) @ gain
            part[:, -1] -= xp.einsum("bkp,bkp->bp", gain, rows)
            result[chosen] = part
        return result

    def add_patches(
        self, totals: DeviceArray, starts: HostArray, values: DeviceArray, weights: DeviceArray
    ) -> None:
        """Add `values`, as `condition_patches` gives them, times `weights` ``(patches, 64)``.

        The last plane of `totals` receives the weights themselves.
        """
        pixels = self.xp.asarray((starts[:, None] + _square(SIDE, totals.shape[2])).ravel())
        for c, plane in enumerate(totals):
            terms = weights * values[:, c] if c < len(totals) - 1 else weights
            self.xp.add.at(plane.reshape(-1), pixels, terms.reshape(-1))
