"""Products and copies."""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import _gpuquat_kernels as compiled

from ..arrays import FloatDType, PerMember, Stack, Tensor
from ..sums import ZERO, H, Sum
from .module import EACH_MEMBER, Compiled

_Result = TypeVar("_Result")
_LOWER_HALF = 2
PORTABLE_LIMIT = 200  # of a product's shortest side


class NativeProduct(Compiled):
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
        if min(*a.shape[2:], b.shape[3]) >= PORTABLE_LIMIT:
            return super().componentwise_product(a, b)
        return self._kernels.product(a, b, None, 0, None, "direct")

    def subtract_product(self, target: Stack, left: Stack | Sum, right: Stack | Sum) -> None:
        negated = -left if isinstance(left, Sum) else Sum(((-1.0, left),))
        self._kernels.product(negated, right, target, 0, target)

    def subtract_while(
        self,
        target: Stack,
        left: Stack | Sum,
        right: Stack | Sum,
        meanwhile: Callable[[], _Result],
        *,
        lower: bool = False,
    ) -> _Result:
        half = _LOWER_HALF if lower else 0
        found = self._kernels.product(-Sum.of(left), right, target, half, target, "best", meanwhile)
        return cast(_Result, found)

    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        result = self.product(left, right, plus, hermitian=hermitian)
        trace = self._kernels.sums(result[0].diagonal(0, 1, 2), (1,))
        return result, self._kernels.squares(result, EACH_MEMBER).ravel(), trace.ravel()

    def adjoint(self, a: Tensor) -> Tensor:
        *batch, m, n = a.shape[1:]
        stack = a.reshape(4, math.prod(batch), m, n)
        return self._kernels.evaluate(H(stack)).reshape(4, *batch, n, m)

    def zeros(self, shape: tuple[int, ...], dtype: FloatDType) -> Stack:
        # A page of np.zeros that is read before it is written faults twice, and stops every core.
        return compiled.zeros(shape, dtype.itemsize == 4)

    def to_float32(self, a: Stack) -> Stack:
        return compiled.to_float32(a) if a.flags.c_contiguous else super().to_float32(a)

    def copy(self, a: Stack | Sum) -> Stack:
        return self._kernels.evaluate(a)

    def subtract_lower(self, target: Stack, left: Stack, right: Stack) -> None:
        self._kernels.product(-Sum.of(left), H(right), target, _LOWER_HALF, target)
