"""What the library needs from a device."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .sums import Array, Sum


class Products(ABC):
    """All that the iterations need.

    A *stack* is a real tensor ``(4, batch, rows, columns)`` of any strides. The stacks of one
    product share a dtype, and each has the common batch size or a batch of one.
    """

    xp: Any  # the array namespace

    @abstractmethod
    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Array = None
    ) -> Array:
        """``left·right + plus``.

        With `hermitian`, the lower triangle is computed and mirrored. `out` may be a matrix of
        `plus`, but must not overlap `left` or `right`.
        """

    @abstractmethod
    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Array, Array, Array]:
        """The product, and on the host each member's squared Frobenius norm and real trace."""

    @abstractmethod
    def adjoint(self, a: Array) -> Array:
        """A new contiguous tensor with the conjugate transpose of each matrix."""

    @abstractmethod
    def to_host(self, a: Array) -> Array:
        """The array as NumPy's. On a GPU this waits for the stream."""

    def squared_norms(self, a: Array) -> Array:
        """The squared Frobenius norm of each member of a stack, unscaled, on the device."""
        return (a * a).sum(axis=(0, 2, 3))


class Backend(Products):
    """Arrays, products and LAPACK on one device."""

    device: str
    has_cheap_loops: bool  # whether a Python loop over a matrix's columns is affordable

    @abstractmethod
    def hamilton(self, a: Array, b: Array) -> Array:
        """Elementwise product of two tensors ``(4, ...)`` of one dtype and number of axes."""

    @abstractmethod
    def sparse_from_host(self, matrix: Any) -> Any:
        """A SciPy sparse matrix as a CSR matrix of this device."""

    @abstractmethod
    def sparse_to_host(self, matrix: Any) -> Any:
        """A sparse matrix of this device as SciPy's."""

    @abstractmethod
    def ndimage_module(self) -> Any:
        """``scipy.ndimage`` or its counterpart."""

    def activate(self) -> AbstractContextManager[object]:
        """A context in which new arrays and launches go to this device."""
        return nullcontext()

    def svd(self, z: Array) -> tuple[Array, Array, Array]:
        """The thin SVD of a batch of complex matrices, which it may overwrite."""
        u, s, vh = self.xp.linalg.svd(z, full_matrices=False)
        return u, s, vh

    def eigh(self, z: Array) -> tuple[Array, Array]:
        """Eigenvalues and eigenvectors of a batch of complex Hermitian matrices."""
        values, vectors = self.xp.linalg.eigh(z)
        return values, vectors

    def solve(self, z: Array, rhs: Array) -> Array:
        """Solve a batch of real or complex systems. A singular member gives NaN."""
        return self._nan_where_it_fails(self.xp.linalg.solve, z, rhs)

    def cholesky(self, z: Array) -> Array:
        """Factor a batch of complex Hermitian matrices. An indefinite member gives NaN."""
        return self._nan_where_it_fails(self.xp.linalg.cholesky, z)

    def _nan_where_it_fails(self, routine: Callable[..., Array], *batches: Array) -> Array:
        """LAPACK's wrappers refuse a whole batch for one member, so bisect down to that one."""
        try:
            return routine(*batches)
        except np.linalg.LinAlgError:
            half = len(batches[0]) // 2
            if not half:
                return self.xp.full(batches[-1].shape, np.nan, dtype=batches[-1].dtype)
            parts = [[b[:half] for b in batches], [b[half:] for b in batches]]
            return self.xp.concatenate([self._nan_where_it_fails(routine, *p) for p in parts])
