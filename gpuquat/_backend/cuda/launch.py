"""Compiles and launches kernels. CuPy checks no argument, so every scalar needs its exact width."""

from collections.abc import Hashable
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import DeviceArray, FloatDType, Namespace, RealArray
from . import catalogue
from .catalogue import Kernel

ENOUGH_BLOCKS = 128  # to give each multiprocessor of a large device one

_MOST_BLOCKS = 2**31 - 1  # batches go along the grid's x, because y and z end at 65,535
DEFAULT_SHARED_BYTES = 48 * 1024


def pieces(size: int, piece: int) -> int:
    return -(-size // piece)


def power_of_two_within(size: float, most: int) -> int:
    """The largest that is neither above `size` nor above `most`, and at least 1."""
    if size >= most:
        size = most
    return 1 << int(size).bit_length() - 1 if size >= 1 else 1


class Launcher:
    """The kernels of one device, which must be current. Each compiles on first use."""

    def __init__(self, cupy: ModuleType, index: int) -> None:
        self.xp: Namespace = cupy
        self.cuda = cupy.cuda
        self.facts: dict[str, Any] = cupy.cuda.runtime.getDeviceProperties(index)
        self.most_shared_bytes = max(self.facts["sharedMemPerBlockOptin"], DEFAULT_SHARED_BYTES)
        self._functions: dict[str, Any] = {}

    @cached_property
    def unused(self) -> RealArray:
        """An array to pass for a parameter that the kernel does not use."""
        return self.xp.empty(1, dtype=float)

    @cached_property
    def unread_flag(self) -> DeviceArray:
        """An array to pass for a flag that the kernel may set, and that nobody reads."""
        return self.xp.empty(1, dtype=np.int32)

    def run(self, key: Hashable, dtype: FloatDType, blocks: int, *arguments: object) -> None:
        """Launch the kernel that has this key in the catalogue."""
        self.launch(catalogue.kernels(dtype)[key], blocks, *arguments)

    def launch(self, kernel: Kernel, blocks: int, *arguments: object, more_shared: int = 0) -> None:
        if not blocks:  # CuPy would launch one block
            return
        if blocks > _MOST_BLOCKS:
            raise ValueError(f"this needs {blocks} blocks in one launch; split the batch")
        function = self._functions.get(kernel.expression) or self.compile(kernel)
        function((blocks,), (kernel.threads,), arguments, kernel.shared_bytes + more_shared)

    def compile(self, kernel: Kernel) -> Any:
        """Compile the kernel, or load it from CuPy's cache on disk."""
        module: Any = self.xp.RawModule(
            code=catalogue.source(kernel.file),
            options=catalogue.OPTIONS,
            name_expressions=[kernel.expression],
        )
        raw_kernel = module.get_function(kernel.expression)
        raw_kernel.max_dynamic_shared_size_bytes = self.most_shared_bytes
        # The function for this device, which the RawKernel would look up again at each launch.
        function = self._functions[kernel.expression] = raw_kernel.kernel
        return function
