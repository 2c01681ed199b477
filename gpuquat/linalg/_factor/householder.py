"""Blocked Householder QR. Its Q is unitary to rounding whatever the rank."""

from typing import NamedTuple

import numpy as np

from ..._backend import Array, Sum, backend_of
from ..._backend.hamilton import CONJUGATE, TABLE
from ..._core.stacks import H, identity, mul, subtract_product
from .panels import from_panel, negligible, right_table, to_panel
from .triangular import Triangle

_BLOCK, _WIDTH = 128, 16  # columns that are applied together, and reflected one by one


class _Reflectors(NamedTuple):
    """``I − V·T·Vᴴ``, acting on the rows from `start`."""

    start: int
    V: Array
    T: Array

    def apply(self, B: Array, *, adjoint: bool) -> None:
        rows = B[:, :, self.start :]
        if rows.size:
            T = H(self.T) if adjoint else Sum.of(self.T)
            subtract_product(rows, self.V, mul(T, mul(H(self.V), rows)))


class QR:
    """``A = Q·R``, where `R` has ``min(m, n)`` rows and a real diagonal that is not negative."""

    def __init__(self, A: Array) -> None:
        self._backend = backend = backend_of(A)
        xp, work = backend.xp, A.copy()
        self._rows, size = A.shape[2], min(A.shape[2:])
        self._blocks = _factor(work, (_BLOCK, _WIDTH)) if A.size else []
        R = xp.triu(work[:, :, :size])
        diagonal = R.diagonal(0, 2, 3)[..., None]
        self._phases = _phase(diagonal, axis=0)
        self.R = backend.hamilton(_conjugate(self._phases), R)
        self.R[1:] = xp.triu(self.R[1:], 1)

    def Q(self, columns: int) -> Array:
        """The first columns of Q."""
        Q = identity(self._backend, self.R.shape[1], self._rows, columns, self.R.dtype)
        size = self.R.shape[2]
        Q[:, :, :size] = self._backend.hamilton(self._phases, Q[:, :, :size])
        for block in reversed(self._blocks):
            block.apply(Q[..., block.start :], adjoint=False)
        return Q

    def coordinates(self, B: Array) -> Array:
        """``QᴴB`` for the thin Q."""
        B = B.copy()
        for block in self._blocks:
            block.apply(B, adjoint=True)
        return self._backend.hamilton(_conjugate(self._phases), B[:, :, : self.R.shape[2]])

    def combination(self, Y: Array) -> Array:
        """``Q·Y`` for the thin Q."""
        B = self._backend.xp.zeros((4, Y.shape[1], self._rows, Y.shape[3]), dtype=Y.dtype)
        B[:, :, : Y.shape[2]] = self._backend.hamilton(self._phases, Y)
        for block in reversed(self._blocks):
            block.apply(B, adjoint=False)
        return B


def _conjugate(stack: Array) -> Array:
    return stack * backend_of(stack).xp.asarray(CONJUGATE.astype(stack.dtype).reshape(4, 1, 1, 1))


def _phase(q: Array, axis: int) -> Array:
    """``q/|q|`` for components along `axis`, and 1 for zero."""
    xp = backend_of(q).xp
    is_zero = (q * q).sum(axis=axis, keepdims=True) < negligible(q.dtype)
    q = q.copy()
    xp.moveaxis(q, axis, 0)[:1] += xp.moveaxis(is_zero, axis, 0)
    return q / xp.sqrt((q * q).sum(axis=axis, keepdims=True))


def _factor(A: Array, widths: tuple[int, ...]) -> list[_Reflectors]:
    """Overwrite the upper triangle with R, a block of ``widths[0]`` columns at a time."""
    backend, blocks = backend_of(A), []
    size = min(A.shape[2:])
    for start in range(0, size, widths[0]):
        stop = min(start + widths[0], size)
        columns = A[:, :, start:, start:stop]
        if stop - start <= _WIDTH:
            V = _factor_panel(columns)
        else:
            V = backend.xp.zeros(columns.shape, dtype=A.dtype)
            for inner in _factor(columns, widths[1:]):
                V[:, :, inner.start :, inner.start : inner.start + _WIDTH] = inner.V
        # For unit vectors v, the inverse of T is ½I plus the strict upper triangle of VᴴV.
        gram = 2 * mul(H(V), V)
        blocks.append(
            _Reflectors(
                start, V, 2 * Triangle(gram, lower=False, unit=True, fast=True).inverse().matrix
            )
        )
        blocks[-1].apply(A[..., stop:], adjoint=True)
    return blocks


def _factor_panel(columns: Array) -> Array:
    """Reflect a few columns to upper triangular form, and return the unit vectors that did it."""
    xp, dtype = backend_of(columns).xp, columns.dtype
    panel = to_panel(columns).copy()
    vectors = xp.zeros(panel.shape, dtype=dtype)
    batch, width = panel.shape[:2]
    # From the sixteen real dot products of a column with v, to the matrix of p ↦ p·2(vᴴ·column).
    inner_table = 2 * np.einsum("cpq,p->qpc", TABLE, CONJUGATE).reshape(16, 4)
    table = xp.asarray(inner_table.astype(dtype)) @ right_table(columns)
    floor = negligible(dtype)
    for j in range(width):
        rest, v = panel[:, j:, :, j:], vectors[:, j, :, j:]
        v[...] = rest[:, 0]
        length = xp.sqrt((v * v).sum(axis=(1, 2)))
        v[..., 0] += _phase(v[..., 0], axis=1) * length[:, None]
        squared = (v * v).sum(axis=(1, 2), keepdims=True)
        v *= (squared > floor) / xp.sqrt(xp.maximum(squared, floor))
        dots = rest.reshape(batch, 4 * (width - j), -1) @ v.swapaxes(1, 2)
        right = (dots.reshape(batch, -1, 16) @ table).reshape(batch, -1, 4)
        rest -= (right @ v).reshape(rest.shape)
    columns[...] = from_panel(panel)
    return xp.ascontiguousarray(from_panel(vectors))
