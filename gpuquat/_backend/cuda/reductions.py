"""Sums, maxima and norms."""

import math

import numpy as np

from ..arrays import FloatDType, PerMember, RealArray, Stack
from .catalogue import DTYPES, THREADS, WARP
from .gpu import Gpu
from .launch import ENOUGH_BLOCKS, Launcher, pieces, power_of_two_within
from .structs import MAX_AXES, STATISTICS, merged_axes, packed, pointer, steps, struct

_EACH_MEMBER = (0, 2, 3)

_SHORTEST_SHARE = 16  # elements for each thread, below which a reduction is not cut into pieces
_DOUBLE = np.dtype("float64")


def _loops(a: RealArray, axes: list[int]) -> tuple[int, ...] | None:
    strides = steps(a)
    found = merged_axes([a.shape[i] for i in axes], [strides[i] for i in axes])
    return None if found is None else found[0]


def reduce(
    gpu: Launcher,
    statistic: str,
    a: RealArray,
    axes: tuple[int, ...],
    dtype: FloatDType | None = None,
) -> RealArray:
    """One of `STATISTICS`, by default in the dtype of `a`. The axes are kept, with length 1."""
    dtype, strides = np.dtype(dtype or a.dtype), steps(a)
    shape = tuple(1 if axis in axes else size for axis, size in enumerate(a.shape))
    if not a.size:
        return gpu.xp.zeros(shape, dtype=dtype)
    # The innermost loop is the tightest, of those that are long enough to be worth one.
    inner = sorted(axes, key=lambda axis: (a.shape[axis] >= WARP, -abs(strides[axis])))
    outer = [axis for axis in range(a.ndim) if axis not in axes]
    kept, reduced = _loops(a, outer), _loops(a, inner)
    if kept is None or reduced is None:
        dense = gpu.xp.ascontiguousarray(a.transpose(*outer, *inner))
        return reduce(gpu, statistic, dense.reshape(math.prod(shape), -1), (1,), dtype).reshape(
            shape
        )

    results, length = math.prod(kept[:MAX_AXES]), math.prod(reduced[:MAX_AXES])
    are_neighbours = results == 1 or abs(reduced[-1]) <= abs(kept[-1])
    most = THREADS if are_neighbours else THREADS // power_of_two_within(results, WARP)
    lanes = power_of_two_within(length / 2, most)
    blocks = pieces(results, THREADS // lanes)
    count = 1
    if blocks < 2 * ENOUGH_BLOCKS:
        count = max(1, min(8 * ENOUGH_BLOCKS // blocks, length // (lanes * _SHORTEST_SHARE)))
    out = gpu.xp.empty((results, count), dtype=dtype if count == 1 else _DOUBLE)
    sizes = (results, length, count, pieces(length, count), lanes)
    loops = packed("Axes", a.dtype, *kept), packed("Axes", a.dtype, *reduced)
    options = (STATISTICS.index(statistic), are_neighbours, out.dtype != _DOUBLE)
    problem = struct("Reduction", a.dtype, pointer(a), *loops, pointer(out), *sizes, *options)
    gpu.run("reduce", a.dtype, blocks * count, problem)
    if count > 1:
        out = reduce(gpu, "sum" if statistic == "squares" else statistic, out, (1,), dtype)
    return out.reshape(shape)


class CudaReductions(Gpu):
    def sum(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return reduce(self.launcher, "sum", a, axes)

    def max_abs(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return reduce(self.launcher, "max_abs", a, axes)

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return reduce(self.launcher, "norm", a, axes)

    def squared_norms(self, a: Stack) -> RealArray:
        return reduce(self.launcher, "squares", a, _EACH_MEMBER).ravel()

    def norms(self, a: Stack) -> PerMember:
        return self.to_host(reduce(self.launcher, "norm", a, _EACH_MEMBER, DTYPES[1])).ravel()

    def member_max_abs(self, a: Stack) -> PerMember:
        return self.to_host(self.max_abs(a, _EACH_MEMBER)).ravel()
