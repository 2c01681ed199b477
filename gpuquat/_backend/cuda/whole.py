"""Whole small matrices, a team of threads for each."""

import numpy as np

from ..arrays import IndexArray, Stack, Tensor
from ..probes import host_probes
from ..protocol import Task, Whole
from .catalogue import WHOLE_TEAMS
from .gpu import Gpu
from .launch import Launcher
from .structs import TASKS, pointer, struct, view
from .teams import padded, run
from .underflow import EXTREME, mark_extremes

_LONGEST_WHOLE = 256
# A team is at most a warp. This is the work of the largest matrices for which that should beat the
# general routes: alone, and in a batch. A spectrum has no general route that is quick for batches.
_MOST_ALONE, _MOST_IN_BATCH, _LARGE_BATCH = 24**3, 64**3, 64
_SPECTRA = ("qsvd", "svd", "full svd", "svdvals", "eigh", "eigvalsh")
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
    views = (view(a), view(b), view(probes), b"".join(map(view, stacks)))
    pointers = pointer(reals[0] if reals else None), pointer(ranks), 0
    problem = struct("Whole", dtype, TASKS.index(task), *views, *pointers, cutoff, batch, m, n, k)

    short, long = sorted((m, n))
    team = WHOLE_TEAMS[long > 2 * WHOLE_TEAMS[0]]
    # A few copies of the matrix, its square factors and the probes, and some values for each line.
    columns = 3 * short + 3 * k + 32 + (long if task == "full svd" else 0)
    entries = padded(long, team) * columns + (4 * padded(short, team) + 8 * team) * (short + 2)
    algorithm = ("ByLu" if m == n else "ByQr") if task == "pinv" else _ALGORITHMS.get(task, "Svd")
    beside = short if algorithm == "ByLu" else 0 if task in _SPECTRA else k + 4
    working = padded(long, team) * (short + beside)
    run(gpu, ("whole", algorithm, team), dtype, batch, (working, entries + team * long), problem)
    return stacks + reals, ranks


class CudaWhole(Gpu):
    def whole(
        self,
        task: Task,
        a: Tensor,
        b: Tensor | None = None,
        cutoff: float = 0.0,
        pivots: IndexArray | None = None,
    ) -> Whole | None:
        is_single = a.ndim == 3
        if is_single:
            a, b = a[:, None], None if b is None else b[:, None]
        batch, m, n = a.shape[1:]
        if task not in TASKS or (b is not None and (m < n or not b.size)):
            return None
        width = n if b is None else n + b.shape[3]
        work = m * width * (max(m, n) if task == "full svd" else min(m, n))
        is_batch = batch >= (self.sizes.fewest_for_bands if task in _SPECTRA else _LARGE_BATCH)
        most = _MOST_IN_BATCH if is_batch else _MOST_ALONE
        if not batch or not 0 < work <= most or max(m, width) > _LONGEST_WHOLE:
            return None
        if a.dtype not in self._probes:
            self._probes[a.dtype] = self.xp.asarray(host_probes(_LONGEST_WHOLE, a.dtype))
        results, status = whole(self.launcher, task, a, b, self._probes[a.dtype], cutoff)
        if is_single:
            results = [result[:, 0] if result.ndim == 4 else result[0] for result in results]
        if a.itemsize == 4:
            mark_extremes(self.launcher, status, a, b)
        ranks = self.to_host(status)
        return None if ranks.min() == EXTREME else (results, ranks, bool(ranks.min() >= 0))
