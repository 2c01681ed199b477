import numpy as np
import pytest

import gpuquat as gq
from gpuquat import linalg
from tests.linalg.checks import (
    assert_orthonormal,
    assert_upper,
    check_eigh,
    check_lu,
    check_qr,
    check_svd,
    sample,
)
from tests.reference import (
    adjoint,
    assert_close,
    assert_contract,
    embed,
    extract,
    frozen,
    host,
    unitary,
    with_spectrum,
)

SHAPES = [(1, 1), (5, 5), (2, 3, 6, 4), (4, 7), (37, 35), (0, 3), (3, 0), (0, 2, 2)]
SPECTRA = {
    "distinct": np.linspace(3, 1, 12),
    "unitary": np.ones(12),
    "projector": np.ones(5),
    "repeated": np.repeat([3.0, 2, 1], 4),
    "graded": np.geomspace(1, 1e-20, 12),
    **{
        f"cluster {gap:g}": 1 + gap * np.arange(12)[::-1]
        for gap in (1e-7, 1e-11, 1e-14, 2e-15, 4e-16)
    },
}


@pytest.mark.parametrize("check", [check_lu, check_qr, check_svd])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_factorizations(device, dtype, check, shape):
    check(sample(shape, device, dtype))


@pytest.mark.parametrize("check", [check_lu, check_qr, check_svd])
@pytest.mark.parametrize("shape", [(290, 210), (2, 70, 150)], ids=str)
def test_factorizations_past_the_block_sizes(each_cpu, check, shape, dtype):
    check(sample(shape, dtype=dtype))


@pytest.mark.parametrize("spectrum", SPECTRA)
def test_repeated_clustered_and_zero_values(device, dtype, spectrum):
    values = SPECTRA[spectrum]
    for shape in ((12, 12), (15, 12)):
        A, _ = with_spectrum(*shape, values, device=device, dtype=dtype)
        for check in (check_svd, check_qr, check_lu):
            check(A)
    U = unitary(12, len(values), 1)
    check_eigh(extract((U * np.tile(values, 2)) @ adjoint(U), device, dtype))


@pytest.mark.parametrize("scale", [0, 1e-200, 1, 1e200])
def test_exact_structure_at_any_scale(each_cpu, scale):
    for A in (
        gq.eye(6),
        gq.from_components(np.ones((6, 6))),
        gq.from_components(0, 0, np.eye(6, k=1) - np.eye(6, k=-1)),
    ):
        for check in (check_svd, check_qr, check_lu, check_eigh):
            check(A * scale)


@pytest.mark.parametrize("shape", [(1, 1), (3, 5, 5), (70, 70), (0, 0)], ids=str)
def test_cholesky_and_eigh(device, dtype, shape):
    B = sample(shape, device, dtype)
    A = frozen(B @ B.H + gq.eye(shape[-1], dtype=dtype, device=device))
    L = linalg.cholesky(A)
    assert_close(L @ L.H, embed(A), A, eps=20)
    assert_upper(linalg.cholesky(A, upper=True))
    check_eigh(A)


def test_cholesky_is_backward_stable_when_ill_conditioned(each_cpu):
    U = unitary(80, 80, 0)
    A = extract((U * np.tile(np.geomspace(1e100, 1e87, 80), 2)) @ adjoint(U))
    L = linalg.cholesky(A)
    assert_close(L @ L.H, embed(A), A, eps=20)


def test_cholesky_and_eigh_refuse_what_they_cannot_do(device):
    batch = gq.stack([gq.eye(40), gq.diag(gq.from_components([1] * 35 + [-1] * 5))]).to(device)
    with pytest.raises(np.linalg.LinAlgError, match=r"A\[1\] is not positive definite"):
        linalg.cholesky(batch)
    for function in (linalg.cholesky, linalg.eigh, linalg.eigvalsh):
        with pytest.raises(ValueError, match="not Hermitian"):
            function(sample((3, 3), device))


@pytest.fixture(params=["lapack", "lu", "default"])
def solver_route(request, resize):
    if request.param != "default":
        resize(small_matrix=False, largest_lapack=0 if request.param == "lu" else 1000)


@pytest.mark.usefixtures("solver_route")
@pytest.mark.parametrize(
    ("a", "b"),
    [
        ((5, 5), (5, 2)),
        ((40, 40), (40, 1)),
        ((4, 4), (3, 4, 2)),
        ((2, 1, 4, 4), (3, 4, 2)),
        ((3, 3), (3, 0)),
        ((0, 0), (0, 2)),
    ],
)
def test_solve_and_inv(device, dtype, a, b):
    A, B = sample(a, device, dtype), sample(b, device, dtype, 1)
    assert_close(linalg.solve(A, B), np.linalg.inv(embed(A)) @ embed(B), A, eps=2000)
    assert_close(linalg.inv(A), np.linalg.inv(embed(A)), A, eps=2000)


def test_vectors_and_scales(device):
    A, x = sample((2, 4, 4), device), sample(4, device, seed=1)
    for function in (linalg.solve, linalg.lstsq):
        assert function(A, x).shape == (2, 4)
        assert gq.allclose(function(A[0] * 1e-200, A[0] @ x * 1e-100) * 1e-100, x)
        with pytest.raises(ValueError, match="B must have 4 rows"):
            function(A, x[:3])
        with pytest.raises(ValueError, match="B contains NaN"):
            function(A, x * np.nan)


@pytest.mark.usefixtures("solver_route")
@pytest.mark.parametrize("n", [2, 7, 40])
def test_singular_matrices_raise(device, dtype, n):
    rounded, _ = with_spectrum(n, n, np.ones(n - 1), device=device, dtype=dtype)
    for A in (rounded, 0 * rounded, 0 * rounded + 1):
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            linalg.solve(A, A[:, 0])
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            linalg.inv(A)


@pytest.mark.usefixtures("solver_route")
def test_solve_survives_pivot_growth_and_bad_conditioning():
    real = np.eye(70) - 0.999 * np.tri(70, k=-1)
    real[:, -1] = np.linspace(0.9, 1, 70)
    A, x = gq.from_components(real), sample((70, 1))
    found, info = linalg.solve(A, A @ x, return_info=True)
    assert info.method == "qr"
    assert_close(found, embed(x), A, eps=1000)
    A, inverse = with_spectrum(70, 70, np.geomspace(1, 1e-12, 70))
    assert_contract(linalg.solve(A, x), inverse @ embed(x), 1e12)


@pytest.mark.parametrize(
    ("m", "n", "rank"), [(9, 4, 4), (4, 9, 4), (9, 6, 3), (6, 9, 3), (5, 5, 5), (40, 35, 34)]
)
def test_lstsq(device, dtype, m, n, rank):
    A, inverse = with_spectrum(m, n, np.geomspace(1, 0.1, rank), device=device, dtype=dtype)
    B = sample((2, m, 3), device, dtype)
    X, info = linalg.lstsq(A, B, return_info=True)
    assert_close(X, inverse @ embed(B), A, eps=1000)
    assert info.rank == rank
    a = embed(A)
    for ridge in (0.3, 1e4):
        expected = np.linalg.solve(adjoint(a) @ a + ridge * np.eye(2 * n), adjoint(a) @ embed(B))
        assert_close(linalg.lstsq(A * 1e3, B * 1e3, ridge=ridge * 1e6), expected, A, eps=1000)


def test_lstsq_on_a_mixed_batch(each_cpu):
    pairs = [
        with_spectrum(8, 5, values) for values in ([1] * 5, [1, 0.5], np.geomspace(1, 1e-10, 5))
    ]
    A, B = gq.stack([*(pair[0] for pair in pairs), gq.zeros((8, 5))]), sample((8, 2))
    X, info = linalg.lstsq(A, B, return_info=True)
    assert info.rank.tolist() == [5, 2, 5, 0]
    for found, (_, inverse), kappa in zip(X, pairs, (1, 2, 1e10), strict=False):
        assert_contract(found, inverse @ embed(B), kappa)
    assert not X[3].to_numpy().any()
    assert linalg.lstsq(gq.zeros((0, 3)), gq.zeros(0)).shape == (3,)


def test_randomized_svd(device):
    values = 0.3 ** np.arange(20)
    A, _ = with_spectrum(30, 25, values, device=device)
    U, S, Vh = linalg.randomized_svd(gq.stack([A, 2 * A]), 4, rng=0)
    np.testing.assert_allclose(host(S), [values[:4], 2 * values[:4]], rtol=1e-10)
    assert np.linalg.norm(embed((U[0] * S[0]) @ Vh[0] - A), 2) == pytest.approx(values[4])
    assert_orthonormal(U)
    with pytest.raises(ValueError, match="rank"):
        linalg.randomized_svd(A, 26)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_norms(device, scale):
    A = sample((2, 3, 5), device)
    moduli, s = (
        np.linalg.norm(A.to_numpy(), axis=-1),
        np.linalg.svd(embed(A), compute_uv=False)[:, ::2],
    )
    expected = {2: s[:, 0], -2: s[:, -1], "nuc": s.sum(axis=1), None: np.linalg.norm(s)}
    expected |= {o: np.linalg.norm(moduli, o, (1, 2)) for o in ("fro", 1, -1, np.inf, -np.inf)}
    for order, value in expected.items():
        np.testing.assert_allclose(host(linalg.norm(A * scale, order)) / scale, value, strict=True)
    for order in (None, 1, 3, np.inf):
        found = linalg.norm(A * scale, order, axis=1, keepdims=True)
        np.testing.assert_allclose(
            host(found) / scale, np.linalg.norm(moduli, order, 1, True), strict=True
        )
    with pytest.raises(ValueError, match="ord"):
        linalg.norm(A, 3)


@pytest.mark.parametrize("shape", [(7, 5), (5, 7)])
def test_rank_condition_and_null_space(device, shape):
    A, _ = with_spectrum(*shape, [1, 0.1, 1e-6], device=device)
    assert linalg.matrix_rank(gq.stack([A, 0 * A, 1e200 * A])).tolist() == [3, 0, 3]
    assert linalg.matrix_rank(A, rtol=1e-3) == 2
    N = linalg.null_space(A)
    assert N.shape == (shape[1], shape[1] - 3)
    assert_orthonormal(N)
    assert abs(embed(A) @ embed(N)).max() < 1e-14
    full, _ = with_spectrum(*shape, np.geomspace(1, 1e-4, 5), device=device)
    np.testing.assert_allclose(host(linalg.cond(gq.stack([full, 0 * full]))), [1e4, np.inf])
    with pytest.raises(ValueError, match="ranks"):
        linalg.null_space(gq.stack([A, full]))
