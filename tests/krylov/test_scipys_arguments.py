"""Starts, callbacks, tolerances and mass matrices."""

import numpy as np
import pytest
import scipy.linalg

import gpuquat as gq
from tests.reference import embed, host
from tests.sparse.matrices import error, grid, real_chain, rotated

krylov = gq.krylov
each_solver = pytest.mark.parametrize("solve", [krylov.gmres, krylov.fom, krylov.cg, krylov.lsmr])
A, X = grid(9, 10)[0] + gq.sparse.eye(90), gq.random.normal((90, 2), 0)
B = A @ X


@each_solver
@pytest.mark.parametrize("scale", [1, 1e305])
def test_a_callback_sees_the_iterate_and_may_stop(solve, scale):
    iterates, residuals = [], []
    found, info = solve(A, B * scale, callback=iterates.append, return_info=True)
    assert len(iterates) == info.iterations
    assert gq.array_equal(iterates[-1], found)

    def third(step, residual, x):
        residuals.append(residual)
        assert error(A @ (x / scale), B) == pytest.approx(residual)
        x[...] = x if step == 3 else np.nan
        if step == 3:
            raise StopIteration

    found, info = solve(A, B * scale, callback=third, return_info=True)
    assert (info.iterations, info.converged, info.history[1:]) == (3, False, residuals)
    assert gq.array_equal(found, iterates[2])


def test_a_callback_that_can_take_two_arguments_gets_those():
    seen = []
    krylov.cg(A, B, callback=lambda *given: seen.append(len(given)))
    krylov.cg(A, B, callback=lambda _step, _residual, count=2: seen.append(count))
    assert set(seen) == {2}


@each_solver
def test_a_good_start_saves_steps(solve):
    options = {} if solve is krylov.lsmr else {"relative_to": "B"}
    start = X + 1e-5 * gq.random.normal(X.shape, 1)
    (_, cold), (found, warm) = (
        solve(A, B, x0=x0, return_info=True, **options) for x0 in (None, start)
    )
    assert warm.iterations < cold.iterations / 3
    assert error(A @ found, B) <= 1e-6
    assert solve(A, B, x0=X, return_info=True, **options)[1].iterations <= 1


@each_solver
def test_atol_alone_and_the_alias_of_max_iter(solve):
    assert 1e-6 < gq.linalg.norm(A @ solve(A, B, rtol=0, atol=1e-3) - B) <= 1e-3
    with pytest.raises(ValueError, match="rtol must lie"):
        solve(A, B, rtol=0)
    with pytest.raises(gq.ConvergenceError, match=r"did not reach atol.*max_iter=2"):
        solve(A, B, rtol=0, atol=1e-9, maxiter=2)
    with pytest.raises(TypeError, match="only one"):
        solve(A, B, maxiter=2, max_iter=2)


@pytest.mark.parametrize("damp", [0, 2])
@pytest.mark.parametrize("has_start", [False, True])
@pytest.mark.parametrize("has_preconditioner", [False, True])
def test_a_start_and_a_preconditioner_leave_lsmrs_answer(damp, has_start, has_preconditioner):
    units = np.geomspace(1, 300, 30)
    tall, rhs = gq.random.normal((90, 30), 1) * units, gq.random.normal((90, 2), 2)
    x0 = gq.random.normal((30, 2), 3) if has_start else None
    M = gq.sparse.diags(gq.sign(gq.random.normal(30, 4)) / units) if has_preconditioner else None
    found, info = krylov.lsmr(tall, rhs, damp, 1e-11, x0=x0, M=M, return_info=True)
    assert error(found, gq.linalg.lstsq(tall, rhs, ridge=damp**2)) < 1e-7
    assert (info.iterations < 50) == has_preconditioner


def test_lsmr_keeps_what_the_start_has_in_the_null_space():
    wide, x0 = gq.random.normal((5, 9), 0), gq.random.normal(9, 1)
    expected = x0 + gq.pinv(wide) @ (gq.ones(5) - wide @ x0)
    assert error(krylov.lsmr(wide, gq.ones(5), rtol=1e-12, x0=x0), expected) < 1e-10


def pencil(n, grading):
    """Linear elements on a string, whose unknowns have these units."""
    D = scipy.sparse.diags_array(np.geomspace(1, grading, n))
    stiffness, mass = real_chain(n), scipy.sparse.eye_array(n) - real_chain(n) / 6
    values = scipy.linalg.eigvalsh(stiffness.toarray(), mass.toarray())
    return rotated(D @ stiffness @ D), rotated(D @ mass @ D), values


@pytest.mark.parametrize("n", [20, 140])
@pytest.mark.parametrize(("which", "sigma"), [("LM", 0), ("LM", 2.5), ("LA", None), ("SM", None)])
@pytest.mark.parametrize("kind", ["sparse", "dense", "graded", "functions"])
def test_a_mass_matrix(n, which, sigma, kind):
    K, M, values = pencil(n, 1e8 if kind == "graded" else 1)
    given = {"dense": (K.to_dense(), M.to_dense()), "functions": (K.__matmul__, M.__matmul__)}
    stiffness, mass = given.get(kind, (K, M))
    w, V = krylov.eigsh(stiffness, 3, which, sigma, M=mass, v0=gq.ones(n))
    distances = -values if which == "LA" else abs(values - (sigma or 0))
    np.testing.assert_allclose(w, np.sort(values[np.argsort(distances)[:3]]), rtol=1e-9)
    assert gq.allclose(V.H @ (M @ V), gq.eye(3), atol=1e-10)
    assert gq.allclose(V.H @ (K @ V), gq.eye(3) * w, atol=1e-8)


def test_a_mass_matrix_on_every_backend(device, dtype):
    K, M, values = pencil(120, 10)
    K, M = K.astype(dtype).to(device), M.astype(dtype).to(device)
    w = krylov.eigsh(K, 2, sigma=0.9, M=M, return_eigenvectors=False)
    assert w.dtype == dtype
    np.testing.assert_allclose(
        host(w), np.sort(values[np.argsort(abs(values - 0.9))[:2]]), rtol=1e-5
    )


def test_a_lumped_mass_and_a_given_inverse():
    K, masses = grid(12, 11)[0], gq.sparse.diags(np.geomspace(1, 1e4, 132))
    expected = scipy.linalg.eigvalsh(embed(K.to_dense()), embed(masses.to_dense()))[:6:2]
    for inverse in (None, gq.sparse.factorize(K)):
        w, info = krylov.eigsh(
            K, 3, sigma=0, M=masses, OPinv=inverse, return_eigenvectors=False, return_info=True
        )
        np.testing.assert_allclose(w, expected, rtol=1e-9)
        assert info.converged


@pytest.mark.parametrize("dense", [False, True])
def test_a_mass_matrix_must_be_definite(dense):
    for M in (-A, A - 3 * gq.sparse.eye(90), A + gq.sparse.diags(0.5, 1, A.shape)):
        with pytest.raises(ValueError, match="M must be Hermitian and positive definite"):
            krylov.eigsh(A, 2, M=M.to_dense() if dense else M)
