import numpy as np
import pytest
import scipy.linalg

import gpuquat as gq
from gpuquat.linalg import solve_continuous_lyapunov, solve_sylvester
from tests.reference import assert_close, embed


@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 6), (7, 2), (33, 40)])
def test_against_the_representation(device, dtype, m, n):
    A, B, C = (gq.random.normal(s, sum(s), dtype, device) for s in ((m, m), (n, n), (m, n)))
    A = A + 3 * (m + n) ** 0.5 * gq.eye(m, None, dtype, device)
    assert_close(solve_sylvester(A, B, C), scipy.linalg.solve_sylvester(*map(embed, (A, B, C))), A)
    for side in (C @ C.H, C @ C.T):
        expected = scipy.linalg.solve_continuous_lyapunov(embed(A), embed(side))
        assert_close(solve_continuous_lyapunov(A, side), expected, A)
    X = solve_continuous_lyapunov(A, A + A.H)
    assert gq.array_equal(X, X.H)


@pytest.mark.parametrize(("a", "c"), [(1, 1), (1e200, 1e250), (1e-200, 1e-300)])
def test_batches_broadcast_and_scale(a, c):
    A, B, X = (gq.random.normal(s, len(s)) for s in ((2, 1, 4, 4), (3, 5, 5), (4, 5)))
    found = solve_sylvester(A * a, B * a, (A @ X + X @ B) * c) * (a / c)
    assert_close(found, np.broadcast_to(embed(X), (2, 3, 8, 10)), X, 2000)
    assert solve_sylvester(A, B[:0], X).shape == (2, 0, 4, 5)


def test_a_defective_matrix():
    A, X = gq.triu(gq.ones((6, 6))) * gq.quaternion(1, 0, 2), gq.random.normal((6, 6), 0)
    assert_close(solve_continuous_lyapunov(A, A @ X + X @ A.H), embed(X), X, 1e4)


@pytest.mark.parametrize("n", [1, 2, 5, 40])
def test_similar_eigenvalues_leave_it_open(n, dtype):
    i, j = gq.quaternion(0, 1), gq.quaternion(0, y=1)
    for seed in range(5):
        U, V = gq.random.unitary(n, seed), gq.random.unitary(n, seed + 9)
        S, T = gq.triu(gq.random.normal((2, n, n), seed))
        S[0, 0], T[-1, -1] = i, j
        A, B = (U @ S @ U.H).astype(dtype), (V @ T @ V.H).astype(dtype)
        with pytest.raises(gq.ConvergenceError, match="not unique"):
            solve_sylvester(A, B, A + B)  # which has solutions
        with pytest.raises(gq.ConvergenceError, match="not unique"):
            solve_continuous_lyapunov(A, 0 * A)


def test_bad_input():
    for operands, message in (
        ((gq.eye(2), gq.eye(3), gq.eye(2)), "C must have shape"),
        ((gq.eye(2), gq.eye(3, 2), gq.eye(2)), "B must be square"),
        ((gq.eye(2), gq.eye(2), gq.eye(2) * np.nan), "C contains NaN"),
        ((gq.eye(2) * 1e-300, gq.zeros((2, 2)), gq.eye(2) * 1e300), "overflows"),
    ):
        with pytest.raises(ValueError, match=message):
            solve_sylvester(*operands)


@pytest.mark.parametrize("w", [3e4, 1e12, 1e-9])
def test_a_damped_oscillator_in_any_units(w):
    A, C = np.array([[0, 1], [-w * w, -0.02 * w]]), -np.diag([0, 1.0])
    X = solve_continuous_lyapunov(gq.from_components(A), gq.from_components(C))
    np.testing.assert_allclose(X.w.diagonal(), [25 / w**3, 25 / w], rtol=1e-12)


@pytest.mark.parametrize("pattern", ["full", "triangular", "blocks"])
def test_forward_errors_do_not_depend_on_the_units(pattern, dtype):
    rng, lines = np.random.default_rng(0), np.arange(6)
    block = {"full": 0 * lines, "triangular": lines, "blocks": lines // 2}[pattern]
    block = rng.permutation(block)
    A, B = gq.random.normal((2, 6, 6), rng) * (block[:, None] <= block) + 8 * gq.eye(6)
    X, reach = gq.random.normal((6, 6), rng), 0.12 * np.log2(np.finfo(dtype).max)
    d, e = 2 ** rng.uniform(-reach, reach, (2, 6))

    def in_units(M, rows, columns):
        return (M * np.outer(rows, columns)).astype(dtype)

    a, limit = in_units(A, d, 1 / d), 500 * np.finfo(dtype).eps
    found = solve_sylvester(a, in_units(B, 1 / e, e), in_units(A @ X + X @ B, d, e))
    assert abs(found / np.outer(d, e) - X).max() < limit
    found = solve_continuous_lyapunov(a, in_units(A @ X + X @ A.H, d, d))
    assert abs(found / np.outer(d, d) - X).max() < limit


def test_rates_far_apart_are_no_singularity():
    A = gq.from_components([[-1e-12, 1], [0, -1e12]])
    X = solve_continuous_lyapunov(A, -gq.eye(2))
    np.testing.assert_allclose(X.w, [[5e11, 5e-25], [5e-25, 5e-13]], rtol=1e-14)


def test_a_triangle_whose_substitution_cancels_every_digit_is_refused():
    A = gq.from_components(np.eye(90) - np.triu(np.ones((90, 90)), 1))
    with pytest.raises(gq.ConvergenceError, match="working precision"):
        solve_sylvester(A, gq.zeros((1, 1)), A @ gq.random.normal((90, 1), rng=0))
