"""Solving with periodic convolutions, one frequency at a time."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._backend import FloatDType, HostArray, cpu
from .._core.array import QArray, wrap
from .._core.checks import check_real
from .._core.operands import as_operand
from .._core.rank import SINGULAR, relative_cutoff
from .._core.result import ConvergenceError, Info
from .._core.scaling import finite_max_abs, ldexp, near_one, require_finite
from .._core.types import QArrayLike
from ._filter import Filter
from ._linear import LinearOperator, is_shaped
from ._spectrum import Spectrum, spectrum_of
from ._structured import periodic

_LONGEST_COUNTED = 4096  # for the default cutoff in float32, since the FFT's rounding hardly grows


class _Inverse(NamedTuple):
    spectrum: HostArray  # times 2^exponent
    exponent: int
    rank: int


def _impulse(grid: tuple[int, ...]) -> HostArray:
    impulse = np.zeros((4, *grid), float)
    impulse.flat[0] = 1
    return impulse


def _kernel_of(C: LinearOperator) -> HostArray:
    """On the periodic grid. A sum or product of convolutions has to be applied to find that."""
    if not (axes := C._traits.periodic_axes):
        raise TypeError(
            "of all operators, only circulants and periodic convolutions are solved directly; "
            "use gpuquat.krylov"
        )
    if isinstance(C._forward, Filter):
        return C._forward.wrapped(C.domain[-axes:])
    response = C._apply(QArray(_impulse(C.domain)).to(C.device or "cpu")).to("cpu").components
    return np.asarray(response.reshape(4, -1, *C.domain[-axes:])[:, 0])


def _symmetric(values: HostArray) -> HostArray:
    """Opposite frequencies have the same singular values, and must fall on one side of a cutoff."""
    return np.maximum(values, np.roll(np.flip(values), 1, range(values.ndim)))


def _inverse(kernel: HostArray, cutoff: float, ridge: float) -> _Inverse:
    """The spectrum of ``(CᴴC + ridge)⁻¹·Cᴴ``, without the singular values below the cutoff."""
    if not np.isfinite(kernel).all():
        raise ValueError("the kernel of A overflows")
    # Scaled so that no square leaves the range.
    exponent = math.frexp(max(abs(kernel).max(), ridge**0.5))[1]
    K, ridge = spectrum_of(np.ldexp(kernel, -exponent)), math.ldexp(ridge**0.5, -exponent) ** 2
    squares, adjoint = K.real**2 + K.imag**2, K.conj().swapaxes(0, 1)
    if len(K) == 1:
        upper = _symmetric(squares[0, 0]) + ridge
        is_kept = upper > cutoff**2 * upper.max()
        return _Inverse(np.where(is_kept, adjoint / upper, 0), -exponent, int(is_kept.sum()))
    # In closed form, which is thirty times as fast as an SVD of each 2×2 matrix. With the singular
    # triplets (u, s, v), the adjoint is s₁·v₁u₁ᴴ + s₂·v₂u₂ᴴ, and `mixed` has s₁s₂² and s₁²s₂ there.
    determinant, columns = K[0, 0] * K[1, 1] - K[0, 1] * K[1, 0], squares.sum(axis=0)
    mixed = determinant.conj() * np.array([[K[1, 1], -K[0, 1]], [-K[1, 0], K[0, 0]]])
    gap = np.hypot(columns[0] - columns[1], 2 * abs((K[:, 0].conj() * K[:, 1]).sum(axis=0)))
    upper = (columns[0] + columns[1] + gap) / 2
    lower = np.where(upper > 0, abs(determinant) ** 2 / upper, 0)
    floor = cutoff**2 * (upper.max() + ridge) - ridge
    keeps_one, keeps_both = _symmetric(upper) > floor, _symmetric(lower) > floor
    spectrum = (ridge * adjoint + mixed) / ((upper + ridge) * (lower + ridge))
    if not keeps_both.all():
        first = (adjoint - mixed / upper) * (upper / gap / (upper + ridge))
        spectrum = np.where(keeps_both, spectrum, np.where(keeps_one, first, 0))
    return _Inverse(spectrum, -exponent, int(keeps_one.sum() + keeps_both.sum()) // 2)


def _inverse_of(C: LinearOperator, dtype: FloatDType, rtol: float | None, ridge: float) -> _Inverse:
    kernel, n = _kernel_of(C), C.shape[0]
    size = min(n, _LONGEST_COUNTED) if dtype == np.float32 else n
    with np.errstate(all="ignore"):
        found = _inverse(kernel, relative_cutoff(rtol, (size, size), dtype), ridge)
    return found._replace(rank=found.rank * (n // kernel[0].size))


def _solution(
    C: LinearOperator, B: QArrayLike, ridge: float, rtol: float | None, *, is_regular: bool
) -> tuple[QArray, Info]:
    given = as_operand(B, "B", fits=lambda shape: is_shaped(shape, C.domain))
    space = C.domain if is_shaped(given.shape, C.domain) else C.shape[:1]
    if not is_shaped(given.shape, space):
        raise ValueError(f"A acts on the shape {C.domain}, so B cannot have shape {given.shape}")
    backend, dtype = given._backend, np.result_type(given.dtype, C.dtype or given.dtype)
    inverse = _inverse_of(C, dtype, SINGULAR[C.dtype or dtype] if is_regular else rtol, ridge)
    is_refused = is_regular and inverse.rank < C.shape[0]
    info = Info(method="fft", converged=not is_refused, rank=inverse.rank)
    if is_refused:
        raise ConvergenceError("A is singular to working precision; use lstsq or pinv", None, info)
    if not given.size:
        return given.astype(dtype), info
    rhs = given.astype(dtype).reshape(C.domain + given.shape[len(space) :]).components
    grid = inverse.spectrum.shape[2:]
    first = 1 + len(C.domain) - len(grid)
    with backend.activate(), np.errstate(all="ignore"):
        finite_max_abs(backend, rhs.reshape(4, 1, 1, -1), "B")
        rhs, exponents = near_one(backend, rhs, (0, *range(first, first + len(grid))))
        spectrum = Spectrum.on(backend, inverse.spectrum, dtype)
        X = ldexp(backend, spectrum.apply(backend, rhs, first, grid), exponents + inverse.exponent)
        require_finite(backend, X.reshape(4, 1, 1, -1))
    return wrap(X, backend).reshape(given.shape), info


def solve(C: Any, B: QArrayLike) -> tuple[QArray, Info]:
    return _solution(C, B, 0.0, None, is_regular=True)


def lstsq(C: Any, B: QArrayLike, ridge: float, rtol: float | None) -> tuple[QArray, Info]:
    return _solution(C, B, check_real(ridge, "ridge"), rtol, is_regular=False)


def pinv(C: Any, rtol: float | None) -> tuple[LinearOperator, Info]:
    dtype = C.dtype or np.dtype(float)
    spectrum, exponent, rank = _inverse_of(C, dtype, rtol, 0.0)
    grid = spectrum.shape[2:]
    with np.errstate(all="ignore"):
        kernel = np.ldexp(
            Spectrum(spectrum).apply(cpu(), _impulse(grid), 1, grid), exponent
        ).astype(dtype)
    if len(spectrum) == 1:  # The inverse of a real kernel is real, but for rounding.
        kernel[1:] = 0
    require_finite(cpu(), kernel.reshape(4, 1, 1, -1))
    return periodic(kernel, C.domain, C.device), Info(method="fft", converged=True, rank=rank)


def circulant_preconditioner(T: LinearOperator) -> LinearOperator:
    """The inverse of the circulant that is nearest to `T` (Chan, 1988), to pass to a solver as `M`.

    It is Hermitian and definite if `T` is, and never singular.

    Parameters
    ----------
    T : LinearOperator
        A square one from `toeplitz`, or one from `convolution`.

    Examples
    --------
    >>> T, b = gq.operators.toeplitz(0.99 ** np.arange(5000)), gq.random.normal(5000, rng=0)
    >>> M = gq.operators.circulant_preconditioner(T)
    >>> gq.krylov.cg(T, b, M, return_info=True)[1].iterations < 15
    True
    """
    own = T._forward if isinstance(T, LinearOperator) else None
    if not isinstance(own, Filter):
        raise TypeError("T must come from toeplitz, circulant or convolution")
    if T.domain != T.codomain:
        raise ValueError(f"T must be square, not of shape {T.shape}")
    grid = T.domain[-len(own.centre) :]
    # A circulant's diagonal is the mean of the two diagonals of T that it is made of.
    shares = [np.maximum(1 - abs(at) / n, 0) for at, n in zip(own.offsets(), grid, strict=True)]
    parts = own.wrapped(grid, reduce(np.multiply.outer, shares) if own.boundary == "zero" else 1.0)
    kernel = np.zeros((4, *grid), own.kernel.dtype)
    kernel[: len(parts)] = parts
    nearest = periodic(kernel, T.domain, T.device)
    inverse, info = pinv(nearest, None)
    if info.rank == T.shape[0]:
        return inverse
    # Where the circulant is zero, it acts as a multiple of the identity instead.
    lost = (_impulse(grid) - _kernel_of(inverse @ nearest)) / (abs(kernel).sum() or 1)
    return inverse + periodic(lost.astype(kernel.dtype), T.domain, T.device)
