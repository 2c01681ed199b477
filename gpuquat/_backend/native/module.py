"""The compiled module, at one instruction-set level."""

import _gpuquat_kernels as compiled

from ..numpy.backend import NumpyBackend

EACH_MEMBER = (0, 2, 3)


class Compiled(NumpyBackend):
    def __init__(self, level: str) -> None:
        self.level = level
        self._kernels = compiled.Kernels(level)

    def threads(self) -> int:
        return compiled.threads()
