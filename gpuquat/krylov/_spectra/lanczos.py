"""Block Lanczos with thick restarts.

A block of b vectors finds each eigenvalue up to b times, where a single vector would find it once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._backend import Backend, H, HostArray, Stack, cpu, to_host
from ..._core.array import QArray, wrap
from ..._core.creation import eye
from ...linalg import eigh, qr
from .orthonormal import InnerProduct

# For ascending values, their indices with the most wanted first.
RANKINGS: dict[str, Callable[[HostArray], HostArray]] = {
    "LM": lambda values: np.argsort(-abs(values), kind="stable"),
    "LA": lambda values: np.arange(len(values))[::-1],
    "SA": lambda values: np.arange(len(values)),
    "BE": lambda values: np.argsort(-abs(np.arange(len(values)) - len(values) / 2 + 0.75)),
}


class Target(NamedTuple):
    """A map that is Hermitian in the inner product, and the end of its spectrum that is wanted."""

    apply: Callable[[QArray], QArray]
    which: str
    # For values of these moduli, a residual that is no use to go below.
    noise: Callable[[HostArray], HostArray]
    is_inverse: bool = False


class Pairs(NamedTuple):
    """With the most wanted first."""

    values: HostArray
    vectors: QArray
    is_hidden: HostArray  # in the rounding of the larger values, until those are deflated


def basis_size(count: int, width: int) -> int:
    return 2 * count + 12 * width


def _hidden(
    target: Target, moduli: HostArray, wanted: HostArray, eps: float, rtol: float
) -> HostArray:
    """Which wanted values would gain from a deflation of the other wanted ones."""
    rounding, own = eps * moduli.max(), moduli[wanted]
    is_hidden: HostArray = (rounding > rtol**0.6 * own) & (rounding > 10 * target.noise(own))
    if is_hidden.any():
        remaining = np.delete(moduli, wanted[~is_hidden]).max()
        is_hidden &= target.which != "BE" and remaining < moduli.max() / 100
    return is_hidden


def dense_pairs(
    target: Target, inner: InnerProduct, known: QArray, count: int, rtol: float
) -> Pairs:
    """As `lanczos`, for a space so small that all of it can be the basis."""
    n, skipped = known.shape
    basis = eye(n, n, known.dtype, known.device)
    if skipped:
        basis = qr(inner.times_mass(known), "complete").Q[:, skipped:]
    if inner.mass is not None:
        basis = inner.orthonormal_columns(basis, known, np.random.default_rng(0))
    small = inner.times_mass(basis).H @ target.apply(basis)
    w, S = eigh(small / 2 + small.H / 2)
    values, eps = to_host(w).astype(float), float(np.finfo(known.dtype).eps)
    wanted = RANKINGS[target.which](values)[:count]
    is_hidden = _hidden(target, abs(values), wanted, eps, rtol)
    return Pairs(values[wanted], basis @ S[:, wanted.tolist()], is_hidden)


def lanczos(
    target: Target,
    inner: InnerProduct,
    known: QArray,
    start: QArray,
    count: int,
    rtol: float,
    goes_on: Callable[[float], bool],
) -> Pairs:
    """The `count` most wanted pairs that are orthogonal to the `known` columns.

    The dimension is well above `basis_size`. After each step, `goes_on` is told how far the worst
    residual is above its limit, and may end the run.
    """
    backend, (n, width), skipped = start._backend, start.shape, known.shape[1]
    room, eps = basis_size(count, width), float(np.finfo(start.dtype).eps)
    rng = np.random.default_rng(skipped)
    # The basis is kept as the rows of its adjoint, which the products read without a copy.
    rows = backend.xp.empty((4, 1, skipped + room + width, n), dtype=start.dtype)
    rows[:, 0, :skipped], U = known.H.components, rows[:, :, skipped:]
    first = backend.adjoint(start.components[:, None])
    U[:, :, :width] = inner.orthonormal_rows(first, rows[:, :, :skipped], rng)
    T, size, coupled = np.zeros((4, 1, room, room), float), width, 0
    while True:
        last = slice(size - width, size)
        image = target.apply(wrap(backend.adjoint(U[:, 0, last]), backend)).components[:, None]
        W = backend.adjoint(image)
        if skipped:
            inner.project(W, rows[:, :, :skipped])
        T[:, :, coupled:size, last] = backend.to_host(inner.project(W, U[:, :, coupled:size]))
        if not np.isfinite(T[..., last]).all():
            raise ValueError("the operator gave NaN or infinity")
        Q = inner.orthonormal_rows(W, rows[:, :, : skipped + size], rng)
        U[:, :, size : size + width] = Q
        below = backend.to_host(inner.overlap(Q, W)).astype(float)

        values, S = _ritz_pairs(T[:, :, :size, :size])
        rests, order = cpu().mul(below, S[:, :, last]), RANKINGS[target.which](values)
        residuals, moduli = cpu().euclidean_norm(rests, (0, 2)).ravel(), abs(values)
        wanted, rivals = order[:count], _rivals(target.which, order[count:])
        is_hidden = _hidden(target, moduli, wanted, eps, rtol)
        settled = wanted[~is_hidden]
        limits = np.maximum(np.maximum(rtol * moduli, target.noise(moduli)), eps * moduli.max())
        limits[rivals] = np.maximum(limits[rivals], moduli[settled].min() - moduli[rivals])
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.where(residuals > 0, residuals / limits, 0)[[*settled, *rivals]].max()
        excess = float(excess) if size >= count else math.inf
        if (not goes_on(excess) or excess <= 1) and size >= count:
            break
        coupled = last.start
        if size + width > room:
            others = [j for j in order[count:] if j not in rivals]
            kept = [*wanted, *rivals, *others][: count + (room - count) // 3]
            U[:, :, : len(kept)] = _combined(backend, S[..., kept], U)
            size, coupled, T[...] = len(kept), 0, 0
            U[:, :, size : size + width], T[0, 0, :size, :size] = Q, np.diag(values[kept])
        size += width
    S = S[..., wanted]
    if target.is_inverse:  # One more step is free, and takes out what the matrix would magnify.
        divisors = np.where(is_hidden | (values[wanted] == 0), np.inf, values[wanted])
        S = np.concatenate([S, rests[..., wanted] / divisors], axis=2)
    vectors = wrap(backend.adjoint(_combined(backend, S, U))[:, 0], backend)
    return Pairs(values[wanted], vectors, is_hidden)


def _rivals(which: str, unwanted: HostArray) -> list[int]:
    """By magnitude, a value at the other end may yet overtake the wanted ones."""
    is_open = which == "LM" and len(unwanted)
    return sorted({int(unwanted.min()), int(unwanted.max())}) if is_open else []


def _combined(backend: Backend, S: Stack, U: Stack) -> Stack:
    """``Sᴴ·U``, for coefficients on the host."""
    on_device = backend.xp.asarray(np.ascontiguousarray(S, U.dtype))
    return backend.mul(H(on_device), U[:, :, : S.shape[2]])


def _ritz_pairs(upper: Stack) -> tuple[HostArray, Stack]:
    above = np.triu(upper, 1)
    whole = above + cpu().adjoint(above)
    np.fill_diagonal(whole[0, 0], upper[0, 0].diagonal())
    values, vectors = eigh(wrap(whole))
    return values[0], vectors.components
