"""Functions that act on each component alone, and those that are linear in two arrays."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backend import DeviceArray, H, arrays_to_host, is_on_gpu, move
from .._backend.hamilton import SIGN
from .._core.array import QArray, wrap
from .._core.dtypes import real_array
from .._core.functions import entrywise
from .._core.functions.accumulation import cumprod
from .._core.functions.constants import ones
from .._core.functions.contraction import einsum, tensordot
from .._core.functions.joining import concatenate
from .._core.functions.logic import where
from .._core.functions.rearranging import broadcast_to, expand_dims, flip, moveaxis
from .._core.operands import operands
from .._core.stacks import as_stack
from .._core.types import NumpyFunction, QArrayLike
from .keywords import real_for


def _of_components(A: QArray, function: NumpyFunction) -> Any:
    results = [function(A.components[c, ...]) for c in range(4)]
    if isinstance(results[0], list | tuple):
        return tuple(wrap(A._backend.xp.stack(parts)) for parts in zip(*results, strict=True))
    return wrap(A._backend.xp.stack(results))


def on_components(name: str) -> NumpyFunction:
    """The other arguments are real, and arrays among them go to the device."""

    def function(A: Any, *args: Any, **options: Any) -> Any:
        if not isinstance(A, QArray):
            raise TypeError(f"only the first argument of numpy.{name} may be a QArray")

        def converted(value: QArrayLike) -> Any:
            """In float64 if it is a list, since times and coordinates need their digits."""
            if isinstance(value, QArray):
                raise TypeError(f"only the first argument of numpy.{name} may be a QArray")
            return move(real_array(value, "an argument"), A._backend) if np.ndim(value) else value

        args = tuple(map(converted, args))
        options = {k: v if k in ("axis", "axes") else converted(v) for k, v in options.items()}
        apply = A._backend.array_function(name)
        return _of_components(A, lambda part: apply(part, *args, **options))

    return function


def trapezoid(y: Any, x: QArrayLike | None = None, dx: ArrayLike = 1.0, axis: int = -1) -> QArray:
    result: QArray = on_components("trapezoid")(y, x=x, dx=dx, axis=axis)
    has_list = isinstance(dx if x is None else x, list | tuple)  # A list does not widen the result.
    return result.astype(y.dtype, copy=False) if has_list else result


def nan_to_num(
    A: QArray,
    copy: bool = True,
    nan: ArrayLike = 0.0,
    posinf: ArrayLike | None = None,
    neginf: ArrayLike | None = None,
) -> QArray:
    """Each component is replaced on its own, as in a complex number; a QArray replaces entries."""
    largest, result = float(np.finfo(A.dtype).max), A
    xp = A._backend.xp
    for value, default, is_hit in (
        (nan, np.nan, xp.isnan(A.components)),
        (posinf, largest, A.components == np.inf),
        (neginf, -largest, A.components == -np.inf),
    ):
        if isinstance(value, QArray):
            result = where(is_hit.any(axis=0), value.astype(A.dtype), result)
        else:
            number = real_for(A, default if value is None else value, "a replacement")
            is_left = is_hit & ~xp.isfinite(result.components)
            result = wrap(xp.where(is_left, number.astype(A.dtype), result.components))
    return result if copy else A._become(result)


def diff(
    A: QArrayLike,
    n: int = 1,
    axis: int = -1,
    prepend: QArrayLike | None = None,
    append: QArrayLike | None = None,
) -> QArray:
    parts = operands(*(part for part in (prepend, A, append) if part is not None), fours_fit=False)
    whole = parts[prepend is not None]
    if len(parts) > 1 and n:
        shape = list(whole.shape)
        shape[axis] = 1
        whole = concatenate([p if p.ndim else broadcast_to(p, shape) for p in parts], axis)
    axis = np.lib.array_utils.normalize_axis_index(axis, whole.ndim)
    return wrap(whole._backend.xp.diff(whole.components, n, axis + 1), whole._backend)


def ediff1d(
    A: QArrayLike, to_end: QArrayLike | None = None, to_begin: QArrayLike | None = None
) -> QArray:
    parts = (to_begin, diff(np.ravel(A)), to_end)
    joined = concatenate(map(np.ravel, operands(*(part for part in parts if part is not None))))
    return joined.astype(parts[1].dtype, copy=False)


def interp(
    x: ArrayLike,
    xp: ArrayLike,
    fp: QArrayLike,
    left: QArrayLike | None = None,
    right: QArrayLike | None = None,
    period: ArrayLike | None = None,
) -> Any:
    """Along straight lines; `rotation.slerp` turns instead."""
    if any(isinstance(points, QArray) for points in (x, xp)):
        raise TypeError("the positions x and xp must be real, not a QArray")
    values = operands(fp, *(end for end in (left, right) if end is not None))[0]
    at, known = (real_for(values, np.asarray(arrays_to_host(t), float), "x") for t in (x, xp))
    apply = values._backend.array_function("interp")
    result = _of_components(values, lambda part: apply(at, known, part, period=period))
    for end, is_beyond in ((left, at < known[0]), (right, at > known[-1])):
        result = result if end is None or period is not None else where(is_beyond, end, result)
    return result.astype(values.dtype, copy=False)


def bincount(x: ArrayLike, weights: ArrayLike | None = None, minlength: int = 0) -> Any:
    if not isinstance(weights, QArray):
        raise TypeError("bincount counts integers, and only its weights may be a QArray")
    xp = weights._backend.xp
    bins = xp.asarray(arrays_to_host(x))
    # With no weights at all, the sums would be integers.
    return _of_components(
        weights, lambda part: xp.bincount(bins, part, minlength).astype(float, copy=False)
    )


def _fractions(like: QArray, num: int, endpoint: bool, ndim: int) -> DeviceArray:
    return real_for(like, np.linspace(0, 1, num, endpoint, dtype=like.dtype), "num").reshape(
        -1, *[1] * ndim
    )


def linspace(
    start: QArrayLike,
    stop: QArrayLike,
    num: int = 50,
    endpoint: bool = True,
    retstep: bool = False,
    axis: int = 0,
    device: str | None = None,
) -> Any:
    first, last = operands(start, stop)
    span = last - first
    line = first + span * _fractions(first, num, endpoint, span.ndim)
    if endpoint and num > 1:
        line[-1] = last
    line = moveaxis(line if device is None else line.to(device), 0, axis)
    steps = num - bool(endpoint)
    return (line, span / steps if steps > 0 else np.nan) if retstep else line


def logspace(
    start: QArrayLike,
    stop: QArrayLike,
    num: int = 50,
    endpoint: bool = True,
    base: ArrayLike = 10.0,
    axis: int = 0,
) -> Any:
    first, last, radix = np.broadcast_arrays(*operands(start, stop, base))
    return moveaxis(entrywise.power(radix, linspace(first, last, num, endpoint)), 0, axis)


def geomspace(
    start: QArrayLike, stop: QArrayLike, num: int = 50, endpoint: bool = True, axis: int = 0
) -> Any:
    """``start·(start⁻¹·stop)^t``, in which each entry is the one before times the same factor."""
    first, last = operands(start, stop)
    if not ((first != 0) & (last != 0)).all():
        raise ValueError("a geometric sequence cannot include zero")
    ratio = first.inverse() * last
    line = first * ratio ** _fractions(first, num, endpoint, ratio.ndim)
    if endpoint and num > 1:
        line[-1] = last
    return moveaxis(line, 0, axis)


def vander(x: QArray, N: int | None = None, increasing: bool = False) -> QArray:
    if x.ndim != 1:
        raise ValueError(f"x must be a vector, not of shape {x.shape}")
    factors = ones((len(x), len(x) if N is None else N), x.dtype, x.device)
    factors[:, 1:] = x[:, None]
    return cumprod(factors, 1) if increasing else flip(cumprod(factors, 1), 1)


def _sliding(name: str, a: QArray, v: QArray, mode: str) -> QArray:
    """By sixteen real ones, so that each entry's error is relative to its own terms."""
    xp, real = a._backend.xp, a._backend.array_function(name)
    x, y = (q.components.reshape(4, 1) if not q.ndim else q.components for q in (a, v))
    parts: list[Any] = [0] * 4
    for p, q in itertools.product(range(4), repeat=2):
        parts[p ^ q] = parts[p ^ q] + int(SIGN[p, q]) * real(x[p], y[q], mode)
    return wrap(xp.stack(parts))


def convolve(a: QArrayLike, v: QArrayLike, mode: str = "full") -> QArray:
    first, second = operands(a, v, fours_fit=False)
    return _sliding("convolve", first, second, mode)


def correlate(a: QArrayLike, v: QArrayLike, mode: str = "valid") -> QArray:
    first, second = operands(a, v, fours_fit=False)
    return _sliding("correlate", first, second.conj(), mode)


def matmul(A: QArrayLike, B: QArrayLike) -> QArray:
    # The operators see that a factor is real, which halves the work.
    if isinstance(B, QArray) and (type(A) is np.ndarray or is_on_gpu(A)):
        return B.__rmatmul__(A)
    if isinstance(A, QArray) and (type(B) is np.ndarray or is_on_gpu(B)):
        return A @ B
    a, b = operands(A, B, fours_fit=False)
    return a @ b


def inner(A: QArrayLike, B: QArrayLike) -> QArray:
    a, b = operands(A, B)
    return tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b


def _along_last(subscripts: str, a: QArray, b: QArray, axis_of_b: int) -> QArray:
    if a.shape[-1:] != b.shape[axis_of_b:][:1] or not a.ndim:
        raise ValueError(f"cannot multiply shapes {a.shape} and {b.shape}")
    return einsum(subscripts, a, b)


def _adjoint_times(a: QArray, B: QArray) -> QArray:
    """For vectors and matrices of one batch shape. The product conjugates as it reads."""
    backend, batch = a._backend, a.shape[:-1]
    with backend.activate():
        left, right = (as_stack(backend, t, batch) for t in (a.components[..., None], B.components))
        return wrap(backend.mul(H(left), right).reshape(4, *batch, B.shape[-1]), backend)


def vecdot(A: QArrayLike, B: QArrayLike, axis: int = -1, keepdims: bool = False) -> QArray:
    a, b = (q if axis == -1 else moveaxis(q, axis, -1) for q in operands(A, B))
    if a.ndim and a.shape == b.shape:
        result = _adjoint_times(a, b[..., None])[..., 0]
    else:
        result = _along_last("...i,...i", a.conj(), b, -1)
    return expand_dims(result, axis) if keepdims else result


def matvec(A: QArrayLike, x: QArrayLike) -> QArray:
    a, b = operands(A, x, fours_fit=False)
    return _along_last("...ij,...j->...i", a, b, -1)


def vecmat(x: QArrayLike, A: QArrayLike) -> QArray:
    a, b = operands(x, A, fours_fit=False)
    if a.ndim and a.shape == b.shape[:-1]:
        return _adjoint_times(a, b)
    return _along_last("...i,...ij->...j", a.conj(), b, -2)


def outer_form(ours: NumpyFunction) -> NumpyFunction:
    """``ufunc.outer``."""

    def function(A: Any, B: QArrayLike) -> Any:
        spread = np.reshape(A, (*np.shape(A), *[1] * np.ndim(B)))
        return ours(spread, B)

    return function
