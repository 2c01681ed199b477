"""Sparse quaternion matrices, over SciPy's or CuPy's."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ._backend import (
    Backend,
    backend_named,
    common_backend,
    cpu,
    move,
    native_array,
    on_operand_device,
    sparse_backend,
    to_host,
)
from ._backend.hamilton import SIGN
from ._core.array import QArray, wrap
from ._core.checks import check_compressed
from ._core.creation import beside_sparse, zeros
from ._core.dtypes import real_array
from ._core.functions.operands import operands

__all__ = ["SparseQMatrix", "from_components"]


class SparseQMatrix:
    """A sparse quaternion matrix. Build one with `from_components`.

    Its products with dense arrays run on its device. Arithmetic that gives a sparse matrix is done
    by SciPy on the CPU, also for a matrix on a GPU.

    Examples
    --------
    >>> from scipy.sparse import eye_array
    >>> S = gq.sparse.from_components(None, eye_array(2))
    >>> S @ gq.asarray([[0, 0, 1, 0], [1, 0, 0, 0]])
    QArray([0+0i+0j+1k, 0+1i+0j+0k])
    """

    __array_ufunc__ = None

    def __init__(self, _stacked: Any, _backend: Backend) -> None:
        # The four components lie one below the other, so that a product is one sparse call.
        self._backend = _backend
        with _backend.activate():
            self._stacked = _backend.sparse_from_host(_stacked)

    @property
    def shape(self) -> tuple[int, int]:
        return self._stacked.shape[0] // 4, self._stacked.shape[1]

    @property
    def dtype(self) -> np.dtype[np.floating]:
        dtype: np.dtype[np.floating] = self._stacked.dtype
        return dtype

    @property
    def device(self) -> str:
        return self._backend.device

    @property
    def nnz(self) -> int:
        """The number of stored real numbers, over all four components."""
        return int(self._stacked.nnz)

    @property
    def ndim(self) -> int:
        return 2

    @property
    def T(self) -> SparseQMatrix:
        """The transpose."""
        return self._like(part.T for part in self.to_scipy())

    @property
    def H(self) -> SparseQMatrix:
        """The conjugate transpose."""
        return self.conj().T

    def conj(self) -> SparseQMatrix:
        w, x, y, z = self.to_scipy()
        return self._like([w, -x, -y, -z])

    def diagonal(self, offset: int = 0) -> QArray:
        """A diagonal, as a dense vector."""
        parts = np.stack([part.diagonal(offset) for part in self.to_scipy()])
        return wrap(move(parts, self._backend))

    def _like(self, parts: Iterable[Any]) -> SparseQMatrix:
        """From SciPy's matrices, on this device."""
        import scipy.sparse

        stacked = scipy.sparse.vstack(list(parts), format="csr")
        stacked.eliminate_zeros()
        stacked.sort_indices()
        if not np.isfinite(stacked.data).all():
            raise ValueError("the result contains NaN or infinity")
        return SparseQMatrix(stacked, self._backend)

    def to_scipy(self) -> tuple[Any, ...]:
        """Copies of the components w, x, y and z, as SciPy's CSR arrays."""
        stacked, m = self._on_host(), self.shape[0]
        return tuple(stacked[c * m : (c + 1) * m] for c in range(4))

    def to_dense(self) -> QArray:
        return wrap(move(self._on_host().toarray().reshape(4, *self.shape), self._backend))

    def to(self, device: str) -> SparseQMatrix:
        """This matrix on the named device; itself if it is there."""
        target = backend_named(device)
        return self if target is self._backend else SparseQMatrix(self._on_host(), target)

    def _on_host(self) -> Any:
        with self._backend.activate():
            return cpu().sparse_from_host(self._backend.sparse_to_host(self._stacked))

    def _sparse_operand(self, other: Any) -> SparseQMatrix | None:
        if sparse_backend(other) is not None:
            other = from_components(other)
        if not isinstance(other, SparseQMatrix):
            return None
        common_backend(self._stacked.data, other._stacked.data)
        return other

    def __add__(self, other: Any) -> Any:
        """With a sparse matrix, a sparse one; with a dense array, a dense one."""
        if (sparse := self._sparse_operand(other)) is None:
            if not isinstance(other, int | float):
                return self.to_dense() + other
            if other:
                raise TypeError("adding a number would fill a sparse matrix; use .to_dense()")
            return self * 1  # so that Python's sum works
        if sparse.shape != self.shape:
            raise ValueError(f"cannot add shapes {self.shape} and {sparse.shape}")
        return self._like([self._on_host() + sparse._on_host()])

    __radd__ = __add__

    def __neg__(self) -> SparseQMatrix:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return -(-self + other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def _scalar(self, other: Any) -> QArray:
        if isinstance(other, SparseQMatrix) or sparse_backend(other) or np.ndim(other):
            raise TypeError("* and / take one real number or quaternion; the matrix product is @")
        on_host = other.to("cpu") if isinstance(other, QArray) else other
        return operands(
            zeros((), self.dtype), to_host(other) if hasattr(other, "get") else on_host
        )[1]

    def __mul__(self, other: Any) -> SparseQMatrix:
        return self._like(_product(self.to_scipy(), self._scalar(other).components, operator.mul))

    def __rmul__(self, other: Any) -> SparseQMatrix:
        return self._like(_product(self._scalar(other).components, self.to_scipy(), operator.mul))

    def __truediv__(self, other: Any) -> SparseQMatrix:
        return self * self._scalar(other).inverse()

    @on_operand_device
    def __matmul__(self, other: Any) -> Any:
        """With a sparse matrix, a sparse one; with dense vectors, matrices or batches, a QArray."""
        if (sparse := self._sparse_operand(other)) is not None:
            if self.shape[1] != sparse.shape[0]:
                raise ValueError(f"cannot multiply shapes {self.shape} and {sparse.shape}")
            return self._like(_product(self.to_scipy(), sparse.to_scipy(), operator.matmul))
        dense = beside_sparse(other, "the right operand", self.shape[1])
        common_backend(self._stacked.data, dense.components)
        (m, n), inner = self.shape, max(1, dense.ndim - 1)
        if not dense.ndim or dense.components.shape[inner] != n:
            raise ValueError(f"cannot multiply shapes {self.shape} and {dense.shape}")
        rows = dense.components.swapaxes(1, inner)
        flat = rows.reshape(4, n, math.prod(rows.shape[2:]))
        result = self._backend.sparse_product(self._stacked, flat).reshape(4, m, *rows.shape[2:])
        return wrap(result.swapaxes(1, inner), self._backend)

    def __rmatmul__(self, other: Any) -> Any:
        if (sparse := self._sparse_operand(other)) is not None:
            return sparse @ self
        dense = beside_sparse(other, "the left operand", self.shape[0], axis=-1)
        if dense.shape[-1:] != self.shape[:1]:
            raise ValueError(f"cannot multiply shapes {dense.shape} and {self.shape}")
        return (self._adjoint @ dense.H).H

    @cached_property
    def _adjoint(self) -> SparseQMatrix:
        return self.H

    def __getstate__(self) -> tuple[Any, str]:
        return self._on_host(), self.device

    def __setstate__(self, state: tuple[Any, str]) -> None:
        vars(self).update(vars(_restore(*state)))

    def __repr__(self) -> str:
        return (
            f"SparseQMatrix(shape={self.shape}, nnz={self.nnz}, dtype={self.dtype}, "
            f"device={self.device!r})"
        )


def _product(left: Any, right: Any, times: Callable[[Any, Any], Any]) -> list[Any]:
    """The components of a quaternion product, from those of its factors."""
    parts = [times(left[0], part) for part in right]
    for p, q in itertools.product(range(1, 4), range(4)):
        term = times(left[p], right[q])
        parts[p ^ q] = parts[p ^ q] + term if SIGN[p, q] > 0 else parts[p ^ q] - term
    return parts


def _restore(stacked: Any, device: str) -> SparseQMatrix:
    """Pickles of version 0.1.0 call this by name."""
    return SparseQMatrix(stacked, backend_named(device))


def _sound_copy(matrix: Any, name: str) -> Any:
    """As CSR of floats. SciPy trusts a matrix's indices, and crashes on damaged ones."""
    import scipy.sparse

    if matrix.format in ("csr", "csc"):
        lines, length = matrix.shape[:: 1 if matrix.format == "csr" else -1]
        check_compressed(matrix.data, matrix.indices, matrix.indptr, lines, length, name)
        arrays = real_array(matrix.data, name), *map(native_array, (matrix.indices, matrix.indptr))
        matrix = type(matrix)(arrays, matrix.shape)
    elif matrix.format == "coo":  # whose constructor checks the indices
        coords = tuple(map(native_array, matrix.coords))
        matrix = type(matrix)((real_array(matrix.data, name), coords), matrix.shape)
    copy = scipy.sparse.csr_array(matrix, copy=True)
    copy.data = real_array(copy.data, name)
    return copy


def from_components(w: Any, x: Any = None, y: Any = None, z: Any = None) -> SparseQMatrix:
    """Build ``w + xi + yj + zk`` from SciPy's or CuPy's sparse matrices. Missing parts are zero.

    Examples
    --------
    >>> from scipy.sparse import eye_array
    >>> gq.sparse.from_components(eye_array(1000), z=2 * eye_array(1000))
    SparseQMatrix(shape=(1000, 1000), nnz=2000, dtype=float64, device='cpu')
    """
    import scipy.sparse

    parts, backends = {}, set()
    for name, part in zip("wxyz", (w, x, y, z), strict=True):
        if part is None:
            continue
        backend = sparse_backend(part)
        if backend is None or len(part.shape) != 2:
            raise TypeError(
                f"{name} must be a SciPy or CuPy sparse matrix, not {type(part).__name__}"
            )
        backends.add(backend)
        with backend.activate():
            parts[name] = _sound_copy(backend.sparse_to_host(part), name)
        if not np.isfinite(parts[name].data).all():
            raise ValueError(f"{name} contains NaN or infinity")
    if not parts:
        raise ValueError("at least one of w, x, y and z is needed")
    if len(backends) > 1:
        raise ValueError("the components are on different devices")
    shapes = {part.shape for part in parts.values()}
    if len(shapes) > 1:
        raise ValueError(f"the components have different shapes: {sorted(shapes)}")
    zero = scipy.sparse.csr_array(
        shapes.pop(), dtype=np.result_type(*(p.dtype for p in parts.values()))
    )
    stacked = scipy.sparse.vstack([parts.get(name, zero) for name in "wxyz"], format="csr")
    stacked.sum_duplicates()
    return SparseQMatrix(stacked, backends.pop())
