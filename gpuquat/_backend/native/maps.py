"""Entrywise maps."""

import numpy as np

from ..arrays import HostArray, RealArray, Tensor
from ..protocol import Function
from .module import Compiled


class NativeMaps(Compiled):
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

    def map_into(self, name: str, out: Tensor, *operands: Tensor) -> None:
        if out.flags.aligned:
            getattr(self._kernels, name)(*operands, out=out)
        else:
            super().map_into(name, out, *operands)

    def running_products(self, lines: Tensor) -> Tensor:
        return self._kernels.running_products(lines)

    def to_matrices(self, q: Tensor) -> RealArray:
        return self._kernels.to_matrices(q)

    def from_matrices(self, matrices: RealArray) -> Tensor:
        return self._kernels.from_matrices(np.ascontiguousarray(matrices, float))

    def slerp(self, p: Tensor, q: Tensor, t: RealArray) -> Tensor:
        return self._kernels.slerp(p, q, t)
