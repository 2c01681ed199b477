"""What only a CPU backend has. The eigensolvers and sparse factorizations are in float64."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from .. import real_lapack
from ..arrays import (
    ComplexArray,
    DeviceArray,
    HostArray,
    Namespace,
    RealArray,
    ScipySparse,
    Stack,
    Triangles,
)
from .backend import Backend
from .sparse_factors import Assignment, SparsePlan

_LARGE_COMPLEX = 400  # rows from which SciPy's in-place LAPACK calls repay the second thread pool
_SMALLEST_THREADED = 2**15  # numbers in a Fourier transform


class HostBackend(Backend):
    """Hot paths avoid SciPy: it links a second BLAS, and the two thread pools starve each other."""

    device = "cpu"
    xp = cast(Namespace, np)

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def threads(self) -> int: ...

    # The eigenproblems

    @abstractmethod
    def hessenberg(self, a: Stack) -> tuple[Stack, Stack]:
        """``H`` and a unitary ``Z`` with ``a = Z·H·Zᴴ``."""

    @abstractmethod
    def qr_iteration(
        self, h: Stack, z: Stack, block_norms: HostArray, most_sweeps: int
    ) -> HostArray:
        """Bring eigenvalues to the diagonal of Hessenberg matrices, and Schur vectors into `z`.

        `block_norms` is, for each row, the size to which its rounding is relative. Of `h`, only the
        diagonal blocks that are not yet split stay valid. For each member, the result has the first
        row and the end of a block that stalls. With zeros there, its values are as in `eigvals`.
        """

    @abstractmethod
    def triangular_eigenvectors(self, t: Stack, block_norms: HostArray) -> Stack:
        """An upper triangular X with ``T·X = X·diag(T)``, and columns of length 1."""

    @abstractmethod
    def triangular_root(self, t: Stack, block_norms: HostArray) -> Stack:
        """The root whose eigenvalues have no negative real part. Not finite where there is none."""

    def band_vectors(
        self, diagonal: HostArray, off_diagonal: HostArray, *, hermitian: bool
    ) -> tuple[HostArray, ...] | None:
        """As `real_lapack.tridiagonal_eigh`, or else as `real_lapack.bidiagonal_svd`."""
        solver = real_lapack.tridiagonal_eigh if hermitian else real_lapack.bidiagonal_svd
        return solver(diagonal, off_diagonal, vectors=True)

    # The sparse factorizations

    @abstractmethod
    def match_rows(self, costs: HostArray, columns: HostArray, starts: HostArray) -> Assignment:
        """For a square CSR matrix of int32 costs."""

    @abstractmethod
    def plan_factors(
        self, columns: HostArray, starts: HostArray, matched: HostArray, *, dissect: bool = True
    ) -> SparsePlan:
        """For a square CSR pattern, whose row ``matched[j]`` holds the pivot of column j.

        Without `dissect`, the order is by minimum degree alone.
        """

    @abstractmethod
    def factor_incompletely(
        self, stacked: ScipySparse, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        """``A[rows][:, order] ≈ D·L·U``: the triangles, the inverse of D as ``(n, 4)``, `order`.

        The triangles hold no more than `room` entries. `stacked` is real CSR, with the components
        one below another.
        """

    @abstractmethod
    def substitute(self, triangles: Triangles, rhs: HostArray) -> None:
        """``x ← U⁻¹·L⁻¹·x``, for each `x` in the contiguous `rhs` ``(count, n, 4)``."""

    # What every CPU backend takes from NumPy and SciPy

    def to_host(self, a: DeviceArray) -> HostArray:
        return np.asarray(a)

    def sparse_to_host(self, matrix: ScipySparse) -> ScipySparse:
        return matrix

    def ndimage_module(self) -> Any:
        import scipy.ndimage

        return scipy.ndimage

    def fourier(
        self, name: str, x: DeviceArray, sizes: Sequence[int], axes: Sequence[int], norm: str | None
    ) -> DeviceArray:
        import scipy.fft

        workers = self.threads() if x.size > _SMALLEST_THREADED else 1
        transform = getattr(scipy.fft, name)
        return np.asarray(transform(x, sizes, axes, norm, x.dtype.kind == "c", workers))

    def svd(self, z: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
        """With less memory than NumPy takes, and a second driver if the first fails."""
        if len(z) > 1 or min(z.shape[1:]) < _LARGE_COMPLEX:
            try:
                return super().svd(z)
            except np.linalg.LinAlgError:
                driver = "gesvd"  # slower, but converges where divide and conquer does not
        else:
            driver = "gesdd"
        from scipy.linalg import svd

        # The transpose is in Fortran order, so LAPACK works in place: NumPy would hold two copies.
        v, s, ut = svd(
            z[0].T if len(z) == 1 else z.swapaxes(1, 2),
            full_matrices=False,
            overwrite_a=True,
            check_finite=False,
            lapack_driver=driver,
        )
        if len(z) == 1:
            v, s, ut = v[None], s[None], ut[None]
        return ut.swapaxes(1, 2), s, v.swapaxes(1, 2)
