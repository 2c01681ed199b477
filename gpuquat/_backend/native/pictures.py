"""The kernels of image completion, and of small convolutions."""

import math
from typing import Any

import numpy as np

from ..arrays import DeviceArray, HostArray, Tensor
from .module import Compiled


class NativePictures(Compiled):
    def blur(self, planes: DeviceArray, taps: HostArray, out: DeviceArray) -> None:
        self._kernels.blur(planes, taps.astype(planes.dtype), out)

    def correlate(self, a: Tensor, taps: HostArray) -> Tensor:
        sizes = [n - k + 1 for n, k in zip(a.shape[1:], taps.shape[1:], strict=True)]
        # A row runs along the last axis that is filtered, and all the axes after that.
        outer = max((axis for axis, k in enumerate(taps.shape[1:]) if k > 1), default=0)
        corners = np.ix_(*map(range, sizes[:outer]), *[[0]] * (len(sizes) - outer))
        is_used = taps.any(axis=0)
        places = np.nonzero(is_used)
        starts, offsets = (
            np.ravel_multi_index(at, a.shape[1:]).ravel() for at in (corners, places)
        )
        weights, width = np.ascontiguousarray(taps[:, is_used]), math.prod(sizes[outer:])
        return self._kernels.stencil(a.reshape(4, -1), weights, starts, offsets, width).reshape(
            4, *sizes
        )

    def nearest_patches(self, *arguments: Any) -> DeviceArray:
        return self._kernels.nearest_patches(*arguments)

    def condition_patches(self, *arguments: Any) -> DeviceArray:
        return self._kernels.condition_patches(*arguments)

    def add_patches(self, *arguments: Any) -> None:
        self._kernels.add_patches(*arguments)
