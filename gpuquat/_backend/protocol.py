"""What the library needs from a device."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, Literal, TypeAlias

import numpy as np

from .arrays import (
    ComplexArray,
    DeviceArray,
    FloatDType,
    HostArray,
    IndexArray,
    Namespace,
    PerMember,
    RealArray,
    Stack,
    Tensor,
)
from .hamilton import SIGN, TABLE
from .pictures import Pictures
from .sizes import Sizes
from .sums import ZERO, H, Sum

# "pinv" is for full rank and "qsvd" for any. "singular" has no result: its rank is 0 for a member
# that no scaling could save. "solve" leaves a member whose condition number is above 1/cutoff.
Task: TypeAlias = Literal[
    "lu",
    "cholesky",
    "qr",
    "solve",
    "lstsq",
    "pinv",
    "qsvd",
    "singular",
    "svd",
    "full svd",
    "svdvals",
    "eigh",
    "eigvalsh",
]
Function: TypeAlias = Literal["exp", "log", "sqrt", "sign", "angle"]
Inversion: TypeAlias = Literal["solve", "inverse", "gram"]
# The results; each member's rank, or −1 where its results are not valid; and whether none has −1.
Whole: TypeAlias = tuple[list[Tensor], IndexArray, bool]

_ALREADY_ACTIVE = nullcontext()


class Products(ABC):
    """All that the iterations need.

    A *stack* is a real tensor ``(4, batch, rows, columns)`` of any strides. The stacks of one
    product share a dtype, and each has the common batch size or a batch of one.
    """

    xp: Namespace

    @abstractmethod
    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        """``left·right + plus``.

        With `hermitian`, the lower triangle is computed and mirrored. `out` may be a matrix of
        `plus`, but must not overlap `left` or `right`.
        """

    @abstractmethod
    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        """The product, and each member's squared Frobenius norm and real trace."""

    @abstractmethod
    def adjoint(self, a: Tensor) -> Tensor:
        """A new contiguous tensor with the conjugate transpose of each matrix."""

    @abstractmethod
    def to_host(self, a: DeviceArray) -> HostArray:
        """The array as NumPy's. On a GPU this waits for the stream."""

    def to_host_together(self, *arrays: RealArray) -> list[HostArray]:
        """Small arrays of one dtype, for the price of one wait."""
        return [self.to_host(a) for a in arrays]

    def zeros(self, shape: tuple[int, ...], dtype: FloatDType) -> Stack:
        """Zeros that are about to be worked on."""
        return self.xp.zeros(shape, dtype=dtype)

    def squared_norms(self, a: Stack) -> RealArray:
        """The squared Frobenius norm of each member of a stack, unscaled, on the device."""
        squares: RealArray = (a * a).sum(axis=(0, 2, 3))
        return squares

    def norms(self, a: Stack) -> PerMember:
        """Frobenius norms, for a stack that is known to be far from overflow."""
        norms: PerMember = np.sqrt(self.to_host(self.squared_norms(a)), dtype=float)
        return norms

    def peaks(self, a: Stack) -> PerMember:
        """The largest absolute component of each member; NaN where there is one."""
        if not a.size:
            return np.zeros(a.shape[1])
        if a.size < 2**14:
            return self.to_host(abs(a).max(axis=(0, 2, 3)))
        highest, lowest = a.max(axis=(2, 3)), a.min(axis=(2, 3))
        return self.to_host(self.xp.maximum(highest, -lowest).max(axis=0))

    # Three spellings of `product` that take stacks as they are.

    def mul(
        self,
        left: Stack | Sum,
        right: Stack | Sum,
        plus: Stack | Sum = ZERO,
        *,
        hermitian: bool = False,
    ) -> Stack:
        """``left·right + plus``."""
        return self.product(Sum.of(left), Sum.of(right), Sum.of(plus), hermitian=hermitian)

    def minus_product(
        self,
        minuend: Stack | Sum,
        left: Stack | Sum,
        right: Stack | Sum,
        *,
        hermitian: bool = False,
    ) -> Stack:
        """``minuend − left·right``."""
        return self.product(-Sum.of(left), Sum.of(right), Sum.of(minuend), hermitian=hermitian)

    def subtract_product(self, target: Stack, left: Stack | Sum, right: Stack | Sum) -> None:
        """``target −= left·right``."""
        self.product(-Sum.of(left), Sum.of(right), Sum.of(target), out=target)


class Backend(Products, Pictures):
    """Arrays, kernels and LAPACK on one device. A default is written for any array namespace."""

    device: str
    sizes: Sizes

    def activate(self) -> AbstractContextManager[object]:
        """A context in which new arrays and launches go to this device."""
        return _ALREADY_ACTIVE

    def on_stream(self, handle: int) -> AbstractContextManager[object]:
        """A context in which launches go to another library's CUDA stream. The CPU has none."""
        return _ALREADY_ACTIVE

    def matrix_product(self, a: Tensor, b: Tensor) -> Tensor:
        """`mul` for two tensors ``(4, rows, columns)``, where its overhead would show."""
        return self.mul(a[:, None], b[:, None])[:, 0]

    def componentwise_product(self, a: Stack, b: Stack) -> Stack:
        """By sixteen real products, so that no component's rounding spills into another."""
        out: Stack = a[:1] @ b
        for p, q in itertools.product(range(1, 4), range(4)):
            (self.xp.add if SIGN[p, q] > 0 else self.xp.subtract)(
                out[p ^ q], a[p] @ b[q], out=out[p ^ q]
            )
        return out

    def apart_from(self, value: DeviceArray, target: DeviceArray) -> DeviceArray:
        """`value`, safe to assign into `target`. NumPy itself copies one that overlaps."""
        return value

    def copy(self, a: Stack | Sum) -> Stack:
        """A contiguous copy of a stack, or of ``H(stack)``."""
        return self.adjoint(a.matrix) if isinstance(a, Sum) else a.copy()

    def subtract_lower(self, target: Stack, left: Stack, right: Stack) -> None:
        """``target −= left·rightᴴ`` for a Hermitian top, whose upper half is left undefined."""
        top = target.shape[3]
        square = target[:, :, :top]
        self.product(
            -Sum.of(left[:, :, :top]), H(right), Sum.of(square), hermitian=True, out=square
        )
        self.subtract_product(target[:, :, top:], left[:, :, top:], H(right))

    # Panels: the loops over columns within the blocked factorizations. All work in place on blocks
    # of any strides, and none waits for the device. A column may have any scale.

    @abstractmethod
    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        """Factor ``a[start:, start:stop]``, pivoting by modulus and swapping whole rows of `a`.

        Step ``j`` swaps rows ``j`` and ``pivots[member, j]``, which it records.
        """

    @abstractmethod
    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        """``panel = (I − V·T·Vᴴ)·R``. R, whose diagonal is real, replaces the panel's top."""

    @abstractmethod
    def cholesky_panel(self, block: Stack) -> None:
        """The lower factor from the lower triangle. An indefinite member's diagonal gets NaN."""

    @abstractmethod
    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        """Fill in the next `rows` of an F with ``gram ≈ FᴴF``, and return their pivots.

        `remaining` is the diagonal that is not yet accounted for. Once all of it is at a member's
        floor or below, that member's rows are zero and their pivots −1.
        """

    @abstractmethod
    def triangular_panel(
        self, triangle: Sum, sides: Stack, *, lower: bool, unit: bool, adjoint_sides: bool
    ) -> None:
        """``sides ← triangle⁻¹·sides``, where `sides` may be stored as its adjoint.

        `triangle` is a stack or its adjoint. Of that, only the `lower` or else upper half is read.
        """

    @abstractmethod
    def band_panel(
        self, a: Stack, p: Stack, q: Stack, taus: Stack, values: RealArray, *, hermitian: bool
    ) -> None:
        """The first steps from a tall `a` to real bidiagonal form, or to tridiagonal form.

        `a` stays as it is; of a Hermitian one, the lower triangle is read. What is left to reduce
        is ``a − p·qᴴ``, where `p` and `q` start as zeros and have two columns for each step. Step
        ``j`` gives the diagonal entry ``values[:, 2j]`` and the one beside it, ``values[:, 2j+1]``.
        Its reflector ``I − v·τ·vᴴ`` from the left has column ``2j`` of `p` and `taus`, and that
        from the right, or from both sides, has column ``2j+1`` of `q` and `taus`.
        """

    # Single passes around a factorization.

    @abstractmethod
    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        """One triangle, and zeros; with `unit`, ones on the diagonal. `out` may be `a`."""

    @abstractmethod
    def pivot_order(self, pivots: IndexArray, rows: int) -> IndexArray:
        """For each row after the swaps of `lu_panel`, which row it was before."""

    @abstractmethod
    def permute_columns(self, a: Stack, order: IndexArray) -> None:
        """Move column ``j`` to ``order[member, j]``."""

    @abstractmethod
    def hermitian_part(self, a: Stack, *, lower_only: bool) -> tuple[Stack, RealArray]:
        """``(a + aᴴ)/2``, or at least its lower triangle, and each member's peak of ``a − aᴴ``."""

    def whole(
        self, task: Task, a: Tensor, b: Tensor | None = None, cutoff: float = 0.0
    ) -> Whole | None:
        """Scale, solve and check small matrices in one call; None if there is no such kernel.

        The operands are stacks, or single matrices ``(4, rows, columns)``, and so are the results.
        A member that is not finite, or is a close call, is left to the general routes.
        """
        return None

    # Entrywise maps. Two operands have one dtype and number of axes, and broadcast.

    def add(self, a: Tensor, b: Tensor) -> Tensor:
        return a + b

    def subtract(self, a: Tensor, b: Tensor) -> Tensor:
        return a - b

    @abstractmethod
    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        """The product of each pair of entries."""

    def quotient(self, a: Tensor, b: Tensor) -> Tensor:
        """``a·b⁻¹``; raises as `inverse` does."""
        return self.hamilton(a, self.inverse(b))

    def conjugate(self, a: Tensor) -> Tensor:
        result = -a
        result[0] = a[0]
        return result

    def modulus(self, a: Tensor) -> RealArray:
        """``|a|``, which overflows or vanishes only if the true value does."""
        hypot = self.xp.hypot
        return hypot(hypot(a[0], a[1]), hypot(a[2], a[3]))

    def inverse(self, a: Tensor) -> Tensor:
        """Raises `ZeroDivisionError` if an entry is zero."""
        modulus = self.modulus(a)
        if not modulus.all():
            raise ZeroDivisionError("a zero quaternion has no inverse")
        return self.conjugate(a) / modulus / modulus

    @abstractmethod
    def function(self, name: Function, a: Tensor) -> Tensor:
        """Of each entry, with i as the axis of a real one. The angle is a real array."""

    @abstractmethod
    def power(self, a: Tensor, exponent: RealArray) -> Tensor:
        """A negative power of zero raises as `inverse` does."""

    def rotate(self, q: Tensor, vectors: RealArray) -> RealArray:
        """``q·v·q⁻¹`` as ``(..., 3)``, for vectors ``(3, ...)``; raises as `inverse` does."""
        xp, unit = self.xp, self.function("sign", q)
        pure = xp.concatenate([xp.zeros_like(vectors[:1]), vectors])
        return xp.moveaxis(self.quotient(self.hamilton(unit, pure), unit)[1:], 0, -1).copy()

    def mix(self, a: Tensor, matrix: HostArray, out: RealArray | None = None) -> RealArray:
        """Each entry's components, as a row, times a real 4×4 matrix: a contiguous ``(..., 4)``.

        A backend may use `out`, which may be the memory of `a`, entry for entry.
        """
        mixed: RealArray = a.reshape(4, -1).T @ self.xp.asarray(matrix)
        return mixed.reshape(*a.shape[1:], 4)

    def fourier(
        self, name: str, x: DeviceArray, sizes: Sequence[int], axes: Sequence[int], norm: str | None
    ) -> DeviceArray:
        """One of `numpy.fft`'s functions for several axes. It may overwrite a complex `x`."""
        result: DeviceArray = getattr(self.xp.fft, name)(x, sizes, axes, norm)
        return result

    # Reductions of real arrays. The reduced axes are kept, with length 1.

    def sum(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """In float64, since NumPy adds in pairs only along an axis that is contiguous."""
        total: RealArray = a.sum(axis=axes, keepdims=True, dtype=float)
        return total.astype(a.dtype, copy=False)

    def peak(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """The largest magnitude, or NaN. `a` is not empty."""
        highest, lowest = a.max(axis=axes, keepdims=True), a.min(axis=axes, keepdims=True)
        return self.xp.maximum(highest, -lowest)

    def scale(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """The peak where that is a safe divisor, and elsewhere 1."""
        peak = self.peak(a, axes)
        return self.xp.where((peak > 0) & (peak < np.inf), peak, self.xp.ones_like(peak))

    def euclidean_norm(self, a: RealArray, axes: tuple[int, ...]) -> RealArray:
        """The root of the sum of squares, safe from overflow. `a` is not empty."""
        scale = self.scale(a, axes)
        scaled = a / scale
        scaled *= scaled
        norm: RealArray = scale * self.xp.sqrt(self.sum(scaled, axes))
        return norm

    # Sparse matrices. A quaternion one is a real CSR matrix with its components one below another.

    @abstractmethod
    def sparse_from_host(self, matrix: Any) -> Any:
        """A SciPy sparse matrix as a CSR matrix of this device."""

    @abstractmethod
    def sparse_to_host(self, matrix: Any) -> Any:
        """A sparse matrix of this device as SciPy's."""

    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        """A sparse quaternion matrix times a tensor ``(4, rows, columns)``."""
        m, (n, width) = stacked.shape[0] // 4, dense.shape[1:]
        side_by_side = dense.swapaxes(0, 1).reshape(n, 4 * width)
        products = (stacked @ side_by_side).reshape(4, m, 4, width).swapaxes(1, 2)
        table = self.xp.asarray(TABLE.reshape(4, 16), dtype=products.dtype)
        result: Tensor = (table @ products.reshape(16, m * width)).reshape(4, m, width)
        return result

    # LAPACK.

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

    def prefers_lapack(
        self,
        inversion: Inversion,
        shape: tuple[int, int, int],
        dtype: FloatDType,
        own: Callable[[], object],
        lapack: Callable[[], object],
    ) -> bool:
        """Whether LAPACK on the representation beats a quarter of its flops in our factorization.

        `shape` is the batch size, the rows and the right-hand sides. A backend may run both ways.
        """
        sizes = self.sizes
        return shape[1] <= (
            sizes.largest_lapack_gram if inversion == "gram" else sizes.largest_lapack
        )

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
