"""The product, which is all that the iterations need."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np

from ..arrays import (
    DeviceArray,
    FloatDType,
    HostArray,
    Namespace,
    PerMember,
    RealArray,
    Stack,
    Tensor,
)
from ..sums import ZERO, Sum

_Result = TypeVar("_Result")


class Products(ABC):
    """All that the iterations need.

    A *stack* is a real tensor ``(4, batch, rows, columns)`` of any strides. The stacks of one
    product share a dtype, and each has the common batch size or a batch of one.
    """

    xp: Namespace

    def tensor_cores(self) -> Self | None:
        """Quicker products of float32 stacks, if there are any: their factors keep 11 bits."""
        return None

    def emulated_float64(self) -> Self | None:
        """Products of float64 stacks in fixed point on integer tensor cores, if there are any.

        An entry's error is then relative to the largest entries of its row and of its column.
        """
        return None

    def emulating_if_faster(self, A: Stack) -> Self:
        """`emulated_float64` where it speeds up work on `A`. The caller must check its result."""
        return self

    @abstractmethod
    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        """``left·right + plus``.

        With `hermitian`, the lower triangle is computed and mirrored. `out` may be a matrix of
        `plus`, but must not overlap `left` or `right`.
        """

    @abstractmethod
    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        """The product, and each member's squared Frobenius norm and real trace."""

    @abstractmethod
    def adjoint(self, a: Tensor) -> Tensor:
        """A new contiguous tensor with the conjugate transpose of each matrix."""

    @abstractmethod
    def to_host(self, a: DeviceArray) -> HostArray:
        """The array as NumPy's. On a GPU this waits for the stream."""

    def to_host_together(self, *arrays: RealArray) -> list[HostArray]:
        """Small arrays of one dtype, for the price of one wait."""
        return [self.to_host(a) for a in arrays]

    def zeros(self, shape: tuple[int, ...], dtype: FloatDType) -> Stack:
        """Zeros that are about to be worked on."""
        return self.xp.zeros(shape, dtype=dtype)

    def to_float32(self, a: Stack) -> Stack:
        """A contiguous copy of a float64 stack, rounded."""
        return a.astype(np.float32, order="C")

    def squared_norms(self, a: Stack) -> RealArray:
        """The squared Frobenius norm of each member of a stack, unscaled, on the device."""
        squares: RealArray = (a * a).sum(axis=(0, 2, 3))
        return squares

    def norms(self, a: Stack) -> PerMember:
        """Frobenius norms, for a stack that is known to be far from overflow."""
        norms: PerMember = np.sqrt(self.to_host(self.squared_norms(a)), dtype=float)
        return norms

    def member_max_abs(self, a: Stack) -> PerMember:
        """The largest absolute component of each member; NaN where there is one."""
        if not a.size:
            return np.zeros(a.shape[1], float)
        if a.size < 2**14:
            return self.to_host(abs(a).max(axis=(0, 2, 3)))
        highest, lowest = a.max(axis=(2, 3)), a.min(axis=(2, 3))
        return self.to_host(self.xp.maximum(highest, -lowest).max(axis=0))

    # Three spellings of `product` that take stacks as they are.

    def mul(
        self,
        left: Stack | Sum,
        right: Stack | Sum,
        plus: Stack | Sum = ZERO,
        *,
        hermitian: bool = False,
    ) -> Stack:
        """``left·right + plus``."""
        return self.product(Sum.of(left), Sum.of(right), Sum.of(plus), hermitian=hermitian)

    def minus_product(
        self,
        minuend: Stack | Sum,
        left: Stack | Sum,
        right: Stack | Sum,
        *,
        hermitian: bool = False,
    ) -> Stack:
        """``minuend − left·right``."""
        return self.product(-Sum.of(left), Sum.of(right), Sum.of(minuend), hermitian=hermitian)

    def subtract_product(self, target: Stack, left: Stack | Sum, right: Stack | Sum) -> None:
        """``target −= left·right``."""
        self.product(-Sum.of(left), Sum.of(right), Sum.of(target), out=target)

    def subtract_while(
        self,
        target: Stack,
        left: Stack | Sum,
        right: Stack | Sum,
        meanwhile: Callable[[], _Result],
        *,
        lower: bool = False,
    ) -> _Result:
        """`subtract_product`, and the result of `meanwhile`, which may run at the same time.

        With `lower`, the entries above the diagonal may stay as they are.
        """
        self.subtract_product(target, left, right)
        return meanwhile()
