"""Sums, maxima and norms."""

import numpy as np

from ..arrays import PerMember, RealArray, Stack
from .module import EACH_MEMBER, Compiled


class NativeReductions(Compiled):
    def sum(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return self._kernels.sums(a, axes).astype(a.dtype, copy=False)

    def max_abs(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        return self._kernels.max_abs(a, axes).astype(a.dtype, copy=False)

    def squared_norms(self, a: Stack) -> RealArray:
        return self._kernels.squares(a, EACH_MEMBER).ravel().astype(a.dtype, copy=False)

    def norms(self, a: Stack) -> PerMember:
        return np.sqrt(self._kernels.squares(a, EACH_MEMBER)).ravel()

    def member_max_abs(self, a: Stack) -> PerMember:
        return self._kernels.max_abs(a, EACH_MEMBER).ravel()

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        # One pass is enough unless the squares left the range of float64.
        squares = self._kernels.squares(a, axes)
        if a.dtype == np.float32 or ((squares > 1e-200) & (squares < 1e200)).all():
            return self.xp.sqrt(squares).astype(a.dtype, copy=False)
        return super().euclidean_norm(a, axes)
