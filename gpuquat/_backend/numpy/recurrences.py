"""Eigenvectors and square roots of triangular stacks, one superdiagonal at a time.

The diagonal is complex, and a quaternion is two complex numbers, ``x = p + q·j``. So the equation
``α·x + x·β = r`` for one entry is ``(α + β)·p = r₁`` and ``(α + β̄)·q = r₂``.
"""

import numpy as np

from ..arrays import ComplexArray, HostArray, Stack
from ..complex_form import complex_diagonal
from ..protocol import Backend

_EPS = float(np.finfo(float).eps)


def _entries(
    alpha: ComplexArray,
    beta: ComplexArray,
    r: HostArray,
    noise: HostArray,
    near: HostArray,
    least: HostArray | float = 0.0,
) -> HostArray:
    """Solve ``α·x + x·β = r``, with no divisor below `least`.

    A repeated eigenvalue gives 0/0 but for rounding. Where the divisor is within `near` of zero and
    the rest is `noise`, any value will do, and zero keeps the result well-conditioned.
    """
    divisors, parts = np.array([alpha + beta, alpha + beta.conj()]), r[::2] + 1j * r[1::2]
    sizes = abs(divisors)
    is_free = (sizes <= near) & (abs(parts) <= noise)
    parts[is_free] = 0
    parts /= np.where(sizes > least, divisors, least + is_free)
    return np.array([parts[0].real, parts[0].imag, parts[1].real, parts[1].imag])


def _near(block_norms: HostArray, distance: int) -> HostArray:
    near: HostArray = _EPS**0.5 * np.maximum(block_norms[:, distance:], block_norms[:, :-distance])
    return near


def _place(X: Stack, distance: int, entries: HostArray) -> None:
    n = X.shape[2]
    np.einsum("cbii->cbi", X[:, :, : n - distance, distance:])[...] = entries


def _band(X: Stack, distance: int, rows: int, columns: int) -> Stack:
    """For each entry on a superdiagonal, the run of entries that its inner sum takes from X.

    With ``(0, 1)`` that is ``X[i, i+1 : i+distance+1]``, and with ``(1, distance)`` it is
    ``X[i+1 : i+distance+1, i+distance]``.
    """
    plane, member, down, across = X.strides
    shape = (*X.shape[:2], X.shape[2] - distance, distance)
    strides = (plane, member, down + across, down if rows else across)
    return np.lib.stride_tricks.as_strided(
        X[:, :, rows:, columns:], shape, strides, writeable=False
    )


def _inner_sums(backend: Backend, left: Stack, right: Stack, distance: int) -> HostArray:
    """``Σ left[i, k]·right[k, j]`` over ``i < k ≤ j``, for each ``j = i + distance``."""
    products = backend.hamilton(_band(left, distance, 0, 1), _band(right, distance, 1, distance))
    return backend.sum(products, (3,))[..., 0]


def eigenvectors(backend: Backend, T: Stack, block_norms: HostArray) -> Stack:
    n, values = T.shape[2], complex_diagonal(T)
    norms = np.maximum(backend.norms(T), 1e-100)[:, None]
    X, lengths = np.zeros(T.shape, float).swapaxes(2, 3), np.ones(values.shape, float)
    X[0] = np.eye(n)
    for distance in range(1, n):
        rest = -_inner_sums(backend, T, X, distance)
        noise = 8 * _EPS * norms * lengths[:, distance:]
        alpha, beta = values[:, :-distance], -values[:, distance:]
        near = _near(block_norms, distance) + 1e-180
        found = _entries(alpha, beta, rest, noise, near, _EPS * near)
        _place(X, distance, found)
        lengths[:, distance:] = np.maximum(lengths[:, distance:], abs(found).max(axis=0))
        if lengths.max() > 1e100:  # a defective matrix multiplies them by 1/eps at each step
            X /= lengths[:, None]
            lengths[...] = 1
    return X / backend.euclidean_norm(X, (0, 2))


def square_root(backend: Backend, T: Stack, block_norms: HostArray) -> Stack:
    roots, norms = np.sqrt(complex_diagonal(T)), np.maximum(backend.norms(T), 1e-100)[:, None]
    U = np.zeros(T.shape, float)
    for distance in range(1, T.shape[2]):
        rest = T.diagonal(distance, 2, 3) - _inner_sums(backend, U, U, distance)
        alpha, beta = roots[:, :-distance], roots[:, distance:]
        near = _near(block_norms, distance) ** 0.5
        _place(U, distance, _entries(alpha, beta, rest, 8 * _EPS * norms, near))
    _place(U[:2], 0, np.array([roots.real, roots.imag]))
    return U
