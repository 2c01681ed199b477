"""The compiled module, at one instruction-set level."""

import _gpuquat_kernels as compiled

from ..protocol import HostBackend

EACH_MEMBER = (0, 2, 3)


class Compiled(HostBackend):
    def __init__(self, level: str) -> None:
        self.level = level
        self._kernels = compiled.Kernels(level)

    def threads(self) -> int:
        return compiled.threads()
