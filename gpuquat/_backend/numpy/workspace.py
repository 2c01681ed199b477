"""Scratch memory for CPU products, kept between calls because fresh pages are slow."""

import math
import threading

import numpy as np

from ..arrays import RealArray

LIMIT_BYTES = 128 * 2**20
_ALIGNMENT = 64


class _Workspace(threading.local):
    def __init__(self) -> None:
        self.memory = np.empty(0, np.uint8)


_workspace = _Workspace()


def scratch(dtype: np.dtype[np.floating], *shapes: tuple[int, ...]) -> list[RealArray]:
    """Uninitialised arrays that are valid until this thread's next call.

    Each thread keeps at most `LIMIT_BYTES`. A larger request gets memory of its own.
    """
    sizes = [math.prod(shape) * dtype.itemsize for shape in shapes]
    needed = sum(sizes) + _ALIGNMENT * len(sizes)
    memory = _workspace.memory
    if needed > memory.size:
        if needed <= LIMIT_BYTES:
            memory = _workspace.memory = np.empty(0, np.uint8)  # free before growing
        memory = np.empty(needed, np.uint8)
        if needed <= LIMIT_BYTES:
            _workspace.memory = memory
    arrays, offset = [], 0
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(np.ndarray(shape, dtype, memory, offset))
        offset += size + -size % _ALIGNMENT
    return arrays
