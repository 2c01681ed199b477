"""The product, by BLAS."""

import numpy as np

from ..arrays import PerMember, Stack, Tensor
from ..hamilton import CONJUGATE
from ..protocol import Backend
from ..sums import ZERO, Sum, product_shape
from .formulas import Factors, cheapest
from .structure import ProductStructure

_CHUNK_ENTRIES = 2**15  # of a batch at a time, so that the temporaries stay in cache
_PIECE_ENTRIES = 2**20  # of both factors at a time, where the inner dimension is long
_UFUNC_BUFFER = 256  # NumPy copies rows of a submatrix that are shorter than its buffer
_TILE = 128  # of a transposition, for the same reason
_CONJUGATE = {t: CONJUGATE.astype(t).reshape(4, 1, 1, 1) for t in map(np.dtype, "fd")}


class NumpyProduct(Backend):
    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        batch, m, k, n = product_shape(left, right, plus)
        entries = max(m * k, k * n, m * n)
        if entries > _CHUNK_ENTRIES and np.getbufsize() != _UFUNC_BUFFER:
            with np.errstate():  # This restores the buffer size on leaving.
                np.setbufsize(_UFUNC_BUFFER)
                return self.product(left, right, plus, hermitian=hermitian, out=out)
        is_new = out is None
        if out is None:
            out = np.empty((4, batch, m, n), left.matrix.dtype)
        if not out.size:
            return out
        chunk = max(1, _CHUNK_ENTRIES // entries)
        if batch > chunk:
            for start in range(0, batch, chunk):
                members = slice(start, start + chunk)
                parts = (_members(operand, members) for operand in (left, right, plus))
                self.product(*parts, hermitian=hermitian, out=out[:, members])
            return out

        # Pieces bound the scratch memory, and let Ctrl-C interrupt. A square factor,
        # which may hold an identity, is never cut.
        piece = max(_PIECE_ENTRIES // (m + n), 16 * m, 16 * n)
        if k > piece:
            result: Stack = np.zeros(out.shape, float)
            for start in range(0, k, piece):
                inner = slice(start, start + piece)
                columns, rows = _columns(left, inner), _columns(right.H, inner).H
                result += self.product(columns, rows, ZERO, hermitian=hermitian)
        elif k:
            (scale_a, a), (scale_b, b) = _evaluated(left), _evaluated(right)
            own = max(a.shape[1], b.shape[1])
            scale = scale_a * scale_b
            structure = ProductStructure.of(left, right, hermitian)
            factors = Factors(a, b, left.adjoint, right.adjoint, scale, own, m, k, n, structure)
            result = cheapest(own, m, k, n)(factors, out if is_new and own == batch else None)
        else:
            result = np.zeros_like(out)
        if plus.terms:
            weight, addend = _evaluated(Sum(plus.terms))
            np.add(result, addend if weight == 1 else weight * addend, out=out)
        elif result is not out:
            out[...] = result
        _add_identity(out, plus.identity)
        if hermitian:
            _mirror_lower(out)
        return out

    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        result = self.product(left, right, plus, hermitian=hermitian)
        squares = np.einsum("cbij,cbij->b", result, result, dtype=float)
        return result, squares, result[0].trace(axis1=1, axis2=2, dtype=float)

    def adjoint(self, a: Tensor) -> Tensor:
        out = np.empty((*a.shape[:-2], a.shape[-1], a.shape[-2]), a.dtype)
        _write_adjoint(a, out)
        return out


def _members(operand: Sum, members: slice) -> Sum:
    terms = tuple((w, m if m.shape[1] == 1 else m[:, members]) for w, m in operand.terms)
    return Sum(terms, operand.identity, operand.adjoint, operand.lower)


def _columns(operand: Sum, columns: slice) -> Sum:
    index = np.s_[..., columns, :] if operand.adjoint else np.s_[..., columns]
    return Sum(tuple((w, m[index]) for w, m in operand.terms), adjoint=operand.adjoint)


def _evaluated(operand: Sum) -> tuple[float, Stack]:
    """A factor and a stack whose product is the sum. A lone term is not copied."""
    (weight, first), *others = operand.terms
    if not others and not operand.identity:
        return weight, first
    batch = max(matrix.shape[1] for _, matrix in operand.terms)
    total = np.empty((4, batch, *first.shape[2:]), first.dtype)
    # A strip stays in cache while all the terms are added to it.
    rows = max(1, _CHUNK_ENTRIES // max(1, 4 * total.shape[1] * total.shape[3]))
    for top in range(0, total.shape[2], rows):
        strip = np.s_[:, :, top : top + rows]
        target = np.multiply(first[strip], weight, out=total[strip])
        for factor, matrix in others:
            target += matrix[strip] if factor == 1 else factor * matrix[strip]
    _add_identity(total, operand.identity)
    return 1.0, total


def _add_identity(stack: Stack, multiple: float) -> None:
    if multiple:
        np.einsum("bii->bi", stack[0])[...] += multiple


def _write_adjoint(source: Tensor, target: Tensor) -> None:
    signs = _CONJUGATE[source.dtype].reshape(4, *[1] * (source.ndim - 1))
    rows = max(_TILE, _TILE**2 // max(1, source.shape[-1]))
    for top in range(0, source.shape[-2], rows):
        strip = source[..., top : top + rows, :].swapaxes(-1, -2)
        np.multiply(strip, signs, out=target[..., top : top + rows])


def _mirror_lower(stack: Stack) -> None:
    signs = _CONJUGATE[stack.dtype]
    for top in range(0, stack.shape[-1], _TILE):
        rows = slice(top, top + _TILE)
        _write_adjoint(stack[..., rows, :top], stack[..., :top, rows])
        corner = stack[..., rows, rows]
        above = ~np.tri(corner.shape[-1], dtype=bool)
        np.copyto(corner, signs * corner.swapaxes(-1, -2), where=above)
    np.einsum("cbii->cbi", stack[1:])[...] = 0
