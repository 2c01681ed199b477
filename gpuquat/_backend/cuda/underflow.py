"""CuPy compiles every kernel to take subnormal float32 for zero. Find where that matters."""

import numpy as np

from ..arrays import IndexArray, Stack
from .catalogue import THREADS
from .launch import Launcher, pieces
from .structs import view

EXTREME = -2
# Binary orders of magnitude. A system has two operands, whose quotient must be in range too.
_REACH, _REACH_IN_SYSTEM = 90, 50


def mark_extremes(gpu: Launcher, status: IndexArray, a: Stack, b: Stack | None) -> None:
    """Set the status of each member to `EXTREME` that has a row or column near either end."""
    reach = np.int32(_REACH if b is None else _REACH_IN_SYSTEM)
    for stack in (a,) if b is None else (a, b):
        given = np.void(view(stack)), *map(np.int64, stack.shape[1:])
        blocks = pieces(stack.size // 4, THREADS)
        gpu.run("mark_extremes", a.dtype, blocks, *given, reach, status)
