"""The CPU backend on compiled kernels. What has no kernel comes from the NumPy backend."""

import math
from typing import Any

import _gpuquat_kernels as compiled
import numpy as np

from ..arrays import (
    DeviceArray,
    FloatDType,
    HostArray,
    IndexArray,
    PerMember,
    RealArray,
    Stack,
    Tensor,
    Triangles,
)
from ..numpy.backend import NumpyBackend
from ..probes import host_probes
from ..protocol import Function, Task, Whole
from ..sizes import Sizes
from ..sums import ZERO, H, Sum, product_shape
from . import threads

LEVELS = compiled.levels()
threads.configure()

_EACH_MEMBER = (0, 2, 3)
_LOWER_HALF = 2
_LONGEST_WHOLE = 1024
# A whole matrix gets one core and sixteen products. These are the sides of the squares up to which
# that beats the blocked algorithm with its calls from Python.
_LARGEST_WHOLE: dict[Task, int] = {
    "lu": 136,
    "cholesky": 136,
    "qr": 184,
    "solve": 216,
    "lstsq": 232,
    "pinv": 184,
    "qsvd": 160,
    "singular": 32,
    "svd": 160,
    "full svd": 160,
    "svdvals": 176,
    "eigh": 168,
    "eigvalsh": 168,
}
_LARGEST_OBLONG = 88  # for one pseudoinverse, since its Gram matrix is a product for every core
_PORTABLE_LIMIT = 200  # of a product's shortest side


class NativeBackend(NumpyBackend):
    sizes = Sizes(
        householder_panel=32,
        triangular_panel=48,
        pivoted_panel=48,
        largest_lapack=0,
        largest_lapack_gram=0,
        largest_lapack_spectrum=0,
        largest_inverted=0,
        smallest_refactored=96,
        patches_at_once=2048,
    )

    def __init__(self, level: str) -> None:
        self.level = level
        self._kernels = compiled.Kernels(level)

    def describe(self) -> str:
        count = self.threads()
        return f"native, {self.level}, {count} thread{'s' * (count > 1)}"

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        return self._kernels.product(left, right, plus, int(hermitian), out)

    def mul(
        self,
        left: Stack | Sum,
        right: Stack | Sum,
        plus: Stack | Sum = ZERO,
        *,
        hermitian: bool = False,
    ) -> Stack:
        return self._kernels.product(left, right, None if plus is ZERO else plus, int(hermitian))

    def matrix_product(self, a: Tensor, b: Tensor) -> Tensor:
        return self._kernels.product(a, b, None)

    def componentwise_product(self, a: Stack, b: Stack) -> Stack:
        if min(*a.shape[2:], b.shape[3]) >= _PORTABLE_LIMIT:
            return super().componentwise_product(a, b)
        return self._kernels.product(a, b, None, 0, None, "direct")

    def subtract_product(self, target: Stack, left: Stack | Sum, right: Stack | Sum) -> None:
        negated = -left if isinstance(left, Sum) else Sum(((-1.0, left),))
        self._kernels.product(negated, right, target, 0, target)

    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        result = self.product(left, right, plus, hermitian=hermitian)
        trace = self._kernels.sums(result[0].diagonal(0, 1, 2), (1,))
        return result, self._kernels.squares(result, _EACH_MEMBER).ravel(), trace.ravel()

    def adjoint(self, a: Tensor) -> Tensor:
        *batch, m, n = a.shape[1:]
        stack = a.reshape(4, math.prod(batch), m, n)
        return self._kernels.evaluate(H(stack)).reshape(4, *batch, n, m)

    def zeros(self, shape: tuple[int, ...], dtype: FloatDType) -> Stack:
        # A page of np.zeros that is read before it is written faults twice, and stops every core.
        return self.xp.full(shape, 0, dtype=dtype)

    def copy(self, a: Stack | Sum) -> Stack:
        return self._kernels.evaluate(a)

    def subtract_lower(self, target: Stack, left: Stack, right: Stack) -> None:
        self._kernels.product(-Sum.of(left), H(right), target, _LOWER_HALF, target)

    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        self._kernels.lu_panel(a, start, stop, pivots)

    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        self._kernels.householder_panel(panel, vectors, triangle)

    def cholesky_panel(self, block: Stack) -> None:
        self._kernels.cholesky_panel(block)

    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        return self._kernels.pivoted_cholesky_panel(gram, rows, remaining, floors)

    def triangular_panel(
        self, triangle: Sum, sides: Stack, *, lower: bool, unit: bool, adjoint_sides: bool
    ) -> None:
        solve = self._kernels.triangular_panel
        solve(triangle.matrix, sides, lower, unit, triangle.adjoint, adjoint_sides)

    def band_panel(
        self, a: Stack, p: Stack, q: Stack, taus: Stack, values: RealArray, *, hermitian: bool
    ) -> None:
        self._kernels.band_panel(a, p, q, taus, values, hermitian)

    def hessenberg(self, a: Stack) -> tuple[Stack, Stack]:
        h, z = self._kernels.whole("hessenberg", a, None, 0.0, None)[0]
        return h, z

    def francis_sweep(self, h: Stack, z: Stack, first: int, last: int, start: Stack) -> None:
        self._kernels.francis_sweep(h, z, first, last, start)

    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        self._kernels.copy_triangle(a, out, lower, unit)

    def permute_columns(self, a: Stack, order: IndexArray) -> None:
        self._kernels.permute_columns(a, order)

    def hermitian_part(self, a: Stack, *, lower_only: bool) -> tuple[Stack, RealArray]:
        if not lower_only:
            return super().hermitian_part(a, lower_only=False)
        out = np.empty(a.shape, a.dtype)
        return out, self._kernels.hermitian_part(a, out)

    def whole(
        self, task: Task, a: Tensor, b: Tensor | None = None, cutoff: float = 0.0
    ) -> Whole | None:
        m, n = a.shape[-2:]
        width = n if b is None else n + b.shape[-1]
        work = m * width * (m if (m < n) != (task == "full svd") else n)
        is_lone_oblong = task == "pinv" and m != n and a.size == 4 * m * n
        if (
            not 0 < work <= (_LARGEST_OBLONG if is_lone_oblong else _LARGEST_WHOLE[task]) ** 3
            or m > _LONGEST_WHOLE
            or width > _LONGEST_WHOLE
        ):
            return None
        return self._kernels.whole(task, a, b, cutoff, host_probes(_LONGEST_WHOLE, a.dtype))

    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        dtype = np.result_type(stacked.dtype, dense.dtype)
        values, dense = stacked.data.astype(dtype, copy=False), dense.astype(dtype, copy=False)
        return self._kernels.sparse_product(values, stacked.indices, stacked.indptr, dense)

    def factor_incompletely(
        self, stacked: Any, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        indices, indptr = (np.asarray(a, np.int64) for a in (stacked.indices, stacked.indptr))
        values, columns, starts, inverses, order = self._kernels.factor_incompletely(
            stacked.data, indices, indptr, rows, tolerance, room
        )
        values.resize((starts[-1], 4), refcheck=False)  # in place: nothing else has seen them
        columns.resize(starts[-1], refcheck=False)
        return Triangles(values, columns, starts), inverses, order

    def substitute(self, triangles: Triangles, sides: HostArray) -> None:
        self._kernels.substitute(*triangles, sides)

    def blur(self, planes: DeviceArray, taps: HostArray, out: DeviceArray) -> None:
        self._kernels.blur(planes, taps.astype(planes.dtype), out)

    def nearest_patches(self, *arguments: Any) -> DeviceArray:
        return self._kernels.nearest_patches(*arguments)

    def condition_patches(self, *arguments: Any) -> DeviceArray:
        return self._kernels.condition_patches(*arguments)

    def add_patches(self, *arguments: Any) -> None:
        self._kernels.add_patches(*arguments)

    def add(self, a: Tensor, b: Tensor) -> Tensor:
        return self._kernels.add(a, b)

    def subtract(self, a: Tensor, b: Tensor) -> Tensor:
        return self._kernels.subtract(a, b)

    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        return self._kernels.hamilton(a, b)

    def quotient(self, a: Tensor, b: Tensor) -> Tensor:
        return self._kernels.quotient(a, b)

    def conjugate(self, a: Tensor) -> Tensor:
        return self._kernels.conjugate(a)

    def modulus(self, a: Tensor) -> RealArray:
        return self._kernels.modulus(a)[()]

    def inverse(self, a: Tensor) -> Tensor:
        return self._kernels.inverse(a)

    def function(self, name: Function, a: Tensor) -> Tensor:
        result: Tensor = getattr(self._kernels, name)(a)
        return result

    def power(self, a: Tensor, exponent: RealArray) -> Tensor:
        return self._kernels.power(a, np.broadcast_to(exponent, (4, *exponent.shape)))

    def rotate(self, q: Tensor, vectors: RealArray) -> RealArray:
        return self._kernels.rotate(q, vectors)

    def mix(self, a: Tensor, matrix: HostArray, out: RealArray | None = None) -> RealArray:
        out = np.empty((*a.shape[1:], 4), a.dtype) if out is None else out
        self._kernels.mix(a, np.ascontiguousarray(matrix), out)
        return out

    def threads(self) -> int:
        return compiled.threads()

    def sum(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return self._kernels.sums(a, axes).astype(a.dtype, copy=False)

    def peak(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return self._kernels.peaks(a, axes).astype(a.dtype, copy=False)

    def squared_norms(self, a: Stack) -> RealArray:
        return self._kernels.squares(a, _EACH_MEMBER).ravel().astype(a.dtype, copy=False)

    def norms(self, a: Stack) -> PerMember:
        return np.sqrt(self._kernels.squares(a, _EACH_MEMBER)).ravel()

    def peaks(self, a: Stack) -> PerMember:
        return self._kernels.peaks(a, _EACH_MEMBER).ravel()

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        # One pass is enough unless the squares left the range of float64.
        squares = self._kernels.squares(a, axes)
        if a.dtype == np.float32 or ((squares > 1e-200) & (squares < 1e200)).all():
            return self.xp.sqrt(squares).astype(a.dtype, copy=False)
        return super().euclidean_norm(a, axes)


class PortableBackend(NativeBackend):
    """BLAS is tuned to processors that the portable kernels are not, so it keeps large products."""

    mul, matrix_product = NumpyBackend.mul, NumpyBackend.matrix_product
    subtract_product = NumpyBackend.subtract_product

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        is_large = min(product_shape(left, right, plus)[1:]) >= _PORTABLE_LIMIT
        multiply = NumpyBackend.product if is_large else NativeBackend.product
        return multiply(self, left, right, plus, hermitian=hermitian, out=out)


def at_level(level: str) -> NativeBackend:
    return (PortableBackend if level == "portable" else NativeBackend)(level)
