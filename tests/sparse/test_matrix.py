import pickle

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq
from tests.reference import assert_close, embed, host
from tests.sparse.matrices import random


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


def test_building(device, dtype):
    q = gq.random.normal(5, 0, dtype, device)
    expected = gq.zeros((3, 4), dtype, device)
    for e, place in enumerate(zip(*(places := ([2, 0, 2, 1, 2], [1, 3, 1, 0, 2])), strict=True)):
        expected[place] += q[e]
    S, I = gq.sparse.from_coo(q, places), gq.eye(3, 4, dtype, device)
    zero = gq.zeros((3, 4), dtype, device)
    for found, dense in (
        (S, expected),
        (gq.sparse.from_coo(q, places, (3, 8)), gq.hstack([expected, zero])),
        (gq.sparse.from_dense(expected), expected),
        (gq.sparse.eye(3, 4, dtype, device), I),
        (gq.sparse.diags([q, q[:3]], [0, -2]), gq.diag(q) + gq.diag(q[:3], -2)),
        (gq.sparse.diags([2, q[0]], [0, 1], (3, 4)), 2 * I + q[0] * gq.roll(I, 1, 1)),
        (gq.sparse.block([[S, None], [I, -S]]), gq.block([[expected, zero], [I, -expected]])),
    ):
        assert_close(found.to_dense(), embed(dense), q, 2)


KEYS = [(1, 2), (-1, -1), 3, np.s_[1:4], np.s_[::-2, 1::3], np.s_[:, 2], np.s_[[4, 0, 0]]]
KEYS += [
    np.s_[:, [6, 1]],
    ([0, 3], [2, 2]),
    np.arange(5) % 2 == 0,
    np.ix_([1, 0], [5, 2]),
    np.s_[:0],
]


def test_indexing(device):
    S = random((5, 7), 0, device)
    for key in KEYS:
        found, expected = S[key], S.to_dense().to("cpu")[key]
        assert isinstance(found, gq.QArray) == (expected.ndim < 2)
        assert found.device == S.device
        assert gq.array_equal((found.to_dense() if found.ndim == 2 else found).to("cpu"), expected)
    with pytest.raises(IndexError):
        S[5, 0]


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_sums_norms_and_moduli(device, dtype, scale):
    S = (random((5, 7), 0, device) * scale).astype(dtype)
    parts = S.to_dense().to_numpy().astype(float)
    moduli = np.linalg.norm(parts, axis=-1)
    np.testing.assert_allclose(abs(S).toarray(), moduli, rtol=1e-6)
    for axis in (None, 0, -1):
        expected = parts.sum((0, 1) if axis is None else axis % 2)
        np.testing.assert_allclose(gq.sum(S, axis).to_numpy(), expected, rtol=1e-6)
    orders = [(o, None) for o in (None, "fro", 1, -1, np.inf, -np.inf)]
    for order, axis in [*orders, (None, 0), (1, 1), (np.inf, 0), (3, 1), (0, 0), (1, (1, 0))]:
        found = gq.linalg.norm(S, order, axis)
        assert found.dtype == dtype
        np.testing.assert_allclose(host(found), np.linalg.norm(moduli, order, axis), rtol=1e-6)
    expected = np.linalg.norm(embed(S.to_dense()), 2)
    np.testing.assert_allclose(host(gq.linalg.norm(S, 2)), expected, rtol=1e-5)


def test_representations_are_scipys_matrices(dtype):
    S = random((5, 7), 0, "cpu", dtype)
    for convert in (gq.to_complex, gq.to_real):
        found, expected = convert(S), convert(S.to_dense())
        assert found.dtype == expected.dtype
        assert np.array_equal(found.toarray(), expected)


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
        (lambda S: (S * 1e200).astype("f"), "infinity"),
        (lambda S: gq.linalg.norm(S, "nuc"), "no norm"),
        (lambda S: gq.pinv(S), "sparse"),
        (lambda S: gq.sparse.from_coo([1], ([2], [0]), (2, 2)), r"rows must lie in \[0, 2\)"),
        (lambda S: gq.sparse.from_coo([1], ([0], [-1])), "columns must lie"),
        (lambda S: gq.sparse.from_coo([1], ([0.5], [0])), "integers"),
        (lambda S: gq.sparse.from_coo([1, 2], ([0], [0])), "one length"),
        (lambda S: gq.sparse.from_coo([np.nan], ([0], [0])), "NaN"),
        (lambda S: gq.sparse.from_dense(gq.ones(3)), "one matrix"),
        (lambda S: gq.sparse.diags([[1, 2], [1, 2]], [0, 1]), "diagonal 1 must have 1"),
        (lambda S: gq.sparse.diags(1), "shape is needed"),
        (lambda S: gq.sparse.block([[S, S.T]]), "dimension"),
        (lambda S: gq.sparse.block([S]), "list of lists"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(random((2, 3), 0, "cpu"))
