"""Entrywise maps. Two operands have one dtype and number of axes, and broadcast."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias, cast

import numpy as np

from ..arrays import DeviceArray, HostArray, RealArray, Tensor
from .device import Device

Function: TypeAlias = Literal["exp", "log", "sqrt", "sign", "angle"]


class Maps(Device):
    def add(self, a: Tensor, b: Tensor) -> Tensor:
        return a + b

    def subtract(self, a: Tensor, b: Tensor) -> Tensor:
        return a - b

    @abstractmethod
    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        """The product of each pair of entries."""

    def quotient(self, a: Tensor, b: Tensor) -> Tensor:
        """``a·b⁻¹``; raises as `inverse` does."""
        return self.hamilton(a, self.inverse(b))

    def conjugate(self, a: Tensor) -> Tensor:
        result = -a
        result[0] = a[0]
        return result

    def modulus(self, a: Tensor) -> RealArray:
        """``|a|``, which overflows or vanishes only if the true value does."""
        hypot = self.xp.hypot
        return hypot(hypot(a[0], a[1]), hypot(a[2], a[3]))

    def inverse(self, a: Tensor) -> Tensor:
        """Raises `ZeroDivisionError` if an entry is zero."""
        modulus = self.modulus(a)
        if not modulus.all():
            raise ZeroDivisionError("a zero quaternion has no inverse")
        return self.conjugate(a) / modulus / modulus

    @abstractmethod
    def function(self, name: Function, a: Tensor) -> Tensor:
        """Of each entry, with i as the axis of a real one. The angle is a real array."""

    @abstractmethod
    def power(self, a: Tensor, exponent: RealArray) -> Tensor:
        """A negative power of zero raises as `inverse` does."""

    def rotate(self, q: Tensor, vectors: RealArray) -> RealArray:
        """``q·v·q⁻¹`` as ``(..., 3)``, for vectors ``(3, ...)``; raises as `inverse` does."""
        xp, unit = self.xp, self.function("sign", q)
        pure = xp.concatenate([xp.zeros_like(vectors[:1]), vectors])
        return xp.moveaxis(self.quotient(self.hamilton(unit, pure), unit)[1:], 0, -1).copy()

    def map_into(self, name: str, out: Tensor, *operands: Tensor) -> None:
        """A map above, by its name. An operand may be `out`, but overlaps it in no other way."""
        if name in ("add", "subtract"):
            getattr(self.xp, name)(*operands, out=out)
        else:
            out[...] = getattr(self, name, partial(self.function, cast(Function, name)))(*operands)

    # A backend may have these in one pass, on flat arrays. With None, the caller takes several.

    def running_products(self, lines: Tensor) -> Tensor | None:
        """Along the last axis of ``(4, lines, length)``."""
        return None

    def to_matrices(self, q: Tensor) -> RealArray | None:
        """Raises as `inverse` does."""
        return None

    def from_matrices(self, matrices: RealArray) -> Tensor | None:
        """NaN for a matrix that is not nearly a multiple of a rotation."""
        return None

    def slerp(self, p: Tensor, q: Tensor, t: RealArray) -> Tensor | None:
        """Raises as `inverse` does."""
        return None

    def mix(self, a: Tensor, matrix: HostArray, out: RealArray | None = None) -> RealArray:
        """Each entry's components, as a row, times a real 4×4 matrix: a contiguous ``(..., 4)``.

        A backend may use `out`, which may be the memory of `a`, entry for entry.
        """
        mixed: RealArray = a.reshape(4, -1).T @ self.xp.asarray(matrix)
        return mixed.reshape(*a.shape[1:], 4)

    def correlate(self, a: Tensor, taps: HostArray) -> Tensor:
        """``Σ taps[t]·a[i + t]``, for each i at which all the terms lie within the contiguous `a`.

        The taps have as many axes as `a`, and its dtype. Real ones have only one component.
        """
        sizes = [n - k + 1 for n, k in zip(a.shape[1:], taps.shape[1:], strict=True)]
        total, weights = self.xp.zeros((4, *sizes), dtype=a.dtype), self.xp.asarray(taps)
        for place in np.argwhere(taps.any(axis=0)).tolist():
            key = [slice(None), *(slice(t, t + n) for t, n in zip(place, sizes, strict=True))]
            tap = [slice(None), *(slice(t, t + 1) for t in place)]
            window, weight = a[tuple(key)], weights[tuple(tap)]
            total += weight * window if len(taps) == 1 else self.hamilton(weight, window)
        return total

    def fourier(
        self, name: str, x: DeviceArray, sizes: Sequence[int], axes: Sequence[int], norm: str | None
    ) -> DeviceArray:
        """One of `numpy.fft`'s functions for several axes. It may overwrite a complex `x`."""
        result: DeviceArray = getattr(self.xp.fft, name)(x, sizes, axes, norm)
        return result
