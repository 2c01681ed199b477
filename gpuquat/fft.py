"""Quaternion Fourier transforms, and convolution.

Multiplying by ``exp(μθ)`` rotates the quaternions within two orthogonal planes. In their basis,
an array is two complex arrays, so a transform is a change of basis around two complex ones.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ._backend import HostArray, Tensor, on_operand_device, to_host
from ._backend.hamilton import SIGN, TABLE
from ._core import operators
from ._core.array import QArray, wrap
from ._core.checks import check_choice, check_integer
from ._core.dtypes import real_array
from ._core.operands import as_operand, operands
from ._core.scaling import ldexp, near_one
from ._core.types import QArrayLike

__all__ = ["convolve", "fft", "fft2", "fftn", "fftshift", "ifft", "ifft2", "ifftn", "ifftshift"]

_Norm = Literal["backward", "ortho", "forward"] | None
_GREY = 0.0, *[3**-0.5] * 3


def _unit_axis(mu: QArrayLike | None) -> tuple[float, ...]:
    """In Python's floats, since array operations would cost as much as a short transform."""
    if mu is None:
        return _GREY
    parts = mu.to_numpy() if isinstance(mu, QArray) else to_host(real_array(mu, "mu"))
    if parts.shape not in ((3,), (4,)) or (len(parts) == 4 and parts[0] != 0):
        raise ValueError("mu must be one quaternion with no scalar part, or its three other parts")
    vector = parts[-3:].tolist()
    if not (all(map(math.isfinite, vector)) and any(vector)):
        raise ValueError("mu must be finite, and not zero")
    max_abs = max(map(abs, vector))
    length = math.hypot(*(part / max_abs for part in vector))
    return 0.0, *(part / max_abs / length for part in vector)


def _planes(mu: Any, side: str) -> HostArray:
    """An orthonormal basis, by rows, in which μ acts on each half as i does on a complex number.

    For both sides, the right μ acts as i on the first half too, and as −i on the second.
    """
    is_pair = isinstance(mu, list | tuple) and len(mu) == 2
    if is_pair and side != "both":
        raise ValueError("two axes mu are for side='both'")
    axes = list(map(_unit_axis, mu if is_pair else [mu]))
    return _basis(axes[0], axes[-1], side)


@lru_cache
def _basis(first: tuple[float, ...], second: tuple[float, ...], side: str) -> HostArray:
    left, right = np.einsum("cpq,p->cq", TABLE, first), np.einsum("cpq,q->cp", TABLE, second)
    turn = right if side == "right" else left
    # left·right is a reflection. Where it is −1 the two sides act alike, and elsewhere oppositely.
    basis = []
    for projector in (np.eye(4) - left @ right, np.eye(4) + left @ right):
        start = projector[projector.diagonal().argmax()]
        start = start / np.linalg.norm(start)
        basis += [start, turn @ start]
    return np.array(basis)


def _transform(
    A: QArrayLike,
    sizes: Any,
    axes: Any,
    norm: _Norm,
    mu: QArrayLike | None,
    side: str,
    *,
    count: int,
    inverse: bool,
) -> QArray:
    array = as_operand(A, "A")
    backend = array._backend
    check_choice(side, "side", ("left", "right", "both")[: 2 + (count == 2)])
    check_choice("backward" if norm is None else norm, "norm", ("backward", "ortho", "forward"))
    axes = normalize_axis_tuple(axes, array.ndim)
    sizes = [array.shape[axis] for axis in axes] if sizes is None else list(sizes)
    if not len(axes) == len(sizes) == count:
        raise ValueError(f"this transform takes {count} axes, and a length for each")
    sizes = [
        array.shape[a] if n == -1 and count > 1 else n for a, n in zip(axes, sizes, strict=True)
    ]
    sizes = [check_integer(size, "the length of a transform", 1) for size in sizes]
    basis = _planes(mu, side).astype(array.dtype)
    with backend.activate():
        z = backend.mix(array.components, basis.T).view(np.result_type(array.dtype, np.complex64))
        z = backend.fourier("ifftn" if inverse else "fftn", z, sizes, axes, norm)
        if side == "both":
            # The opposite sign along an axis is the same transform, read backward from entry 0.
            others = z[..., 1].swapaxes(0, axes[1])[1:]
            others[...] = others[::-1].copy(order="K")
        pairs = backend.xp.ascontiguousarray(z).view(array.dtype)
        mixed = backend.mix(backend.xp.moveaxis(pairs, -1, 0), basis, out=pairs)
        return wrap(backend.xp.moveaxis(mixed, -1, 0), backend)


def fft(
    A: QArrayLike,
    n: int | None = None,
    axis: int = -1,
    norm: _Norm = None,
    *,
    mu: QArrayLike | None = None,
    side: str = "left",
) -> QArray:
    """``F[k] = Σ exp(−2π·mu·k·t/n)·A[t]``; ``side="right"`` swaps the two factors.

    Parameters
    ----------
    A : QArray or array_like
    n, axis, norm
        As in `numpy.fft.fft`.
    mu : QArray or array_like, optional
        The axis: a quaternion with no scalar part, or its three other parts. It is brought to
        length 1. By default ``(i + j + k)/√3``, the grey axis of a colour image.
    side : {"left", "right"}

    Examples
    --------
    >>> F = gq.fft.fft([[0, 0, 0, 0], [1, 0, 0, 0]], n=4, mu=[0, 0, 1])
    >>> gq.allclose(F, [[1, 0, 0, 0], [0, 0, 0, -1], [-1, 0, 0, 0], [0, 0, 0, 1]])
    True
    """
    return _transform(A, None if n is None else [n], axis, norm, mu, side, count=1, inverse=False)


def ifft(
    A: QArrayLike,
    n: int | None = None,
    axis: int = -1,
    norm: _Norm = None,
    *,
    mu: QArrayLike | None = None,
    side: str = "left",
) -> QArray:
    """The inverse of `fft` with the same `mu`, `side` and `norm`.

    Examples
    --------
    >>> A = gq.random.normal(5, rng=0)
    >>> gq.allclose(gq.fft.ifft(gq.fft.fft(A)), A)
    True
    """
    return _transform(A, None if n is None else [n], axis, norm, mu, side, count=1, inverse=True)


def fft2(
    A: QArrayLike,
    s: Sequence[int] | None = None,
    axes: Sequence[int] = (-2, -1),
    norm: _Norm = None,
    *,
    mu: QArrayLike | None = None,
    side: str = "left",
) -> QArray:
    """`fft` along two axes.

    With ``side="both"``, the exponential of the first axis stands on the left and that of the
    second on the right. `mu` may then be a pair, with an axis for each side.

    Examples
    --------
    >>> F = gq.fft.fft2(gq.ones((2, 3)), mu=([1, 0, 0], [0, 1, 0]), side="both")
    >>> abs(F).round(12)
    array([[6., 0., 0.],
           [0., 0., 0.]])
    """
    return _transform(A, s, axes, norm, mu, side, count=2, inverse=False)


def ifft2(
    A: QArrayLike,
    s: Sequence[int] | None = None,
    axes: Sequence[int] = (-2, -1),
    norm: _Norm = None,
    *,
    mu: QArrayLike | None = None,
    side: str = "left",
) -> QArray:
    """The inverse of `fft2` with the same `mu`, `side` and `norm`.

    Examples
    --------
    >>> A = gq.random.normal((3, 5), rng=0)
    >>> gq.allclose(gq.fft.ifft2(gq.fft.fft2(A, side="both"), side="both"), A)
    True
    """
    return _transform(A, s, axes, norm, mu, side, count=2, inverse=True)


def _along_any(
    A: QArrayLike, s: Any, axes: Any, norm: _Norm, mu: QArrayLike | None, side: str, inverse: bool
) -> QArray:
    array = as_operand(A, "A")
    if axes is None:
        axes = range(array.ndim) if s is None else range(-len(s), 0)
    if not (count := len(axes)):
        return array.copy()
    return _transform(array, s, axes, norm, mu, side, count=count, inverse=inverse)


def fftn(
    A: QArrayLike,
    s: Sequence[int] | None = None,
    axes: Sequence[int] | None = None,
    norm: _Norm = None,
    *,
    mu: QArrayLike | None = None,
    side: str = "left",
) -> QArray:
    """`fft` along several axes, by default all. ``side="both"`` is for two, as in `fft2`.

    Examples
    --------
    >>> gq.allclose(gq.fft.fftn(gq.ones((2, 3, 4)))[0, 0, 0], 24)
    True
    """
    return _along_any(A, s, axes, norm, mu, side, inverse=False)


def ifftn(
    A: QArrayLike,
    s: Sequence[int] | None = None,
    axes: Sequence[int] | None = None,
    norm: _Norm = None,
    *,
    mu: QArrayLike | None = None,
    side: str = "left",
) -> QArray:
    """The inverse of `fftn` with the same `mu`, `side` and `norm`.

    Examples
    --------
    >>> A = gq.random.normal((2, 3, 5), rng=0)
    >>> gq.allclose(gq.fft.ifftn(gq.fft.fftn(A)), A)
    True
    """
    return _along_any(A, s, axes, norm, mu, side, inverse=True)


@on_operand_device
def _shifted(A: QArrayLike, axes: Any, direction: int) -> QArray:
    array = as_operand(A, "A")
    chosen = range(array.ndim) if axes is None else normalize_axis_tuple(axes, array.ndim)
    shifts = [direction * (array.shape[axis] // 2) for axis in chosen]
    tensor = array._backend.xp.roll(array.components, [0, *shifts], [0, *(a + 1 for a in chosen)])
    return wrap(tensor, array._backend)


def fftshift(A: QArrayLike, axes: int | Sequence[int] | None = None) -> QArray:
    """Move frequency 0 to the middle of the given axes, by default all.

    Examples
    --------
    >>> gq.fft.fftshift(gq.from_components([0, 1, 2, -2, -1])).w
    array([-2., -1.,  0.,  1.,  2.])
    """
    return _shifted(A, axes, 1)


def ifftshift(A: QArrayLike, axes: int | Sequence[int] | None = None) -> QArray:
    """The inverse of `fftshift`.

    Examples
    --------
    >>> gq.fft.ifftshift(gq.from_components([-2, -1, 0, 1, 2])).w
    array([ 0.,  1.,  2., -2., -1.])
    """
    return _shifted(A, axes, -1)


@on_operand_device
def convolve(
    A: QArrayLike, B: QArrayLike, mode: str = "full", axes: int | Sequence[int] | None = None
) -> QArray:
    """``C[n] = Σ A[k]·B[n − k]``, in which the order of the factors matters.

    It goes through the FFT, so the error of each entry is relative to the largest. NaN or infinity
    gives NaN in the entries whose sums hold it, and in no others.

    Parameters
    ----------
    A, B : QArray or array_like
        Beside a QArray, a real array has no imaginary part.
    mode : {"full", "same", "valid"}
        As in `scipy.signal.convolve`: "same" has the size of `A`.
    axes : int or sequence of int, optional
        By default as many last axes as both have. The others broadcast.

    Examples
    --------
    >>> i, j = gq.asarray([[0, 1, 0, 0]]), gq.asarray([[0, 0, 1, 0]])
    >>> gq.fft.convolve(i, j), gq.fft.convolve(j, i)
    (QArray([0+0i+0j+1k]), QArray([0+0i+0j-1k]))
    """
    from scipy.fft import next_fast_len

    check_choice(mode, "mode", ("full", "same", "valid"))
    first, second = operands(A, B, fours_fit=False)
    backend, ndim = first._backend, max(first.ndim, second.ndim)
    chosen = range(-min(first.ndim, second.ndim), 0) if axes is None else axes
    along = [axis + 1 for axis in normalize_axis_tuple(chosen, ndim)]
    a, b = operators.padded_to(ndim, first.components), operators.padded_to(ndim, second.components)
    lengths = [(a.shape[axis], b.shape[axis]) for axis in along]
    if not lengths or not all(m and n for m, n in lengths):
        raise ValueError(f"cannot convolve shapes {first.shape} and {second.shape}")
    if mode == "valid" and len({m > n for m, n in lengths if m != n}) > 1:
        raise ValueError("for mode='valid', one array must be at least as large along every axis")
    sizes = [next_fast_len(m + n - 1, real=True) for m, n in lengths]
    key = [slice(None)] * (ndim + 1)
    for axis, (m, n) in zip(along, lengths, strict=True):
        kept = {"full": m + n - 1, "same": m, "valid": abs(m - n) + 1}[mode]
        key[axis] = slice(start := (m + n - 1 - kept) // 2, start + kept)

    def convolved(a: Tensor, b: Tensor) -> Tensor:
        # The transforms grow with the length, and could overflow where the result does not.
        (a, of_a), (b, of_b) = (near_one(backend, tensor, (0, *along)) for tensor in (a, b))
        # The components are real, so their transforms multiply as the components themselves would.
        x, y = (backend.fourier("rfftn", tensor, sizes, along, None) for tensor in (a, b))
        spectrum = x[:1] * y
        for p, q in itertools.product(range(1, len(x)), range(len(y))):
            spectrum[p ^ q] += x[p] * y[q] if SIGN[p, q] > 0 else -x[p] * y[q]
        found = backend.fourier("irfftn", spectrum, sizes, along, None)[tuple(key)]
        return ldexp(backend, found, of_a + of_b)

    xp = backend.xp
    if xp.isfinite(a).all() & xp.isfinite(b).all():
        return wrap(convolved(a, b).astype(first.dtype), backend)
    good_a, good_b = (xp.isfinite(t).all(axis=0, keepdims=True).astype(float) for t in (a, b))
    terms = convolved(xp.ones_like(good_a), xp.ones_like(good_b))
    result = convolved(xp.where(good_a > 0, a, 0), xp.where(good_b > 0, b, 0))
    is_whole = convolved(good_a, good_b) > terms - 0.5
    return wrap(xp.where(is_whole, result, np.nan).astype(first.dtype), backend)
