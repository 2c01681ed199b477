import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gpuquat as gq
from gpuquat.krylov import _square, fom, gmres, qsai_preconditioner
from gpuquat.krylov._preconditioners import qsai
from tests.reference import adjoint, assert_close, embed, frozen, with_spectrum

both = pytest.mark.parametrize("solver", [gmres, fom])


def system(n=12, width=2, device="cpu", dtype=None):
    A = gq.random.normal((n, n), 0, dtype, device) + 3 * n**0.5 * gq.eye(
        n, dtype=dtype, device=device
    )
    return frozen(A), frozen(gq.random.normal((n, width), 1, dtype, device))


def residual(A, X, B):
    return np.linalg.norm(embed(B) - embed(A) @ embed(X)) / np.linalg.norm(embed(B))


def as_sparse(A):
    return gq.sparse.from_components(*map(scipy.sparse.coo_array, A.to_numpy(axis=0))).to(A.device)


def grid_operator(side):
    line, unit = (
        scipy.sparse.diags_array([-1.0, 2.15, -1], offsets=[-1, 0, 1], shape=(side, side)),
        scipy.sparse.eye_array(side),
    )
    across, down = scipy.sparse.kron(line, unit), scipy.sparse.kron(unit, line)
    return gq.sparse.from_components(
        across + down, 0.1 * across, 0.1 * down, 0.05 * scipy.sparse.triu(across, 1)
    )


def test_sparse_matrices(device, dtype):
    A, B = gq.random.normal((5, 7), 0, dtype, device), gq.random.normal((7, 3), 1, dtype, device)
    S = as_sparse(A)
    assert (S.shape, S.dtype, S.device, S.nnz) == ((5, 7), dtype, device, 140)
    assert_close(S @ B, embed(A) @ embed(B), A, eps=5)
    assert_close((S @ B[:, 0])[:, None], embed(A) @ embed(B[:, :1]), A, eps=5)
    assert_close(S.H.to_dense(), adjoint(embed(A)), A, eps=0)
    assert_close(pickle.loads(pickle.dumps(S)).to_dense(), embed(A), A, eps=0)
    with pytest.raises(ValueError, match="shapes"):
        S @ A


def test_bad_sparse_parts():
    unit = scipy.sparse.eye_array(2)
    for parts, message in [
        ((unit, np.eye(2)), "x must be"),
        ((unit, scipy.sparse.eye_array(3)), "shapes"),
        ((unit * np.nan,), "NaN"),
        ((unit * 1j,), "complex"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            gq.sparse.from_components(*parts)


@both
@pytest.mark.parametrize(
    "form", [lambda A: A, as_sparse, lambda A: lambda X: A @ X], ids=["dense", "sparse", "free"]
)
def test_solves_with_each_kind_of_operator(device, dtype, solver, form):
    A, B = system(device=device, dtype=dtype)
    calls = []
    X, info = solver(form(A), B, rtol=1e-5, return_info=True, callback=lambda *a: calls.append(a))
    assert (X.dtype, X.device, info.method) == (dtype, device, solver.__name__)
    assert residual(A, X, B) <= 1e-5
    assert info.history[-1] == pytest.approx(residual(A, X, B), rel=0.05)
    assert calls == list(enumerate(info.history))[1:]


@both
def test_iterates_are_the_galerkin_and_least_squares_ones(solver):
    A, B = system(8, 2)
    history = solver(A, B, rtol=1e-10, return_info=True)[1].history
    # Stacked columns, with quaternion coefficients on the right.
    powers = [embed(B[:, :1]), embed(B[:, 1:])]
    b, big = np.vstack(powers), np.kron(np.eye(2), embed(A))
    for step in range(1, 6):
        basis = np.linalg.qr(np.hstack([np.linalg.matrix_power(big, p) @ b for p in range(step)])).Q
        test = big @ basis if solver is gmres else basis
        y = np.linalg.solve(adjoint(test) @ big @ basis, adjoint(test) @ b)
        assert history[step] == pytest.approx(
            np.linalg.norm(b - big @ basis @ y) / np.linalg.norm(b)
        )


@both
@pytest.mark.parametrize("side", ["left", "right"])
def test_success_means_the_true_residual(solver, side):
    A, B = system(30)
    lopsided = gq.diag(gq.from_components(np.geomspace(1, 1e-5, 30)))
    assert residual(A, solver(A, B, lopsided, rtol=1e-4, side=side), B) <= 1e-4


@both
def test_restart_start_vector_and_scale(solver, monkeypatch):
    A, B = system(20)
    assert residual(A, solver(A, B, restart=3), B) <= 1e-6
    assert residual(A, solver(A * 1e-200, B * 1e-100) * 1e-100, B) <= 1e-6
    near = solver(A, B, rtol=1e-3)
    assert residual(A, solver(A, B, x0=near, rtol=1e-6), B) <= 1e-6 * residual(A, near, B)
    assert solver(A, B[:, 0]).shape == (20,)
    monkeypatch.setattr(_square, "BASIS_BYTES", 7 * B.components.nbytes)
    assert solver(A, B, return_info=True)[1] == solver(A, B, restart=7, return_info=True)[1]


@both
def test_breakdowns(device, solver):
    _, B = system(4, device=device)
    X, info = solver(2 * gq.eye(4, device=device), B, return_info=True)
    assert info.iterations == 1
    assert gq.allclose(X, B / 2)
    X, info = solver(gq.eye(4, device=device), 0 * B, x0=B, return_info=True)
    assert (info.iterations, X.to_numpy().any()) == (0, False)
    # With a cyclic shift, every FOM step but the last is singular, and GMRES stands still.
    shift, first = (
        gq.from_components(0, np.roll(np.eye(4), 1, 0)).to(device),
        gq.eye(4, 1, device=device),
    )
    X, info = solver(shift, first, return_info=True)
    assert info.history[:4] == [1, 1, 1, 1]
    assert residual(shift, X, first) < 1e-15
    with pytest.raises(gq.ConvergenceError, match="stagnated"):
        solver(shift, first, restart=2)


@both
def test_failure_carries_the_best_iterate(solver):
    A, B = system(20)
    with pytest.raises(gq.ConvergenceError, match="max_iter=4") as caught:
        solver(A, B, max_iter=4)
    assert caught.value.info.iterations == 4
    assert residual(A, caught.value.best, B) == pytest.approx(caught.value.info.history[-1])
    singular, _ = with_spectrum(20, 20, np.ones(10))
    for operator in (singular, 0 * A, lambda X: X * np.nan):
        with pytest.raises(gq.ConvergenceError):
            solver(operator, B)
    with pytest.raises(gq.ConvergenceError):
        solver(A, B, rtol=1e-30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": gq.zeros((2, 3))}, "A must be one square"),
        ({"A": gq.eye(3)}, "B has 2 rows"),
        ({"A": lambda X: X[:1]}, "A turned"),
        ({"M": gq.eye(2) * np.nan}, "M contains NaN"),
        ({"B": gq.eye(2) * np.nan}, "B contains NaN"),
        ({"x0": gq.eye(3)}, "x0"),
        ({"rtol": 0}, "rtol"),
        ({"restart": 0}, "restart"),
        ({"side": "both"}, "side"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        gmres(**{"A": gq.eye(2), "B": gq.eye(2), **options})


def test_preconditioner_steps_are_the_published_ones(device):
    A, _ = system(device=device)
    a = embed(A)
    start = np.eye(24) - 2 * a @ adjoint(a) / np.linalg.norm(a) ** 2
    expected = np.linalg.solve(a, np.eye(24) - np.linalg.matrix_power(start, 100))
    assert_close(qsai_preconditioner(as_sparse(A), steps=2), expected, A)


def test_sparse_preconditioner(device, monkeypatch):
    monkeypatch.setattr(qsai, "LARGEST_DENSE", 100)
    A, b = grid_operator(12).to(device), gq.random.normal(144, 0, device=device)
    M = qsai_preconditioner(A)
    plain, helped = (gmres(A, b, m, return_info=True)[1].iterations for m in (None, M))
    assert helped < plain / 2
    for matrix, fill in ((M, 30), (qsai_preconditioner(A, fill=7), 7)):
        assert sum(abs(part) for part in matrix.to_scipy()).count_nonzero(axis=1).max() <= fill


def test_sparse_qsai_with_room_converges_to_the_inverse():
    A = gq.random.normal((6, 6), 0)
    M = qsai_preconditioner(A, steps=6, fill=6)
    assert gq.allclose(M @ A, gq.eye(6), atol=1e-2)


def test_saylr1_as_in_the_paper(data):
    real = scipy.io.mmread(data("saylr1.mtx"), spmatrix=False)
    A, B = (
        gq.sparse.from_components(real, -real, 2 * real, 1.5 * real),
        gq.random.uniform((238, 3), 0),
    )
    M = qsai_preconditioner(A)
    for solver, preconditioned in ((gmres, 244), (fom, 308)):
        assert solver(A, B, return_info=True)[1].iterations == pytest.approx(697, rel=0.05)
        for side in ("left", "right"):
            X, info = solver(A, B, M, side=side, return_info=True)
            assert info.iterations < preconditioned
            assert residual(A.to_dense(), X, B) <= 1e-6


@both
@pytest.mark.parametrize("side", [None, "left", "right"])
def test_columns_in_lockstep_take_the_steps_of_each_alone(device, dtype, solver, side):
    A, B = system(14, 4, device, dtype)
    B = frozen(B * gq.from_components(np.array([1, 1e-12, 0, 1e9], dtype)).to(device))
    M = side and gq.diag(gq.from_components(np.geomspace(1, 0.1, 14, dtype=dtype))).to(device)
    options, shapes = {"rtol": 1e-4, "side": side or "right", "return_info": True}, set()

    def operator(X):
        shapes.add(X.shape)
        return A @ X

    X, info = solver(operator, B, M, columnwise=True, **options)
    assert (X.dtype, X.device, shapes) == (dtype, device, {B.shape})
    assert not X[:, 2].to_numpy().any()
    for j in (0, 1, 3):
        assert residual(A, X[:, j, None], B[:, j, None]) <= 1e-4
    alone = max(solver(A, B[:, j], M, **options)[1].iterations for j in (0, 1, 3))
    assert abs(info.iterations - alone) <= (side == "left")
    assert info.history[-1] == pytest.approx(residual(A, X, B), rel=0.05, abs=1e-6)


@both
def test_columns_in_lockstep_end_and_fail_separately(solver):
    A = gq.diag(gq.from_components(np.arange(12.0)))
    B = gq.hstack([gq.eye(12)[:, 3:4], A @ gq.random.normal((12, 1), 0)])
    X = solver(A, B, columnwise=True, restart=5, rtol=1e-10)
    assert gq.allclose(A @ X, B, atol=1e-8)
    assert solver(A, B, x0=X, columnwise=True, atol=1e-7, return_info=True)[1].iterations == 0
    with pytest.raises(gq.ConvergenceError) as caught:
        solver(A, gq.hstack([B, gq.ones((12, 1))]), columnwise=True)
    assert residual(A, caught.value.best[:, :2], B) <= 1e-6
    assert solver(A, B[:, :0], columnwise=True).shape == (12, 0)


@both
def test_any_start_ends_within_rtol_of_b(device, solver):
    A, B = system(20, device=device)
    exact = gq.linalg.solve(A, B)
    X, info = solver(A, B, x0=exact, return_info=True)
    assert (info.iterations, X.to_numpy().tobytes()) == (0, exact.to_numpy().tobytes())
    assert residual(A, solver(A, B, x0=exact * (1 + 1e-12)), B) <= 1e-6
    assert residual(A, solver(A, 1e-9 * B, x0=exact), 1e-9 * B) <= 1e-6


@both
def test_atol(solver):
    A, B = system(20)
    size = float(gq.linalg.norm(B))
    X, info = solver(A, B, rtol=1e-30, atol=1e-3 * size, return_info=True)
    assert 1e-5 < residual(A, X, B) <= 1e-3
    assert (
        solver(A, B, x0=X, atol=2e-3 * size, return_info=True)[1].iterations == 0 < info.iterations
    )


@both
@pytest.mark.parametrize("is_free", [False, True])
def test_rounding_is_not_taken_for_convergence(each_cpu, dtype, solver, is_free):
    """Nearly singular systems have huge solutions, whose computed residual may be anything."""
    b, successes = gq.from_components(np.ones(2, dtype)), 0
    for gap in np.finfo(dtype).eps * np.geomspace(1, 1e12 if dtype == np.float64 else 1e6, 60):
        a = np.array([[-0.11, 0.17], [0.11 - gap, -0.17 - gap]], dtype)
        A = gq.from_components(a)
        try:
            x = solver((lambda X, A=A: A @ X) if is_free else A, b, rtol=1e-4)
        except gq.ConvergenceError:
            continue
        exact = [
            1 - sum(Fraction(p) * Fraction(q) for p, q in zip(row, x.w.tolist(), strict=True))
            for row in a.tolist()
        ]
        assert math.hypot(*exact) <= 1e-4 * 2**0.5
        successes += 1
    assert 10 < successes < 60


def test_a_right_hand_side_whose_norm_overflows():
    A, B = system(20)
    assert residual(A, gmres(A, B * 4e307) / 4e307, B) <= 1e-6
    with pytest.raises(gq.ConvergenceError, match="overflows"):
        gmres(A * 1e-4, B * 4e307)
