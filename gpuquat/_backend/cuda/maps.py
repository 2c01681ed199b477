"""Copies and entrywise maps, which pass over an array once."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import DeviceArray, FloatDType, RealArray, Stack, Tensor
from ..protocol import Function
from ..sums import H, Sum
from .catalogue import MAPS, SIDE, THREADS
from .gpu import Gpu
from .launch import Launcher, pieces
from .structs import (
    FLAGS,
    element_strides,
    merged_axes,
    operand,
    packed,
    packer,
    pointer,
    runs_down,
    struct,
    view,
)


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
    turn = min(m, n) >= SIDE // 2 and runs_down(given)
    blocks = batch * pieces(m, SIDE) * pieces(n, SIDE) if turn else pieces(batch * m * n, THREADS)
    source = operand(given, out.dtype, diagonal)
    problem = struct("Evaluation", out.dtype, source, view(out), batch, m, n)
    gpu.run(("evaluate", form), out.dtype, blocks, problem, FLAGS[turn], FLAGS[unit])
    return out


class _Loops(NamedTuple):
    """How the threads of a map walk its operands."""

    shape: tuple[int, ...]
    planes: list[int]  # each operand's step between components
    axes: list[bytes]  # each operand's `Axes`


@lru_cache(maxsize=256)
def _loops(dtype: FloatDType, *layouts: tuple[tuple[int, ...], tuple[int, ...]]) -> _Loops | None:
    """For operands of these shapes and strides; None if they need too many loops."""
    shape = np.broadcast_shapes(*(own_shape[1:] for own_shape, _ in layouts))
    each = [element_strides(*layout, dtype.itemsize) for layout in layouts]
    axes = merged_axes(shape, *(strides[1:] for strides in each))
    if axes is None:
        return None
    return _Loops(shape, [own[0] for own in each], [packed("Axes", dtype, *own) for own in axes])


def entrywise(
    gpu: Launcher,
    name: str,
    a: Tensor,
    b: Tensor | None = None,
    *,
    has_zero: DeviceArray | None = None,
    out: Tensor | None = None,
) -> Tensor:
    """A map that divides sets `has_zero`, an int32 on the device, if it meets a zero divisor."""
    if b is None:
        b = a  # a map of one operand ignores the second
    dtype, xp = a.dtype, gpu.xp
    loops = _loops(dtype, (a.shape, a.strides), (b.shape, b.strides))
    if loops is None:
        shape = np.broadcast_shapes(a.shape[1:], b.shape[1:])
        a, b = (xp.ascontiguousarray(xp.broadcast_to(x, (len(x), *shape))) for x in (a, b))
        return entrywise(gpu, name, a, b, has_zero=has_zero, out=out)
    shape, planes, axes = loops
    if out is None:
        if name in ("MODULUS", "ANGLE"):
            out = xp.empty(shape, dtype)
        else:
            out = xp.empty((*shape, 3) if name == "ROTATE" else (4, *shape), dtype)
    count, pack = math.prod(shape), packer("Entries", dtype)
    gpu.run(
        ("entrywise", name),
        dtype,
        pieces(count, THREADS),
        np.void(pack(pointer(a), planes[0], axes[0])),
        np.void(pack(pointer(b), planes[1], axes[1])),
        out,
        np.int64(count),
        gpu.unread_flag if has_zero is None else has_zero,
    )
    return out


def _extent(a: DeviceArray) -> tuple[int, int]:
    """The address of its first byte, and the one after its last."""
    spans = [(size - 1) * stride for size, stride in zip(a.shape, a.strides, strict=True)]
    first = pointer(a) + sum(span for span in spans if span < 0)
    return first, first + sum(map(abs, spans)) + a.itemsize


class CudaMaps(Gpu):
    def copy(self, a: Stack | Sum) -> Stack:
        given = replace(Sum.of(a), lower=None)
        out = self.xp.empty((*given.matrix.shape[:2], *given.shape), dtype=given.matrix.dtype)
        return evaluate(self.launcher, given, out)

    def adjoint(self, a: Tensor) -> Tensor:
        *batch, m, n = a.shape[1:]
        return self.copy(H(a.reshape(4, math.prod(batch), m, n))).reshape(4, *batch, n, m)

    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        evaluate(self.launcher, Sum(((1.0, a),), lower=lower), out, unit=unit)

    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        return entrywise(self.launcher, "MULTIPLY", a, b)

    def quotient(self, a: Tensor, b: Tensor) -> Tensor:
        return self._dividing("DIVIDE", a, b)

    def inverse(self, a: Tensor) -> Tensor:
        return self._dividing("INVERSE", a)

    def _dividing(self, name: str, *operands: Tensor) -> Tensor:
        has_zero = self.xp.zeros(1, dtype=np.int32)
        result = entrywise(self.launcher, name, *operands, has_zero=has_zero)
        if self.to_host(has_zero)[0]:
            raise ZeroDivisionError("a zero quaternion has no inverse")
        return result

    def conjugate(self, a: Tensor) -> Tensor:
        return entrywise(self.launcher, "CONJUGATE", a)

    def modulus(self, a: Tensor) -> RealArray:
        return entrywise(self.launcher, "MODULUS", a)

    def function(self, name: Function, a: Tensor) -> Tensor:
        return entrywise(self.launcher, name.upper(), a)

    def power(self, a: Tensor, exponent: RealArray) -> Tensor:
        return self._dividing("POWER", a, exponent[None])  # It is broadcast over the components.

    def rotate(self, q: Tensor, vectors: RealArray) -> RealArray:
        return self._dividing("ROTATE", q, vectors)

    def apart_from(self, value: DeviceArray, target: DeviceArray) -> DeviceArray:
        # CuPy assigns in one launch with no temporary, so its threads would race.
        return value.copy() if self.overlaps(value, target) else value

    def overlaps(self, a: DeviceArray, b: DeviceArray) -> bool:
        # CuPy's own test says no for any two imports of DLPack, even of one tensor.
        if not (a.size and b.size):
            return False
        (first, last), (start, end) = _extent(a), _extent(b)
        return first < end and start < last

    def map_into(self, name: str, out: Tensor, *operands: Tensor) -> None:
        kernel = "MULTIPLY" if name == "hamilton" else name.upper()
        if kernel in MAPS and kernel != "INVERSE" and out.flags.c_contiguous:
            entrywise(self.launcher, kernel, *operands, out=out)
        else:
            super().map_into(name, out, *operands)
