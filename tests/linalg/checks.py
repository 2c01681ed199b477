"""What each factorization must satisfy."""

import numpy as np

import gpuquat as gq
from gpuquat import linalg
from tests.reference import adjoint, assert_close, embed, extract, frozen, host, unitary


def sample(shape, device="cpu", dtype=None, seed=0):
    return frozen(gq.random.normal(shape, seed, dtype, device))


def assert_orthonormal(Q):
    q = embed(Q)
    # A plain product of n equal entries rounds by up to n·eps itself. That of `head` is exact.
    head = np.round(q * 2**20) / 2**20
    tail = q - head
    error = (adjoint(head) @ head - np.eye(q.shape[-1])) + adjoint(head) @ tail + adjoint(tail) @ q
    assert abs(error).max(initial=0) < 50 * np.finfo(Q.dtype).eps


def assert_upper(R):
    assert not np.tril(host(abs(R)), -1).any()


def check_lu(A):
    P, L, U = linalg.lu(A)
    # Elimination's backward error is proportional to |L|·|U|, not to A.
    lower, upper = host(abs(L)), host(abs(U))
    error = (
        abs(
            host(P) @ (embed(L) @ embed(U))[..., : A.shape[-2], :] - embed(A)[..., : A.shape[-2], :]
        )
        .sum(-1)
        .max(-1, initial=0)
    )
    assert (error <= 4 * np.finfo(A.dtype).eps * (lower @ upper).sum(-1).max(-1, initial=0)).all()
    assert (L.dtype, U.dtype, U.device) == (A.dtype, A.dtype, A.device)
    assert_upper(U)
    assert_upper(L.T)
    assert host(abs(L)).max(initial=0) <= 1 + 1e-5
    assert host(L.diagonal() == 1).all()


def check_qr(A):
    for mode in ("complete", "reduced"):
        Q, R = linalg.qr(A, mode)
        assert Q.shape[-1] == (A.shape[-2] if mode == "complete" else min(A.shape[-2:]))
        assert_close(Q @ R, embed(A), A, eps=50)
        assert_orthonormal(Q)
        assert_upper(R)
        np.testing.assert_array_equal(host(R.diagonal().w), host(abs(R.diagonal())))
    assert gq.allclose(linalg.qr(A, "r"), R)


def check_svd(A):
    size, eps = min(A.shape[-2:]), np.finfo(A.dtype).eps
    expected = np.linalg.svd(embed(A), compute_uv=False)[..., ::2]
    for full in (True, False):
        U, S, Vh = linalg.svd(A, full)
        assert (U.shape[-1], Vh.shape[-2]) == (A.shape[-2:] if full else (size, size))
        assert_close((U[..., :size] * S[..., None, :]) @ Vh[..., :size, :], embed(A), A)
        assert_orthonormal(U)
        assert_orthonormal(Vh.H)
    for values in (S, linalg.svdvals(A)):
        assert values.dtype == A.dtype
        np.testing.assert_allclose(host(values), expected, atol=50 * eps * expected.max(initial=0))


def check_eigh(A):
    values, V = linalg.eigh(A)
    assert_close((V * values[..., None, :]) @ V.H, embed(A), A)
    assert_orthonormal(V)
    expected = np.linalg.eigvalsh(embed(A))[..., ::2]
    for found in (values, linalg.eigvalsh(A)):
        np.testing.assert_allclose(
            host(found), expected, atol=50 * np.finfo(A.dtype).eps * abs(expected).max(initial=0)
        )


def spectra(n):
    steps = np.arange(n)
    return {
        "spread": np.linspace(1, 0.1, n),
        "graded": np.geomspace(1, 1e-25, n),
        "clustered": 1 - 1e-14 * steps,
        "repeated": 1 / (1 + 3 * steps // n),
        "one large": np.where(steps, 1e-9, 1),
        "half zero": 1.0 * (2 * steps < n),
        "zero": 0.0 * steps,
    }


def check_spectrum(m, n, values, scale, device, dtype, batch=(), dropped=0):
    """As in LAPACK's tests, each error is a small multiple of n·eps."""
    rng, size = np.random.default_rng(0), min(m, n)
    allowed = (10 + dropped + 2 * max(m, n)) * np.finfo(dtype).eps

    def check(A, a, known, found, left, right):
        for result in found:
            assert (result.dtype, result.shape) == (A.dtype, (*batch, size))
            assert abs(host(result) / scale - known).max() <= allowed
        u, vh = embed(left), embed(right)
        middle = np.tile(host(found[0]) / scale, 2)[..., None, :]
        for residual in (
            (u * middle) @ vh - a,
            adjoint(u) @ u - np.eye(2 * size),
            vh @ adjoint(vh) - np.eye(2 * size),
        ):
            assert np.linalg.norm(residual, 2, (-2, -1)).max() <= allowed

    def operand(a):
        return extract(np.broadcast_to(a * scale, (*batch, *a.shape)), device, dtype)

    u = unitary(m, size, rng)
    a = (u * np.tile(values, 2)) @ adjoint(unitary(n, size, rng))
    A = operand(a)
    U, S, Vh = linalg.svd(A, full_matrices=False)
    check(A, a, values, [S, linalg.svdvals(A)], U, Vh)
    if m == n:
        signed = values * (-1) ** np.arange(n)
        a = (u * np.tile(signed, 2)) @ adjoint(u)
        A = operand(a)
        w, V = linalg.eigh(A)
        check(A, a, np.sort(signed), [w, linalg.eigvalsh(A)], V, V.H)


def check_schur(A):
    T, Z = linalg.schur(A)
    assert_close(Z @ T @ Z.H, embed(A), A, eps=20 + 4 * A.shape[-1])
    assert_orthonormal(Z)
    assert_upper(T)
    _, i, j, k = T.diagonal().to_numpy(axis=0)
    assert (i >= 0).all()
    assert not np.any([j, k])
