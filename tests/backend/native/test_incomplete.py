"""The incomplete factorization of each level, multiplied out."""

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq
from gpuquat._backend import host
from tests.reference import assert_close, embed


@pytest.mark.parametrize("level", [*host.LEVELS, "numpy"])
@pytest.mark.parametrize("n", [1, 2, 9, 40])
def test_the_factors_multiply_to_the_matrix_and_solve_with_it(level, n):
    backend, rng = host.named(level), np.random.default_rng(n)
    parts = rng.normal(size=(4, n, n)) * (
        (rng.random((4, n, n)) < 0.05) | np.eye(n, dtype=bool)[::-1]
    )
    A, rows = gq.QArray(parts), rng.permutation(n)
    stacked = scipy.sparse.csr_array(parts.reshape(4 * n, n))
    triangles, inverses, order = backend.factor_incompletely(stacked, rows, 0.0, 2 * n * n)
    packed = gq.eye(n)
    packed[np.arange(2 * n).repeat(np.diff(triangles.starts)) // 2, triangles.columns] = gq.asarray(
        triangles.values
    )
    product = embed(gq.tril(packed)) @ embed(gq.triu(packed))
    assert_close(gq.asarray(inverses)[:, None] * A[rows][:, order], product, A)
    B = gq.random.normal((n, 3), 0)
    backend.substitute(triangles, rhs := B.T.to_numpy())
    assert_close(gq.asarray(rhs).T, np.linalg.solve(product, embed(B)), A, eps=5000)


def test_rows_that_repeat_cannot_overrun_the_room(native):
    stacked = scipy.sparse.csr_array(np.tile(np.tri(9)[::-1], (4, 1)))
    triangles, _, order = native.factor_incompletely(stacked, np.zeros(9, int), 0.0, 5)
    assert (len(triangles.columns) <= 5, sorted(order)) == (True, list(range(9)))
