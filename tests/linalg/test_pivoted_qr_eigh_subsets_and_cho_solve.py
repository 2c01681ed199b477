"""Pivoted QR, some of the eigenpairs, and Cholesky factors that are used again."""

import numpy as np
import pytest
import scipy.linalg

import gpuquat as gq
from gpuquat import linalg
from tests.linalg.checks import assert_orthonormal, assert_upper, sample
from tests.reference import assert_close, embed, host, with_spectrum


@pytest.mark.parametrize(
    "shape", [(9, 5), (5, 9), (2, 3, 4, 4), (1, 1), (0, 3), (3, 0), (0, 2, 2)], ids=str
)
@pytest.mark.parametrize("mode", ["reduced", "complete"])
def test_pivoted_qr(device, dtype, shape, mode):
    A = sample(shape, device, dtype)
    Q, R, P = linalg.qr(A, mode, pivoting=True)
    order = host(P)
    assert (np.sort(order) == np.arange(shape[-1])).all()
    moved = np.take_along_axis(A.to_numpy(), order[..., None, :, None], axis=-2)
    assert_close(Q @ R, embed(gq.asarray(moved)), A, eps=50)
    assert Q.shape == linalg.qr(A, mode).Q.shape
    assert_orthonormal(Q)
    assert_upper(R)
    assert (np.diff(host(R.diagonal().w)) <= 0).all()
    np.testing.assert_array_equal(host(linalg.qr(A, "r", pivoting=True)[1]), order)


def assert_greedy(A, R, P, tolerance):
    """Each diagonal entry is the longest of what is left of the later columns."""
    assert sorted(P) == list(range(A.shape[1]))
    r = np.hypot.reduce(R.to_numpy().astype(float), axis=-1)
    left = np.hypot.accumulate(r[::-1], axis=0)[::-1]
    assert (left.max(axis=1) <= r.diagonal() * (1 + tolerance) + np.finfo(R.dtype).tiny).all()


@pytest.mark.parametrize("small_matrix", [True, False])
@pytest.mark.parametrize("shape", [(75, 60), (40, 75), (5, 90)], ids=str)
def test_pivots_are_greedy_on_hard_columns(each_cpu, resize, dtype, shape, small_matrix):
    resize(small_matrix=small_matrix, pivoted_panel=7)
    (m, n), eps = shape, np.finfo(dtype).eps
    plain = sample(shape, dtype=dtype)
    units = np.geomspace(1e-3 / np.finfo(dtype).tiny ** 0.7, np.finfo(dtype).tiny ** 0.7, n)
    members = [
        plain,
        plain * np.random.default_rng(0).permutation(units).astype(dtype),
        plain[:, np.arange(n) // 3],
        plain * (np.arange(n) % 4 == 0).astype(dtype),
        with_spectrum(m, n, np.geomspace(1, eps, min(shape)), dtype=dtype)[0],
        gq.zeros(shape, dtype=dtype),
    ]
    for A in [*(member[None] for member in members), gq.stack(members)]:
        for a, Q, R, P in zip(A, *linalg.qr(A, pivoting=True), strict=True):
            assert_greedy(a, R, P, max(1e-8, 1e3 * eps))
            assert_orthonormal(Q)
            errors, lengths = (linalg.norm(M, axis=0) for M in (Q @ R - a[:, P], a[:, P]))
            assert (errors <= 50 * eps * lengths).all()


@pytest.mark.parametrize("small_matrix", [True, False])
def test_pivots_are_lapack_s_also_far_below_the_root_of_eps(resize, small_matrix):
    resize(small_matrix=small_matrix)
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 70))).Q for rows in (90, 70))
    real = left * np.geomspace(1, 1e-11, 70) @ right
    rows, columns = gq.sign(sample((90, 1))), gq.sign(sample(70))  # which change no length
    expected, order = scipy.linalg.qr(real, mode="r", pivoting=True)
    Q, R, P = linalg.qr(rows * real * columns, pivoting=True)
    np.testing.assert_array_equal(P, order)
    np.testing.assert_allclose(R.diagonal().w, abs(expected.diagonal()), 1e-4)
    assert gq.allclose(Q @ R, (rows * real * columns)[:, P])


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_pivoted_qr_shows_the_rank(scale):
    A = gq.concatenate([gq.zeros((12, 1)), with_spectrum(12, 9, np.geomspace(1, 1e-9, 4))[0]], 1)
    diagonal = linalg.qr(A * scale, "r", pivoting=True)[0].diagonal().w / scale
    assert diagonal[3] > 1e-11
    assert diagonal[4] < 1e-15


@pytest.mark.parametrize(
    ("n", "bounds"), [(6, (0, 0)), (6, (2, 5)), (100, (7, 16)), (100, (99, 99))]
)
def test_some_eigenpairs(device, dtype, n, bounds):
    if n > 6 and device != "cpu":
        pytest.skip("the emulator is slow")
    planted, U = np.arange(n) // 2 - 1.0, linalg.qr(sample((2, n, n))).Q
    A = (U * planted @ U.H).astype(dtype).to(device)
    expected = np.tile(planted[bounds[0] : bounds[1] + 1], (2, 1))
    w, V = linalg.eigh(A, subset_by_index=bounds)
    for values in (w, linalg.eigvalsh(A, subset_by_index=list(bounds))):
        np.testing.assert_allclose(host(values), expected, 0, 20 * n * np.finfo(dtype).eps)
    assert_orthonormal(V)
    assert (
        abs((A @ V).to("cpu") - V.to("cpu") * host(w)[:, None]).max() < 20 * n * np.finfo(dtype).eps
    )


@pytest.mark.parametrize("n", [5, 100])
def test_some_generalized_eigenpairs(n):
    X = gq.eye(n) + sample((n, n)) / (8 * n**0.5)
    w, V = linalg.eigh(X.H * np.arange(n) @ X, X.H @ X, subset_by_index=(1, 3))
    np.testing.assert_allclose(w, [1, 2, 3])
    np.testing.assert_allclose(abs(X @ V), np.eye(n)[:, 1:4], atol=1e-11)


@pytest.mark.parametrize("function", [linalg.eigh, linalg.eigvalsh])
@pytest.mark.parametrize("bounds", [(-1, 2), (2, 1), (0, 3), (0.0, 1), (1,), 2, "01"], ids=str)
def test_a_subset_that_is_none(function, bounds):
    with pytest.raises((TypeError, ValueError), match="subset_by_index"):
        function(gq.eye(3), subset_by_index=bounds)


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize(
    ("a", "b"), [((5,), (5,)), ((50,), (50, 2)), ((3, 3), (3,)), ((4,), (2, 4, 3))]
)
def test_cho_solve(device, dtype, lower, a, b):
    C, X = sample((*a, 3 * a[-1]), device, dtype), sample(b, device, dtype, seed=1)
    A = C @ C.H
    c, is_lower = linalg.cho_factor(A, lower=lower)
    assert is_lower is lower
    assert_upper(c.H if lower else c)
    unread = gq.triu(A, 1) if lower else gq.tril(A, -1)
    found, columns = linalg.cho_solve((c + unread, lower), X), X if len(b) > 1 else X[:, None]
    expected = np.linalg.solve(embed(A), embed(columns))
    assert_close(found if len(b) > 1 else found[..., None], expected, A)


def test_cho_factor_takes_any_units_but_no_singular_matrix():
    units, x = np.geomspace(1e-100, 1e100, 8), sample(8)
    C = sample((8, 20)) * units[:, None]
    found = linalg.cho_solve(linalg.cho_factor(C @ C.H), C @ C.H @ (x / units))
    assert gq.allclose(found * units, x)
    for seed in range(30):
        C = sample((8, 7), seed=seed)
        with pytest.raises(gq.ConvergenceError, match=r"A\[1\] is (singular|not positive)"):
            linalg.cho_factor(gq.stack([gq.eye(8), C @ C.H]))


def test_cho_solve_names_what_is_wrong():
    c, b = gq.eye(2), sample(2)
    for pair, message in [(c, "pair"), ((c, c), "pair"), ((c * np.nan, True), "c contains NaN")]:
        with pytest.raises((TypeError, ValueError), match=message):
            linalg.cho_solve(pair, b)
