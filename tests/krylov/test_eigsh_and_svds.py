import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import gpuquat as gq
from experiments._problems import pose_laplacian
from tests.reference import embed, host, with_spectrum
from tests.sparse.matrices import grid, random, rotated

eigsh, svds = gq.krylov.eigsh, gq.krylov.svds


def assert_pairs(A, found, expected, rtol=1e-10):
    (w, V), size = found, float(gq.linalg.norm(A, 1))
    np.testing.assert_allclose(host(w), np.sort(expected), atol=rtol * size, rtol=0)
    Z = embed(V)
    np.testing.assert_allclose(Z.conj().T @ Z, np.eye(2 * len(w)), atol=100 * np.finfo(V.dtype).eps)
    assert host(gq.linalg.norm(A @ V - V * w, axis=0)).max() <= rtol * size


@pytest.mark.parametrize("sigma", [None, 0.0, 3.21])
@pytest.mark.parametrize("which", ["LM", "SM", "LA", "SA", "BE"])
def test_scipys_meanings(which, sigma):
    A, values = grid(13, 14)
    A, values = A - 1.7 * gq.sparse.eye(182), values - 1.7
    keys = values if sigma is None else 1 / (values - sigma)
    order = np.argsort(abs(keys) if which[1] == "M" else keys)
    chosen = {"L": order[-3:], "S": order[:3], "B": order[[0, -2, -1]]}[which[0]]
    assert_pairs(A, eigsh(A, 3, which, sigma), values[chosen])


def test_every_backend(device, dtype):
    A, values = grid(11, 11)
    A = A.astype(dtype).to(device)
    w, V = found = eigsh(A, 3, sigma=0)
    assert (w.dtype, V.dtype, V.device) == (dtype, dtype, A.device)
    assert_pairs(A, found, values[:3], 1e-10 if dtype == np.float64 else 2e-5)


@pytest.mark.parametrize("sigma", [None, 0])
@pytest.mark.parametrize("k", [4, 17])
def test_a_cube_repeats_values_three_and_six_times(k, sigma):
    A, values = grid(8, 8, 8)
    assert_pairs(A, eigsh(A, k, "SA" if sigma is None else "LM", sigma), values[:k])


@pytest.mark.heavy
@pytest.mark.parametrize("spread", [0, 1e-13, 1e-7])
@pytest.mark.parametrize("sigma", [None, 0])
def test_none_is_skipped_in_a_cluster_wider_than_a_block(spread, sigma):
    values = np.append(1 + spread * np.arange(20), np.linspace(2, 5, 880))
    A = rotated(scipy.sparse.diags_array(values))
    assert_pairs(A, eigsh(A, 22, "SA" if sigma is None else "LM", sigma), values[:22])


def test_a_shift_on_an_eigenvalue_and_extreme_scales():
    A, values = grid(15, 15)
    nearest = values[np.argsort(abs(values - values[1]))[:3]]
    for scale in (1, 1e-200, 1e200):
        assert_pairs(A * scale, eigsh(A * scale, 3, sigma=values[1] * scale), nearest * scale)
    B, inner = grid(13, 14)
    assert_pairs(B, eigsh(B, 3, sigma=5), inner[np.argsort(abs(inner - 5))[:3]])
    assert_pairs(A, eigsh(A.to_dense(), 3, sigma=values[1]), nearest)


def test_trivial_matrices():
    for value in (0, 2):
        A = gq.sparse.eye(200) * value
        for sigma in (None, 0):
            assert_pairs(A, eigsh(A, 3, sigma=sigma), [value] * 3)
    A, values = grid(5)
    assert_pairs(A, eigsh(A, 5), values)


def test_functions_and_real_operators():
    A, values = grid(12, 13)
    v0, inverse = gq.ones(156), gq.sparse.factorize(A)
    for options in ({"which": "SM"}, {"sigma": 0}, {"sigma": 0, "OPinv": inverse}):
        assert_pairs(A, eigsh(lambda X: A @ X, 2, v0=v0, **options), values[:2])
    real = scipy.sparse.diags_array(1 / np.arange(1, 201))
    assert_pairs(gq.sparse.from_components(real), eigsh(aslinearoperator(real), 2), [1, 0.5])
    np.testing.assert_allclose(svds(aslinearoperator(real.tocsr()[:150]), 2)[1], [1, 0.5])
    found = svds(lambda X: A @ X, 2, adjoint=lambda X: A @ X, v0=v0)[1]
    np.testing.assert_allclose(found, values[:-3:-1])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("smallGrid3D", [0.03884375, 0.37584238, 0.40427058, 0.41928572]),
        ("parking-garage", [1.94422e-7, 3.71529e-4, 8.29443e-4, 1.86126e-3]),
        ("sphere2500", [4.4315e-4, 4.37726e-3, 0.01601563, 0.016164]),
    ],
)
def test_the_laplacians_of_public_pose_graphs(name, expected, data):
    w, _ = eigsh(pose_laplacian(data(f"{name}.g2o")), 4, sigma=0)
    np.testing.assert_allclose(w, expected, rtol=3e-5)


def assert_triplets(A, found, expected, rtol=1e-10):
    U, S, Vh = found
    np.testing.assert_allclose(host(S), expected, atol=rtol * expected[0], rtol=0)
    for Z in (embed(U), embed(Vh.H)):
        np.testing.assert_allclose(Z.conj().T @ Z, np.eye(2 * len(S)), atol=rtol)
    for residual in (A @ Vh.H - U * S, A.H @ U - Vh.H * S):
        assert host(gq.linalg.norm(residual, axis=0)).max() <= rtol * expected[0]


@pytest.mark.parametrize("shape", [(150, 130), (130, 150), (200, 6)])
@pytest.mark.parametrize("values", [[3, 3, 3, 2, 2, 1], [1, 1e-3, 1e-6, 1e-9, 0, 0], [0] * 6])
def test_singular_values_that_repeat_or_vanish(shape, values):
    A = with_spectrum(*shape, values)[0]
    assert_triplets(A, svds(A, 5), values[:5])


def test_svds_on_every_backend(device, dtype):
    A = random((130, 120), 0, device, dtype, 0.01) + gq.sparse.diags(
        gq.from_components([40, 20] + [0] * 118).astype(dtype).to(device), 0, (130, 120)
    )
    expected = np.linalg.svd(embed(A.to_dense()), compute_uv=False)[:4:2]
    assert_triplets(A, svds(A, 2), expected, 1e-10 if dtype == np.float64 else 2e-5)


def test_failures():
    A = grid(20, 20)[0]
    for search in (eigsh, svds):
        with pytest.raises(gq.ConvergenceError, match="max_iter=3") as caught:
            search(A, 2, max_iter=3)
        assert not caught.value.info.converged
        with pytest.raises(ValueError, match="k must be at most 400"):
            search(A, 401)
    with pytest.raises(gq.ConvergenceError, match="did not reach"):
        eigsh(A, 2, sigma=0, OPinv=gq.sparse.diags(np.arange(400.0)))
    with pytest.raises(ValueError, match="not Hermitian"):
        eigsh(A + gq.sparse.diags(0.01, 1, A.shape))
    with pytest.raises(TypeError, match="v0"):
        eigsh(lambda X: X)
    with pytest.raises(ValueError, match="sigma"):
        eigsh(A, sigma=1j)
