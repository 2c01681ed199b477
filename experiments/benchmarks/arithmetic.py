"""Products and entrywise work. Error: the relative distance from a result in extended precision."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import quatica
import scipy.sparse

import gpuquat as gq

from .._output import Row
from ._sweep import Case, Curve, distance, in_torch, represented, sweep

_LENGTHS = (1, 31, 1000, 32_768, 2_000_000)
_SAMPLE = 3  # rows and members on which an error is measured: extended precision is slow


def product(left: tuple[int, ...], right: tuple[int, ...], dtype: Any = None) -> Case:
    """The top half of the result determines the rest, and so does its left half."""
    A, B = gq.random.normal(left, 0, dtype), gq.random.normal(right, 1, dtype)
    a, b, m, n = gq.to_complex(A), gq.to_complex(B), left[-2], right[-1]
    if n < m:
        b = b[..., :n].copy()
    else:
        a = a[..., :m, :].copy()
    corner = (*[slice(_SAMPLE)] * (len(left) - 2), slice(min(m, _SAMPLE)))
    exact = a[corner].astype(np.clongdouble) @ b[corner[:-1]]

    def error(found: Any) -> float:
        return distance(represented(found)[corner][..., : b.shape[-1]], exact)

    theirs = None
    if left == right and len(left) == 2 and dtype is None:
        theirs = partial(quatica.quat_matmat, A.to_quaternion(), B.to_quaternion())
    return Case(lambda: A @ B, {"NumPy": lambda: a @ b} | in_torch("matmul", a, b), error, theirs)


def contraction(n: int) -> Case:
    """The peer is our own ``@``."""
    A, B = gq.random.normal((n, n), 0), gq.random.normal((n, n), 1)
    error = product((n, n), (n, n)).error
    return Case(lambda: np.einsum("ij,jk", A, B), {"@": lambda: A @ B}, error)


def sparse_product(n: int) -> Case:
    """A five-point stencil on an n×n grid, with all four components."""
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    w, x, y, z = (scipy.sparse.kronsum(line, weight * line) for weight in (1, 2, 3, 4))
    S, v = gq.sparse.from_components(w, x, y, z), gq.random.normal((n * n, 1), 0)
    blocks = [[w + 1j * x, y + 1j * z], [-y + 1j * z, w - 1j * x]]
    s, u = scipy.sparse.block_array(blocks, format="csr"), gq.to_complex(v)[:, :1].copy()
    exact = s.astype(np.clongdouble) @ u
    return Case(
        lambda: S @ v, {"SciPy": lambda: s @ u}, lambda r: distance(represented(r)[:, :1], exact)
    )


def entrywise(operation: Callable[..., Any], exactly: Callable[..., Any], length: int) -> Case:
    count = 1 if operation is abs else 2
    ours = [gq.random.normal(length, seed) for seed in range(count)]
    theirs = [q.to_quaternion() for q in ours]
    exact = exactly(*(gq.to_complex(q[:99, None, None]).astype(np.clongdouble) for q in ours))

    def error(found: Any) -> float:
        found = found[:99]
        return distance(
            found if count == 1 else represented(gq.asarray(found)[:, None, None]), exact
        )

    peers = {"numpy-quaternion": partial(operation, *theirs)}
    return Case(partial(operation, *ours), peers, error)


def _modulus(z: Any) -> Any:
    return np.sqrt((abs(z[:, 0]) ** 2).sum(axis=1))


def _quotient(a: Any, b: Any) -> Any:
    return a @ b.conj().mT / _modulus(b)[:, None, None] ** 2


def scalar_product(_: int) -> Case:
    """The peer multiplies four pairs of reals: the least that a call of NumPy costs."""
    p, q = gq.random.normal((), 0), gq.random.normal((), 1)
    a, b = p.to_numpy(), q.to_numpy()
    exact = gq.to_complex(p[None, None]).astype(np.clongdouble) @ gq.to_complex(q[None, None])

    def error(found: Any) -> float:
        if isinstance(found, gq.QArray):
            return distance(represented(found[None, None]), exact)
        return distance(found, a.astype(np.longdouble) * b)

    return Case(lambda: p * q, {"NumPy, 4 reals": lambda: a * b}, error)


BATCHES = {2: 100_000, 3: 100_000, 5: 30_000, 8: 10_000, 16: 2500, 33: 500}
_PRODUCT_TARGETS = {4: 1, 63: 1.5, 250: 1.7, 800: 1.8}

CURVES = (
    Curve(
        "A @ B",
        lambda n: product((n, n), (n, n)),
        _PRODUCT_TARGETS,
        quick_sizes=(16, 63, 256, 1000),
    ),
    Curve("A @ B, float32", lambda n: product((n, n), (n, n), "f"), _PRODUCT_TARGETS),
    Curve(
        "A @ B, batches",
        lambda n: product((BATCHES[n], n, n), (BATCHES[n], n, n)),
        {3: 5, 4: None, 8: 3, 9: None},
        tuple(BATCHES),
        (3, 8),
    ),
    Curve(
        "matrix × vector",
        lambda n: product((n, n), (n, 1)),
        {63: 1, 65: None, 600: 1.5, 601: None},
        (4, 16, 63, 256, 600, 1001, 2000),
        (63, 600),
    ),
    Curve(
        "8×k times k×8",
        lambda k: product((8, k), (k, 8)),
        sizes=(100, 3001, 100_000, 1_000_000),
        quick_sizes=(100_000,),
        axis="k",
    ),
    Curve("np.einsum", contraction, {64: 1 / 1.3}, (16, 64, 250, 800), (256,)),
    Curve("sparse × vector", sparse_product, {}, (4, 31, 100, 317), (100,), "side of the grid"),
    *(
        Curve(
            title, partial(entrywise, *how), {2 * 10**6: 1.3}, _LENGTHS, _LENGTHS[2::2], "entries"
        )
        for title, *how in (
            ("a * b", operator.mul, operator.matmul),
            ("a / b", operator.truediv, _quotient),
            ("abs(a)", abs, _modulus),
        )
    ),
    Curve("one scalar a * b", scalar_product, {1: 0.15}, (1,), (1,), "entries"),
)


def run(quick: bool) -> Iterator[Row]:
    return sweep(CURVES, quick)
