"""Sparse quaternion matrices, over SciPy's or CuPy's."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._backend import (
    Backend,
    backend_named,
    common_backend,
    cpu,
    move,
    on_operand_device,
    sparse_backend,
)
from ._core.array import QArray, wrap
from ._core.creation import as_operand
from ._core.dtypes import real_array

__all__ = ["SparseQMatrix", "from_components"]


class SparseQMatrix:
    """A sparse quaternion matrix that multiplies dense arrays. Build one with `from_components`.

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
    def H(self) -> SparseQMatrix:
        """The conjugate transpose."""
        w, x, y, z = self.to_scipy()
        return from_components(w.T, -x.T, -y.T, -z.T).to(self.device)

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

    @on_operand_device
    def __matmul__(self, other: Any) -> QArray:
        dense = as_operand(other, "the right operand")
        common_backend(self._stacked.data, dense.components)
        m, n = self.shape
        if dense.ndim not in (1, 2) or dense.shape[0] != n:
            raise ValueError(f"cannot multiply shapes {self.shape} and {dense.shape}")
        width = dense.shape[1] if dense.ndim == 2 else 1
        result = self._backend.sparse_product(self._stacked, dense.components.reshape(4, n, width))
        return wrap(result.reshape(4, m, *dense.shape[1:]), self._backend)

    def __getstate__(self) -> tuple[Any, str]:
        return self._on_host(), self.device

    def __setstate__(self, state: tuple[Any, str]) -> None:
        vars(self).update(vars(_restore(*state)))

    def __repr__(self) -> str:
        return (
            f"SparseQMatrix(shape={self.shape}, nnz={self.nnz}, dtype={self.dtype}, "
            f"device={self.device!r})"
        )


def _restore(stacked: Any, device: str) -> SparseQMatrix:
    """Pickles of version 0.1.0 call this by name."""
    return SparseQMatrix(stacked, backend_named(device))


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
            parts[name] = scipy.sparse.csr_array(backend.sparse_to_host(part), copy=True)
        parts[name].data = real_array(parts[name].data, name)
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
