"""Linear systems whose rows, columns or right-hand sides differ in scale, and reused factors."""

import numpy as np
import pytest
import scipy.linalg

import gpuquat as gq
from gpuquat import linalg
from tests.linalg.checks import check_lu, sample
from tests.reference import adjoint, assert_close, embed, frozen, host, with_spectrum


def real(values, device="cpu"):
    return frozen(gq.from_components(values).to(device))


def error(found, expected):
    return np.linalg.norm(host(found.w) - expected) / np.linalg.norm(expected)


def growing(n, dtype):
    matrix = np.eye(n, dtype=dtype) - np.tri(n, k=-1, dtype=dtype)
    matrix[:, -1] = 1
    return matrix


def by_factors(A, B):
    return linalg.lu_solve(linalg.lu_factor(A), B)


SOLVERS = [linalg.solve, by_factors, lambda A, B: linalg.inv(A) @ B]


@pytest.fixture(params=[True, False], ids=["small_matrix", "blocked"])
def each_route(request, resize, device):
    resize(small_matrix=request.param)


@pytest.mark.parametrize("solver", [linalg.solve, linalg.lstsq, by_factors])
def test_columns_of_b_are_independent(each_route, device, solver):
    b = np.float32([[1e25, 1e-25, 0, 1e-42]])
    np.testing.assert_allclose(
        host(solver(real(np.float32([[2]]), device), real(b, device)).w),
        b / 2,
        rtol=1e-6,
        atol=2e-45,
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("digits", [3, 12, 30, 140])
@pytest.mark.parametrize("banded", [False, True])
def test_scaled_rows_and_columns_are_not_singularity(each_route, device, solver, digits, banded):
    n = 9
    core = sample((n, n)) * (abs(np.subtract(*np.indices((n, n)))) <= (1 if banded else n))
    core, x = core + 12 * gq.eye(n), sample((n, 2), seed=1)
    scales = np.logspace(-digits, digits, n)[:, None]
    for rows, columns in ((scales, 1.0), (1.0, scales)):
        A, B = core * rows * np.transpose(columns), (core @ x) * rows
        found = solver(A.to(device), B.to(device)).to("cpu")
        assert_close(found * columns, embed(x), x, eps=100)


@pytest.mark.parametrize("solver", SOLVERS)
def test_scales_at_both_ends_of_the_range(device, solver):
    x = solver(real(np.diag([1e280, 1e-280]), device), real([1.0, 1], device))
    np.testing.assert_allclose(host(x.w), [1e-280, 1e280])
    with pytest.raises(gq.ConvergenceError, match="overflows"):
        solver(real([[1e-310]], device), real([1.0], device))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_penalty_boundary_condition(each_route, device, solver):
    a = 2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    a[0, 0] += 1e13
    assert (
        error(solver(real(a, device), real(np.ones(50), device)), np.linalg.solve(a, np.ones(50)))
        < 1e-10
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_singular_member_is_named_however_it_is_scaled(each_route, device, solver):
    singular = with_spectrum(6, 6, np.ones(5))[0] * np.logspace(0, 40, 6)
    A = gq.stack([sample((6, 6))] * 10 + [singular, gq.zeros((6, 6))]).to(device)
    with pytest.raises(gq.ConvergenceError, match=r"A\[10\] is singular"):
        solver(A, sample((6, 1), device))


@pytest.mark.parametrize(("n", "dtype"), [(100, np.float32), (160, np.float32), (650, np.float64)])
def test_growth_that_overflows_the_norms_goes_to_qr(each_cpu, n, dtype):
    a, x = growing(n, dtype), np.random.default_rng(0).normal(size=n).astype(dtype)
    found, info = linalg.solve(real(a), real(a @ x), return_info=True)
    assert info.method == "qr"
    assert error(found, x) < 100 * n * np.finfo(dtype).eps
    with pytest.raises(gq.ConvergenceError, match="pivots of A grow"):
        linalg.lu_factor(real(a))


@pytest.mark.parametrize("shape", [(12, 5), (5, 12)])
@pytest.mark.parametrize("scale", [1e3, 1, 1e-3, 1e-6, 1e-20])
def test_a_ridge_at_any_distance_from_the_data(device, shape, scale):
    rng = np.random.default_rng(0)
    a, b = np.float32(scale * rng.normal(size=shape)), np.float32(rng.normal(size=shape[0]))
    u, s, vh = np.linalg.svd(a.astype(float), full_matrices=False)
    expected = vh.T @ (s / (s * s + 1) * (u.T @ b))
    assert error(linalg.lstsq(real(a, device), real(b, device), ridge=1.0), expected) < 100 * 2**-23


def test_a_tall_float32_fit_keeps_its_rank_and_still_finds_a_lost_one(each_cpu):
    v = np.vander(np.linspace(0, 1, 10**6), 4).astype("f")  # condition number 125
    assert error(linalg.lstsq(real(v), real(v.sum(axis=1))), np.ones(4)) < 100 * 125 * 2**-23
    v[:, 0] = v[:, 1] / 3 + v[:, 2]
    assert linalg.lstsq(real(v), real(v[:, 0]), return_info=True)[1].rank == 3


@pytest.mark.parametrize("size", [1e-17, 1e-30])
@pytest.mark.parametrize("above", [0, 1])
def test_a_small_column_keeps_its_digits(each_route, device, size, above):
    A = real(np.float32([[1, above, 0], [0, 3 * size, 0], [0, 4 * size, 1]]), device)
    assert float(linalg.qr(A, "r").w[1, 1]) == pytest.approx(5 * size, rel=1e-6, abs=0)
    assert float(linalg.lu(A).L.w[2, 1]) == pytest.approx(0.75, rel=1e-6)
    check_lu(A)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ((5, 5), (5, 2)),
        ((70, 70), (70, 1)),
        ((4, 4), (3, 4, 2)),
        ((2, 1, 4, 4), (3, 4, 2)),
        ((3, 3), (3, 0)),
        ((0, 0), (0, 2)),
    ],
)
def test_lu_solve(device, dtype, a, b):
    A, B = sample(a, device, dtype), sample(b, device, dtype, 1)
    factors, inverse = linalg.lu_factor(A), np.linalg.inv(embed(A))
    assert_close(linalg.lu_solve(factors, B), inverse @ embed(B), A, eps=2000)
    assert_close(linalg.lu_solve(factors, B, "C"), adjoint(inverse) @ embed(B), A, eps=2000)


def test_lu_factor_of_a_real_matrix_is_scipys(device):
    a = np.random.default_rng(0).normal(size=(50, 50))
    (packed, piv), (expected, swaps) = linalg.lu_factor(real(a, device)), scipy.linalg.lu_factor(a)
    np.testing.assert_array_equal(host(piv), swaps)
    assert error(packed, expected) < 1e-13


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("trans", [0, 1, 2])
def test_solve_triangular_reads_one_triangle(device, dtype, lower, trans):
    n, keep = 45, np.tril if lower else np.triu
    T = gq.QArray(keep((sample((2, n, n), dtype=dtype) / n + gq.eye(n, dtype=dtype)).components))
    A = frozen(gq.QArray(np.where(keep(np.ones((n, n))), T.components, np.nan)).to(device))
    B = sample((n, 3), device, dtype)
    expected = np.linalg.solve(embed([T, T.T, T.H][trans]), embed(B))
    assert_close(linalg.solve_triangular(A, B, trans, lower), expected, B, eps=20)


def test_bad_input_to_the_substitutions(device):
    A, b = sample((3, 3), device), sample(3, device)
    packed, piv = linalg.lu_factor(A)
    spoilt = A * real(np.where(np.eye(3, k=1), np.nan, 1), device)
    for call, message in [
        (lambda: linalg.lu_factor(A[:2]), "square"),
        (lambda: linalg.lu_factor(spoilt), "A contains NaN"),
        (lambda: linalg.lu_solve(packed, b), "pair"),
        (lambda: linalg.lu_solve((packed, piv[:2]), b), "piv must hold integers"),
        (lambda: linalg.lu_solve((packed, host(piv) + 3), b), "row numbers"),
        (lambda: linalg.lu_solve((spoilt, piv), b), "lu contains NaN"),
        (lambda: linalg.lu_solve((packed, piv), b * np.nan), "B contains NaN"),
        (lambda: linalg.lu_solve((packed, piv), b, 1), "do not factor A.T"),
        (lambda: linalg.solve_triangular(A, b, "H"), "trans must be"),
        (lambda: linalg.solve_triangular(spoilt, b), "A contains NaN"),
        (lambda: linalg.solve_triangular(0 * A, b), "singular"),
        (lambda: linalg.solve_triangular(1e-300 * A, 1e300 * b), "overflows"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_singular_members_cost_lapack_no_more_calls(monkeypatch, resize):
    resize(small_matrix=False, largest_lapack=99)
    calls, solve = [], np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda *args: calls.append(1) or solve(*args))
    A = sample((200, 3, 3)) * (np.arange(200) % 3 > 0)[:, None, None] + 1
    info = gq.pinv(A, return_info=True)[1]
    assert info.rank.tolist() == [3 if member % 3 else 1 for member in range(200)]
    assert (info.method, len(calls)) == ("lapack+qsvd", 2)


@pytest.mark.parametrize("n", [1, 2, 5, 16, 19])
@pytest.mark.parametrize("batch", [(), (17,)])
def test_small_steps_agree_with_the_general_route(dtype, resize, n, batch):
    A, B = sample((*batch, n, n), dtype=dtype), sample((*batch, n, 3), dtype=dtype, seed=1)
    T = A / n + 2 * gq.eye(n, dtype=dtype)

    def results():
        packed, piv = linalg.lu_factor(A)
        yield from (piv, packed.components, linalg.lu_solve((packed, piv), B).components)
        yield from (linalg.solve_triangular(T, B, lower=lower).components for lower in (0, 1))
        yield from (linalg.det(A), linalg.det(T, "study"), *linalg.slogdet(A))

    whole = list(results())
    resize(small_matrix=False)
    for found, expected in zip(whole, results(), strict=True):
        assert (type(found), found.dtype) == (type(expected), expected.dtype)
        np.testing.assert_allclose(
            found, expected, atol=1e3 * np.finfo(dtype).eps * abs(expected).max()
        )
