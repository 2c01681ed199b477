"""Reductions of real arrays. The reduced axes are kept, with length 1."""

import numpy as np

from ..arrays import RealArray
from .device import Device


class Reductions(Device):
    def sum(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """In float64, since NumPy adds in pairs only along an axis that is contiguous."""
        total: RealArray = a.sum(axis=axes, keepdims=True, dtype=float)
        return total.astype(a.dtype, copy=False)

    def max_abs(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """The largest magnitude, or NaN. `a` is not empty."""
        highest, lowest = a.max(axis=axes, keepdims=True), a.min(axis=axes, keepdims=True)
        return self.xp.maximum(highest, -lowest)

    def scale(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """`max_abs` where that is a safe divisor, and elsewhere 1."""
        max_abs = self.max_abs(a, axes)
        return self.xp.where(
            (max_abs > 0) & (max_abs < np.inf), max_abs, self.xp.ones_like(max_abs)
        )

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """The root of the sum of squares, safe from overflow. `a` is not empty."""
        scale = self.scale(a, axes)
        scaled = a / scale
        scaled *= scaled
        norm: RealArray = scale * self.xp.sqrt(self.sum(scaled, axes))
        return norm
