"""The reference loops of the SVD and of the eigensolvers."""

import numpy as np

from ..arrays import HostArray, RealArray, Stack
from ..hamilton import CONJUGATE, TABLE
from ..sums import H, Sum
from .panels import TIMES, ArrayPanels


class ArrayBands(ArrayPanels):
    def _column_reflector(self, column: Stack, times: RealArray) -> tuple[Stack, Stack, RealArray]:
        v, tau, length = self._reflector(column[..., 0].swapaxes(0, 1), times)
        return v.swapaxes(0, 1)[..., None], tau.T[..., None, None], length

    def band_panel(
        self, a: Stack, p: Stack, q: Stack, taus: Stack, values: RealArray, *, hermitian: bool
    ) -> None:
        times = self._table(TIMES, a)
        if hermitian:
            a = self.xp.tril(a) + self.adjoint(self.xp.tril(a, -1))
        for place in range(p.shape[3]):
            j, is_row = divmod(place, 2)
            known = 2 * j if hermitian else place
            # Reflecting a row is reflecting a column of the adjoint, aᴴ − q·pᴴ.
            i, (ours, theirs) = j + is_row, (q, p) if is_row else (p, q)
            if i == ours.shape[2]:
                return
            column = self.adjoint(a[:, :, j:i, i:]) if is_row else a[:, :, i:, j : j + 1]
            first, second = ours[:, :, i:, :known], theirs[:, :, j:, :known]
            if hermitian and not is_row:
                column, first = column[:, :, :1], first[:, :, :1]
            column = self.minus_product(column, first, H(second[:, :, :1]))
            if hermitian and not is_row:
                values[:, place] = column[0, :, 0, 0]
                continue
            v, tau, values[:, place] = self._column_reflector(column, times)
            z, rest = self.hamilton(v, tau), Sum.of(a[:, :, j + 1 :, j + 1 :])
            image = self.mul(rest if is_row else H(a[:, :, j:, j + 1 :]), z)
            image = self.minus_product(image, second[:, :, 1:], self.mul(H(first), z))
            if hermitian:
                image -= v * (z * image).sum(axis=(0, 2, 3))[:, None, None] / 2
                p[:, :, i:, known : known + 1], q[:, :, i:, known : known + 1] = v, image
            here = slice(place, place + 1)
            ours[:, :, i:, here], theirs[:, :, j + 1 :, here], taus[..., here] = v, image, tau

    # Only the host runs these two.

    def hessenberg(self, a: Stack) -> tuple[Stack, Stack]:
        """``H`` and a unitary ``Z`` with ``a = Z·H·Zᴴ``."""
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

    def francis_sweep(self, h: Stack, z: Stack, first: int, last: int, start: Stack) -> None:
        """Chase a bulge through ``h[first:last, first:last]``, for a stack of one member.

        `start` is the first column of the shift polynomial. The reflections are also applied to
        `z`. If that has no rows, the rest of `h` is left behind.
        """
        top, end = (0, h.shape[2]) if z.size else (first, last)
        for k in range(first, last - 1):
            lines = slice(k, min(k + 3, last))
            unitary = _clearing(start[:, 0, :, 0] if k == first else h[:, 0, lines, k - 1])
            size = 4 * unitary.shape[1]
            rows = h[:, 0, lines, max(k - 1, first) : end]
            from_left = np.einsum("cpq,prs->crqs", TABLE, unitary).reshape(size, size)
            rows[...] = (from_left @ rows.reshape(size, -1)).reshape(rows.shape)
            if k > first:
                rows[:, 1:, 0] = 0
            from_right = np.einsum("cpq,qrs->cspr", TABLE, unitary).reshape(size, size)
            for block in (h[:, 0, top : min(k + 4, last), lines], z[:, 0, :, lines]):
                turned = block.swapaxes(1, 2)
                turned[...] = (from_right @ turned.reshape(size, len(block[0]))).reshape(
                    turned.shape
                )


def _clearing(x: HostArray) -> HostArray:
    """A Hermitian unitary matrix that leaves only the first of a few entries ``(4, count)``."""
    unitary, peak = np.zeros((4, x.shape[1], x.shape[1])), abs(x).max()
    unitary[0] = np.eye(x.shape[1])
    if peak < np.finfo(x.dtype).tiny:
        return unitary
    v = x / peak
    head, length = np.linalg.norm(v[:, 0]), np.linalg.norm(v)
    v[:, 0] += length * (v[:, 0] / head if head > 1e-17 else np.eye(4)[0])
    outer: HostArray = np.einsum("cpq,pr,qs->crs", TABLE * CONJUGATE, v, v)
    return unitary - outer * float(2 / (v * v).sum())
