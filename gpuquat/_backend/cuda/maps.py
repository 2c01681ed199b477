"""Launches of the kernels that pass over an array once: copies, entrywise maps and reductions."""

import math
from typing import Any

import numpy as np

from ..arrays import DeviceArray, RealArray, Stack, Tensor
from ..sums import Sum
from .catalogue import SIDE, THREADS, WARP
from .launch import ENOUGH_BLOCKS, Launcher, pieces, power_of_two_within
from .structs import STATISTICS, Fields, merged_axes, operand, pointer, steps, struct, view

_SHORTEST_SHARE = 16  # elements for each thread, below which a reduction is not cut into pieces
_DOUBLE = np.dtype("float64")


def evaluate(
    gpu: Launcher,
    given: Sum,
    out: Stack,
    form: str = "QUATERNIONS",
    *,
    diagonal: int = 0,
    unit: bool = False,
) -> Stack:
    """Write an operand into `out`, with zeros outside its triangle if it has one."""
    batch, m, n = out.shape[1:]
    *_, down, along = view(given.matrix, transposed=given.adjoint)
    turn = abs(down) < abs(along) and min(m, n) >= SIDE // 2
    blocks = batch * pieces(m, SIDE) * pieces(n, SIDE) if turn else pieces(batch * m * n, THREADS)
    problem = struct("Evaluation", out.dtype, operand(given, diagonal), view(out), batch, m, n)
    gpu.run(("evaluate", form), out.dtype, blocks, problem, np.int32(turn), np.int32(unit))
    return out


def entrywise(
    gpu: Launcher, name: str, *operands: Tensor, has_zero: DeviceArray | None = None
) -> Tensor:
    """A map that divides sets `has_zero`, an int32 on the device, if it meets a zero divisor."""
    shape, dtype = np.broadcast_shapes(*(a.shape[1:] for a in operands)), operands[0].dtype
    axes = merged_axes(shape, *(steps(a)[1:] for a in operands))
    if axes is None:
        dense = (
            gpu.xp.ascontiguousarray(gpu.xp.broadcast_to(a, (len(a), *shape))) for a in operands
        )
        return entrywise(gpu, name, *dense, has_zero=has_zero)
    whole = {"MODULUS": shape, "ANGLE": shape, "ROTATE": (*shape, 3)}.get(name, (4, *shape))
    out, count = gpu.xp.empty(whole, dtype=dtype), math.prod(shape)
    entries = [
        struct("Entries", dtype, pointer(a), steps(a)[0], own)
        for a, own in zip(operands, axes, strict=True)
    ]
    flag = gpu.xp.empty(1, dtype=np.int32) if has_zero is None else has_zero
    arguments = (entries[0], entries[-1], out, np.int64(count), flag)
    gpu.run(("entrywise", name), dtype, pieces(count, THREADS), *arguments)
    return out


def _loops(a: RealArray, axes: list[int]) -> Fields | None:
    strides = steps(a)
    found = merged_axes([a.shape[i] for i in axes], [strides[i] for i in axes])
    return None if found is None else found[0]


def reduce(
    gpu: Launcher, statistic: str, a: RealArray, axes: tuple[int, ...], dtype: Any = None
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

    results, length = math.prod(kept[0]), math.prod(reduced[0])
    are_neighbours = results == 1 or abs(reduced[1][-1]) <= abs(kept[1][-1])
    most = THREADS if are_neighbours else THREADS // power_of_two_within(results, WARP)
    lanes = power_of_two_within(length / 2, most)
    blocks = pieces(results, THREADS // lanes)
    count = 1
    if blocks < 2 * ENOUGH_BLOCKS:
        count = max(1, min(8 * ENOUGH_BLOCKS // blocks, length // (lanes * _SHORTEST_SHARE)))
    out = gpu.xp.empty((results, count), dtype=dtype if count == 1 else _DOUBLE)
    sizes = (results, length, count, pieces(length, count), lanes)
    options = (STATISTICS.index(statistic), are_neighbours, out.dtype != _DOUBLE)
    problem = struct(
        "Reduction", a.dtype, pointer(a), kept, reduced, pointer(out), *sizes, *options
    )
    gpu.run("reduce", a.dtype, blocks * count, problem)
    if count > 1:
        out = reduce(gpu, "sum" if statistic == "squares" else statistic, out, (1,), dtype)
    return out.reshape(shape)
