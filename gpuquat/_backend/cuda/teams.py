"""Launches of the kernels in which a team of threads has a member: panels, and whole matrices."""

from typing import Any

import numpy as np

from ..arrays import FloatDType, IndexArray, Stack, Tensor
from ..protocol import Task
from . import catalogue
from .catalogue import PANEL_TEAMS, THREADS, WARP, WHOLE_TEAMS
from .launch import ENOUGH_BLOCKS, Launcher, pieces
from .structs import TASKS, pointer, struct, view

_MOST_THREADS, _MOST_BYTES = 2**16, 2**30  # at work at once; further members wait their turn
_ALGORITHMS: dict[Task, str] = {
    "lu": "Lu",
    "cholesky": "Cholesky",
    "qr": "Qr",
    "solve": "Solve",
    "lstsq": "LeastSquares",
    "singular": "Singular",
    "eigh": "Eigh",
    "eigvalsh": "Eigh",
}


def _padded(rows: int, team: int) -> int:
    return team * pieces(rows, team)


def _run(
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


def _panel_team(batch: int, rows: int) -> int:
    """A warp, where there are few rows, or so many members that warps fill the device."""
    return PANEL_TEAMS[rows > 4 * WARP and batch * WARP < ENOUGH_BLOCKS * THREADS]


def lu_panel(gpu: Launcher, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
    (batch, m, n), team = a.shape[1:], _panel_team(a.shape[1], a.shape[2] - start)
    problem = struct("LuPanel", a.dtype, view(a), pointer(pivots), batch, m, n, start, stop)
    entries = (_padded(m - start, team) + team) * (stop - start)
    _run(gpu, ("lu_panel", team), a.dtype, batch, entries, problem)
    if stop - start < n:
        swap_rows(gpu, a, start, stop, pivots, (start, stop))


def swap_rows(
    gpu: Launcher, a: Stack, start: int, stop: int, pivots: IndexArray, done: tuple[int, int]
) -> None:
    """The swaps from `start` to `stop`, in the columns outside `done`."""
    batch, m, n = a.shape[1:]
    problem = struct("LuPanel", a.dtype, view(a), pointer(pivots), batch, m, n, start, stop)
    blocks = pieces(4 * batch * n, THREADS)
    gpu.run("swap_rows", a.dtype, blocks, problem, struct("Range", a.dtype, *done))


def householder_panel(gpu: Launcher, panel: Stack, vectors: Stack, triangle: Stack) -> None:
    (batch, m, n), team = panel.shape[1:], _panel_team(*panel.shape[1:3])
    views = map(view, (panel, vectors, triangle))
    problem = struct("HouseholderPanel", panel.dtype, *views, batch, m, n)
    entries = (2 * _padded(m, team) + 2 * _padded(n, team)) * (n + 1)
    _run(gpu, ("householder_panel", team), panel.dtype, batch, entries, problem)


def cholesky_panel(gpu: Launcher, block: Stack) -> None:
    batch, n = block.shape[1:3]
    arguments = (struct("View", block.dtype, *view(block)), np.int64(batch), np.int64(n))
    _run(gpu, ("cholesky_panel", WARP), block.dtype, batch, _padded(n, WARP) * n, *arguments)


def _result_shapes(
    task: Task, m: int, n: int, k: int
) -> tuple[list[tuple[int, int]], tuple[int, ...]]:
    """Of the quaternion results, and of the real one if there is one."""
    size = min(m, n)
    thin = [(m, size), (size, n)]
    shapes: dict[Task, tuple[list[tuple[int, int]], tuple[int, ...]]] = {
        "lu": (thin, (m, m)),
        "cholesky": ([(n, n)], ()),
        "qr": (thin, ()),
        "solve": ([(n, k)], ()),
        "lstsq": ([(n, k)], ()),
        "pinv": ([(n, m)], ()),
        "qsvd": ([(n, m)], ()),
        "singular": ([], ()),
        "svd": (thin, (size,)),
        "full svd": ([(m, m), (n, n)], (size,)),
        "svdvals": ([], (size,)),
        "eigh": ([(n, n)], (n,)),
        "eigvalsh": ([], (n,)),
    }
    return shapes[task]


def whole(
    gpu: Launcher, task: Task, a: Stack, b: Stack | None, probes: Stack, cutoff: float
) -> tuple[list[Tensor], IndexArray]:
    """The results and the ranks, which are still on the device."""
    (batch, m, n), dtype, k = a.shape[1:], a.dtype, 0 if b is None else b.shape[3]
    shapes, real_shape = _result_shapes(task, m, n, k)
    stacks = [gpu.xp.empty((4, batch, *shape), dtype=dtype) for shape in shapes]
    reals = [gpu.xp.empty((batch, *real_shape), dtype=dtype)] if real_shape else []
    ranks = gpu.xp.empty(batch, dtype=np.int64)
    views = (view(a), view(b), view(probes), [view(s) for s in (*stacks, None, None)[:2]])
    pointers = pointer(reals[0] if reals else None), pointer(ranks)
    problem = struct("Whole", dtype, TASKS.index(task), *views, *pointers, cutoff, batch, m, n, k)

    short, long = sorted((m, n))
    team = WHOLE_TEAMS[long > 2 * WHOLE_TEAMS[0]]
    # A few copies of the matrix, its square factors and the probes, and some values for each line.
    columns = 3 * short + 3 * k + 32 + (long if task == "full svd" else 0)
    entries = _padded(long, team) * columns + (4 * _padded(short, team) + 8 * team) * (short + 2)
    algorithm = ("ByLu" if m == n else "ByQr") if task == "pinv" else _ALGORITHMS.get(task, "Svd")
    _run(gpu, ("whole", algorithm, team), dtype, batch, entries + team * long, problem)
    return stacks + reals, ranks
