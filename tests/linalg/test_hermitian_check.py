"""The test for a Hermitian matrix is relative to the entries that it compares."""

import numpy as np
import pytest

import gpuquat as gq
from gpuquat import linalg
from tests.reference import host


@pytest.fixture(params=[True, False], ids=["small_matrix", "general"], autouse=True)
def _route(request, resize):
    resize(small_matrix=request.param)


@pytest.mark.parametrize("large", [1e4, 1e9, 1e20])
def test_a_skew_block_beside_large_entries_is_refused(device, dtype, large):
    B = gq.random.normal((5, 5), 0, dtype)
    scales = gq.diag(gq.from_components(np.array([large**0.5] * 2 + [1] * 3, dtype)))
    graded = scales @ (B @ B.H) @ scales
    # Coupled to the large entries, the block must stand out from the rounding of that coupling.
    coupled = [(graded, [0, 0, 9, 0])] * (large**0.5 * np.finfo(dtype).eps < 0.01).item()
    for A, skew in [(scales @ scales, [1, 0, 0, 0]), *coupled]:
        linalg.cholesky(A.to(device))
        A[3, 4] += gq.asarray(skew, dtype=dtype)
        for routine in (linalg.cholesky, linalg.eigvalsh, lambda A: linalg.det(A, "moore")):
            with pytest.raises(ValueError, match="not Hermitian"):
                routine(A.to(device))


@pytest.mark.parametrize("n", [2, 6, 40])
def test_computed_hermitian_matrices_are_accepted(device, dtype, n):
    B, eps = gq.random.normal((n, n), 0, dtype), np.finfo(dtype).eps
    Q = linalg.qr(B).Q
    graded = Q * np.geomspace(1, 1e-12, n, dtype=dtype)[:, None]
    values = np.r_[-1, np.zeros(n - 1)].astype(dtype)
    # The last is diagonal but for rounding, which is all that its small entries hold.
    for A, least in ((graded @ graded.H, 0), (Q.H @ ((Q * values) @ Q.H) @ Q, -1)):
        assert host(linalg.eigvalsh(A.to(device)))[0] == pytest.approx(least, abs=50 * float(eps))
