"""`solve` by float32 factors must not be told from `solve` by float64 ones, except by its speed."""

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend.cuda.defaults import A100, H100, RTX_5080, DeviceKind
from gpuquat.linalg._factor.lu import LU
from tests.reference import frozen, with_spectrum

N, EPS = 40, np.finfo(float).eps


@pytest.fixture
def factored(resize, monkeypatch):
    """Turns mixed precision on for small matrices, and lists the bits of each factorization."""
    resize(
        small_matrix=False,
        smallest_mixed=0,
        rows_per_mixed_column=8,
        largest_lapack=0,
    )
    monkeypatch.setattr(DeviceKind, "has_slow_float64", True)
    bits, of = [], LU.of

    def recording(backend, A, **options):
        bits.append(8 * A.itemsize)
        return of(backend, A, **options)

    monkeypatch.setattr(LU, "of", recording)
    return bits


def whole_numbers(shape, seed):
    """Their products have no rounding, so the solution of a system is known exactly."""
    return gq.from_components(*np.random.default_rng(seed).integers(-99, 100, (4, *shape)))


def solved(A, B, device):
    return gq.linalg.solve(frozen(A.to(device)), frozen(B.to(device))).to("cpu")


@pytest.mark.parametrize("batch", [(), (2,)])
def test_float32_factors_give_all_the_digits(factored, device, batch):
    A, X = whole_numbers((*batch, N, N), 0), whole_numbers((*batch, N, 3), 1)
    X[..., 1] = 0
    found = solved(A, A @ X, device)
    assert factored == [32]
    assert found.dtype == float
    assert abs(found - X).max() < 100 * EPS * abs(X).max()
    assert not abs(found[..., 1]).any()


@pytest.mark.parametrize(("kappa", "bits"), [(1e4, [32]), (1e9, [32, 64]), (1e13, [32, 64])])
@pytest.mark.parametrize("spectrum", [np.geomspace, lambda a, b, n: np.r_[[a] * (n - 1), b]])
def test_an_ill_conditioned_matrix_is_factored_again(factored, each_cpu, kappa, bits, spectrum):
    A, _ = with_spectrum(N, N, spectrum(1, 1 / kappa, N))
    x = gq.random.normal(N, 0)
    assert gq.linalg.norm(solved(A, A @ x, "cpu") - x) < 10 * kappa * EPS * gq.linalg.norm(x)
    assert factored == bits


def test_a_singular_matrix_is_refused_though_its_system_has_solutions(
    factored, each_cpu, monkeypatch
):
    monkeypatch.setattr("gpuquat.linalg._systems.mixed_precision._LEAST_PIVOT", 0)
    for seed in range(20):
        A = whole_numbers((N, N - 1), seed) @ whole_numbers((N - 1, N), seed + 1)
        for x in (whole_numbers((N,), 2), gq.zeros(N)):
            with pytest.raises(gq.ConvergenceError, match="singular"):
                solved(A, A @ x, "cpu")


@pytest.mark.parametrize("exponent", [30, 100, 140, 200])
def test_small_unknowns_keep_their_own_digits(factored, each_cpu, exponent):
    A, x = whole_numbers((N, N), 0), whole_numbers((N,), 1)
    A[20:, :20] = A[:20, 20:] = 0
    x[20:] *= 2.0**-exponent
    assert (abs(solved(A, A @ x, "cpu") - x) < 1000 * EPS * abs(x)).all()
    assert factored[0] == 32


@pytest.mark.parametrize("span", [20, 300])
def test_rows_and_columns_in_mixed_units(factored, each_cpu, span):
    A, x = whole_numbers((N, N), 0), whole_numbers((N,), 1)
    rows, columns = 2.0 ** np.random.default_rng(0).integers(-span, span, (2, N))
    found = solved(A * rows[:, None] * columns, (A @ x) * rows, "cpu")
    assert abs(found * columns - x).max() < 1000 * EPS * abs(x).max()


def test_where_it_cannot_gain(factored, each_cpu):
    A = whole_numbers((N, N), 0)
    solved(A, A, "cpu")  # too many columns
    solved(A.astype(np.float32), A[0].astype(np.float32), "cpu")
    A = A.copy()
    A[0, 1] = 1e-30  # subnormal products
    solved(A, A[0], "cpu")
    assert factored == [64, 32, 64]
    assert solved(A, A[:, :0], "cpu").shape == (N, 0)


def test_only_a_gpu_without_float64_tensor_cores_takes_it():
    assert [kind.has_slow_float64 for kind in (A100, H100, RTX_5080)] == [False, False, True]
