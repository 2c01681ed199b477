"""Rescaling, permuting and adding a penalty must leave the direct solver's answer right."""

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq
from tests.sparse.matrices import chain, error, grid

sp = gq.sparse


def _faint(n, rng):
    return np.eye(n) + (rng.random((n, n)) < 3 / n) * 10 ** rng.uniform(-30, -1, (n, n))


def _saddle(n, rng):
    sizes, k = (rng.random((n, n)) < 2 / n) + 4.0 * np.eye(n), n // 3
    sizes[:k, :k] = 0
    sizes[range(k), range(k, 2 * k)] = sizes[range(k, 2 * k), range(k)] = 4
    return sizes


# The moduli of matrices that are well conditioned.
KINDS = {
    "faint": _faint,
    "bidiagonal": lambda n, _: 2 * np.eye(n) + np.eye(n, k=1),
    "tridiagonal": lambda n, _: 3 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1),
    "triangular": lambda n, rng: 4 * np.eye(n) + np.triu(rng.random((n, n)) < 3 / n, 1),
    "cycle": lambda n, _: 2 * np.eye(n) + np.roll(np.eye(n), 1, 0),
    "saddle": _saddle,
}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_any_units_and_any_order(kind, seed, dtype, each_cpu):
    rng, n = np.random.default_rng(seed), (8, 30, 90)[seed % 3]
    sizes = KINDS[kind](n, rng)[rng.permutation(n)][:, rng.permutation(n)]
    M = (gq.sign(gq.random.normal((n, n), seed)) * sizes).astype(dtype).astype(float)
    span = 25 if dtype == np.float32 else 70
    rows, columns = 2.0 ** rng.integers(-span, span + 1, (2, n))
    x = gq.random.normal(n, seed)
    A, b = (M * (rows[:, None] * columns)).astype(dtype), (M @ x * rows).astype(dtype)
    found = gq.linalg.solve(sp.from_dense(A), b).astype(float)
    assert error(found * columns, x) < 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("penalty", [1e8, 1e16, 1e30, 1e200])
@pytest.mark.parametrize("shift", [0, 1.3])
def test_a_penalty_on_the_diagonal(penalty, shift):
    held = np.random.default_rng(0).random(240) < 0.2
    A = grid(15, 16)[0] + sp.diags(penalty * held - shift)
    x = gq.random.normal(240, 0)
    assert error(gq.linalg.solve(A, A @ x), x) < 1e-12


def test_a_solution_that_fades_keeps_the_digits_of_its_small_entries():
    A = sp.diags([-1, 2.5, -1], [-1, 0, 1], (2000, 2000))
    x = gq.linalg.solve(A, gq.from_components(np.arange(2000.0) == 0))
    np.testing.assert_allclose(x.w[:900], 0.5 ** np.arange(1, 901), rtol=1e-12)


def test_a_triangle_is_regular_but_a_solution_without_a_digit_is_refused():
    A = sp.diags([1, 3], [0, 1], (80, 80))
    factors, growing = sp.factorize(A), gq.from_components((-3.0) ** np.arange(79, -1, -1))
    assert error(factors.solve(gq.eye(80)[79]), growing) < 1e-14
    with pytest.raises(gq.ConvergenceError, match="singular"):
        factors.solve(A @ gq.random.normal(80, 0))


@pytest.mark.parametrize(("damping", "method"), [(1e-7, "cholesky"), (6e-6, "lu")])
def test_a_nearly_hermitian_matrix(damping, method):
    A = sp.diags([-1, gq.quaternion(2, damping), -1], [-1, 0, 1], (400, 400)).astype("f")
    expected = gq.linalg.solve(A.to_dense().astype(float), gq.ones(400))
    factors = sp.factorize(A)
    assert factors.method == method
    assert error(factors.solve(gq.ones(400, "f")), expected) < 1e-6


def test_a_mesh_with_a_weak_diagonal():
    line = scipy.sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(70, 70))
    places = scipy.sparse.kronsum(line, line).tocoo().coords
    A, x = sp.from_coo(gq.random.normal(len(places[0]), 0).w, places), gq.random.normal(4900, 1)
    assert error(gq.linalg.solve(A, A @ x), x) < 1e-10
    M = gq.krylov.ilu_preconditioner(A, drop_tol=1e-8, fill_factor=100)
    assert error(gq.krylov.gmres(A, A @ x, M, rtol=1e-10), x) < 1e-6


@pytest.mark.parametrize("twins", [[[1, 1], [1, 1]], [[1, 1 / 3], [0.7, 0.7 / 3]]])
def test_a_singular_band_is_refused_without_a_large_front(twins, monkeypatch):
    monkeypatch.setattr("gpuquat._backend.native.sparse.memory_limit", lambda: 2**20)
    line = scipy.sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(3000, 3000))
    with pytest.raises(gq.ConvergenceError, match="singular"):
        sp.factorize(scipy.sparse.kron(line, twins, "csr"))


def test_narrow_matrices_have_narrow_factors():
    assert sp.factorize(sp.eye(5000)).nnz <= 2 * 5000
    assert sp.factorize(chain(5000)).nnz <= 8 * 5000
