"""LAPACK, or its like on a GPU, for the complex representation."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import numpy as np

from ..arrays import ComplexArray, DeviceArray, FloatDType, RealArray, Stack
from .device import Device

Operation: TypeAlias = Literal[
    "solve", "inverse", "gram", "svd", "svdvals", "eigh", "eigvalsh", "accelerated"
]
Candidate: TypeAlias = Callable[[Stack, Stack], object]

SPECTRA = ("svd", "svdvals", "eigh", "eigvalsh")


class Lapack(Device):
    def svd(self, z: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
        """The thin SVD of a batch of complex matrices, which it may overwrite."""
        u, s, vh = self._decompose(self.xp.linalg.svd, z, full_matrices=False)
        return u, s, vh

    def svdvals(self, z: ComplexArray) -> RealArray:
        values: RealArray = self._decompose(self.xp.linalg.svd, z, compute_uv=False)
        return values

    def eigh(self, z: ComplexArray) -> tuple[RealArray, ComplexArray]:
        """Eigenvalues and eigenvectors of a batch of complex Hermitian matrices."""
        values, vectors = self._decompose(self.xp.linalg.eigh, z)
        return values, vectors

    def eigvalsh(self, z: ComplexArray) -> RealArray:
        values: RealArray = self._decompose(self.xp.linalg.eigvalsh, z)
        return values

    def _decompose(self, routine: Callable[..., Any], z: ComplexArray, **options: bool) -> Any:
        return routine(z, **options)

    def prefers(
        self,
        operation: Operation,
        shape: tuple[int, int, int, int],
        dtype: FloatDType,
        own: Candidate,
        other: Candidate,
    ) -> bool:
        """Whether `other` is faster than our factorization `own`.

        `other` is LAPACK on the complex representation, or the accelerated iteration.

        For a `shape` of ``batch, m, k, n``, each takes a stack of m×k and one of k×n, and changes
        neither. A backend may time the two on stacks of its own.
        """
        sizes = self.sizes
        if operation in SPECTRA:
            return min(shape[1:3]) <= sizes.largest_lapack_spectrum
        largest = sizes.largest_lapack_gram if operation == "gram" else sizes.largest_lapack
        return operation != "accelerated" and shape[1] <= largest

    def prefers_float32_factors(self, A: Stack, B: Stack) -> bool:
        """Whether ``A·X = B`` is solved sooner by float32 factors and refinement in float64."""
        smallest = max(self.sizes.smallest_mixed, self.sizes.rows_per_mixed_column * B.shape[3])
        return A.itemsize == 8 and B.size > 0 and A.shape[2] >= smallest

    def solve(self, z: DeviceArray, rhs: DeviceArray) -> DeviceArray:
        """Solve a batch of real or complex systems. A singular member gives NaN."""
        xp = self.xp
        try:
            return self._solve(z, rhs)
        except np.linalg.LinAlgError:
            solution = xp.full(rhs.shape, np.nan, dtype=rhs.dtype)
        # LAPACK's wrappers refuse a whole batch for one member. The determinants tell for which.
        if len(z) > 1:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                regular = xp.isfinite(xp.linalg.slogdet(z)[1])
                solution[regular] = self._solve(z[regular], rhs[regular])
        return solution

    def _solve(self, z: DeviceArray, rhs: DeviceArray) -> DeviceArray:
        solution: DeviceArray = self.xp.linalg.solve(z, rhs)
        return solution
