"""The protocol's maps, reductions, panels and whole matrices, on the kernels of kernels/cuda."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..arrays import DeviceArray, HostArray, IndexArray, PerMember, RealArray, Stack, Tensor
from ..numpy.reductions import ArrayReductions
from ..probes import host_probes
from ..protocol import Function, Task, Whole
from ..sums import H, Sum
from . import maps, products, teams
from .catalogue import DTYPES, PIVOT_ORDER, THREADS, WARP
from .launch import ENOUGH_BLOCKS, Launcher, pieces
from .structs import operand, pointer, struct, view

_EACH_MEMBER = (0, 2, 3)
_LONGEST_WHOLE = 256
# A team is at most half a warp. These are the sides of the squares up to which that should beat
# the general routes: for a few members, and for enough of them to keep the device busy.
_LARGEST_ALONE, _LARGEST_IN_BATCH, _LARGE_BATCH = 24, 64, 64


class CudaKernels(ArrayReductions):
    """The reductions to band form stay in array operations, since cuSOLVER has large spectra."""

    def __init__(self, cupy: Any) -> None:
        self.xp, self.launcher = cupy, Launcher(cupy)
        self._probes: dict[np.dtype[Any], Stack] = {}

    def to_host(self, a: DeviceArray) -> HostArray:
        return cast(HostArray, cast(Any, a).get())

    def to_host_together(self, *arrays: RealArray) -> list[HostArray]:
        joined = self.to_host(self.xp.concatenate([a.reshape(-1) for a in arrays]))
        parts = np.split(joined, np.cumsum([a.size for a in arrays])[:-1])
        return [part.reshape(a.shape) for part, a in zip(parts, arrays, strict=True)]

    # Single passes.

    def copy(self, a: Stack | Sum) -> Stack:
        given = replace(Sum.of(a), lower=None)
        out = self.xp.empty((*given.matrix.shape[:2], *given.shape), dtype=given.matrix.dtype)
        return maps.evaluate(self.launcher, given, out)

    def adjoint(self, a: Tensor) -> Tensor:
        *batch, m, n = a.shape[1:]
        return self.copy(H(a.reshape(4, math.prod(batch), m, n))).reshape(4, *batch, n, m)

    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        maps.evaluate(self.launcher, Sum(((1.0, a),), lower=lower), out, unit=unit)

    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        return maps.entrywise(self.launcher, "MULTIPLY", a, b)

    def quotient(self, a: Tensor, b: Tensor) -> Tensor:
        return self._dividing("DIVIDE", a, b)

    def inverse(self, a: Tensor) -> Tensor:
        return self._dividing("INVERSE", a)

    def _dividing(self, name: str, *operands: Tensor) -> Tensor:
        has_zero = self.xp.zeros(1, dtype=np.int32)
        result = maps.entrywise(self.launcher, name, *operands, has_zero=has_zero)
        if self.to_host(has_zero)[0]:
            raise ZeroDivisionError("a zero quaternion has no inverse")
        return result

    def conjugate(self, a: Tensor) -> Tensor:
        return maps.entrywise(self.launcher, "CONJUGATE", a)

    def modulus(self, a: Tensor) -> RealArray:
        return maps.entrywise(self.launcher, "MODULUS", a)

    def function(self, name: Function, a: Tensor) -> Tensor:
        return maps.entrywise(self.launcher, name.upper(), a)

    def power(self, a: Tensor, exponent: RealArray) -> Tensor:
        return self._dividing("POWER", a, exponent[None])  # which stands for each component

    def rotate(self, q: Tensor, vectors: RealArray) -> RealArray:
        return self._dividing("ROTATE", q, vectors)

    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        return products.sparse_product(self.launcher, stacked, dense)

    # Reductions.

    def sum(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return maps.reduce(self.launcher, "sum", a, axes)

    def peak(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return maps.reduce(self.launcher, "peak", a, axes)

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return maps.reduce(self.launcher, "norm", a, axes)

    def squared_norms(self, a: Stack) -> RealArray:
        return maps.reduce(self.launcher, "squares", a, _EACH_MEMBER).ravel()

    def norms(self, a: Stack) -> PerMember:
        return self.to_host(maps.reduce(self.launcher, "norm", a, _EACH_MEMBER, DTYPES[1])).ravel()

    def peaks(self, a: Stack) -> PerMember:
        return self.to_host(self.peak(a, _EACH_MEMBER)).ravel()

    # Panels. A column that is too tall for one block is worked on by the whole device.

    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        xp, rows = self.xp, a.shape[2] - start
        if rows <= self.sizes.tallest_panel or stop - start > 1:
            return teams.lu_panel(self.launcher, a, start, stop, pivots)
        column = a[:, :, start:, start]
        moduli = self.modulus(column)
        largest = self.peak(moduli, (1,))
        from_end = self.peak((moduli == largest) * xp.arange(rows, 0, -1, dtype=float), (1,))
        pivots[:, start:stop] = start + (rows - from_end.astype(np.int64)) % rows  # NaN finds none
        teams.swap_rows(self.launcher, a, start, stop, pivots, (0, 0))
        divisor = xp.where(largest > 0, column[..., :1], 1)
        column[..., 1:] = maps.entrywise(self.launcher, "DIVIDE", column[..., 1:], divisor)

    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        if panel.shape[2] <= self.sizes.tallest_panel or panel.shape[3] > 1:
            return teams.householder_panel(self.launcher, panel, vectors, triangle)
        # All but the first entry stand as one, their length. Its reflector spreads over them again.
        rest = panel[:, :, 1:]
        length = self.euclidean_norm(rest, (0, 2))
        short, v = self.xp.zeros((2, 4, panel.shape[1], 2, 1), dtype=panel.dtype)
        short[:, :, :1], short[:1, :, 1:] = panel[:, :, :1], length
        teams.householder_panel(self.launcher, short, v, triangle)
        vectors[:, :, 1:] = self.hamilton(rest / self.xp.where(length > 0, length, 1), v[:, :, 1:])
        panel[:, :, :1], vectors[:, :, :1] = short[:, :, :1], v[:, :, :1]

    def cholesky_panel(self, block: Stack) -> None:
        teams.cholesky_panel(self.launcher, block)

    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        batch, count, n = rows.shape[1:]
        pivots = self.xp.empty((batch, count), dtype=np.int64)
        fields = (view(gram), view(rows), *map(pointer, (remaining, floors, pivots)))
        problem = struct("PivotedCholeskyPanel", gram.dtype, *fields, batch, count, n)
        self.launcher.run("pivoted_cholesky_panel", gram.dtype, batch, problem)
        return pivots

    def triangular_panel(
        self, triangle: Sum, sides: Stack, *, lower: bool, unit: bool, adjoint_sides: bool
    ) -> None:
        batch, m, n = sides.shape[1], triangle.shape[0], sides.shape[2 if adjoint_sides else 3]
        if m > WARP:
            raise ValueError(f"a triangular panel has at most {WARP} rows")
        shaped = operand(replace(triangle, lower=lower != triangle.adjoint))
        fields = (shaped, view(sides, transposed=adjoint_sides), unit, adjoint_sides, batch, m, n)
        problem = struct("TriangularPanel", sides.dtype, *fields)
        # Each block reads the triangle, so there are no more of them than fill the device well.
        blocks = min(pieces(n, THREADS // WARP), pieces(8 * ENOUGH_BLOCKS, max(batch, 1)))
        self.launcher.run(
            "triangular_panel", sides.dtype, batch * blocks, problem, np.int64(blocks)
        )

    def pivot_order(self, pivots: IndexArray, rows: int) -> IndexArray:
        batch, count = pivots.shape
        order = self.xp.empty((batch, rows), dtype=np.int64)
        arguments = (self.xp.ascontiguousarray(pivots), order, *map(np.int64, (batch, count, rows)))
        self.launcher.launch(PIVOT_ORDER, pieces(batch * rows, THREADS), *arguments)
        return order

    def whole(
        self, task: Task, a: Tensor, b: Tensor | None = None, cutoff: float = 0.0
    ) -> Whole | None:
        is_single = a.ndim == 3
        if is_single:
            a, b = a[:, None], None if b is None else b[:, None]
        batch, m, n = a.shape[1:]
        width = n if b is None else n + b.shape[3]
        work = m * width * (max(m, n) if task == "full svd" else min(m, n))
        largest = _LARGEST_IN_BATCH if batch >= _LARGE_BATCH else _LARGEST_ALONE
        if not 0 < work <= largest**3 or max(m, width) > _LONGEST_WHOLE:
            return None
        if a.dtype not in self._probes:
            self._probes[a.dtype] = self.xp.asarray(host_probes(_LONGEST_WHOLE, a.dtype))
        results, status = teams.whole(self.launcher, task, a, b, self._probes[a.dtype], cutoff)
        if is_single:
            results = [result[:, 0] if result.ndim == 4 else result[0] for result in results]
        ranks = self.to_host(status)
        return results, ranks, bool((ranks >= 0).all())
