"""The operator type, its algebra, and the solvers on operators of any shape."""

import pickle

import numpy as np
import pytest
import scipy.sparse.linalg

import gpuquat as gq
from tests.sparse.matrices import error, random, real_chain

op, krylov = gq.operators, gq.krylov


def on_shapes(A, domain, codomain):
    """The matrix as a user's operator, which spoils what it is given."""

    def times(matrix, given, wanted):
        def apply(X):
            assert X.shape == given
            image = (matrix @ X.ravel()).reshape(wanted)
            X[...] = np.nan
            return image

        return apply

    return op.LinearOperator(
        times(A, domain, codomain), domain, codomain, times(A.H, codomain, domain)
    )


def test_the_algebra_is_that_of_matrices():
    A, B, S = gq.random.normal((6, 12), 0), gq.random.normal((12, 6), 1), random((6, 12), 2)
    L, M, q = (
        on_shapes(A, (2, 3, 2), (3, 2)),
        on_shapes(B, (3, 2), (2, 3, 2)),
        gq.quaternion(1, 2, 3),
    )
    for found, expected in (
        (L @ M, A @ B),
        (2 * L - M.H / 4, 2 * A - B.H / 4),
        (q * L * q.conj(), q * A * q.conj()),
        (np.float64(3) * -L, -3 * A),
        (S + L, S + A),
        (A - L.H.H, 0 * A),
        (S @ M + L @ S.H, S @ B + A @ S.H.to_dense()),
        (B @ L, B @ A),
    ):
        identity = gq.eye(expected.shape[1])
        assert found.shape == expected.shape
        assert gq.allclose((found @ identity).reshape(found.shape), expected, atol=1e-12)
        assert gq.allclose(
            (found.H @ gq.eye(len(expected))).reshape(expected.H.shape), expected.H, atol=1e-12
        )
        assert gq.array_equal(identity, gq.eye(len(identity)))
    assert (L @ gq.ones((2, 3, 2, 5))).shape == (3, 2, 5)
    assert ((S + L).domain, (S + L).codomain) == ((2, 3, 2), (3, 2))


def test_pickles_name_only_what_is_public():
    L = op.LinearOperator(gq.flip, 5, adjoint=gq.flip)
    whole = (2 * L + op.circulant(np.arange(5)) @ op.aslinearoperator(gq.sparse.eye(5))).H
    data = pickle.dumps(whole)
    assert b"gpuquat.operators._" not in data
    assert gq.allclose(pickle.loads(data) @ gq.eye(5), whole @ gq.eye(5))


def test_scipys_operator():
    real = real_chain(6)[:4]
    L = op.aslinearoperator(scipy.sparse.linalg.aslinearoperator(real))
    assert gq.allclose(L.H @ gq.eye(4), gq.from_components(real.toarray().T))


@pytest.mark.parametrize("solver", ["gmres", "fom", "cg", "lsmr"])
@pytest.mark.parametrize("columns", [(), (2,)])
def test_every_solver_takes_a_video(solver, columns):
    A, shape = (A := gq.random.normal((24, 24), 0)) @ A.H / 100 + gq.eye(24), (2, 3, 4)
    L, X = on_shapes(A, shape, shape), gq.random.normal(shape + columns, 1)
    solve = getattr(krylov, solver)
    assert error(solve(L, L @ X, rtol=1e-10), X) < 1e-8
    found, info = solve(L, L @ X, M=on_shapes(gq.pinv(A), shape, shape), x0=X / 2, return_info=True)
    assert (info.iterations, found.shape) == (1, X.shape)
    if not columns:
        options = {"adjoint": L} if solver == "lsmr" else {}
        assert error(solve(lambda V: L @ V, L @ X, rtol=1e-10, **options), X) < 1e-8


def test_every_backend(device, dtype):
    kernel = gq.random.normal((3, 3), 0, dtype, device) / 20
    kernel[1, 1] = 1
    L, X = op.convolution(kernel, (5, 6), "reflect"), gq.random.normal((5, 6), 1, dtype, device)
    for solve in (krylov.gmres, krylov.lsmr):
        found = solve(L, L @ X, rtol=1e-5)
        assert (found.dtype, found.device) == (dtype, X.device)
        assert error(found, X) < 1e-4
    found = krylov.gmres(lambda V: 3 * V + V.conj(), 3 * X + X.conj(), rtol=1e-5)
    assert error(found, X) < 1e-4


def test_the_adjoint_may_change_the_shape():
    B, corner = gq.random.normal((4, 4), 0), gq.from_components([[1.0, 0], [0, 0]])
    X = krylov.lsmr(lambda V: V[::2, ::2], B, adjoint=lambda V: gq.kron(V, corner))
    assert gq.allclose(X, gq.kron(B, corner))


def test_the_eigensolvers_keep_the_shapes():
    A = gq.random.normal((130, 120), 0)
    L, values = on_shapes(A, (4, 5, 6), (10, 13)), gq.linalg.svdvals(A)
    U, S, Vh = krylov.svds(L, 2)
    assert (U.shape, Vh.shape) == ((10, 13, 2), (2, 4, 5, 6))
    np.testing.assert_allclose(S, values[:2])
    assert gq.allclose(L @ Vh[1].conj(), U[..., 1] * S[1])
    w, V = krylov.eigsh(L.H @ L, 2, v0=gq.ones((4, 5, 6)))
    np.testing.assert_allclose(w, values[1::-1] ** 2)
    assert gq.allclose(L.H @ L @ V, V * w, atol=1e-6)


def sylvester(n):
    P, Q = (gq.random.normal((n, n), seed) / 8 for seed in (1, 2))
    return (lambda V: P @ V + V @ Q + 1.6 * V), (lambda V: P.H @ V + V @ Q.H + 1.6 * V)


def real_matrix(apply, n):
    units = np.eye(4 * n * n).reshape(-1, 4, n, n)
    return np.array([apply(gq.QArray(unit)).components.ravel() for unit in units]).T


@pytest.mark.parametrize("kind", ["declared", "bare", "misdeclared"])
def test_an_operator_that_is_linear_only_over_the_reals(kind):
    (apply, _), X, steps = sylvester(12), gq.random.normal((12, 12), 0), []
    linear = "real" if kind == "declared" else "quaternion"
    L = apply if kind == "bare" else op.LinearOperator(apply, X.shape, linear=linear)
    found, info = krylov.gmres(L, apply(X), rtol=1e-8, return_info=True)
    assert error(found, X) < 1e-6
    scipy.sparse.linalg.gmres(
        real_matrix(apply, 12),
        apply(X).components.ravel(),
        rtol=1e-8,
        restart=576,
        callback=steps.append,
        callback_type="pr_norm",
    )
    assert info.iterations <= len(steps)


def test_a_preconditioner_that_is_linear_only_over_the_reals():
    A, x = gq.random.normal((20, 20), 0) + 9 * gq.eye(20), gq.random.normal(20, 1)
    found, info = krylov.gmres(A, A @ x, lambda v: 2 * v + v.conj(), rtol=1e-10, return_info=True)
    assert error(found, x) < 1e-8
    assert info.iterations <= 80


@pytest.mark.parametrize("n", [3, 6])
def test_the_spectra_of_such_an_operator_are_those_over_the_reals(n):
    apply, adjoint = sylvester(n)
    L = op.LinearOperator(apply, (n, n), adjoint=adjoint, linear="real")
    values = np.linalg.svd(real_matrix(apply, n), compute_uv=False)
    U, S, Vh = krylov.svds(L, 4)
    np.testing.assert_allclose(S, values[:4])
    assert gq.allclose(L @ gq.moveaxis(Vh.conj(), 0, -1), U * S, atol=1e-8)
    w, V = krylov.eigsh(L.H @ L, 4, "SA")
    np.testing.assert_allclose(w, values[:-5:-1] ** 2)
    assert gq.allclose(L.H @ L @ V, V * w, atol=1e-7)
    for columns in (U, V):
        parts = columns.components.reshape(-1, 4)
        np.testing.assert_allclose(parts.T @ parts, np.eye(4), atol=1e-8)


IDENTITY = op.LinearOperator(gq.positive, (2, 3))


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: op.LinearOperator(gq.eye(2), 2), TypeError, "callable"),
        (lambda: op.LinearOperator(abs, -2), ValueError, "at least 0"),
        (lambda: op.LinearOperator(abs, 2, linear="complex"), ValueError, "linear"),
        (lambda: op.LinearOperator(gq.positive, 2, 3) @ gq.ones(2), ValueError, r"\(3,\) was"),
        (lambda: op.aslinearoperator(gq.positive), TypeError, "no shape"),
        (lambda: IDENTITY.H, TypeError, "no adjoint"),
        (lambda: IDENTITY @ gq.ones((3, 2)), ValueError, "cannot take"),
        (lambda: IDENTITY + op.LinearOperator(abs, (3, 2)), ValueError, "cannot add"),
        (lambda: IDENTITY @ gq.sparse.eye(5), ValueError, "cannot multiply"),
        (lambda: IDENTITY * gq.ones((2, 3)), TypeError, "use @"),
        (lambda: krylov.gmres(IDENTITY, gq.ones((3, 2))), ValueError, "B cannot"),
        (lambda: krylov.gmres(op.LinearOperator(abs, 2, 3), gq.ones(3)), ValueError, "square"),
        (lambda: krylov.lsmr(IDENTITY, gq.ones((2, 3))), TypeError, "adjoint"),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
