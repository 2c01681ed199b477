"""A dual matrix as the complex block matrix ``[[A, E], [0, A]]``, which multiplies as it does."""

import numpy as np

import gpuquat as gq
from tests import reference

Dual = gq.dual.DualQArray


def random(shape, seed=0, dtype=None, device="cpu"):
    return Dual(*gq.random.normal((2, *shape), seed, dtype, device))


def embed(D):
    A, E = reference.embed(D.primal), reference.embed(D.dual)
    return np.block([[A, E], [0 * A, A]])


def assert_near(found, expected, like, eps=500):
    assert (found.dtype, found.device) == (like.dtype, like.device)
    expected = embed(expected) if isinstance(expected, Dual) else expected
    limit = eps * np.finfo(like.dtype).eps * max(1, abs(expected).max(initial=0))
    np.testing.assert_allclose(embed(found), expected, rtol=0, atol=limit)


def unitary(rows, columns, seed):
    U, K = gq.random.unitary(rows, seed), gq.random.normal((rows, rows), seed + 1) / rows
    return Dual(U, U @ (K - K.H))[:, :columns]


def poses(shape, seed=0):
    rng = np.random.default_rng(seed)
    q = gq.random.normal(shape, rng)
    return gq.dual.from_pose(q, rng.normal(size=(*q.shape, 3)))
