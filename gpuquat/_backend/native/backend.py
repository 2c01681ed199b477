"""The CPU backend on compiled kernels. What has no kernel comes from the NumPy backend."""

import math
from typing import Any

import _gpuquat_kernels as compiled
import numpy as np

from ..arrays import PerMember, RealArray, Stack, Tensor
from ..numpy.backend import NumpyBackend
from ..sums import ZERO, H, Sum, product_shape
from . import threads

LEVELS = compiled.levels()
threads.configure()

_EACH_MEMBER = (0, 2, 3)
_PORTABLE_LIMIT = 200  # of a product's shortest side


class NativeBackend(NumpyBackend):
    def __init__(self, level: str) -> None:
        self.level = level
        self._kernels = compiled.Kernels(level)

    def describe(self) -> str:
        count = compiled.threads()
        return f"native, {self.level}, {count} thread{'s' * (count > 1)}"

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        return self._kernels.product(left, right, plus, hermitian, out)

    def mul(
        self,
        left: Stack | Sum,
        right: Stack | Sum,
        plus: Stack | Sum = ZERO,
        *,
        hermitian: bool = False,
    ) -> Stack:
        return self._kernels.product(left, right, None if plus is ZERO else plus, hermitian)

    def matrix_product(self, a: Tensor, b: Tensor) -> Tensor:
        return self._kernels.product(a, b, None)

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

    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        dtype = np.result_type(stacked.dtype, dense.dtype)
        values, dense = stacked.data.astype(dtype, copy=False), dense.astype(dtype, copy=False)
        return self._kernels.sparse_product(values, stacked.indices, stacked.indptr, dense)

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

    def sum(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return self._kernels.sums(a, axes).astype(a.dtype, copy=False)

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

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        is_large = min(product_shape(left, right, plus)[1:]) >= _PORTABLE_LIMIT
        multiply = NumpyBackend.product if is_large else NativeBackend.product
        return multiply(self, left, right, plus, hermitian=hermitian, out=out)


def at_level(level: str) -> NativeBackend:
    return (PortableBackend if level == "portable" else NativeBackend)(level)
