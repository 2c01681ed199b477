"""Hermitian eigenproblems, plain and generalized."""

import operator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backend import RealArray, Result, Stack, Task, on_operand_device
from ..._core.array import QArray, wrap
from ..._core.batch import Batch, batch_of
from ..._core.operands import broadcast_batch, matched, matrix_operand
from ..._core.scaling import ldexp_members, require_finite, unit_exponents
from ..._core.types import QArrayLike
from .._driver import Driver
from .._factor.decompositions import positive_factor
from .._factor.triangular import Triangle
from .._symmetry import scaled_hermitian
from .choice import eigenpairs, eigenvalues, may_be_for_lapack


class EighResult(NamedTuple):
    """What `eigh` returns.

    Examples
    --------
    >>> gq.linalg.eigh(2 * gq.eye(1)).eigenvalues
    array([2.])
    """

    eigenvalues: RealArray
    eigenvectors: QArray


def _prepared(batch: Batch) -> Batch:
    return scaled_hermitian(batch, lower_only=not may_be_for_lapack(batch.backend, batch.stack))


def _pairs(given: Batch, chosen: slice = slice(None)) -> Result:
    values, vectors = eigenpairs(given.backend, given.stack, chosen)
    return given.result(vectors, values)


def _values(given: Batch) -> Result:
    return given.result(eigenvalues(given.backend, given.stack))


_EIGH = Driver(_pairs, Task.EIGH, (0, 1), _prepared, square=True)
_EIGVALSH = Driver(_values, Task.EIGVALSH, (1,), _prepared, square=True)
_SOME_PAIRS = replace(_EIGH, task=None)
_LARGEST_IN_FULL = 96  # rows up to which all pairs in one kernel cost less than a few in steps


def _subset(bounds: tuple[int, int], n: int) -> slice:
    try:
        first, last = map(operator.index, bounds)
    except (TypeError, ValueError):
        raise TypeError(f"subset_by_index must be two integers, not {bounds!r}") from None
    if not 0 <= first <= last < n:
        raise ValueError(f"subset_by_index needs 0 <= first <= last < {n}, not ({first}, {last})")
    return slice(first, last + 1)


@on_operand_device
def _standard_form(A: QArrayLike, B: QArrayLike) -> tuple[QArray, Stack]:
    """``L⁻¹·A·L⁻ᴴ`` and ``L``, for ``B = L·Lᴴ``."""
    a, b = matched(matrix_operand(A, square=True), matrix_operand(B, "B", square=True))
    try:
        shape = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    except ValueError:
        raise ValueError(f"the batches of A {a.shape} and B {b.shape} do not broadcast") from None
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"B must have as many rows as A, {a.shape[-1]}, but has shape {b.shape}")
    backend = a._backend
    given = scaled_hermitian(batch_of(broadcast_batch(a, shape)))
    L = positive_factor(broadcast_batch(b, shape), "B").components.reshape(given.stack.shape)
    # Both are near 1 meanwhile, so only a result that is out of range overflows.
    of_l = unit_exponents(backend.member_max_abs(L), L.dtype)
    triangle, C = Triangle(backend, ldexp_members(backend, L, of_l), lower=True), given.stack
    with np.errstate(all="ignore"):
        triangle.solve_in_place(C)
        C = backend.adjoint(C)
        triangle.solve_in_place(C)
        C = backend.hermitian_part(C, lower_only=False)[0]
        C = require_finite(backend, ldexp_members(backend, C, 2 * of_l - given.exponents))
    return given.to_qarray(C), L


@on_operand_device
def eigh(
    A: QArrayLike, B: QArrayLike | None = None, *, subset_by_index: tuple[int, int] | None = None
) -> EighResult:
    """Ascending real eigenvalues `w` and unitary eigenvectors `V` of a Hermitian matrix.

    With a positive definite `B`, they satisfy ``A @ V = B @ V * w`` and ``V.H @ B @ V = I``. The
    errors then grow with the condition number of `B`. With ``subset_by_index=(first, last)``, it
    finds just those pairs, counted from 0 and with both ends included.

    Raises
    ------
    ValueError
        If `A` or `B` is not Hermitian.
    ConvergenceError
        If `B` is not positive definite.

    Examples
    --------
    >>> C = gq.random.normal((4, 4), rng=0)
    >>> A, B = C + C.H, C @ C.H
    >>> w, V = gq.linalg.eigh(A)
    >>> gq.allclose(A @ V, V * w)
    True
    >>> w, V = gq.linalg.eigh(A, B)
    >>> gq.allclose(A @ V, B @ V * w)
    True
    """
    if B is not None:
        C, L = _standard_form(A, B)
        values, vectors = eigh(C, subset_by_index=subset_by_index)
        V = vectors.components.reshape(*L.shape[:3], vectors.shape[-1])
        Triangle(C._backend, L, lower=False, adjoint=True).solve_in_place(V)
        return EighResult(
            values, wrap(require_finite(C._backend, V).reshape(4, *vectors.shape), C._backend)
        )
    if subset_by_index is None:
        V, values = _EIGH(A).arrays
        return EighResult(values, V)
    array = matrix_operand(A, square=True)
    chosen = _subset(subset_by_index, array.shape[-1])
    if array.shape[-1] <= _LARGEST_IN_FULL or not array.size:
        V, values = _EIGH(array).arrays
        return EighResult(values[..., chosen].copy(), V[..., chosen].copy())
    V, values = _SOME_PAIRS(array, chosen=chosen).arrays
    return EighResult(values, V)


def eigvalsh(
    A: QArrayLike, B: QArrayLike | None = None, *, subset_by_index: tuple[int, int] | None = None
) -> RealArray:
    """The eigenvalues of `eigh` alone.

    Examples
    --------
    >>> gq.linalg.eigvalsh(gq.from_components(0, [[0, 1], [-1, 0]])).round(12)
    array([-1.,  1.])
    """
    array = matrix_operand(A, square=True)
    chosen = None if subset_by_index is None else _subset(subset_by_index, array.shape[-1])
    values: RealArray = _EIGVALSH(array if B is None else _standard_form(array, B)[0]).arrays[0]
    return values if chosen is None else values[..., chosen]
