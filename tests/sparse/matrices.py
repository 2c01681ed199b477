"""Sparse matrices whose spectra are known."""

import numpy as np
import scipy.sparse

import gpuquat as gq


def random(shape, seed, device="cpu", dtype=float, density=0.4):
    parts = (
        scipy.sparse.random_array(shape, density=density, rng=4 * seed + c, dtype=dtype)
        for c in range(4)
    )
    return gq.sparse.from_components(*parts).to(device)


def rotated(real, seed=0):
    """``D·real·Dᴴ`` with unit quaternions on the diagonal of D, which keeps the eigenvalues."""
    D = gq.sparse.diags(gq.sign(gq.random.normal(real.shape[0], seed)))
    return D @ gq.sparse.from_components(real) @ D.H


def real_chain(n, ends=2.0):
    """Second differences. With `ends` of 1 they are singular, and huge ones hold the ends fixed."""
    middle = np.concatenate([[ends], np.full(n - 2, 2.0), [ends]])
    return scipy.sparse.diags_array([-1.0, middle, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def chain(n, ends=2.0):
    return rotated(real_chain(n, ends))


def grid(*sides):
    """A Laplacian with fixed ends, and its ascending eigenvalues."""
    real, values = scipy.sparse.csr_array((1, 1)), np.zeros(1)
    for n in sides:
        line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        real = scipy.sparse.kronsum(real, line, "csr")
        values = np.add.outer(values, 2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))).ravel()
    return rotated(real), np.sort(values)


def error(found, expected):
    return float(gq.linalg.norm(found - expected)) / float(gq.linalg.norm(expected))
