"""Compiles and launches kernels. CuPy checks no argument, so every scalar needs its exact width."""

from typing import Any

from ..arrays import FloatDType, Namespace
from . import catalogue
from .catalogue import Kernel

ENOUGH_BLOCKS = 128  # to give each multiprocessor of a large device one

_MOST_BLOCKS = 2**31 - 1  # batches go along the grid's x, because y and z end at 65,535
_DEFAULT_SHARED_BYTES = 48 * 1024


def pieces(size: int, piece: int) -> int:
    return -(-size // piece)


def power_of_two_within(size: float, most: int) -> int:
    """The largest that is neither above `size` nor above `most`, and at least 1."""
    return 1 << max(1, int(min(size, most))).bit_length() - 1


class Launcher:
    """The kernels of one device, which must be current. Each compiles on first use."""

    def __init__(self, cupy: Any) -> None:
        self.xp: Namespace = cupy
        self._functions: dict[str, Any] = {}

    def run(self, key: Any, dtype: FloatDType, blocks: int, *arguments: Any) -> None:
        """Launch the kernel that has this key in the catalogue."""
        self.launch(catalogue.kernels(dtype)[key], blocks, *arguments)

    def launch(self, kernel: Kernel, blocks: int, *arguments: Any) -> None:
        if not blocks:  # CuPy would launch one block
            return
        if blocks > _MOST_BLOCKS:
            raise ValueError(f"this needs {blocks} blocks in one launch; split the batch")
        if kernel.expression not in self._functions:
            self._functions[kernel.expression] = self._compiled(kernel)
        self._functions[kernel.expression](
            (blocks,), (kernel.threads,), arguments, shared_mem=kernel.shared_bytes
        )

    def _compiled(self, kernel: Kernel) -> Any:
        module: Any = self.xp.RawModule(
            code=catalogue.source(kernel.file),
            options=catalogue.OPTIONS,
            name_expressions=[kernel.expression],
        )
        function = module.get_function(kernel.expression)
        if kernel.shared_bytes > _DEFAULT_SHARED_BYTES:
            function.max_dynamic_shared_size_bytes = kernel.shared_bytes
        return function
