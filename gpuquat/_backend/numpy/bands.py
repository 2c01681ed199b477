"""The reference loop of the reductions to a band matrix."""

from ..arrays import RealArray, Stack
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
