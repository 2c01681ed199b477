"""Completion by a Gaussian model for each group of similar patches.

For each patch with a missing pixel, the nearest patches around it in the current estimate give a
mean and a covariance. The missing pixels become their conditional mean given the known ones, and
overlapping answers are averaged. One real covariance, of the brightness, serves every channel.
"""

from collections.abc import Iterator

import numpy as np

from .._backend import Backend, DeviceArray, HostArray
from ._smooth import smooth_fill

PASSES = 5

_SIDE = 8  # of a patch
_PIXELS = _SIDE**2
_RADIUS = 9  # of the search
_NEIGHBOURS = 48
_TILE_SPAN = 12  # the patches that start within this span share one search window
_MARGIN = _RADIUS + _TILE_SPAN + 2 * _SIDE  # of mirrored pixels, so that no index needs a check
_ENTRIES_PER_TILE, _MOST_TILES = 1365, 1024  # for the number of tiles that are taken at once
_FEWEST_KNOWN = 4
_OVERSHOOT = 1.3  # each pass recovers only part of the contrast, so all but the last step further

_ROW, _COLUMN = np.divmod(np.arange(_PIXELS), _SIDE)
_DISTANCE = np.hypot(_ROW[:, None] - _ROW, _COLUMN[:, None] - _COLUMN)
_TAPER = np.exp(-(_DISTANCE**2) / 98)  # far correlations, from so few samples, are mostly noise
_CENTRE_WEIGHT = np.exp(-((_ROW - 3.5) ** 2 + (_COLUMN - 3.5) ** 2) / 20)


def _grid(count: int, step: int, row_length: int) -> DeviceArray:
    """Flat offsets of a square grid of points."""
    line = step * np.arange(count)
    return (line[:, None] * row_length + line).ravel()


def patch_estimates(
    backend: Backend, planes: DeviceArray, known: HostArray
) -> Iterator[DeviceArray]:
    """The estimate after each pass, for float32 planes in [0, 1] and a mask on the host."""
    xp = backend.xp
    estimate, mask = smooth_fill(backend, planes, known), xp.asarray(known)
    for index in range(PASSES):
        change = _Pass(backend, estimate, known, index).change()
        change *= ~mask * np.float32(_OVERSHOOT if index < PASSES - 1 else 1)
        estimate = estimate + change
        yield estimate


class _Pass:
    """Positions are flat indices of a patch's first pixel in the padded image."""

    def __init__(
        self, backend: Backend, estimate: DeviceArray, known: HostArray, index: int
    ) -> None:
        self._backend = backend
        self._xp = xp = self._backend.xp
        rows, columns = (np.pad(np.arange(size), _MARGIN, "symmetric") for size in known.shape)
        self._shape, width = (len(rows), len(columns)), len(columns)
        self._planes = xp.take(
            xp.take(estimate, xp.asarray(rows), axis=1), xp.asarray(columns), axis=2
        ).reshape(len(estimate), -1)
        self._brightness = self._planes.mean(axis=0)
        self._known = known[np.ix_(rows, columns)].ravel()
        self._patch = _grid(_SIDE, 1, width)

        # Where few pixels are missing, the same time buys a denser grid of patches.
        stride = 5 if known.mean() < 0.9 else 3
        across = _TILE_SPAN // stride + 1
        # The grid shifts between passes, which evens out its seams.
        tops, lefts = (
            np.arange(_MARGIN - 2 - index * shift % stride, _MARGIN + size, across * stride)
            for size, shift in zip(known.shape, (1.5, 4.5), strict=True)
        )
        self._tiles = (tops.astype(int)[:, None] * width + lefts.astype(int)).ravel()
        self._members = _grid(across, stride, width)

        starts = _TILE_SPAN + 2 * _RADIUS + 1
        side = starts + _SIDE - 1
        self._window = xp.asarray(_grid(side, 1, width) - _RADIUS * (width + 1))
        self._candidates = xp.asarray(_grid(starts, 1, side)[:, None] + _grid(_SIDE, 1, side))
        self._own = _grid(across, stride, starts) + _RADIUS * (starts + 1)

        # A generic smooth texture that fades as the estimate improves, a free mean, and noise.
        prior = 5e-4 * 0.6**index * np.exp(-_DISTANCE / 2) + 1e-2 + 2e-5 * np.eye(_PIXELS)
        self._prior, self._taper = (
            xp.asarray(m, dtype=np.float32) for m in (prior, _TAPER / _NEIGHBOURS)
        )

    def change(self) -> DeviceArray:
        xp = self._xp
        total = xp.zeros(self._planes.shape, dtype=np.float32)
        weight = xp.full(len(self._known), 1e-3, dtype=np.float32)
        size = min(self._backend.sizes.working_entries // _ENTRIES_PER_TILE, _MOST_TILES)
        for first in range(0, len(self._tiles), size):
            tiles = self._tiles[first : first + size]
            pixels = (tiles[:, None] + self._members)[..., None] + self._patch
            counts = self._known[pixels].sum(axis=2)
            wanted = (counts >= _FEWEST_KNOWN) & (counts < _PIXELS)
            if not wanted.any():
                continue
            busy = wanted.any(axis=1)
            mean, covariance = self._models(tiles[busy], wanted[busy])
            changes = self._conditional_changes(pixels[wanted], mean, covariance)
            trust = xp.asarray(
                _CENTRE_WEIGHT * (counts[wanted][:, None] / _PIXELS), dtype=np.float32
            )
            flat = xp.asarray(pixels[wanted].ravel())
            xp.add.at(weight, flat, trust.reshape(-1))
            for plane, values in zip(total, changes, strict=True):
                xp.add.at(plane, flat, (values * trust).reshape(-1))
        total /= weight
        return total.reshape(-1, *self._shape)[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]

    def _models(self, tiles: HostArray, wanted: HostArray) -> tuple[DeviceArray, DeviceArray]:
        """The mean and covariance of the neighbours of each wanted patch."""
        xp = self._xp
        windows = xp.take(self._brightness, xp.asarray(tiles)[:, None] + self._window)
        candidates = xp.take(windows, self._candidates, axis=1)
        # Shape matters more than brightness, which the model leaves free.
        candidates -= candidates @ xp.full((_PIXELS, 1), 0.7 / _PIXELS, dtype=np.float32)
        own = xp.take(candidates, xp.asarray(self._own), axis=1)
        distances = xp.einsum("tcp,tcp->tc", candidates, candidates)[
            :, None
        ] - 2 * own @ candidates.swapaxes(1, 2)
        # A patch in its own model would only confirm its present guess.
        distances[:, xp.arange(len(self._own)), xp.asarray(self._own)] = np.inf
        tile, member = map(xp.asarray, wanted.nonzero())
        nearest = xp.argpartition(distances[tile, member], _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
        group = xp.take(
            candidates.reshape(-1, _PIXELS), nearest + tile[:, None] * candidates.shape[1], axis=0
        )
        mean = group.mean(axis=1)
        group -= mean[:, None]
        covariance = group.swapaxes(1, 2) @ group.copy()  # the copy avoids NumPy's slower syrk
        covariance *= self._taper
        covariance += self._prior
        return mean, covariance

    def _conditional_changes(
        self, pixels: HostArray, mean: DeviceArray, covariance: DeviceArray
    ) -> DeviceArray:
        """How far each channel of each patch is from its conditional mean."""
        xp, known = self._xp, self._known[pixels]
        residual = xp.take(self._planes, xp.asarray(pixels), axis=1) - mean
        residual -= residual.mean(axis=2, keepdims=True)
        residual = residual.transpose(1, 2, 0)
        coefficients = xp.zeros(residual.shape, dtype=np.float32)
        counts = known.sum(axis=1)
        for count in np.unique(counts):  # patches with equally many known pixels form one batch
            chosen = np.flatnonzero(counts == count)
            patch, seen = (
                xp.asarray(chosen[:, None]),
                xp.asarray(known[chosen].nonzero()[1].reshape(-1, count)),
            )
            entries = ((patch * _PIXELS + seen) * _PIXELS)[:, :, None] + seen[:, None]
            coefficients[patch, seen] = self._backend.solve(
                xp.take(covariance, entries), residual[patch, seen]
            )
        changes: DeviceArray = covariance @ coefficients - residual
        return changes.transpose(2, 0, 1)
