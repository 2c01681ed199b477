"""The kernels of the eigensolvers, at each level."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import gpuquat as gq
from gpuquat._backend import H, HostBackend, Task
from tests.reference import embed

EPS = np.finfo(float).eps


def bands(n):
    rng, steps = np.random.default_rng(n), np.arange(n, dtype=float)
    noise = rng.normal(size=(2, n))
    glued = np.where(steps % 21 == 20, 1e-9, 1)
    pairs = {
        "random": noise,
        "Toeplitz": (2 + 0 * steps, 0 * steps - 1),
        "Clement": (0 * steps, np.sqrt((steps + 1) * (n - 1 - steps))),
        "Wilkinson": (abs(steps - n // 2), 1 + 0 * steps),
        "glued": (abs(steps % 21 - 10), glued),
        "graded": noise * 0.1 ** (steps * 300 / n),
        "wild": noise * 10 ** rng.uniform(-20, 0, (2, n)),
        "a cluster": (1 + 1e-13 * noise[0], 1e-14 * noise[1]),
        "with zeros": noise * (rng.random((2, n)) < 0.6),
        "diagonal": (noise[0].round(), 0 * steps),
        "zero": 0 * noise,
    }
    return {name: (d, e[:-1]) for name, (d, e) in pairs.items()}


@pytest.mark.parametrize("n", [1, 2, 3, 4, 9, 26, 63, 300])
@pytest.mark.parametrize("hermitian", [True, False])
def test_divide_and_conquer(native, n, hermitian, monkeypatch):
    monkeypatch.setattr(HostBackend, "band_vectors", None)  # so that LAPACK cannot step in
    for name, (d, e) in bands(n).items():
        matrix = np.diag(d) + np.diag(e, 1) + hermitian * np.diag(e, -1)
        found = native.band_vectors(d, e, hermitian=hermitian)
        u, values, v = (found[1], *found) if hermitian else found
        expected = np.linalg.svdvals(matrix)
        if hermitian:  # by bisection, since LAPACK's QR iteration may itself be off by 30 eps
            expected = scipy.linalg.eigvalsh_tridiagonal(d, e, lapack_driver="stebz")
        size = abs(expected).max()
        assert abs(values - expected).max() <= 30 * EPS * size, name
        assert abs(u * values @ v.T - matrix).max() <= 30 * EPS * size, name
        assert max(abs(q.T @ q - np.eye(n)).max() for q in (u, v)) <= 30 * EPS, name
        assert (np.diff(values if hermitian else -values) >= 0).all(), name


@pytest.mark.parametrize(
    ("batch", "n"), [(1, 1), (1, 2), (1, 11), (2, 41), (19, 2), (19, 3), (9, 7)]
)
@pytest.mark.parametrize("parts", [1, 2, 4], ids=["real", "complex", "quaternion"])
def test_the_qr_iteration_finds_a_planted_spectrum_by_itself(native, batch, n, parts):
    rng = np.random.default_rng(n)
    T = np.triu(rng.normal(size=(4, batch, n, n)), 1) / n
    values = rng.normal(size=(batch, n)) + 1j * rng.uniform(0, 2, (batch, n)) * (parts > 1)
    values.real += 3 * np.arange(n)
    np.einsum("cbii->cbi", T)[:2] = values.real, values.imag
    mixing = rng.normal(size=T.shape)
    T[parts:] = mixing[parts:] = 0
    Q = gq.linalg.qr(gq.from_components(*mixing)).Q.components
    A = native.mul(native.mul(Q, T), H(Q))
    h, z = native.hessenberg(A)
    assert not native.qr_iteration(h, z, np.ones((batch, n)), 45).any()
    diagonal = h.diagonal(0, 2, 3)
    assert not diagonal[2:].any()
    for found, planted in zip(diagonal[0] + 1j * diagonal[1], values, strict=True):
        gaps = abs(found[:, None] - planted)
        assert gaps[linear_sum_assignment(gaps)].max() < 300 * n * EPS
    lower = np.tril(native.mul(H(z), native.mul(A, z)))
    np.einsum("cbii->cbi", lower)[...] -= diagonal
    assert abs(lower).max() < 300 * n * EPS


def test_a_member_that_stalls_is_reported_and_spoils_no_other(native):
    h = np.triu(np.random.default_rng(0).normal(size=(4, 17, 5, 5)))
    h[0, 3, [2, 3], [1, 2]] = 1
    stalled = native.qr_iteration(h, h[:, :, :0], np.ones((17, 5)), 0)
    assert stalled.tolist() == [[1, 4] if member == 3 else [0, 0] for member in range(17)]


@pytest.mark.parametrize(("batch", "n"), [(1, 1), (1, 19), (17, 4)])
def test_recurrences(native, batch, n):
    T = np.triu(np.random.default_rng(0).normal(size=(4, batch, n, n))) / 4
    diagonal = np.einsum("cbii->cbi", T)
    diagonal[0] += np.arange(n) - 2
    diagonal[1], diagonal[2:] = abs(diagonal[1]) + 0.5, 0
    levels, matrix = np.ones((batch, n)), gq.from_components(*T)
    root = gq.from_components(*native.triangular_root(T, levels))
    np.testing.assert_allclose(embed(root), [*map(scipy.linalg.sqrtm, embed(matrix))], atol=1e-12)
    X = gq.from_components(*native.triangular_eigenvectors(T, levels))
    assert abs(matrix @ X - X * gq.from_components(*diagonal)[:, None]).max() < 1e-14
    np.testing.assert_allclose((abs(X) ** 2).sum(axis=1), 1)


@pytest.mark.parametrize(("batch", "n"), [(1, 1), (1, 13), (19, 3)])
def test_small_exponentials(native, batch, n):
    sizes = np.geomspace(20, 1e-3, batch)[:, None, None] / n**0.5
    A = gq.random.normal((batch, n, n), 0) * sizes / 2
    result = native.small_matrix(Task.EXPONENTIAL, A.components)
    X, is_done = result.X, result.all_ok
    expected = scipy.linalg.expm(embed(A))
    errors = np.linalg.norm(embed(gq.from_components(*X)) - expected, axis=(1, 2))
    assert is_done
    assert (errors < 200 * EPS * np.linalg.norm(expected, axis=(1, 2))).all()
    assert not native.small_matrix(Task.EXPONENTIAL, 100 * A.components).all_ok
