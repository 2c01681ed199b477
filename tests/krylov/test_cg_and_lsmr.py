"""Conjugate gradients and LSMR."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import gpuquat as gq
from tests.reference import distance, embed, with_spectrum
from tests.sparse.matrices import error, grid

cg, lsmr = gq.krylov.cg, gq.krylov.lsmr


@pytest.mark.parametrize("sign", [1, -1])
def test_cg(device, dtype, sign):
    A, rtol = (sign * grid(6, 7)[0]).astype(dtype).to(device), 100 * np.finfo(dtype).eps
    X = gq.random.normal((42, 2), 0, dtype, device)
    found, info = cg(A, A @ X, rtol=rtol, return_info=True)
    assert (found.dtype, found.device, info.method) == (dtype, X.device, "cg")
    assert error(A @ found, A @ X) <= rtol
    assert error(found, X) <= 30 * rtol
    assert info.iterations <= 42


def test_cg_with_a_preconditioner_and_a_start():
    scales = 10 ** np.random.default_rng(0).uniform(-2, 2, 400)
    A, x = (D := gq.sparse.diags(scales)) @ grid(20, 20)[0] @ D, gq.random.normal(400, 0) / scales
    found, info = cg(A, A @ x, gq.sparse.diags(scales**-2), rtol=1e-12, return_info=True)
    assert error(found, x) < 1e-8
    assert info.iterations < 120
    assert cg(A, A @ x, gq.sparse.factorize(A), return_info=True)[1].iterations == 1
    assert cg(A, A @ x, x0=x, return_info=True)[1].iterations == 0
    assert gq.array_equal(cg(A, 0 * x), 0 * x)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda A: A - 4 * gq.sparse.eye(100), {}, "not definite"),
        (lambda A: A + gq.sparse.diags(1, 1, A.shape), {}, "not Hermitian"),
        (lambda A: A, {"max_iter": 5}, "max_iter=5"),
        (lambda A: A, {"rtol": 1e-18}, "did not reach"),
        (lambda A: lambda x: x * np.nan, {}, "NaN"),
    ],
)
def test_cg_fails_aloud(change, options, message):
    with pytest.raises(gq.ConvergenceError, match=message) as caught:
        cg(change(grid(10, 10)[0]), gq.random.normal(100, 0), **options)
    assert caught.value.best.shape == (100,)


@pytest.mark.parametrize("shape", [(30, 12, 12), (12, 30, 12), (25, 20, 6)])
def test_lsmr_gives_the_pseudoinverse(device, dtype, shape):
    m, n, rank = shape
    A, inverse = with_spectrum(m, n, np.linspace(1, 5, rank), 0, device, dtype)
    B, rtol = gq.random.normal((m, 2), 1, dtype, device), 100 * np.finfo(dtype).eps
    found = lsmr(gq.sparse.from_dense(A), B, rtol=rtol)
    assert (found.dtype, found.device) == (dtype, B.device)
    assert distance(found, inverse @ embed(B)) < 50 * rtol


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
@pytest.mark.parametrize("damp", [0, 0.3, 100])
def test_lsmr_damped_and_scaled(damp, scale):
    A, B = gq.random.normal((40, 25), 0), gq.random.normal((40, 1), 1)
    Z = embed(A)
    expected = np.linalg.solve(Z.conj().T @ Z + damp**2 * np.eye(50), Z.conj().T @ embed(B))
    assert (
        distance(lsmr(A * scale, B / scale, damp * scale, 1e-12) * scale * scale, expected) < 1e-10
    )


def test_lsmr_on_a_public_matrix(data):
    A = gq.quaternion(1, -1, 2, 1.5) * gq.load(data("ash219.mtx"), sparse=True)
    A, B = gq.sparse.block([[A, A[:, :9] * gq.quaternion(0, 1)]]), gq.random.normal((219, 1), 0)
    expected = np.linalg.pinv(embed(A.to_dense()), 1e-10) @ embed(B)
    assert distance(lsmr(A, B, rtol=1e-12), expected) < 1e-10


def test_lsmr_with_nothing_to_fit():
    A = gq.sparse.eye(3, 2)
    for matrix, b in ((A, gq.zeros(3)), (A, gq.eye(3)[2]), (0 * A, gq.ones(3))):
        assert gq.array_equal(lsmr(matrix, b), gq.zeros(2))


def test_lsmr_fails_aloud():
    A, b = gq.random.normal((40, 25), 0), gq.random.normal(40, 1)
    with pytest.raises(gq.ConvergenceError, match="max_iter=3"):
        lsmr(A, b, max_iter=3)
    with pytest.raises(ValueError, match="not that of A"):
        lsmr(A, b, adjoint=lambda y: A.T @ y)
    with pytest.raises(TypeError, match="adjoint"):
        lsmr(lambda x: A @ x, b)
    with pytest.raises(ValueError, match="rows"):
        lsmr(A, b[1:])


@pytest.mark.parametrize("solve", [gq.krylov.gmres, gq.krylov.fom, cg, lsmr])
def test_every_solver_takes_functions_and_real_operators(solve):
    real = scipy.sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(50, 50))
    S, X = gq.sparse.from_components(real), gq.random.normal((50, 2), 0)

    def careless(V):
        image = S @ V
        V[...] = 0
        return image

    options = {"adjoint": careless} if solve is lsmr else {}
    assert error(solve(careless, S @ X, rtol=1e-10, **options), X) < 1e-8
    for A in (real, aslinearoperator(real)):
        assert error(solve(A, S @ X, rtol=1e-10), X) < 1e-8
    with pytest.raises(TypeError, match="complex"):
        solve(aslinearoperator(1j * real), X)
