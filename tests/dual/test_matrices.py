import pickle
from pathlib import Path

import numpy as np
import pytest

import gpuquat as gq
from gpuquat.dual import DualReal
from tests.dual.reference import Dual, assert_near, embed, poses, random, unitary
from tests.reference import host


def test_arithmetic(device, dtype):
    D, F = (random((2, 3, 3), seed, dtype, device) for seed in (0, 1))
    d, f, Q = embed(D), embed(F), F.primal
    q, p, s = embed(Dual(Q)), D[0, :1, :1], F[0, :1, :1]
    for found, expected in (
        (D + F, d + f),
        (D - Q, d - q),
        (Q - D, q - d),
        (D @ F, d @ f),
        (Q @ D, q @ d),
        (D @ Q, d @ q),
        (np.float32(2) * D / 4, d / 2),
        (p * s, embed(p) @ embed(s)),
        (s.primal * p, embed(Dual(s.primal)) @ embed(p)),
        (p / s, embed(p) @ np.linalg.inv(embed(s))),
        (1 / s, np.linalg.inv(embed(s))),
        (D.sum(0), d.sum(0)),
        ((D @ F).H, F.H @ D.H),
        (D.conj().T, D.H),
        (D + D.dual_conj(), Dual(2 * D.primal)),
    ):
        assert_near(found, expected, D, 20)
    assert host(D.copy() == D).all()
    assert host(D.dual_conj() != D).all()


def test_indexing_and_assignment(device):
    D = random((4, 3), device=device)
    assert [row.shape for row in D.reshape(2, 6)] == [(6,), (6,)]
    changed = D.copy()
    changed[1:], changed[0] = changed[:-1], 2
    assert_near(changed[[3, 1]], D[[2, 0]], D, 0)
    assert host(changed[0] == 2).all()
    changed[...] = Dual(changed.dual, changed.primal)
    assert_near(changed[1:], Dual(D.dual, D.primal)[:-1], D, 0)


def test_saving_and_pickling(device, dtype, tmp_path):
    D = random((2, 3), 0, dtype, device)
    gq.save(path := tmp_path / "d.npz", D)
    for found in (gq.load(path, device=device), gq.dual.load(path, device=device)):
        assert_near(found, D, D, 0)
    assert_near(pickle.loads(pickle.dumps(D)), D, D, 0)
    with pytest.raises(ValueError, match=r"saved as \.npz"):
        gq.save(tmp_path / "d.csv", D)
    with pytest.raises(TypeError, match=r"gpuquat\.dual"):
        gq.pinv(D)


def test_a_file_of_format_1_opens():
    D = gq.load(Path(__file__).parents[1] / "io" / "saved" / "dual_v1.npz")
    assert gq.array_equal(D.primal, gq.asarray([[0, 1, 2, 3]]))
    assert gq.array_equal(D.dual, gq.asarray([[4, 5, 6, 7]]))


@pytest.mark.parametrize("method", ["auto", "qsai", gq.QRAPID(2)], ids=str)
def test_solve_and_inv(device, dtype, method):
    A = random((2, 5, 5), 0, dtype, device) + 9 * gq.eye(5, None, dtype, device)
    B, inverse = random((5, 2), 1, dtype, device), np.linalg.inv(embed(A))
    assert_near(gq.dual.inv(A, method), inverse, A)
    assert_near(gq.dual.solve(A, B, method), inverse @ embed(B), A)
    assert_near(gq.dual.solve(A, B[:, 0], method)[..., None], inverse @ embed(B[:, :1]), A)
    singular = Dual(gq.ones((5, 5), dtype, device), A.primal[0])
    for call in (gq.dual.inv, lambda D, method: gq.dual.solve(D, B, method)):
        with pytest.raises(gq.ConvergenceError, match="singular"):
            call(singular, method)


def product(m, n, values, duals):
    """``U·S·Vᴴ``, and its factors."""
    U, V = unitary(m, len(values), 0), unitary(n, len(values), 5)
    S = Dual(gq.from_components(values), gq.from_components(duals))
    return U * S @ V.H, U, S, V


@pytest.mark.parametrize(
    ("m", "n", "rank"), [(7, 4, 4), (4, 7, 4), (7, 5, 2), (5, 7, 2), (4, 4, 4)]
)
def test_pinv_from_known_factors(device, dtype, m, n, rank):
    D, U, S, V = product(m, n, np.linspace(1, 3, rank), np.arange(rank) - 1.5)
    D = D.astype(dtype).to(device)
    for method in ("auto", "qhpi19"):
        assert_near(gq.dual.pinv(D, method), V / S @ U.H, D)


@pytest.mark.parametrize("method", ["auto", "qsai"])
@pytest.mark.parametrize("kappa", [1e3, 1e6, 1e8])
def test_pinv_of_an_ill_conditioned_matrix_still_exists(kappa, method):
    D, U, S, V = product(60, 45, np.geomspace(1, 1 / kappa, 30), np.ones(30))
    assert_near(gq.dual.pinv(D, method), V / S @ U.H, D, 100 * kappa)


@pytest.mark.parametrize(("a", "e"), [(1e200, 1e200), (1e-200, 1e-250), (1e100, 1e-10), (1, 1e300)])
def test_each_part_has_its_own_scale(a, e):
    D = product(5, 4, [2.0, 1], [1.0, 3])[0]
    scaled = Dual(D.primal * a, D.dual * e)
    X, (_, S, _) = gq.dual.pinv(scaled), gq.dual.svd(scaled)
    assert_near(Dual(X.primal * a, X.dual * a * (a / e)), gq.dual.pinv(D), D)
    np.testing.assert_allclose([S.primal / a, S.dual / e], [[2, 1, 0, 0], [1, 3, 0, 0]], atol=1e-13)


@pytest.mark.parametrize("size", [1, 1e-9])
def test_a_matrix_without_a_pseudoinverse(size, device):
    good, bad = (product(5, 4, [2.0, 1, 0], [1, 3, last])[0] for last in (0, size))
    D = Dual(gq.stack([good.primal, bad.primal]), gq.stack([good.dual, bad.dual])).to(device)
    with pytest.raises(gq.ConvergenceError, match=r"A\[1\] has no Moore–Penrose inverse: its dual"):
        gq.dual.pinv(D)
    with pytest.raises(gq.ConvergenceError, match="no Moore"):
        gq.dual.pinv(Dual(gq.zeros((2, 2)), gq.eye(2)))


SPECTRA = [
    ([4.0, 3, 2, 1], [0.0, 5, -1, 2]),
    ([3.0, 3, 3, 1, 1], [2.0, 1, -4, 7, 7]),
    ([2.0, 2, 0, 0, 0], [1.0, -1, 3, 3, 0]),
    ([0.0, 0, 0], [2.0, 1, 0]),
    ([1.0, 1, 1], [0.0, 0, 0]),
]


def assert_orthonormal(U, like):
    assert_near(U.H @ U, Dual(gq.broadcast_to(gq.eye(U.shape[-1]), (U.H @ U).shape)), like)


def assert_values(found, expected, dtype):
    np.testing.assert_allclose([*map(host, found)], expected, atol=200 * np.finfo(dtype).eps)


@pytest.mark.parametrize(("values", "duals"), SPECTRA)
def test_eigh_where_values_repeat(device, dtype, values, duals):
    U, w = unitary(len(values), len(values), 0), DualReal(np.array(values) - 2, np.array(duals))
    D = (U * w @ U.H).astype(dtype).to(device)
    found, V = gq.dual.eigh(D)
    assert_values(found, np.array(w)[:, ::-1], dtype)
    assert_near(V * found @ V.H, D, D)
    assert_orthonormal(V, D)


@pytest.mark.parametrize("extra", [(0, 0), (3, 0), (0, 9)])
@pytest.mark.parametrize(("values", "duals"), SPECTRA)
def test_svd_where_values_repeat_or_vanish(device, dtype, values, duals, extra):
    D = product(*np.add(len(values), extra).tolist(), values, duals)[0].astype(dtype).to(device)
    U, S, Vh = gq.dual.svd(D)
    assert_values(S, [values, duals], dtype)
    assert_near(U * S @ Vh, D, D)
    assert_orthonormal(U, D)
    assert_orthonormal(Vh.H, D)


def test_each_member_of_a_batch_has_its_own_clusters():
    batch, U = Dual(gq.zeros((2, 1, 5, 5))), unitary(5, 5, 0)
    for member, spectrum in enumerate(SPECTRA[1:3]):
        batch[member, 0] = U * DualReal(*np.array(spectrum)) @ U.H
    expected = np.array(SPECTRA[1:3]).swapaxes(0, 1)[:, :, None]
    assert_values(gq.dual.svd(batch)[1], expected, float)
    assert_values(gq.dual.eigh(batch)[0], expected[..., ::-1], float)


@pytest.mark.parametrize("n", [6, 101])
def test_the_laplacian_of_a_cycle_of_poses(n, dtype):
    P, i = poses(n), np.arange(n)
    W = Dual(gq.zeros((n, n)))
    W[i, i - 1] = P.conj() * P[i - 1]
    L = (2 * gq.eye(n) - W - W.H).astype(dtype)
    w, V = gq.dual.eigh(L)
    assert_values(w, [np.sort(2 - 2 * np.cos(2 * np.pi * i / n)), 0 * i], dtype)
    assert_near(L @ V, V * w, L)


def test_rtol_joins_values_that_noise_has_split():
    D = Dual(gq.diag(gq.from_components([1, 1 + 1e-7])), gq.ones((2, 2)))
    assert_values(gq.dual.eigh(D)[0], [[1, 1 + 1e-7], [1, 1]], float)
    assert_values(gq.dual.eigh(D, rtol=1e-6)[0], [[1 + 5e-8] * 2, [0, 2]], float)


@pytest.mark.parametrize("shape", [(0, 0), (0, 3, 3), (2, 0, 0)])
def test_empty_matrices(shape):
    D = Dual(gq.zeros(shape))
    for found in (gq.dual.pinv(D), gq.dual.inv(D), gq.dual.eigh(D)[1], gq.dual.svd(D)[0]):
        assert found.shape == shape


@pytest.mark.parametrize("name", ["inv", "pinv", "eigh", "svd"])
def test_bad_input(name):
    with pytest.raises(ValueError, match="NaN"):
        getattr(gq.dual, name)(Dual(gq.eye(2), gq.eye(2) * np.nan))
    with pytest.raises(ValueError, match="matrix"):
        getattr(gq.dual, name)(random((3,)))
    for parts in ((gq.eye(2), gq.triu(gq.ones((2, 2)))), (gq.triu(gq.ones((2, 2))), gq.eye(2))):
        with pytest.raises(ValueError, match="not Hermitian"):
            gq.dual.eigh(Dual(*parts))
