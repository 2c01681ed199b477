"""The backend on NumPy and its BLAS.

Hot paths avoid SciPy: it links a second BLAS, and the two thread pools starve each other when
calls alternate.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..arrays import (
    ComplexArray,
    DeviceArray,
    HostArray,
    Namespace,
    PerMember,
    RealArray,
    Stack,
    Tensor,
    Triangles,
)
from ..hamilton import CONJUGATE, SIGN
from ..outline import Outline
from ..protocol import Function
from ..sizes import Sizes
from ..sums import ZERO, Sum, product_shape
from . import functions, incomplete
from .formulas import Factors, cheapest
from .reductions import ArrayReductions

_CHUNK_ENTRIES = 2**15  # of a batch at a time, so that the temporaries stay in cache
_PIECE_ENTRIES = 2**20  # of both factors at a time, where the inner dimension is long
_UFUNC_BUFFER = 256  # NumPy copies rows of a submatrix that are shorter than its buffer
_SMALLEST_THREADED = 2**15  # numbers in a Fourier transform
_TILE = 128  # of a transposition, for the same reason
_LARGE_COMPLEX = 400  # rows from which SciPy's in-place LAPACK calls repay the second thread pool
_CONJUGATE = {t: CONJUGATE.astype(t).reshape(4, 1, 1, 1) for t in map(np.dtype, "fd")}


class NumpyBackend(ArrayReductions):
    device = "cpu"
    xp = cast(Namespace, np)
    sizes = Sizes(largest_lapack=640, smallest_refactored=64)

    def describe(self) -> str:
        return "numpy"

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        batch, m, k, n = product_shape(left, right, plus)
        entries = max(m * k, k * n, m * n)
        if entries > _CHUNK_ENTRIES and np.getbufsize() != _UFUNC_BUFFER:
            with np.errstate():  # which restores the size on leaving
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

        # Pieces bound the scratch memory, and Ctrl-C is heard between them. A square factor,
        # which may hold an identity, is never cut.
        piece = max(_PIECE_ENTRIES // (m + n), 16 * m, 16 * n)
        if k > piece:
            result: Stack = np.zeros(out.shape)
            for start in range(0, k, piece):
                inner = slice(start, start + piece)
                columns, rows = _columns(left, inner), _columns(right.H, inner).H
                result += self.product(columns, rows, ZERO, hermitian=hermitian)
        elif k:
            (scale_a, a), (scale_b, b) = _evaluated(left), _evaluated(right)
            own = max(a.shape[1], b.shape[1])
            scale = scale_a * scale_b
            outline = Outline.of(left, right, hermitian)
            factors = Factors(a, b, left.adjoint, right.adjoint, scale, own, m, k, n, outline)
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

    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        out = a[:1] * b
        for p in range(1, 4):
            for q in range(4):
                target = out[p ^ q, ...]
                (np.add if SIGN[p, q] > 0 else np.subtract)(target, a[p] * b[q], out=target)
        return out

    def function(self, name: Function, a: Tensor) -> Tensor:
        return functions.function(name, a)

    def power(self, a: Tensor, exponent: RealArray) -> Tensor:
        return functions.power(a, exponent)

    def threads(self) -> int:
        return 1

    def fourier(
        self, name: str, x: DeviceArray, sizes: Sequence[int], axes: Sequence[int], norm: str | None
    ) -> DeviceArray:
        import scipy.fft

        workers = self.threads() if x.size > _SMALLEST_THREADED else 1
        transform = getattr(scipy.fft, name)
        return np.asarray(transform(x, sizes, axes, norm, x.dtype.kind == "c", workers))

    def adjoint(self, a: Tensor) -> Tensor:
        out = np.empty((*a.shape[:-2], a.shape[-1], a.shape[-2]), a.dtype)
        _write_adjoint(a, out)
        return out

    def to_host(self, a: DeviceArray) -> HostArray:
        return np.asarray(a)

    def squared_norms(self, a: Stack) -> RealArray:
        return self.xp.einsum("cbij,cbij->b", a, a, dtype=float).astype(a.dtype, copy=False)

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        if len(axes) == a.ndim and a.dtype == np.float64:
            # One pass is enough unless the squares left the range of floats.
            with np.errstate(over="ignore"):
                plain: RealArray = self.xp.linalg.norm(a, keepdims=True)
            if 1e-100 < plain.item() < 1e100:
                return plain
        return super().euclidean_norm(a, axes)

    def svd(self, z: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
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

    def sparse_from_host(self, matrix: Any) -> Any:
        import scipy.sparse

        return scipy.sparse.csr_array(matrix)

    def sparse_to_host(self, matrix: Any) -> Any:
        return matrix

    def factor_incompletely(
        self, stacked: Any, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        """``A[rows][:, order] ≈ D·L·U``: the triangles, the inverse of D as ``(n, 4)``, `order`.

        The triangles hold no more than `room` entries. Only the CPU has this, and only in float64.
        """
        return incomplete.Eliminator(stacked).run(rows, tolerance, room)

    def substitute(self, triangles: Triangles, sides: HostArray) -> None:
        """``side ← U⁻¹·L⁻¹·side``, for each of the contiguous `sides` ``(count, n, 4)``."""
        incomplete.substitute(triangles, sides)

    def ndimage_module(self) -> Any:
        import scipy.ndimage

        return scipy.ndimage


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
