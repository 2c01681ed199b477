"""A check must see its fault wherever it lies: in any lane of a vector, and in the remainder."""

import itertools

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import host

la, LENGTH = gq.linalg, 2 * 16 + 5  # two of the widest vectors, and a rest


@pytest.fixture(params=[*host.LEVELS, "numpy"], autouse=True)
def _each_level(request, monkeypatch):
    monkeypatch.setattr(host, "backend", host.named(request.param))


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda q: gq.rotation.rotate(q, [1, 0, 0]), ValueError),
        (gq.rotation.to_matrix, ValueError),
        (gq.QArray.inverse, ZeroDivisionError),
        (lambda q: gq.ones(LENGTH, q.dtype) / q, ZeroDivisionError),
        (lambda q: q**-0.5, ZeroDivisionError),
    ],
)
@pytest.mark.parametrize("axis", [0, -1])
def test_a_zero(dtype, call, error, axis):
    for position in range(LENGTH):
        q = gq.asarray(gq.ones(LENGTH, dtype).to_numpy(axis), axis)
        q[position] = 0
        with pytest.raises(error, match="zero"):
            call(q)


@pytest.mark.heavy
@pytest.mark.parametrize("is_small", [False, True])
@pytest.mark.parametrize("call", [la.cholesky, la.eigvalsh])
def test_an_entry_that_is_not_hermitian(dtype, resize, call, is_small):
    resize(small_matrix=is_small)
    n = 19 if is_small else LENGTH
    for i, j in itertools.product(range(n), repeat=2):
        A = gq.eye(n, dtype=dtype)
        A.components[1 + (i + j) % 3 if i == j else (i + j) % 4, i, j] = 0.25
        with pytest.raises(ValueError, match="not Hermitian"):
            call(A)


CALLS = [gq.pinv, la.inv, la.lu, la.qr, la.svdvals, la.eigvalsh, la.cholesky]
CALLS += [
    lambda A: la.solve(A, gq.ones(A.shape[-1], A.dtype)),
    lambda B: la.lstsq(gq.eye(B.shape[-1], dtype=B.dtype), B),
]


@pytest.mark.heavy
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("shape", [(LENGTH, 2, 2), (17, 17)])
def test_an_entry_that_is_not_finite(dtype, call, shape):
    identity = gq.broadcast_to(gq.eye(shape[-1], dtype=dtype), shape)
    for count, index in enumerate(np.ndindex(shape)):
        A = identity.copy()
        A.components[count % 4, *index] = (np.nan, np.inf, -np.inf)[count % 3]
        with pytest.raises(ValueError, match="NaN or infinity"):
            call(A)


@pytest.mark.parametrize("call", [la.inv, la.cholesky, lambda A: la.solve(A, A[0, 0])])
def test_a_singular_member(dtype, call):
    for position in range(LENGTH):
        A = gq.tile(gq.eye(2, dtype=dtype), (LENGTH, 1, 1))
        A[position] = 1
        with pytest.raises(gq.ConvergenceError, match=rf"A\[{position}\]"):
            call(A)


@pytest.mark.parametrize("axis", [None, 0, 1])
def test_a_peak_or_a_nan(dtype, axis):
    axes = (0, 1, 2) if axis is None else (0, axis + 1)
    for (i, j), value in itertools.product(np.ndindex(3, LENGTH), (-7, np.nan)):
        tensor = np.ones((4, 3, LENGTH), dtype)
        tensor[(i + j) % 4, i, j] = value
        expected = abs(tensor).max(axis=axes, keepdims=True)
        np.testing.assert_array_equal(host.backend.max_abs(tensor, axes), expected)
