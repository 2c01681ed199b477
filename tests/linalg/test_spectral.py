"""Singular values and Hermitian eigenvalues, on matrices whose spectrum is known."""

import numpy as np
import pytest
import scipy.linalg

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend import HostBackend, cpu, real_lapack
from tests.linalg.checks import assert_orthonormal, check_spectrum, sample, spectra
from tests.reference import adjoint, assert_close, embed, extract, host, with_spectrum


@pytest.fixture(params=["default", "bands"])
def way(request, resize, device):
    if request.param == "bands":
        resize(small_matrix=False, largest_lapack_spectrum=0, band_panel=4)


@pytest.mark.parametrize("spectrum", spectra(1))
def test_known_spectra(way, device, dtype, spectrum):
    extreme = np.finfo(dtype).max ** 0.9
    for shape, scale in [((9, 9), 1), ((7, 16), extreme), ((10, 9), 1 / extreme)]:
        # LAPACK's bdsqr drops entries of up to 49·eps beside each value of a cluster. In the
        # complex representation, as on the NumPy backend, rounding makes a repeated value one.
        takes_representation = device == "cpu" and cpu().describe() == "numpy"
        is_cluster = spectrum == "clustered" or (spectrum == "repeated" and takes_representation)
        values = spectra(min(shape))[spectrum]
        check_spectrum(*shape, values, scale, device, dtype, dropped=98 if is_cluster else 0)
        if device != "cpu":  # the emulator is slow
            break


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(200, 200), (150, 190), (420, 140)])
@pytest.mark.parametrize("spectrum", ["graded", "repeated"])
def test_past_the_block_sizes(each_cpu, dtype, shape, spectrum):
    check_spectrum(*shape, spectra(min(shape))[spectrum], 1, "cpu", dtype)


def test_an_iteration_that_does_not_converge_raises(resize, monkeypatch):
    resize(small_matrix=False, largest_lapack_spectrum=0)
    A, succeeds = sample((30, 30)), real_lapack._succeeds
    monkeypatch.setattr(type(cpu()), "band_vectors", HostBackend.band_vectors)
    monkeypatch.setattr(real_lapack, "_succeeds", lambda n, *a: n == "dbdsqr" and succeeds(n, *a))
    U, S, Vh = linalg.svd(A)
    assert_close((U * S) @ Vh, embed(A), A, eps=50)
    np.testing.assert_allclose(linalg.svdvals(A), S)
    monkeypatch.setattr(real_lapack, "_succeeds", lambda *arguments: False)
    for function in (linalg.svd, linalg.svdvals, linalg.eigh, linalg.eigvalsh):
        with pytest.raises(gq.ConvergenceError, match="did not converge"):
            function(A + A.H)


def test_a_graded_matrix_keeps_its_small_singular_values(each_cpu):
    diagonal = np.array([1, 1e-10, 1e-20, 1e-35])
    A = gq.from_components(np.diag(diagonal) + np.diag(diagonal[:-1], 1))
    assert linalg.svdvals(A).prod() == pytest.approx(diagonal.prod(), rel=1e-13, abs=0)


def test_values_that_overflow_are_an_error(device):
    for function in (linalg.svdvals, linalg.eigvalsh, linalg.svd, linalg.eigh):
        with pytest.raises(gq.ConvergenceError, match="overflows"):
            function(gq.from_components(np.full((3, 3), 8e307)).to(device))


@pytest.mark.parametrize("shape", [(6, 6), (5, 11), (11, 5)])
def test_svt_at_every_threshold(device, dtype, shape):
    values = np.geomspace(1, 1e-12, min(shape))
    A, _ = with_spectrum(*shape, values * 1e3, device=device, dtype=dtype)
    thresholds = np.r_[0, 1e3 * np.geomspace(1e-14, 1, 8), 2e3, np.inf]
    found = linalg.svt(gq.stack([A] * len(thresholds)), thresholds[:, None])
    assert (found.dtype, found.device) == (A.dtype, A.device)
    for member, tau in zip(found, thresholds, strict=True):
        expected = embed(with_spectrum(*shape, np.maximum(values * 1e3 - tau, 0))[0])
        assert np.linalg.norm(embed(member) - expected, 2) <= 100 * np.finfo(dtype).eps * 1e3


def test_svt_with_weights_and_functions(device):
    values = np.array([8e100, 4e100, 2e100, 1e100])
    A, _ = with_spectrum(6, 4, values, device=device)
    for tau, shrunk in [
        (1e100 * np.array([9, 1, 0, 2]), [0, 3e100, 2e100, 0]),
        (lambda S: S * (S > 3e100), [8e100, 4e100, 0, 0]),
        (lambda S: 1, [1, 1, 1, 1]),
    ]:
        assert_close(linalg.svt(A, tau), embed(with_spectrum(6, 4, shrunk)[0]), A, eps=50)
    assert linalg.svt(gq.zeros((2, 0, 3), device=device), 1).shape == (2, 0, 3)
    for tau in (-1, np.nan, [1, 2], np.ones((2, 4)), "1", lambda S: S[:2], lambda S: S * np.nan):
        with pytest.raises((ValueError, TypeError), match="tau"):
            linalg.svt(A, tau)


@pytest.mark.parametrize("shape", [(2, 5, 5), (7, 4), (4, 7), (0, 3)])
def test_polar(device, dtype, shape):
    A = sample(shape, device, dtype)
    a = embed(A)
    for side in ("right", "left"):
        U, P = linalg.polar(A, side)
        assert_close(U @ P if side == "right" else P @ U, a, A, eps=50)
        assert_close(P @ P, adjoint(a) @ a if side == "right" else a @ adjoint(a), A, eps=50)
        assert_orthonormal(U if shape[-2] >= shape[-1] else U.H)
        np.testing.assert_array_equal(embed(P), adjoint(embed(P)))
        assert np.linalg.eigvalsh(embed(P)).min(initial=0) > -1e-5


@pytest.mark.parametrize("scales", [(1, 1), (1e-150, 1e120), (1e300, 1e300)])
def test_generalized_eigenproblem(device, scales):
    X = embed(sample((6, 6)) + 6 * gq.eye(6))
    values = np.array([-2.0, 0, 1, 1, 1, 5])
    A = extract(adjoint(X) @ np.diag(np.tile(values, 2)) @ X * scales[0], device)
    B = extract(adjoint(X) @ X * scales[1], device)
    w, V = linalg.eigh(gq.stack([A, 2 * A]), B)
    for found in (w, linalg.eigvalsh(gq.stack([A, 2 * A]), B)):
        np.testing.assert_allclose(
            host(found) / scales[0] * scales[1], [values, 2 * values], atol=1e-12
        )
    assert_close(V[0].H @ B @ V[0], np.eye(12), A)
    assert_close(A @ V[0], embed(B @ V[0] * w[0]), A)


def test_generalized_eigenvalues_are_scipys(each_cpu):
    C = sample((150, 150))
    A, B = C + C.H, C @ C.H + 100 * gq.eye(150)
    expected = scipy.linalg.eigvalsh(embed(A), embed(B))[::2]
    np.testing.assert_allclose(linalg.eigh(A, B).eigenvalues, expected, atol=1e-14)


def test_a_bad_second_matrix_is_named(device):
    A = gq.eye(3, device=device)
    for B, message in [
        (-A, "B is not positive definite"),
        (sample((3, 3), device), "B is not Hermitian"),
        (A * np.nan, "B contains NaN"),
        (A[:2, :2], "B must have"),
    ]:
        with pytest.raises(ValueError, match=message):
            linalg.eigh(A, B)


def planted(m, n, rank, share, seed=0):
    rng = np.random.default_rng(seed)
    low = gq.random.normal((m, rank), rng) @ gq.random.normal((rank, n), rng)
    return low, gq.random.normal((m, n), rng) * (20.0 * (rng.random((m, n)) < share))


@pytest.mark.parametrize("hidden", [0, 0.2])
def test_robust_pca_recovers_what_was_planted(each_cpu, dtype, hidden):
    low, sparse = planted(60, 45, 3, 0.08)
    mask = np.random.default_rng(1).random((60, 45)) >= hidden
    A = ((low + sparse) * np.where(mask, 1, np.nan)).astype(dtype)
    (L, S), info = linalg.robust_pca(A, mask if hidden else None, return_info=True)
    tolerance = {np.float64: 1e-6, np.float32: 1e-3}[dtype] / np.finfo(dtype).eps
    assert_close(L, embed(low), A, eps=tolerance)
    assert_close(S, embed(sparse * mask), A, eps=tolerance)
    assert (info.rank, info.iterations < 150) == (3, True)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("name", "observed"),
    [("astronaut", 1), ("astronaut", 0.8), ("chelsea", 1), ("coffee", 0.8), ("colorwheel", 1)],
)
def test_robust_pca_of_a_photograph_is_near_the_minimiser(name, observed):
    pixels = getattr(pytest.importorskip("skimage.data"), name)()[::12, ::12] / 255
    A = gq.from_components(None, *np.moveaxis(pixels, -1, 0))
    mask = np.random.default_rng(0).random(A.shape) < observed
    (L, _), info = linalg.robust_pca(A, mask, return_info=True)
    assert info.iterations < 300
    # With a fixed penalty, alternating directions are slow, but sure to converge.
    step, weight = 0.003 * linalg.norm(A), np.sqrt(min(A.shape) / mask.sum())
    best = multiplier = 0 * A
    for _ in range(400):
        rest = A - best + multiplier
        target = best + rest * np.minimum(1, mask * weight * step / (abs(rest) + 1e-300))
        best = linalg.svt(target, step)
        multiplier = target - best
    assert linalg.norm(L - best) < 3e-3 * linalg.norm(best)


def test_robust_pca_of_a_batch(device):
    low, sparse = planted(16, 14, 1, 0.03)
    A = gq.stack([1e-120 * (low + sparse), 0 * low]).to(device)
    L, S = linalg.robust_pca(A, rtol=1e-4)
    assert_close(L[0] * 1e120, embed(low), A, eps=1e13)
    assert not np.any([L[1].to_numpy(), S[1].to_numpy()])


def test_robust_pca_refuses_and_gives_up_plainly():
    A = sample((8, 8))
    with pytest.raises(gq.ConvergenceError, match="max_iter=2") as caught:
        linalg.robust_pca(A, max_iter=2)
    assert caught.value.best.shape == (8, 8)
    for mask in (np.zeros((8, 8), bool), np.ones((8, 7), bool), np.full((8, 8), 0.5)):
        with pytest.raises((ValueError, TypeError), match="mask"):
            linalg.robust_pca(A, mask)
