"""Penalties, dominant values and mixed units: each answer is right, or the call raises or warns."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, spsolve

import gpuquat as gq
from tests.reference import host
from tests.sparse.matrices import chain, error, grid, real_chain, rotated

krylov, real = gq.krylov, gq.from_components


def unflagged(compute):
    """The result, or None if the call raised or warned."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            result = compute()
        except gq.ConvergenceError:
            return None
    return None if seen else result


def held_spectrum(n):
    """Of a chain whose ends are held fixed, without their own two values."""
    return 2 - 2 * np.cos(np.pi * np.arange(1, n - 1) / (n - 1))


@pytest.mark.parametrize("penalty", [1e12, 1e16, 1e30])
@pytest.mark.parametrize(("n", "dense"), [(40, False), (300, False), (150, True)])
def test_the_values_near_a_shift_beside_a_penalty(n, dense, penalty, dtype):
    order = np.random.default_rng(n).permutation(n)
    A, values = chain(n, penalty)[order][:, order].astype(dtype), held_spectrum(n)
    for sigma in (0, 1.01):
        w, _ = krylov.eigsh(A.to_dense() if dense else A, 4, sigma=sigma)
        nearest = np.sort(values[np.argsort(abs(values - sigma))[:4]])
        np.testing.assert_allclose(w, nearest, rtol=1e-8 if dtype == np.float64 else 2e-4)


def test_a_penalty_on_every_backend(device):
    w, _ = krylov.eigsh(chain(130, 1e16).to(device), 2, sigma=0)
    np.testing.assert_allclose(host(w), held_spectrum(130)[:2], rtol=1e-9)


@pytest.mark.parametrize("penalty", [1e12, 1e16, 1e30, 1e100])
@pytest.mark.parametrize("n", [40, 130])
def test_without_a_shift_a_penalty_is_overcome_or_reported(n, penalty):
    A, values = chain(n, penalty), held_spectrum(n)
    largest = [*values[-2:], penalty, penalty]
    for compute, expected in (
        (lambda: krylov.eigsh(A, 2, "SA")[0], values[:2]),
        (lambda: krylov.eigsh(A, 2, "BE")[0], [values[0], penalty]),
        (lambda: krylov.eigsh(A, 4)[0], largest),
        (lambda: krylov.svds(A, 4)[1], largest[::-1]),
    ):
        found = unflagged(compute)
        assert found is not None or penalty > 1e12 or len(expected) == 2
        np.testing.assert_allclose(expected if found is None else found, expected, rtol=1e-6)


def test_the_warning_names_the_cause():
    with pytest.warns(
        RuntimeWarning, match="eigsh may have 2 of its 2 values wrong.*larger entries"
    ):
        krylov.eigsh(chain(300, 1e30), 2, "SA")
    link = scipy.sparse.coo_array(([1, 1, -1, -1], ([5, 6, 5, 6], [5, 6, 6, 5])), (300, 300))
    with pytest.warns(RuntimeWarning, match="values wrong"):
        krylov.eigsh(rotated(real_chain(300) + 1e15 * link), 2, sigma=0)


@pytest.mark.parametrize("digits", [2, 8, 30])
@pytest.mark.parametrize("n", [50, 200])
def test_both_ends_of_a_graded_matrix(n, digits):
    units, H = 10 ** np.random.default_rng(n).uniform(-digits, digits, n), real_chain(n) + np.eye(n)
    M, inverse = H * np.outer(units, units), np.linalg.inv(H) / np.outer(units, units)
    A = rotated(scipy.sparse.csr_array(M))
    for given in (A, A.to_dense()):
        w, _ = krylov.eigsh(given, 3, sigma=0)
        np.testing.assert_allclose(1 / w, np.linalg.eigvalsh(inverse)[:-4:-1], rtol=1e-7)
    np.testing.assert_allclose(krylov.eigsh(A, 3)[0], np.linalg.eigvalsh(M)[-3:], rtol=1e-7)


@pytest.mark.parametrize("name", ["reorientation_1", "hangGlider_2"])
def test_public_saddle_points(name, data):
    A = gq.load(data(f"{name}.mtx"), sparse=True).to_scipy()[0]
    expected = np.sort(scipy.sparse.linalg.eigsh(A.tocsc(), 4, sigma=0)[0])
    np.testing.assert_allclose(krylov.eigsh(rotated(A), 4, sigma=0)[0], expected, rtol=1e-6)


@pytest.mark.parametrize(("dtype", "mean"), [("f", 1e4), ("f", 1e5), ("d", 1e12)])
def test_the_values_below_a_dominant_one(dtype, mean):
    X = (mean + np.random.default_rng(0).normal(size=(200, 150))).astype(dtype)
    expected = np.linalg.svd(X.astype(float), compute_uv=False)[:4]
    np.testing.assert_allclose(krylov.svds(real(X), 4)[1], expected, rtol=3e-3)
    S = X[:150] + X[:150].T
    expected = np.linalg.eigvalsh(S.astype(float))[-3:]
    np.testing.assert_allclose(krylov.eigsh(real(S), 3, "LA")[0], expected, rtol=3e-3)


def test_a_start_that_is_another_eigenvector():
    A, basis = gq.sparse.diags(np.arange(1.0, 301)), gq.eye(300)
    assert krylov.eigsh(A, 1, sigma=0, v0=basis[1])[0] == pytest.approx([1])
    assert krylov.eigsh(A, 1, v0=basis[298])[0] == pytest.approx([300])
    assert krylov.svds(A, 1, v0=basis[298])[1] == pytest.approx([300])


def test_a_shift_that_makes_the_matrix_exactly_singular():
    A = gq.sparse.from_components(real_chain(201))
    for given in (A, A.to_dense()):
        w, _ = krylov.eigsh(given, 3, sigma=2.0)
        np.testing.assert_allclose(w, 2 - 2 * np.cos(np.pi * np.arange(100, 103) / 202))
    L = scipy.sparse.kronsum(real_chain(12, 1), real_chain(11, 1))
    w, _ = krylov.eigsh(aslinearoperator(L), 3, sigma=0)
    np.testing.assert_allclose(w, np.linalg.eigvalsh(L.toarray())[:3], atol=1e-12)


@pytest.mark.parametrize("solver", ["gmres", "fom", "cg", "lsmr"])
@pytest.mark.parametrize("penalty", [1, 1e3, 1e10, 1e20])
def test_an_iteration_does_not_stop_at_the_large_rows(solver, penalty):
    A, x = chain(100, penalty) + gq.sparse.eye(100), gq.random.normal(100, 0)
    found = unflagged(lambda: getattr(krylov, solver)(A, A @ x))
    assert found is not None or penalty > 1e3
    assert found is None or error(found, x) < 1e-3


@pytest.mark.parametrize("span", [1e3, 1e7, 1e12])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_lsmr_with_columns_in_different_units(span, noise):
    M, units = gq.random.normal((200, 5), 0), np.geomspace(1, span, 5)
    b = M @ gq.ones(5) + noise * gq.random.normal(200, 1)
    found = unflagged(lambda: krylov.lsmr(M * units, b))
    assert found is not None or span > 1e7
    assert found is None or error(found * units, gq.linalg.lstsq(M, b)) < 1e-3


@pytest.mark.parametrize("solver", ["gmres", "fom", "cg", "lsmr"])
def test_float32_with_the_default_tolerance(solver):
    L = scipy.sparse.kronsum(real_chain(20), real_chain(20), "csc")
    A, b = gq.sparse.from_components(L).astype("f"), gq.ones(400, "f")
    np.testing.assert_allclose(getattr(krylov, solver)(A, b).w, spsolve(L, np.ones(400)), rtol=1e-3)


def test_advice_names_only_arguments_that_exist():
    A, b = grid(20, 20)[0].astype("f"), gq.ones(400, "f")
    with pytest.raises(gq.ConvergenceError, match="raise rtol") as caught:
        krylov.cg(A, b, rtol=1e-12)
    assert "restart" not in str(caught.value)
    with pytest.raises(gq.ConvergenceError, match=r"max_iter=1; raise it$"):
        krylov.eigsh(A, 2, sigma=0, max_iter=1)
    with pytest.raises(gq.ConvergenceError):  # The default does not forgive a singular matrix.
        krylov.gmres(chain(50, 1).astype("f"), gq.random.normal(50, 0, "f"))


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_the_spectral_norm_where_the_largest_values_crowd(scale):
    found = gq.linalg.norm(chain(3000) * scale, 2) / scale
    assert found == pytest.approx(2 + 2 * np.cos(np.pi / 3001), rel=1e-6)
    assert gq.linalg.norm(chain(30)[:7] * scale, 2) / scale == pytest.approx(
        np.linalg.norm(real_chain(30).toarray()[:7], 2), rel=1e-13
    )
