"""The kernels of image completion."""

from typing import Any

from ..arrays import DeviceArray, HostArray
from .module import Compiled


class NativePictures(Compiled):
    def blur(self, planes: DeviceArray, taps: HostArray, out: DeviceArray) -> None:
        self._kernels.blur(planes, taps.astype(planes.dtype), out)

    def nearest_patches(self, *arguments: Any) -> DeviceArray:
        return self._kernels.nearest_patches(*arguments)

    def condition_patches(self, *arguments: Any) -> DeviceArray:
        return self._kernels.condition_patches(*arguments)

    def add_patches(self, *arguments: Any) -> None:
        self._kernels.add_patches(*arguments)
