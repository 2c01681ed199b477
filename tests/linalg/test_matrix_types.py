"""All of linalg on one table of matrix types, by forward errors. A new type tests every routine.

A type is a well-conditioned core, and units: powers of two for its rows and columns. Those are
exact, so the right answers follow from what NumPy makes of the core's representation.
"""

import contextlib
import decimal
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
import scipy.linalg
import scipy.special

import gpuquat as gq
from gpuquat import linalg as la
from tests.linalg.checks import check_eigh, check_lu, check_qr, check_schur, check_svd, sample
from tests.reference import adjoint, embed, host

N = 9
I, J = np.indices((N, N))
SHUFFLE = np.random.default_rng(0).permutation(N)
PATTERNS = {
    "dense": I >= 0,
    "diagonal": I == J,
    "upper": I <= J,
    "lower": I >= J,
    "tridiagonal": abs(I - J) <= 1,
    "Hessenberg": I <= J + 1,
    "cycle": (I == J) | ((I + 1) % N == J),
    "arrow": (I == J) | (I * J == 0),
    "shuffled blocks": (I // 3 >= J // 3)[SHUFFLE][:, SHUFFLE],
}
RISING, MIXED, NONE = np.arange(N), SHUFFLE, np.zeros(N, int)
UNITS = {  # of the rows and of the columns, in steps that suit the dtype
    "even": (NONE, NONE),
    "huge": (NONE + 6, NONE + 6),
    "tiny": (NONE - 6, NONE - 6),
    "graded rows": (RISING, NONE),
    "graded columns": (NONE, -RISING),
    "unrelated units": (MIXED, -RISING),
    "congruent": (-MIXED, -MIXED),
    "similar, rising": (RISING, -RISING),
    "similar, falling": (-RISING, RISING),
    "similar, mixed": (MIXED, -MIXED),
}


@dataclass
class Case:
    pattern: str
    units: str
    dtype: type
    device: str = "cpu"

    @cached_property
    def core(self):
        """2·I plus a matrix of norm 1. Some are real, whose eigenvalues come in pairs."""
        part = sample((N, N)) * PATTERNS[self.pattern]
        part = gq.from_components(part.w) if len(self.units) % 2 else part
        return (2 * gq.eye(N) + part / np.linalg.norm(embed(part), 2)).astype(self.dtype)

    @cached_property
    def scales(self):
        return [2.0 ** ((20 if self.dtype is np.float64 else 5) * e) for e in UNITS[self.units]]

    def scaled(self, core):
        rows, columns = self.scales
        return (core * np.outer(rows, columns).astype(self.dtype)).to(self.device)

    def series(self, coefficients):
        """In ``core/2 − I``. Products keep the digits of small entries, which the units magnify."""
        step, total = embed(self.core) / 2 - np.eye(2 * N), 0
        for coefficient in coefficients[::-1]:
            total = coefficient * np.eye(2 * N) + np.dot(step, total)
        return total

    @cached_property
    def inverse(self):
        rows, columns = self.scales
        return self.series((-1.0) ** np.arange(70) / 2) / np.tile(np.outer(columns, rows), (2, 2))

    def assert_right(self, found, expected, eps=200):
        found = embed(found) if isinstance(found, gq.QArray) else host(found)
        assert abs(found - expected).max() <= eps * np.finfo(self.dtype).eps * abs(expected).max()


def cases(*kinds):
    table = [(p, u) for p in PATTERNS for u in UNITS if not kinds or u.startswith(kinds)]
    return pytest.mark.parametrize("kind", table, ids=[f"{p}, {u}" for p, u in table])


@pytest.fixture
def case(kind, dtype):
    return Case(*kind, dtype)


def check_systems(case):
    (rows, columns), A = case.scales, case.scaled(case.core)
    x = sample((N, 2), dtype=case.dtype, seed=1)
    b = ((case.core @ x) * rows[:, None].astype(case.dtype)).to(case.device)
    case.assert_right(la.inv(A), case.inverse)
    case.assert_right(la.matrix_power(A, -1), case.inverse)
    for found in (la.solve(A, b), la.lu_solve(la.lu_factor(A), b)):
        case.assert_right(found, embed(x / columns[:, None]), 2000)
    if case.pattern in ("upper", "lower"):
        found = la.solve_triangular(A, b, lower=case.pattern == "lower")
        case.assert_right(found, embed(x / columns[:, None]))
    units = np.log(rows).sum() + np.log(columns).sum()
    size = np.linalg.slogdet(embed(case.core))[1] / 2
    case.assert_right(la.slogdet(A).logabsdet, size + units, 20)


@cases()
def test_systems_and_determinants(case, each_cpu):
    check_systems(case)


@pytest.mark.parametrize("kind", [("tridiagonal", "similar, mixed"), ("lower", "unrelated units")])
def test_systems_on_a_gpu(kind, dtype, each_gpu):
    check_systems(Case(*kind, dtype, each_gpu))


@cases("even", "similar")
def test_eigenvalues_and_functions(case):
    A, units = case.scaled(case.core), np.tile(np.outer(*case.scales), (2, 2))
    w, V = la.eig(A)
    assert gq.array_equal(w, la.eigvals(A))
    case.assert_right(V * w, embed(A) @ embed(V), 200 * abs(embed(A)).max())
    check_schur(A)
    is_triangle = case.pattern in ("upper", "lower")  # which the representation hides from LAPACK
    exact = np.linalg.eigvals(embed(case.core * (I == J) if is_triangle else case.core))
    for values in (w, la.schur(A).T.diagonal()):
        case.assert_right(np.sort(values.w), np.sort(exact.real)[::2], 2000)
        case.assert_right(np.sort(abs(values)), np.sort(abs(exact))[::2], 2000)
    k = np.arange(70)
    case.assert_right(
        la.expm(A), units * case.series(np.e**2 * 2.0**k / scipy.special.factorial(k))
    )
    allowed = 10 * 2 ** (-52 * 0.6) / np.finfo(case.dtype).eps + 2
    for function, coefficients in [
        (la.sqrtm, 2**0.5 * scipy.special.binom(0.5, k)),
        (la.logm, np.r_[np.log(2), -((-1.0) ** k[1:]) / k[1:]]),
    ]:
        try:
            case.assert_right(function(A), units * case.series(coefficients), allowed)
        except gq.ConvergenceError:  # entries far from the diagonal are tiny, and are magnified
            assert case.pattern in ("tridiagonal", "Hessenberg", "cycle")
            assert case.units != "even"


@cases("even", "huge", "tiny", "congruent")
def test_hermitian_matrices(case):
    core = (case.core + case.core.H) / 2
    A, signs = case.scaled(core), np.diag((-1) ** RISING).astype(case.dtype)
    factor = la.cholesky(A) / case.scales[0][:, None]
    case.assert_right(factor @ factor.H, embed(core))
    check_eigh(A)
    assert la.slogdet(A, "moore").sign == 1
    for indefinite in (core - 2 * gq.eye(N, dtype=case.dtype) + 2 * signs, -core):
        expected = np.sign(np.linalg.eigvalsh(embed(indefinite))[::2].prod())
        assert la.slogdet(case.scaled(indefinite), "moore").sign == expected


@cases("even", "huge", "tiny")
def test_what_is_relative_to_the_norm(case):
    A, scale = case.scaled(case.core), case.scales[0][0] ** 2
    u, s, vh = np.linalg.svd(embed(case.core))
    ones = gq.eye(N, dtype=case.dtype)
    inverses = [gq.pinv(A, method) for method in ("auto", "qsvd", "qsai", "qhpi19", "qrapid")]
    inverses += [la.lstsq(A, ones), la.drazin(A), la.weighted_pinv(A, ones, ones)]
    for found in (*inverses, la.outer_inverse(A, A.H), la.tensorpinv(A, 1)):
        case.assert_right(found, case.inverse)
    for values in (la.svdvals(A), la.randomized_svd(A, N, rng=0).S):
        case.assert_right(values, s[::2] * scale)
    case.assert_right(la.norm(A, "nuc"), s[::2].sum() * scale)
    case.assert_right(la.cond(A), s[0] / s[-1])
    case.assert_right(la.polar(A).U, u @ vh)
    case.assert_right(
        la.svt(A, case.dtype(2 * scale)), (u * np.maximum(s - 2, 0)) @ vh * scale, 1000
    )
    assert (la.matrix_rank(A), la.null_space(A).shape) == (N, (N, 0))
    assert (
        max(la.penrose_residuals(A / scale, inverses[0] * scale)) < 200 * np.finfo(case.dtype).eps
    )
    H, Z = la.hessenberg(A)
    case.assert_right(H, adjoint(embed(Z)) @ embed(A) @ embed(Z))


@cases("even", "graded", "unrelated")
def test_factorizations(case):
    for check in (check_lu, check_qr, check_svd):
        check(case.scaled(case.core))


def real(values):
    return gq.from_components(values)


def relative_error(found, expected):
    return np.linalg.norm(found.to_numpy() - expected[..., None] * [1, 0, 0, 0]) / np.linalg.norm(
        expected
    )


@pytest.mark.parametrize(("n", "size"), [(10, 10), (20, 10), (60, 2), (12, 1e6)])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_triangles_far_from_normal(n, size, turn):
    a = np.diag(np.linspace(1, 2, n)) + size * np.triu(
        np.random.default_rng(0).normal(size=(n, n)), 1
    )
    A, inverse = real(turn(a)), turn(scipy.linalg.solve_triangular(a, np.eye(n)))
    for found in (la.inv(A), la.solve(A, gq.eye(n)), la.lu_solve(la.lu_factor(A), gq.eye(n))):
        assert relative_error(found, inverse) < 1e-9
    assert la.det(A) == pytest.approx(a.diagonal().prod(), rel=1e-12)
    assert relative_error(la.sqrtm(A), turn(by_parlett(a, decimal.Decimal.sqrt))) < 1e-11
    assert relative_error(la.logm(A), turn(by_parlett(a, decimal.Decimal.ln))) < 1e-11


def by_parlett(a, function):
    """Parlett's recurrence, with enough digits for its cancellation."""
    with decimal.localcontext(prec=300):
        t = np.vectorize(decimal.Decimal, [object])(a)
        f = np.diag([function(entry) for entry in t.diagonal()])
        for j in range(len(a)):
            for i in range(j)[::-1]:
                f[i, j] = (f[i, i:j] @ t[i:j, j] - t[i, i + 1 : j + 1] @ f[i + 1 : j + 1, j]) / (
                    t[i, i] - t[j, j]
                )
    return f.astype(float)


BUTTERWORTH = 0.01 * np.exp(1j * np.pi * (np.arange(10) + 5.5) / 10)


@pytest.mark.parametrize(
    "roots", [BUTTERWORTH, 1e4 * BUTTERWORTH, 10.0 ** np.arange(-6, 1), 2.0 ** np.arange(-10, 10)]
)
@pytest.mark.parametrize("turn", [np.asarray, np.transpose, np.flip])
def test_companion_matrices(roots, turn):
    A = real(turn(scipy.linalg.companion(np.poly(roots).real)))
    for w in (la.eigvals(A), la.eig(A).eigenvalues, la.schur(A).T.diagonal()):
        np.testing.assert_allclose(np.sort(w.w), np.sort(roots.real), rtol=1e-8)


def test_a_causal_filter_is_stable():
    a = 0.9 * np.eye(32) + 0.5 * np.eye(32, k=-1) + 0.25 * np.eye(32, k=-2)
    order = np.random.default_rng(0).permutation(32)
    for A in (real(a), real(a[order][:, order])):
        for w in (la.eigvals(A), la.eig(A).eigenvalues, la.schur(A).T.diagonal()):
            assert gq.allclose(w, 0.9, rtol=1e-14)


def test_blocks_of_very_different_sizes():
    X = la.logm(real(scipy.linalg.block_diag(-1, 1e-17 * np.array([[1, 1], [0, 1]]))))
    assert X.w[1, 2] == pytest.approx(1)
    stiff = gq.from_components(np.diag([-1e17, -1]), y=np.diag([1.0, 0]))
    assert relative_error(la.expm(stiff), np.diag([0, np.exp(-1)])) < 1e-14
    assert (
        relative_error(
            la.expm(real([[-300.0, 1], [0, -300]])) * np.exp(300), np.eye(2) + np.eye(2, k=1)
        )
        < 1e-12
    )
    far = np.array([[0, 2.0**700], [2.0**-700, 0]])
    assert la.expm(real(far)).w.ravel() / [1, 2.0**700, 2.0**-700, 1] == pytest.approx(
        [np.cosh(1), np.sinh(1), np.sinh(1), np.cosh(1)]
    )
    with pytest.raises(np.linalg.LinAlgError):
        la.expm(gq.from_components(0, y=[[1e17]]))


def test_a_root_is_principal_beside_a_defective_negative_eigenvalue():
    c, s = -np.cos(0.05), np.sin(0.05)
    w, y = scipy.linalg.block_diag(-np.eye(2), [[c, -s], [s, c]]), np.zeros((4, 4))
    w[0, 1] = y[0, 1] = 1
    assert np.linalg.eigvals(embed(la.sqrtm(gq.from_components(w, y=y)))).real.min() > -1e-6


def test_factors_that_underflow_are_refused():
    with pytest.raises(gq.ConvergenceError, match="underflow"):
        la.lu_factor(real(np.float32([[2e24, 1e24], [1e-24, 3e-24]])))


def test_drazin_is_right_or_refuses():
    lower = np.eye(5) + np.eye(5, k=-1)
    inverse, solved = np.linalg.inv(S := lower @ lower.T).round(), 0
    for power in range(16):
        a = S @ scipy.linalg.block_diag(1, 2.0**power * np.eye(4, k=1)) @ inverse
        with contextlib.suppress(gq.ConvergenceError):
            assert relative_error(la.drazin(real(a)), np.outer(S[:, 0], inverse[0])) < 1e-2
            solved += 1
    assert 6 <= solved < 16


@pytest.mark.parametrize("fill", [-9999, 1e20, "max"])
def test_robust_pca_beside_a_no_data_value(device, dtype, fill):
    rng = np.random.default_rng(0)
    low = 0.01 * np.outer(rng.normal(size=20), rng.normal(size=20))
    data = np.where(
        rng.random(low.shape) < 0.02, np.finfo(dtype).max if fill == "max" else fill, low
    )
    L, S = la.robust_pca(real(data.astype(dtype)).to(device))
    assert relative_error(L, low) < (1e-6 if dtype is np.float64 else 1e-3)
    np.testing.assert_allclose((L + S).to_numpy()[..., 0], data, rtol=1e-6, atol=1e-5)
