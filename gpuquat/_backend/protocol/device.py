"""What every kind of kernel may assume: a device, its arrays, and forms of the product."""

import itertools
import operator
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ..arrays import DeviceArray, Stack, Tensor
from ..hamilton import SIGN
from ..sizes import Sizes
from ..sums import H, Sum
from .product import Products

_ALREADY_ACTIVE = nullcontext()


class Device(Products):
    device: str
    sizes: Sizes
    is_gpu = False
    flushes_subnormals = False  # of float32

    def is_near_underflow(self, a: Stack, b: Stack | None = None) -> bool:
        """Whether flushed subnormals could spoil a function of `a`, or a solution for `b`."""
        return False

    def activate(self) -> AbstractContextManager[object]:
        """A context in which new arrays and launches go to this device."""
        return _ALREADY_ACTIVE

    def on_stream(self, handle: int) -> AbstractContextManager[object]:
        """A context in which launches go to another library's CUDA stream. The CPU has none."""
        return _ALREADY_ACTIVE

    def array_function(self, name: str) -> Callable[..., Any]:
        """NumPy's function of this dotted name, for this device's arrays and any of its options."""
        function: Callable[..., Any] = operator.attrgetter(name)(self.xp)
        return function

    def matrix_product(self, a: Tensor, b: Tensor) -> Tensor:
        """`mul` for two tensors ``(4, rows, columns)``, where its overhead would show."""
        return self.mul(a[:, None], b[:, None])[:, 0]

    def componentwise_product(self, a: Stack, b: Stack) -> Stack:
        """By sixteen real products, so that no component's rounding spills into another."""
        out: Stack = a[:1] @ b
        for p, q in itertools.product(range(1, 4), range(4)):
            (self.xp.add if SIGN[p, q] > 0 else self.xp.subtract)(
                out[p ^ q], a[p] @ b[q], out=out[p ^ q]
            )
        return out

    def apart_from(self, value: DeviceArray, target: DeviceArray) -> DeviceArray:
        """`value`, safe to assign into `target`. NumPy itself copies one that overlaps."""
        return value

    def overlaps(self, a: DeviceArray, b: DeviceArray) -> bool:
        """True also where that is too hard to tell."""
        try:
            return bool(np.shares_memory(a, b, max_work=1000))  # type: ignore[arg-type]
        except np.exceptions.TooHardError:
            return True

    def copy(self, a: Stack | Sum) -> Stack:
        """A contiguous copy of a stack, of ``H(stack)``, or of a weighted sum of stacks."""
        if not isinstance(a, Sum):
            return a.copy()
        if a.adjoint:
            return self.adjoint(a.matrix)
        total: Stack = self.xp.multiply(a.matrix, a.terms[0][0], order="C")
        for weight, matrix in a.terms[1:]:
            total += weight * matrix
        return total

    def subtract_lower(self, target: Stack, left: Stack, right: Stack) -> None:
        """``target −= left·rightᴴ`` for a Hermitian top, whose upper half is left undefined."""
        top = target.shape[3]
        square = target[:, :, :top]
        self.product(
            -Sum.of(left[:, :, :top]), H(right), Sum.of(square), hermitian=True, out=square
        )
        self.subtract_product(target[:, :, top:], left[:, :, top:], H(right))
