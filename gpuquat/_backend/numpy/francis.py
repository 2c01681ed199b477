"""The reference sweeps of the quaternion QR algorithm (Bunse-Gerstner, Byers and Mehrmann, 1989).

A quaternion shift does not commute with the matrix, but the real quadratic that it is a root of
does. That cannot tell two similar eigenvalues apart, so a block may stall.
"""

import math

import numpy as np

from ..arrays import ComplexArray, HostArray, Stack
from ..hamilton import CONJUGATE, TABLE
from ..protocol import Backend
from ..sums import Sum

_EPS = float(np.finfo(float).eps)
_PATIENCE = 10  # sweeps without a deflation, before an exceptional shift


def iterate(
    backend: Backend, T: Stack, Z: Stack, block_norms: HostArray, most_sweeps: int
) -> tuple[int, int]:
    """`qr_iteration` for a stack of one member. Every block of two rows stalls."""
    n = T.shape[2]
    diagonal, below = T[:, 0].diagonal(0, 1, 2), T[:, 0].diagonal(-1, 1, 2)
    last, sweeps = n, 0
    while last > 1:
        # An entry is negligible beside its neighbours or, once that stalls, beside its block.
        floor = _EPS * block_norms[last - 1] * max(_EPS, min(2 ** (sweeps // 5) - 1, math.sqrt(n)))
        sizes, gaps = backend.modulus(diagonal[:, :last]), backend.modulus(below[:, : last - 1])
        splits = (gaps <= _EPS * (sizes[1:] + sizes[:-1]) + floor).nonzero()[0]
        first = int(splits[-1]) + 1 if len(splits) else 0
        if first:
            T[:, 0, first, first - 1] = 0
        if last - first == 1:
            last, sweeps = first, 0
            continue
        if last - first == 2 or sweeps == most_sweeps:
            return first, last
        sweeps += 1
        shift = _shift(T[:, 0, last - 2 : last, last - 2 : last])
        if sweeps % _PATIENCE == 0:
            shift += gaps[-2:].sum() * np.exp(1j * sweeps)
        shifted = Sum(((1.0, T[:, :, first : first + 3, first : first + 3]),), -shift.real)
        polynomial = backend.product(shifted, shifted, Sum((), shift.imag**2))
        _sweep(T, Z, first, last, polynomial[..., :1])
    _standardise(backend, T, Z)
    return 0, 0


def _represented(pair: Stack) -> ComplexArray:
    """The complex representation of a 2×2 block, in far less time than array operations take."""
    w, x, y, z = pair.reshape(4, 4).tolist()
    a, b = list(map(complex, w, x)), list(map(complex, y, z))
    c, d = [-entry.conjugate() for entry in b], [entry.conjugate() for entry in a]
    return np.array([a[:2] + b[:2], a[2:] + b[2:], c[:2] + d[:2], c[2:] + d[2:]])


def _shift(pair: Stack) -> complex:
    """Wilkinson's: the eigenvalue of the last two rows that is nearest to their last entry."""
    from scipy.linalg.lapack import zgeev

    w, *vector = pair[:, 1, 1].tolist()
    corner = complex(w, math.hypot(*vector))
    values: list[complex] = zgeev(_represented(pair), compute_vl=0, compute_vr=0)[0].tolist()
    return min(values, key=lambda value: abs(value - corner))


def _sweep(h: Stack, z: Stack, first: int, last: int, start: Stack) -> None:
    """Chase a bulge from `start`, the first column of the shift polynomial."""
    for k in range(first, last - 1):
        lines = slice(k, min(k + 3, last))
        unitary = _reflector_for(start[:, 0, :, 0] if k == first else h[:, 0, lines, k - 1])
        size = 4 * unitary.shape[1]
        rows = h[:, 0, lines, max(k - 1, first) : last]
        from_left = np.einsum("cpq,prs->crqs", TABLE, unitary).reshape(size, size)
        rows[...] = (from_left @ rows.reshape(size, -1)).reshape(rows.shape)
        if k > first:
            rows[:, 1:, 0] = 0
        from_right = np.einsum("cpq,qrs->cspr", TABLE, unitary).reshape(size, size)
        for block in (h[:, 0, first : min(k + 4, last), lines], z[:, 0, :, lines]):
            transposed = block.swapaxes(1, 2)
            transposed[...] = (from_right @ transposed.reshape(size, len(block[0]))).reshape(
                transposed.shape
            )


def _reflector_for(x: HostArray) -> HostArray:
    """A Hermitian unitary matrix that leaves only the first of a few entries ``(4, count)``."""
    unitary, max_abs = np.zeros((4, x.shape[1], x.shape[1]), float), abs(x).max()
    unitary[0] = np.eye(x.shape[1])
    if max_abs < np.finfo(x.dtype).tiny:
        return unitary
    v = x / max_abs
    head, length = np.linalg.norm(v[:, 0]), np.linalg.norm(v)
    v[:, 0] += length * (v[:, 0] / head if head > 1e-17 else np.eye(4)[0])
    outer: HostArray = np.einsum("cpq,pr,qs->crs", TABLE * CONJUGATE, v, v)
    return unitary - outer * float(2 / (v * v).sum())


def _standardise(backend: Backend, T: Stack, Z: Stack) -> None:
    """Replace each diagonal entry by the similar complex number of the upper half-plane."""
    diagonal = T.diagonal(0, 2, 3)
    max_abs = np.maximum(abs(diagonal[1:]).max(axis=0), np.finfo(float).tiny)
    x, y, z = diagonal[1:] / max_abs
    length, zero = np.sqrt(x * x + y * y + z * z), np.zeros_like(x)
    # Half-way rotations from i or from −i, whichever is nearer, to the vector part.
    turn = np.where(x >= 0, [length + x + (length == 0), zero, -z, y], [-z, y, length - x, zero])
    turn /= backend.modulus(turn)
    np.einsum("cbii->cbi", T)[1:] = length * max_abs, zero, zero
    Z[...] = backend.hamilton(Z, turn[:, :, None])
