"""What the kernels of one GPU share."""

from typing import Any, cast

import numpy as np

from ..arrays import DeviceArray, HostArray, RealArray, Stack
from ..numpy.bands import ArrayBands
from .launch import Launcher


class Gpu(ArrayBands):
    """The reductions to band form stay in array operations, since cuSOLVER has large spectra."""

    def __init__(self, cupy: Any) -> None:
        self.xp, self.launcher = cupy, Launcher(cupy)
        self._probes: dict[np.dtype[Any], Stack] = {}

    def to_host(self, a: DeviceArray) -> HostArray:
        return cast(HostArray, cast(Any, a).get())

    def to_host_together(self, *arrays: RealArray) -> list[HostArray]:
        joined = self.to_host(self.xp.concatenate([a.reshape(-1) for a in arrays]))
        parts = np.split(joined, np.cumsum([a.size for a in arrays])[:-1])
        return [part.reshape(a.shape) for part, a in zip(parts, arrays, strict=True)]
