"""The reference loops of the general eigenproblem."""

import numpy as np

from ..arrays import HostArray, Stack
from ..protocol import HostBackend
from ..sums import H
from . import francis, recurrences
from .bands import ArrayBands
from .panels import TIMES


class NumpyEigen(ArrayBands, HostBackend):
    def hessenberg(self, a: Stack) -> tuple[Stack, Stack]:
        n, times = a.shape[2], self._table(TIMES, a)
        both = np.concatenate([a, np.zeros_like(a)], axis=2)  # Z is changed as the rows of H are
        both[0, :, n:] = np.eye(n)
        for j in range(n - 2):
            column, rest = both[:, :, j + 1 : n, j : j + 1], both[:, :, j + 1 : n, j + 1 :]
            v, tau, length = self._column_reflector(column, times)
            column[...], column[0, :, 0, 0] = 0, length
            z = self.hamilton(v, tau)
            self.subtract_product(rest, v, self.mul(H(z), rest))
            self.subtract_product(both[..., j + 1 :], self.mul(both[..., j + 1 :], z), H(v))
        return both[:, :, :n].copy(), both[:, :, n:].copy()

    def qr_iteration(
        self, h: Stack, z: Stack, block_norms: HostArray, most_sweeps: int
    ) -> HostArray:
        each = (slice(member, member + 1) for member in range(h.shape[1]))
        return np.array(
            [
                francis.iterate(self, h[:, one], z[:, one], block_norms[one][0], most_sweeps)
                for one in each
            ]
        )

    def triangular_eigenvectors(self, t: Stack, block_norms: HostArray) -> Stack:
        return recurrences.eigenvectors(self, t, block_norms)

    def triangular_root(self, t: Stack, block_norms: HostArray) -> Stack:
        return recurrences.square_root(self, t, block_norms)
