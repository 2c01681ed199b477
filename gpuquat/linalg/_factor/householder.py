"""Blocked Householder QR. Its Q is unitary to rounding whatever the rank."""

from typing import NamedTuple

import numpy as np

from ..._backend import Backend, H, RealArray, Stack, Sum
from ..._backend.hamilton import CONJUGATE, TABLE
from ..._core.stacks import identity
from .panels import from_panel, negligible, right_table, to_panel
from .triangular import Triangle

_BLOCK, _WIDTH = 128, 16  # columns that are applied together, and reflected one by one


class _Reflectors(NamedTuple):
    """``I − V·T·Vᴴ``, acting on the rows from `start`."""

    start: int
    V: Stack
    T: Stack

    def apply(self, backend: Backend, B: Stack, *, adjoint: bool) -> None:
        rows = B[:, :, self.start :]
        if rows.size:
            T = H(self.T) if adjoint else Sum.of(self.T)
            backend.subtract_product(rows, self.V, backend.mul(T, backend.mul(H(self.V), rows)))


class QR:
    """``A = Q·R``, where `R` has ``min(m, n)`` rows and a real diagonal that is not negative."""

    def __init__(self, backend: Backend, A: Stack) -> None:
        self._backend = backend
        xp, work = backend.xp, A.copy()
        self._rows, size = A.shape[2], min(A.shape[2:])
        self._blocks = _factor(backend, work, (_BLOCK, _WIDTH)) if A.size else []
        R = xp.triu(work[:, :, :size])
        diagonal = R.diagonal(0, 2, 3)[..., None]
        self._phases = _phase(backend, diagonal, axis=0)
        self.R = backend.hamilton(backend.conjugate(self._phases), R)
        self.R[1:] = xp.triu(self.R[1:], 1)

    def Q(self, columns: int) -> Stack:
        """The first columns of Q."""
        Q = identity(self._backend, self.R.shape[1], self._rows, columns, self.R.dtype)
        size = self.R.shape[2]
        Q[:, :, :size] = self._backend.hamilton(self._phases, Q[:, :, :size])
        for block in reversed(self._blocks):
            block.apply(self._backend, Q[..., block.start :], adjoint=False)
        return Q

    def coordinates(self, B: Stack) -> Stack:
        """``QᴴB`` for the thin Q."""
        B = B.copy()
        for block in self._blocks:
            block.apply(self._backend, B, adjoint=True)
        return self._backend.hamilton(
            self._backend.conjugate(self._phases), B[:, :, : self.R.shape[2]]
        )

    def combination(self, Y: Stack) -> Stack:
        """``Q·Y`` for the thin Q."""
        B = self._backend.xp.zeros((4, Y.shape[1], self._rows, Y.shape[3]), dtype=Y.dtype)
        B[:, :, : Y.shape[2]] = self._backend.hamilton(self._phases, Y)
        for block in reversed(self._blocks):
            block.apply(self._backend, B, adjoint=False)
        return B


def _phase(backend: Backend, q: RealArray, axis: int) -> RealArray:
    """``q/|q|`` for components along `axis`, and 1 for zero."""
    xp = backend.xp
    is_zero = (q * q).sum(axis=axis, keepdims=True) < negligible(q.dtype)
    q = q.copy()
    xp.moveaxis(q, axis, 0)[:1] += xp.moveaxis(is_zero, axis, 0)
    return q / xp.sqrt((q * q).sum(axis=axis, keepdims=True))


def _factor(backend: Backend, A: Stack, widths: tuple[int, ...]) -> list[_Reflectors]:
    """Overwrite the upper triangle with R, a block of ``widths[0]`` columns at a time."""
    blocks = []
    size = min(A.shape[2:])
    for start in range(0, size, widths[0]):
        stop = min(start + widths[0], size)
        columns = A[:, :, start:, start:stop]
        if stop - start <= _WIDTH:
            V = _factor_panel(backend, columns)
        else:
            V = backend.xp.zeros(columns.shape, dtype=A.dtype)
            for inner in _factor(backend, columns, widths[1:]):
                V[:, :, inner.start :, inner.start : inner.start + _WIDTH] = inner.V
        # For unit vectors v, the inverse of T is ½I plus the strict upper triangle of VᴴV.
        gram = 2 * backend.mul(H(V), V)
        blocks.append(
            _Reflectors(
                start,
                V,
                2 * Triangle(backend, gram, lower=False, unit=True, fast=True).inverse().matrix,
            )
        )
        blocks[-1].apply(backend, A[..., stop:], adjoint=True)
    return blocks


def _factor_panel(backend: Backend, columns: Stack) -> Stack:
    """Reflect a few columns to upper triangular form, and return the unit vectors that did it."""
    xp, dtype = backend.xp, columns.dtype
    panel = to_panel(columns).copy()
    vectors = xp.zeros(panel.shape, dtype=dtype)
    batch, width = panel.shape[:2]
    # From the sixteen real dot products of a column with v, to the matrix of p ↦ p·2(vᴴ·column).
    inner_table = 2 * np.einsum("cpq,p->qpc", TABLE, CONJUGATE).reshape(16, 4)
    table = xp.asarray(inner_table.astype(dtype)) @ right_table(backend, columns)
    floor = negligible(dtype)
    for j in range(width):
        rest, v = panel[:, j:, :, j:], vectors[:, j, :, j:]
        v[...] = rest[:, 0]
        length = xp.sqrt((v * v).sum(axis=(1, 2)))
        v[..., 0] += _phase(backend, v[..., 0], axis=1) * length[:, None]
        squared = (v * v).sum(axis=(1, 2), keepdims=True)
        v *= (squared > floor) / xp.sqrt(xp.maximum(squared, floor))
        dots = rest.reshape(batch, 4 * (width - j), -1) @ v.swapaxes(1, 2)
        right = (dots.reshape(batch, -1, 16) @ table).reshape(batch, -1, 4)
        rest -= (right @ v).reshape(rest.shape)
    columns[...] = from_panel(panel)
    return xp.ascontiguousarray(from_panel(vectors))
