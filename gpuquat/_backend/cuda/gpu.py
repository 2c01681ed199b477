"""What the kernels of one GPU share."""

from types import ModuleType
from typing import Any, cast

import numpy as np

from ..arrays import DeviceArray, FloatDType, HostArray, RealArray, Stack
from ..numpy.bands import ArrayBands
from .launch import Launcher
from .underflow import mark_extremes


class Gpu(ArrayBands):
    is_gpu = True
    flushes_subnormals = True

    def __init__(self, cupy: ModuleType, index: int) -> None:
        self.xp, self.launcher = cupy, Launcher(cupy, index)
        self._probes: dict[FloatDType, Stack] = {}

    def to_host(self, a: DeviceArray) -> HostArray:
        return cast(HostArray, cast(Any, a).get())

    def to_host_together(self, *arrays: RealArray) -> list[HostArray]:
        joined = self.to_host(self.xp.concatenate([a.reshape(-1) for a in arrays]))
        parts = np.split(joined, np.cumsum([a.size for a in arrays])[:-1])
        return [part.reshape(a.shape) for part, a in zip(parts, arrays, strict=True)]

    def is_near_underflow(self, a: Stack, b: Stack | None = None) -> bool:
        if a.itemsize == 8 or not a.size:
            return False
        status = self.xp.zeros(max(a.shape[1], 0 if b is None else b.shape[1]), dtype=np.int64)
        mark_extremes(self.launcher, status, a, b)
        return bool(self.to_host(status).any())
