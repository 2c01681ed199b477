"""The small-matrix kernels, with a team of threads for each matrix."""

import numpy as np

from ..arrays import IndexArray, Stack, Tensor
from ..probes import host_probes
from ..result import Result
from ..tasks import TASKS, Dimensions, Task, work_of
from .catalogue import SMALL_MATRIX_TEAMS
from .gpu import Gpu
from .launch import Launcher
from .structs import pointer, struct, view
from .teams import padded, run
from .underflow import EXTREME, mark_extremes

_LONGEST_SIDE = 256
# A team is at most a warp. This is the work of the largest matrices for which that should beat the
# general routes: alone, and in a batch. A spectrum has no general route that is quick for batches.
_MOST_ALONE, _MOST_IN_BATCH, _LARGE_BATCH = 24**3, 64**3, 64
_SPECTRAL_ALGORITHMS = ("Svd", "Eigh")


def _launch(
    gpu: Launcher, task: Task, a: Stack, b: Stack | None, probes: Stack, cutoff: float
) -> tuple[list[Tensor], IndexArray]:
    """The results and the ranks, which are still on the device."""
    (batch, m, n), dtype, k = a.shape[1:], a.dtype, 0 if b is None else b.shape[3]
    short, long = sorted((m, n))
    shapes = TASKS[task].cuda_shapes(Dimensions(m, n, k, short))
    stacks = [gpu.xp.empty((4, batch, *shape), dtype=dtype) for shape in shapes.quaternion]
    reals = [gpu.xp.empty((batch, *shapes.real), dtype=dtype)] if shapes.real else []
    ranks = gpu.xp.empty(batch, dtype=np.int64)
    views = (view(a), view(b), view(probes), b"".join(map(view, stacks)))
    pointers = pointer(reals[0] if reals else None), pointer(ranks), 0
    problem = struct("SmallMatrices", dtype, task, *views, *pointers, cutoff, batch, m, n, k)

    few_threads, warp = SMALL_MATRIX_TEAMS
    team = few_threads if long <= 2 * few_threads else warp
    algorithm = "ByLu" if task == Task.PINV and m == n else TASKS[task].cuda_algorithm
    # The working matrix has further columns: the identity, or right-hand sides and probes.
    if algorithm == "ByLu":
        further = short
    elif algorithm in _SPECTRAL_ALGORITHMS:
        further = 0
    else:
        further = k + 4
    working = padded(long, team) * (short + further)
    # In all: a few copies of the matrix, its square factors, the probes, and values for each row.
    columns = 3 * short + 3 * k + 32 + (long if task == Task.FULL_SVD else 0)
    entries = padded(long, team) * columns + (4 * padded(short, team) + 8 * team) * (short + 2)
    kernel = ("small_matrix", algorithm, team)
    run(gpu, kernel, dtype, batch, (working, entries + team * long), problem)
    return stacks + reals, ranks


class CudaSmallMatrix(Gpu):
    def small_matrix(
        self,
        task: Task,
        a: Tensor,
        b: Tensor | None = None,
        cutoff: float = 0.0,
        pivots: IndexArray | None = None,
    ) -> Result | None:
        is_single = a.ndim == 3
        if is_single:
            a, b = a[:, None], None if b is None else b[:, None]
        batch, m, n = a.shape[1:]
        algorithm = TASKS[task].cuda_algorithm
        if algorithm is None or (b is not None and (m < n or not b.size)):
            return None
        k = 0 if b is None else b.shape[3]
        is_spectral = algorithm in _SPECTRAL_ALGORITHMS
        is_batch = batch >= (self.sizes.fewest_for_bands if is_spectral else _LARGE_BATCH)
        most = _MOST_IN_BATCH if is_batch else _MOST_ALONE
        if not batch or not 0 < work_of(task, m, n, k) <= most or max(m, n + k) > _LONGEST_SIDE:
            return None
        if a.dtype not in self._probes:
            self._probes[a.dtype] = self.xp.asarray(host_probes(_LONGEST_SIDE, a.dtype))
        results, status = _launch(self.launcher, task, a, b, self._probes[a.dtype], cutoff)
        if is_single:
            results = [result[:, 0] if result.ndim == 4 else result[0] for result in results]
        if a.itemsize == 4:
            mark_extremes(self.launcher, status, a, b)
        ranks = self.to_host(status)
        if ranks.min() == EXTREME:
            return None
        return Result.of_kernel(results, ranks, bool(ranks.min() >= 0))
