import pickle

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq
from tests.reference import assert_close, embed


def random(shape, seed, device, dtype=float):
    parts = (
        scipy.sparse.random_array(shape, density=0.4, rng=4 * seed + c, dtype=dtype)
        for c in range(4)
    )
    return gq.sparse.from_components(*parts).to(device)


def test_sparse_results(device, dtype):
    S, T, U = (random(s, n, device, dtype) for n, s in enumerate([(5, 7), (5, 7), (7, 3)]))
    s, t, u = (embed(M.to_dense()) for M in (S, T, U))
    q = gq.asarray([1, -2, 3, 0.5], dtype=dtype, device=device)
    scalar = embed(q[None, None])
    for found, expected in (
        (S + T, s + t),
        (S - T, s - t),
        (sum([S, T, -S]), t),
        (2 * S, 2 * s),
        (np.float32(2) * S / 8, s / 4),
        (q * S, np.kron(scalar, np.eye(5)) @ s),
        (S * q, s @ np.kron(scalar, np.eye(7))),
        (S / q, s @ np.kron(np.linalg.inv(scalar), np.eye(7))),
        (S @ U, s @ u),
        (S.H, s.conj().T),
        (S.T, embed(S.to_dense().T)),
    ):
        assert isinstance(found, gq.sparse.SparseQMatrix)
        assert_close(found.to_dense(), expected, q)
    assert (S - S).nnz == 0


def test_dense_results(device, dtype):
    S, A = random((5, 7), 0, device, dtype), gq.random.normal((2, 7, 5), 1, dtype, device)
    s, a = embed(S.to_dense()), embed(A)
    assert_close(A @ S, a @ s, A)
    assert_close(S @ A, s @ a, A)
    assert_close((A[0, 0] @ S)[None], embed(A[0, :1]) @ s, A)
    assert_close(A.H + S, embed(A.H) + s, A)
    assert_close(S - A.H, s - embed(A.H), A)
    for offset in (0, 3, -1):
        expected = S.to_dense().to_numpy().diagonal(offset).T
        assert np.array_equal(S.diagonal(offset).to_numpy(), expected)


def test_scipys_matrices_are_real_ones():
    S, real = random((4, 4), 0, "cpu"), scipy.sparse.diags_array([1.0, 2, 3, 4])
    s, r = embed(S.to_dense()), np.kron(np.eye(2), real.toarray())
    for found, expected in ((S + real, s + r), (S @ real, s @ r), (real @ S, r @ s)):
        assert_close(found.to_dense(), expected, S)


def test_a_matrix_that_has_been_used_still_pickles():
    S, A = random((4, 4), 0, "cpu"), gq.random.normal((2, 4), 0)
    expected = A @ S
    assert gq.array_equal(A @ pickle.loads(pickle.dumps(S)), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda S: S + 1, "fill"),
        (lambda S: S + S.T, "shapes"),
        (lambda S: S @ S, "shapes"),
        (lambda S: gq.eye(3) @ S, "shapes"),
        (lambda S: S * S, "@"),
        (lambda S: S * np.ones(3), "one real number"),
        (lambda S: S * np.inf, "infinity"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(random((2, 3), 0, "cpu"))
