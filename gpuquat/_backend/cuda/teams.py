"""Launch a kernel in which a team of threads has a member."""

from typing import Any

import numpy as np

from ..arrays import FloatDType
from . import catalogue
from .launch import Launcher, pieces
from .structs import pointer, struct

_MOST_THREADS, _MOST_BYTES = 2**16, 2**30  # at work at once; further members wait their turn


def padded(rows: int, team: int) -> int:
    return team * pieces(rows, team)


def run(
    gpu: Launcher,
    key: tuple[Any, ...],
    dtype: FloatDType,
    batch: int,
    entries: int,
    *arguments: Any,
) -> None:
    """`entries` is the most quaternions that a member needs room for. The kernel checks that."""
    team, kernel = key[-1], catalogue.kernels(dtype)[key]
    each = 128 * pieces(4 * dtype.itemsize * entries, 128)
    teams = min(batch, _MOST_THREADS // team, max(1, _MOST_BYTES // each))
    memory = gpu.xp.empty(teams * each, dtype=np.uint8)
    workspace = struct("Workspace", dtype, pointer(memory), each, teams)
    gpu.launch(kernel, pieces(teams * team, kernel.threads), *arguments, workspace)
