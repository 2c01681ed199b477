"""Outer, Drazin, weighted and tensor inverses, of matrices built from known blocks."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuquat as gq
from gpuquat.linalg import drazin, outer_inverse, tensorpinv, weighted_pinv
from tests.reference import adjoint, assert_close, distance, embed, extract, with_spectrum

methods = pytest.mark.parametrize("method", ["auto", "qsai", "qsvd"])


def regular(n, seed, condition=4):
    """The representations of a matrix and of its inverse."""
    A, inverse = with_spectrum(n, n, np.geomspace(1, 1 / condition, n), seed)
    return embed(A), inverse


def cornered(block, rows, columns, rest=0):
    parts = np.zeros((rows, columns, 4))
    parts[..., 0] = rest
    parts[: len(block) // 2, : len(block) // 2] = extract(block).to_numpy()
    return embed(gq.asarray(parts))


def jordan(rank, chains, seed=0, condition=4):
    """``P·diag(C, N)·P⁻¹`` with nilpotent chains of these lengths, and ``P·diag(C⁻¹, 0)·P⁻¹``."""
    n = rank + sum(chains)
    links = [0] * rank + [link for length in chains for link in [1] * (length - 1) + [0]]
    P, P_inverse = regular(n, seed, condition)
    C, C_inverse = regular(rank, seed + 1) if rank else (np.zeros((0, 0)),) * 2
    middle = cornered(C, n, n, np.diag(links[:-1], 1))
    return P @ middle @ P_inverse, P @ cornered(C_inverse, n, n) @ P_inverse


@methods
@pytest.mark.parametrize(("m", "n", "rank"), [(6, 4, 2), (3, 5, 3), (4, 4, 4)])
def test_outer_inverse(device, dtype, method, m, n, rank):
    (P, P_inverse), (Q, Q_inverse), (C, C_inverse) = regular(m, 0), regular(n, 1), regular(rank, 2)
    A = extract(P @ cornered(C, m, n, np.random.default_rng(0).random((m, n))) @ Q, device, dtype)
    G = extract(Q_inverse @ cornered(regular(rank, 3)[0], n, m) @ P_inverse, device, dtype)
    expected = Q_inverse @ cornered(C_inverse, n, m) @ P_inverse
    assert_close(outer_inverse(A, G, method), expected, A, eps=2000)


def test_an_outer_inverse_does_not_square_the_condition():
    A, expected = with_spectrum(9, 7, np.geomspace(1, 1e-9, 5))
    assert_close(outer_inverse(A * 1e200, A.H * 1e-200) * 1e200, expected, A, eps=100 * 1e9)


@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize("condition", [1, 1e4])
def test_an_outer_inverse_that_does_not_exist(device, rank, condition):
    (P, P_inverse), (Q, Q_inverse) = regular(5, 0), regular(5, 1)
    middle = np.ones((5, 5)) + np.eye(5)
    middle[rank - 1, :rank] = 0
    A = extract(P @ embed(gq.from_components(middle)) @ Q, device)
    G = extract(Q_inverse @ cornered(regular(rank, 2, condition)[0], 5, 5) @ P_inverse, device)
    with pytest.raises(gq.ConvergenceError, match=r"A\[1\] has no outer inverse"):
        outer_inverse(gq.stack([G.H, A]), G)


@methods
@pytest.mark.parametrize(
    ("rank", "chains"), [(4, []), (3, [1, 1]), (3, [2]), (2, [4, 2, 1]), (0, [3]), (0, [1, 1])]
)
def test_drazin(device, dtype, method, rank, chains):
    a, expected = jordan(rank, chains)
    A = extract(a, device, dtype)
    X, index = drazin(A, method, return_index=True)
    assert index == max(chains, default=0)
    assert_close(X, expected, A, eps=5000)


@given(st.integers(1, 12), st.lists(st.integers(1, 5), max_size=3), st.integers(0, 10**6))
def test_drazin_under_an_ill_conditioned_similarity(rank, chains, seed):
    a, expected = jordan(rank, chains, seed, condition=100)
    X, index = drazin(A := extract(a), return_index=True)
    assert index == max(chains, default=0)
    assert_close(X, expected, A, eps=1e7)


def test_drazin_keeps_a_small_eigenvalue():
    A = gq.diag(gq.from_components([1, 0, 0], [0, 1e-10, 0]))
    X, index = drazin(1e-150 * A, return_index=True)
    assert index == 1
    assert_close(1e-150 * X, embed(gq.diag(gq.from_components([1, 0, 0], [0, -1e10, 0]))), A)


def test_each_member_has_its_own_index(device):
    pairs = [jordan(5, []), jordan(2, [3]), jordan(3, [1, 1]), jordan(0, [5])]
    a, expected = map(np.stack, zip(*pairs, strict=True))
    X, index = drazin(A := extract(a, device), return_index=True)
    assert index.tolist() == [0, 3, 1, 5]
    assert_close(X, expected, A, eps=5000)


def test_drazin_with_errors_in_the_entries():
    a, expected = jordan(3, [2, 1])
    A = extract(a) + 1e-9 * gq.random.normal((6, 6), 0)
    X, index = drazin(A, rtol=1e-7, return_index=True)
    assert index == 2
    assert_close(X, expected, A, eps=1e10)


def test_drazin_is_right_or_raises_at_the_limit_of_precision():
    answers = 0
    for seed in range(60):
        chains = [1 + seed % 3]
        a, expected = jordan(3 + seed % 4, chains, seed, condition=(100, 1000, 3000)[seed % 5 % 3])
        with contextlib.suppress(gq.ConvergenceError):
            X, index = drazin(extract(a, dtype="f"), return_index=True)
            assert (index, distance(X, expected) < 0.1) == (chains[0], True)
            answers += 1
    assert 10 < answers < 60


def test_an_index_in_doubt_raises():
    with pytest.raises(gq.ConvergenceError, match="in doubt"):
        drazin(gq.from_components([[3e-14, 1], [0, 0]]))


@methods
@pytest.mark.parametrize(("m", "n", "rank"), [(6, 4, 2), (6, 4, 4), (3, 5, 3)])
def test_weighted_pinv(device, dtype, method, m, n, rank):
    (P, P_inverse), (Q, Q_inverse) = regular(m, 0), regular(n, 1)
    B, B_inverse = with_spectrum(m, n, np.linspace(1, 2, rank), 2)
    A, M, N = (
        extract(z, device, dtype)
        for z in (P_inverse @ embed(B) @ Q, adjoint(P) @ P, adjoint(Q) @ Q)
    )
    assert_close(weighted_pinv(A, M, N, method), Q_inverse @ B_inverse @ P, A, eps=2000)
    assert_close(weighted_pinv(A, None, None), np.linalg.pinv(embed(A), 1e-5), A, eps=2000)


def test_weights_have_no_say_in_the_rank():
    A, expected = with_spectrum(4, 4, [1, 1, 1, 1])
    steep = gq.diag(gq.from_components([1, 1e-40, 1e40, 1]))
    assert_close(weighted_pinv(A, steep, steep), expected, A)
    ones, M = gq.ones((3, 3)), gq.diag(gq.from_components([1, 1e-24, 3]))
    X = weighted_pinv(gq.stack([ones, 0 * ones]), M, None)
    np.testing.assert_allclose(X.w, [[[1 / 12, 0, 1 / 4]] * 3, np.zeros((3, 3))], atol=1e-15)


@methods
def test_tensorpinv(device, dtype, method):
    A, expected = with_spectrum(6, 8, [3, 2, 1], device=device, dtype=dtype)
    for shape, ind in (((2, 3, 4, 2), 2), ((6, 2, 2, 2), 1)):
        X = tensorpinv(A.reshape(shape), ind, method)
        assert X.shape == shape[ind:] + shape[:ind]
        assert_close(X.reshape(8, 6), expected, A)


def test_tensorpinv_is_numpys_tensorinv():
    real = np.random.default_rng(0).normal(size=(2, 3, 3, 2))
    np.testing.assert_allclose(tensorpinv(gq.from_components(real)).w, np.linalg.tensorinv(real))


def test_empty_and_zero_matrices():
    assert outer_inverse(gq.zeros((0, 3)), gq.zeros((3, 0))).shape == (3, 0)
    assert not outer_inverse(gq.eye(2), gq.zeros((2, 2))).to_numpy().any()
    assert drazin(gq.zeros((0, 2, 2))).shape == (0, 2, 2)
    assert drazin(gq.zeros((0, 0)), return_index=True)[1] == 0
    assert weighted_pinv(gq.zeros((0, 3)), None, gq.eye(3)).shape == (3, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: outer_inverse(A, A), "shape of A.T"),
        (lambda A: outer_inverse(A, A.T * np.nan), "G contains NaN"),
        (lambda A: outer_inverse(A, A.T, "magic"), "method"),
        (drazin, "square"),
        (lambda A: weighted_pinv(A, gq.eye(3), None), "M must have shape"),
        (lambda A: weighted_pinv(A, None, -gq.eye(3)), "N is not positive definite"),
        (lambda A: weighted_pinv(A, gq.tril(gq.ones((2, 2))), None), "M is not Hermitian"),
        (lambda A: tensorpinv(A, 3), "axes"),
        (lambda A: tensorpinv(A, 0), "ind"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, gq.ConvergenceError), match=message):
        call(gq.ones((2, 3)))
