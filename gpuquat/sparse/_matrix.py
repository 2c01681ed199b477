"""The sparse matrix and its arithmetic."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from .._backend import (
    Backend,
    HostArray,
    ScipySparse,
    SparseRows,
    arrays_to_host,
    backend_named,
    common_backend,
    cpu,
    move,
    on_operand_device,
    sparse_backend,
)
from .._backend.hamilton import SIGN
from .._core.array import QArray, wrap
from .._core.creation import zeros
from .._core.dispatch import OperatorBase, SparseBase
from .._core.dtypes import float_dtype, is_array_like, is_sparse
from .._core.operands import as_operand, has_length, operands
from ._rows import entry_rows, joined, picked, summed, validated_copy, without_zeros

_CONJUGATE = np.array([1, -1, -1, -1], np.float32)


class SparseQMatrix(SparseBase):
    """A sparse quaternion matrix. Build one with the functions of `gpuquat.sparse`.

    Its products with dense arrays run on its device. Everything else is done on the CPU, also for
    a matrix on a GPU. Its entries cannot be assigned to.

    Examples
    --------
    >>> S = gq.quaternion(0, 1) * gq.sparse.eye(2)
    >>> S @ gq.asarray([[0, 0, 1, 0], [1, 0, 0, 0]])
    QArray([0+0i+0j+1k, 0+1i+0j+0k])
    >>> S[1, 1], S[:, 1:].shape
    (QArray(0+1i+0j+0k), (2, 1))
    """

    _REMEDY = "use its methods, the functions of gpuquat.sparse, or .to_dense()"

    def __init__(self, _rows: SparseRows, _width: int, _backend: Backend) -> None:
        self._rows, self._width, self._backend = _rows, _width, _backend
        with _backend.activate():
            self._on_device = SparseRows(*map(_backend.xp.asarray, _rows))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._rows.starts) - 1, self._width

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self._rows.values.dtype

    @property
    def device(self) -> str:
        return self._backend.device

    @property
    def nnz(self) -> int:
        """The number of real numbers that are not zero, over all four components."""
        return int(np.count_nonzero(self._rows.values))

    @property
    def ndim(self) -> int:
        return 2

    def _real(self, data: HostArray) -> ScipySparse:
        """SciPy's matrix with these numbers in the places of our entries. It shares the indices."""
        from scipy.sparse import csr_array

        return csr_array((data, *self._rows[1:]), self.shape)

    def _numbered(self, first: int = 1) -> ScipySparse:
        return self._real(np.arange(first, first + len(self._rows.values)))

    def _with_values(self, values: HostArray) -> SparseQMatrix:
        rows = without_zeros(np.ascontiguousarray(values), self._real(values[:, 0]))
        return SparseQMatrix(rows, self._width, self._backend)

    def _rearranged(self, values: HostArray, numbered: ScipySparse) -> SparseQMatrix:
        return SparseQMatrix(picked(values, numbered), numbered.shape[1], self._backend)

    def _dense(self, tensor: HostArray) -> QArray:
        return wrap(move(tensor, self._backend), self._backend)

    @property
    def T(self) -> SparseQMatrix:
        """The transpose."""
        return self._rearranged(self._rows.values, self._numbered().T)

    @cached_property
    def H(self) -> SparseQMatrix:
        """The conjugate transpose, which is kept for the next time."""
        return self._rearranged(self._rows.values * _CONJUGATE, self._numbered().T)

    def conj(self) -> SparseQMatrix:
        return self._with_values(self._rows.values * _CONJUGATE)

    def astype(self, dtype: DTypeLike) -> SparseQMatrix:
        """In float32 or float64."""
        with np.errstate(over="ignore"):
            return self._with_values(self._rows.values.astype(float_dtype(dtype)))

    def __abs__(self) -> ScipySparse:
        """The moduli, as SciPy's CSR array."""
        return self._real(cpu().modulus(self._rows.values.T)).copy()

    def sum(self, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False) -> QArray:
        """The sum of all entries, or along an axis as a dense vector."""
        axes = (0, 1) if axis is None else normalize_axis_tuple(axis, 2)
        if not axes:
            return self.to_dense()
        kept = [1 if a in axes else size for a, size in enumerate(self.shape)]
        lines = self._rows.columns if axes == (0,) else entry_rows(self._rows.starts)
        if len(axes) == 2:
            sums = cpu().sum(self._rows.values, (0,))
        else:
            sums = np.array([np.bincount(lines, c, math.prod(kept)) for c in self._rows.values.T])
        total = self._dense(sums.astype(self.dtype).reshape(4, *kept))
        return total if keepdims else total.squeeze(axes)

    def __getitem__(self, key: Any) -> Any:
        """As SciPy indexes. A result with two axes is sparse, and any other is a QArray."""
        found = self._numbered()[arrays_to_host(key if isinstance(key, tuple) else (key,))]
        if sparse_backend(found) is not None:
            if found.ndim == 2:
                return self._rearranged(self._rows.values, found)
            found = found.toarray()
        return self._numbered_entries(np.asarray(found))

    def _numbered_entries(self, numbers: HostArray) -> QArray:
        entries = np.zeros((*numbers.shape, 4), self.dtype)
        entries[numbers > 0] = self._rows.values[numbers[numbers > 0] - 1]
        return self._dense(np.moveaxis(entries, -1, 0).copy())

    def diagonal(self, offset: int = 0) -> QArray:
        """A diagonal, as a dense vector."""
        return self._numbered_entries(self._numbered().diagonal(offset))

    def to_scipy(self) -> tuple[ScipySparse, ...]:
        """Copies of the components w, x, y and z, as SciPy's CSR arrays."""
        parts = tuple(self._real(part).copy() for part in self._rows.values.T)
        for part in parts:
            part.eliminate_zeros()
        return parts

    def _stacked(self) -> ScipySparse:
        """The four components one below another."""
        from scipy.sparse import vstack

        return vstack(self.to_scipy(), format="csr")

    def _to_complex(self) -> ScipySparse:
        from scipy.sparse import block_array

        halves = self._rows.values.view(np.result_type(self.dtype, np.complex64))
        first, second = map(self._real, halves.T)
        whole = block_array([[first, second], [-second.conj(), first.conj()]], format="csr")
        whole.eliminate_zeros()
        return whole

    def _to_real(self) -> ScipySparse:
        from scipy.sparse import block_array

        parts = self.to_scipy()
        rows = [[float(SIGN[c ^ q, q]) * parts[c ^ q] for q in range(4)] for c in range(4)]
        return block_array(rows, format="csr")

    def to_dense(self) -> QArray:
        tensor, (values, columns, starts) = np.zeros((4, *self.shape), self.dtype), self._rows
        tensor[:, entry_rows(starts), columns] = values.T
        return self._dense(tensor)

    def to(self, device: str) -> SparseQMatrix:
        """This matrix on the named device; itself if it is there."""
        target = backend_named(device)
        return self if target is self._backend else SparseQMatrix(self._rows, self._width, target)

    def _sparse_operand(self, other: object) -> SparseQMatrix | None:
        if (backend := sparse_backend(other)) is not None:
            other = of_parts([checked_csr(other, "the other operand")], backend)
            other = other.to(self.device) if not backend.is_gpu else other
        if not isinstance(other, SparseQMatrix):
            return None
        common_backend(self._on_device.values, other._on_device.values)
        return other

    def __add__(self, other: object) -> Any:
        """With a sparse matrix, a sparse one; with a dense array, a dense one."""
        if (sparse := self._sparse_operand(other)) is None:
            if not isinstance(other, int | float):
                return self.to_dense() + other
            if other:
                raise TypeError("adding a number would fill a sparse matrix; use .to_dense()")
            return self  # so that Python's sum works
        if sparse.shape != self.shape:
            raise ValueError(f"cannot add shapes {self.shape} and {sparse.shape}")
        both = ((v, entry_rows(starts), c) for v, c, starts in (self._rows, sparse._rows))
        values, rows, columns = map(np.concatenate, zip(*both, strict=True))
        return SparseQMatrix(summed(values, rows, columns, self.shape), self._width, self._backend)

    __radd__ = __add__

    def __neg__(self) -> SparseQMatrix:
        return self._with_values(-self._rows.values)

    def __pos__(self) -> SparseQMatrix:
        return self

    def __eq__(self, other: object) -> Any:
        """With a dense array, entry by entry."""
        if is_sparse(other) or isinstance(other, int | float):
            raise TypeError(
                "== would be true nearly everywhere in a sparse matrix; use !=, "
                "numpy.array_equal or .to_dense()"
            )
        is_dense = isinstance(other, QArray) or is_array_like(other)
        return self.to_dense() == other if is_dense else NotImplemented

    def __ne__(self, other: object) -> Any:
        """With a sparse matrix or 0, SciPy's CSR array of booleans; else a dense array."""
        if isinstance(other, int | float) and other == 0:
            return abs(self) != 0
        if (sparse := self._sparse_operand(other)) is None:
            is_dense = isinstance(other, QArray | int | float) or is_array_like(other)
            return self.to_dense() != other if is_dense else NotImplemented
        if sparse.shape != self.shape:
            raise ValueError(f"cannot compare shapes {self.shape} and {sparse.shape}")
        return reduce(operator.add, map(operator.ne, self.to_scipy(), sparse.to_scipy()))

    __hash__ = object.__hash__  # so that a matrix can be the key of a cache

    def __bool__(self) -> bool:
        """Whether any entry is not zero."""
        return self.nnz > 0

    def __sub__(self, other: object) -> Any:
        return self + -other if isinstance(other, SparseQMatrix) else -(-self + other)

    def __rsub__(self, other: object) -> Any:
        return -self + other

    def _scalar(self, other: Any) -> QArray:
        if is_sparse(other) or np.ndim(other):
            raise TypeError("* and / take one real number or quaternion; the matrix product is @")
        value = other.to("cpu") if isinstance(other, QArray) else arrays_to_host(other)
        return operands(zeros((), self.dtype), value)[1]

    def __mul__(self, other: object) -> SparseQMatrix:
        with np.errstate(all="ignore"):
            return self._with_values((wrap(self._rows.values.T) * self._scalar(other)).to_numpy())

    def __rmul__(self, other: object) -> SparseQMatrix:
        with np.errstate(all="ignore"):
            return self._with_values((self._scalar(other) * wrap(self._rows.values.T)).to_numpy())

    def __truediv__(self, other: object) -> SparseQMatrix:
        return self * self._scalar(other).inverse()

    @on_operand_device
    def __matmul__(self, other: object) -> Any:
        """With a sparse matrix, a sparse one; with dense vectors, matrices or batches, a QArray."""
        if not isinstance(other, QArray):
            if (sparse := self._sparse_operand(other)) is not None:
                return self._times_sparse(sparse)
            if isinstance(other, OperatorBase):
                return NotImplemented
            other = as_operand(other, "the right operand", fits=has_length(self._width))
        matrix, tensor = self._on_device, other.components
        if other._backend is not self._backend:
            common_backend(matrix.values, tensor)
        (m, n), inner = self.shape, max(1, other.ndim - 1)
        if not other.ndim or tensor.shape[inner] != n:
            raise ValueError(f"cannot multiply shapes {self.shape} and {other.shape}")
        if tensor.dtype != self.dtype:
            matrix = matrix._replace(values=matrix.values.astype(float, copy=False))
            tensor = tensor.astype(float, copy=False)
        rows = tensor.swapaxes(1, inner)
        flat = rows.reshape(4, n, math.prod(rows.shape[2:]))
        result = self._backend.sparse_product(matrix, flat).reshape(4, m, *rows.shape[2:])
        return wrap(result.swapaxes(1, inner), self._backend)

    def _times_sparse(self, other: SparseQMatrix) -> SparseQMatrix:
        if self.shape[1] != other.shape[0]:
            raise ValueError(f"cannot multiply shapes {self.shape} and {other.shape}")
        left, right = self.to_scipy(), other.to_scipy()
        parts = [left[0] @ part for part in right]
        for p, q in itertools.product(range(1, 4), range(4)):
            if left[p].nnz and right[q].nnz:
                parts[p ^ q] = parts[p ^ q] + float(SIGN[p, q]) * (left[p] @ right[q])
        return of_parts(parts, self._backend)

    def __rmatmul__(self, other: object) -> Any:
        if (sparse := self._sparse_operand(other)) is not None:
            return sparse @ self
        dense = as_operand(other, "the left operand", fits=has_length(self.shape[0], axis=-1))
        if dense.shape[-1:] != self.shape[:1]:
            raise ValueError(f"cannot multiply shapes {dense.shape} and {self.shape}")
        return (self.H @ dense.H).H

    def __getstate__(self) -> tuple[ScipySparse, str]:
        return self._stacked(), self.device

    def __setstate__(self, state: tuple[ScipySparse, str]) -> None:
        vars(self).update(vars(restore(*state)))

    def __repr__(self) -> str:
        return (
            f"SparseQMatrix(shape={self.shape}, nnz={self.nnz}, dtype={self.dtype}, "
            f"device={self.device!r})"
        )


def checked_csr(matrix: ScipySparse, name: str) -> ScipySparse:
    """SciPy's or CuPy's real matrix as a checked CSR array of SciPy's."""
    backend = sparse_backend(matrix)
    if backend is None or len(matrix.shape) != 2:
        raise TypeError(
            f"{name} must be a SciPy or CuPy sparse matrix, not {type(matrix).__name__}"
        )
    with backend.activate():
        return validated_copy(backend.sparse_to_host(matrix), name)


def of_parts(parts: Sequence[ScipySparse], backend: Backend) -> SparseQMatrix:
    """From SciPy's matrices of the first few components."""
    return SparseQMatrix(joined(parts), parts[0].shape[1], backend)


def restore(stacked: ScipySparse, device: str = "cpu") -> SparseQMatrix:
    """From `SparseQMatrix._stacked`."""
    m = stacked.shape[0] // 4
    return of_parts([stacked[c * m : (c + 1) * m] for c in range(4)], backend_named(device))
