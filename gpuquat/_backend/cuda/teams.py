"""Launch a kernel in which each team of threads works on one member of the batch."""

from typing import Any

import numpy as np

from ..arrays import FloatDType
from . import catalogue
from .launch import ENOUGH_BLOCKS, Launcher, pieces
from .structs import pointer, struct

_MOST_THREADS, _MOST_BYTES = 2**16, 2**30  # at work at once; further members wait their turn
_SPARE_BYTES = 2**13


def padded(rows: int, team: int) -> int:
    return team * pieces(rows, team)


def run(
    gpu: Launcher,
    key: tuple[Any, ...],
    dtype: FloatDType,
    batch: int,
    entries: tuple[int, int],
    *arguments: object,
) -> None:
    """`entries` counts the quaternions of a member's working copy, and the most that it needs.

    A team of a warp or more keeps the first in shared memory if they fit, and as much of the rest.
    """
    team, kernel = key[-1], catalogue.kernels(dtype)[key]
    working, each = (128 * pieces(4 * dtype.itemsize * count, 128) for count in entries)
    room = (gpu.most_shared_bytes - kernel.shared_bytes) // 128 * 128
    if batch > ENOUGH_BLOCKS:  # several blocks should then fit on a multiprocessor
        room = min(room, _SPARE_BYTES + working * (working <= room))
    shared = min(each, room) if team >= catalogue.WARP else 0
    teams = min(batch, _MOST_THREADS // team, max(1, _MOST_BYTES // each))
    memory = gpu.xp.empty(teams * each, dtype=np.uint8)
    workspace = struct("Workspace", dtype, pointer(memory), each, shared, teams)
    blocks = pieces(teams * team, kernel.threads)
    gpu.launch(kernel, blocks, *arguments, workspace, more_shared=shared)
