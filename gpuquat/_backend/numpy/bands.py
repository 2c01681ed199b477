"""The reference loops of the SVD and of the eigensolvers."""

import numpy as np

from .. import real_lapack
from ..arrays import HostArray, RealArray, Stack
from ..sums import H, Sum
from . import francis, recurrences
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

    # Only the host runs the rest.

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

    def qr_iteration(self, h: Stack, z: Stack, levels: HostArray, most_sweeps: int) -> HostArray:
        """Bring eigenvalues to the diagonal of Hessenberg matrices, and Schur vectors into `z`.

        `levels` is, for each row, the size to which its rounding is relative. Of `h`, only the
        diagonal blocks that are not yet split stay valid. The result has the first row and the end
        of a block that stalls, for each member, or zeros: then its values are as in `eigvals`.
        """
        each = (slice(member, member + 1) for member in range(h.shape[1]))
        return np.array(
            [
                francis.iterate(self, h[:, one], z[:, one], levels[one][0], most_sweeps)
                for one in each
            ]
        )

    def triangular_eigenvectors(self, t: Stack, levels: HostArray) -> Stack:
        """An upper triangular X with ``T·X = X·diag(T)``, and columns of length 1."""
        return recurrences.eigenvectors(self, t, levels)

    def triangular_root(self, t: Stack, levels: HostArray) -> Stack:
        """The root whose eigenvalues have no negative real part. Not finite where there is none."""
        return recurrences.square_root(self, t, levels)

    def band_vectors(
        self, diagonal: HostArray, beside: HostArray, *, hermitian: bool
    ) -> tuple[HostArray, ...] | None:
        """As `real_lapack.tridiagonal_eigh`, or else as `real_lapack.bidiagonal_svd`."""
        solver = real_lapack.tridiagonal_eigh if hermitian else real_lapack.bidiagonal_svd
        return solver(diagonal, beside, vectors=True)
