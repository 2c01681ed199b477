"""The quaternion QR algorithm of Bunse-Gerstner, Byers and Mehrmann (1989).

A quaternion shift does not commute with the matrix, but the real quadratic that it is a root of
does. That cannot tell two similar eigenvalues apart. So a block of two rows, or one that stalls, is
split with an eigenvector that LAPACK finds in its representation.
"""

import math

import numpy as np

from ..._backend import ComplexArray, H, HostArray, I, NumpyBackend, Stack, Sum
from ..._backend.complex_form import embed, from_columns
from ..._core.result import ConvergenceError, Info

_EPS = float(np.finfo(float).eps)
_PATIENCE = 10  # sweeps without a deflation, before an exceptional shift
_MOST_SWEEPS = 45  # without one, before an eigenvalue is split off directly


def schur_form(
    backend: NumpyBackend, A: Stack, levels: HostArray, *, vectors: bool = True
) -> tuple[Stack, Stack]:
    """``T`` and ``Z`` for a `Similarity`. Without `vectors`, only the diagonal holds."""
    T, Z = backend.hessenberg(A)
    Z = Z if vectors else Z[:, :, :0]
    for member in range(A.shape[1]):
        _triangularise(
            backend, T[:, member : member + 1], Z[:, member : member + 1], levels[member]
        )
    backend.copy_triangle(T, T, lower=False)
    if vectors:  # a Newton step removes the rounding that some n² reflections leave in ZᴴZ
        Z = backend.mul(Z, backend.mul(-0.5 * H(Z), Z, 0.5 * I, hermitian=True), Z)
    return _standardised(backend, T, Z)


def _triangularise(backend: NumpyBackend, T: Stack, Z: Stack, levels: HostArray) -> None:
    n = T.shape[2]
    diagonal, below = T[:, 0].diagonal(0, 1, 2), T[:, 0].diagonal(-1, 1, 2)
    last, sweeps = n, 0
    while last > 1:
        # An entry is negligible beside its neighbours or, once that stalls, beside its block.
        floor = _EPS * levels[last - 1] * max(_EPS, min(2 ** (sweeps // 5) - 1, math.sqrt(n)))
        sizes, gaps = backend.modulus(diagonal[:, :last]), backend.modulus(below[:, : last - 1])
        splits = (gaps <= _EPS * (sizes[1:] + sizes[:-1]) + floor).nonzero()[0]
        first = int(splits[-1]) + 1 if len(splits) else 0
        if first:
            T[:, 0, first, first - 1] = 0
        if last - first == 1:
            last, sweeps = first, 0
            continue
        if last - first == 2 or sweeps == _MOST_SWEEPS:
            _split_off(backend, T, Z, slice(first, last))
            last, sweeps = (first if last - first == 2 else last), 0
            continue
        sweeps += 1
        shift = _shift(T[:, 0, last - 2 : last, last - 2 : last])
        if sweeps % _PATIENCE == 0:
            shift += gaps[-2:].sum() * np.exp(1j * sweeps)
        shifted = Sum(((1.0, T[:, :, first : first + 3, first : first + 3]),), -shift.real)
        polynomial = backend.product(shifted, shifted, Sum((), shift.imag**2))
        backend.francis_sweep(T, Z, first, last, polynomial[..., :1])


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


def _split_off(backend: NumpyBackend, T: Stack, Z: Stack, lines: slice) -> None:
    """Reflect an eigenvector of a diagonal block into its first coordinate."""
    from scipy.linalg.lapack import zgees

    block = T[:, :, lines, lines]
    size = block.shape[2]
    *_, vectors, _, status = zgees(lambda _: 0, embed(backend, block)[0])
    if status:
        message = "the QR iteration for the eigenvalues did not converge"
        raise ConvergenceError(message, None, Info(method="francis", converged=False))
    q = from_columns(backend, vectors[None, :, :1])
    v, tau = np.empty_like(q), np.empty((4, 1, 1, 1))
    backend.householder_panel(q, v, tau)
    G = backend.minus_product(I, backend.hamilton(v, tau), H(v))
    if size > 3:  # what remains must be a Hessenberg matrix again
        rest = backend.mul(H(G[..., 1:]), backend.mul(block, G[..., 1:]))
        G[..., 1:] = backend.mul(G[..., 1:], backend.hessenberg(rest)[1])
    T[:, :, lines, lines.start :] = backend.mul(H(G), T[:, :, lines, lines.start :])
    for columns in (T[:, :, : lines.stop, lines], Z[..., lines]):
        columns[...] = backend.mul(columns, G)
    block[...] = np.triu(block, -1)
    block[:, :, 1, 0] = 0


def _standardised(backend: NumpyBackend, T: Stack, Z: Stack) -> tuple[Stack, Stack]:
    """Turn each diagonal entry into the similar complex number of the upper half-plane."""
    diagonal = T.diagonal(0, 2, 3)
    peak = np.maximum(abs(diagonal[1:]).max(axis=0), np.finfo(float).tiny)
    x, y, z = diagonal[1:] / peak
    length, zero = np.sqrt(x * x + y * y + z * z), np.zeros_like(x)
    # Half-way rotations from i or from −i, whichever is nearer, to the vector part.
    turn = np.where(x >= 0, [length + x + (length == 0), zero, -z, y], [-z, y, length - x, zero])
    turn /= backend.modulus(turn)
    standard = diagonal[0], length * peak, zero, zero
    T = backend.hamilton(backend.hamilton(backend.conjugate(turn)[..., None], T), turn[:, :, None])
    np.einsum("cbii->cbi", T)[...] = standard
    return T, backend.hamilton(Z, turn[:, :, None])
