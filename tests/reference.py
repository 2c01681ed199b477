"""Independent answers: NumPy on the complex representation, with none of the library's code."""

import numpy as np

import gpuquat as gq


def embed(A):
    w, x, y, z = np.moveaxis(A.to_numpy().astype(float), -1, 0)
    return np.block([[w + 1j * x, y + 1j * z], [-y + 1j * z, w - 1j * x]])


def extract(Z, device="cpu", dtype=None):
    m, n = Z.shape[-2] // 2, Z.shape[-1] // 2
    first, second = Z[..., :m, :n], Z[..., :m, n:]
    parts = np.stack([first.real, first.imag, second.real, second.imag])
    return frozen(gq.asarray(parts, axis=0, dtype=dtype, device=device))


def frozen(A):
    """Make any write to an input an error."""
    if A.device == "cpu":
        A.components.flags.writeable = False
    return A


def adjoint(Z):
    return Z.conj().swapaxes(-1, -2)


def unitary(rows, columns, rng):
    """The representation of random orthonormal columns: a polar factor keeps the structure."""
    u, _, vh = np.linalg.svd(embed(gq.random.normal((rows, columns), rng)), full_matrices=False)
    Q = embed(extract(u @ vh))
    return Q @ (1.5 * np.eye(2 * columns) - 0.5 * adjoint(Q) @ Q)


def with_spectrum(m, n, values, rng=0, device="cpu", dtype=None, cutoff=0.0):
    """``U·diag(values)·Vᴴ`` and the representation of its pseudoinverse."""
    rng = np.random.default_rng(rng)
    U, V = unitary(m, len(values), rng), unitary(n, len(values), rng)
    doubled = np.tile(np.asarray(values, float), 2)
    kept = doubled > cutoff
    inverse = (V[:, kept] / doubled[kept]) @ adjoint(U[:, kept])
    return extract((U * doubled) @ adjoint(V), device, dtype), inverse


def distance(A, expected):
    """Relative Frobenius distance from a QArray to a representation."""
    got = embed(A)
    assert got.shape == expected.shape
    scale = abs(expected).max(initial=0) or 1
    return np.linalg.norm((got - expected) / scale) / max(np.linalg.norm(expected / scale), 1)


def assert_contract(X, expected, kappa):
    assert distance(X, expected) <= 100 * kappa * np.finfo(X.dtype).eps


def assert_close(A, expected, like, eps=200):
    """Values within a multiple of eps, with the dtype and device of `like`."""
    assert (A.dtype, A.device) == (like.dtype, like.device)
    assert distance(A, expected) <= eps * np.finfo(A.dtype).eps


def host(array):
    return array.get() if hasattr(array, "get") else np.asarray(array)
