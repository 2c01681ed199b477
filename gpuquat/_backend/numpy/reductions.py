"""Norms in one pass."""

import numpy as np

from ..arrays import RealArray, Stack
from ..protocol import Backend


class NumpyReductions(Backend):
    def squared_norms(self, a: Stack) -> RealArray:
        return self.xp.einsum("cbij,cbij->b", a, a, dtype=float).astype(a.dtype, copy=False)

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        if len(axes) == a.ndim and a.dtype == np.float64:
            # One pass is enough unless the squares left the range of floats.
            with np.errstate(over="ignore"):
                plain: RealArray = self.xp.linalg.norm(a, keepdims=True)
            if 1e-100 < plain.item() < 1e100:
                return plain
        return super().euclidean_norm(a, axes)
