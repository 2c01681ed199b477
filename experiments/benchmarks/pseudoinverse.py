"""The pseudoinverse, first of the matrices that need one, and then of Gaussian ones by size.

The peers work on the complex representation. LAPACK's `gelsy` gets half of the identity as its
right-hand side, and for `lstsq` four columns. A Gaussian matrix has full rank unless its row says
otherwise, and its peer is the SVD unless its row names another. For the first matrices, and beside
`gelsy`, the error is the relative distance from the true answer. For the others it is a residual.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import quatica

import gpuquat as gq

from .._output import Row
from . import _deficient
from ._sweep import SIZES, Case, Curve, in_torch, sweep
from .arithmetic import BATCHES
from .factorizations import in_quatica, inv, matrix, reproduces


def pinv(*shape: int, method: str = "auto", rank: int | None = None) -> Case:
    A, a = matrix(*shape)
    if rank is not None:
        A = A[:, :rank] @ gq.random.normal((rank, shape[1]), 1)
        a = gq.to_complex(A)
    cutoff = max(shape[-2:]) * np.finfo(float).eps
    schulz = quatica.NewtonSchulzPseudoinverse(gamma=1, compute_residuals=False)
    return Case(
        partial(gq.pinv, A, method),
        {"NumPy": partial(np.linalg.pinv, a, rtol=cutoff)} | in_torch("pinv", a, rtol=cutoff),
        lambda X: reproduces(a, a, X, a),
        None if method == "auto" else in_quatica(schulz.compute, A),
    )


def beside_inv(n: int) -> Case:
    """Whoever knows that a square matrix has full rank inverts it by LU."""
    return replace(inv(n), ours=partial(gq.pinv, matrix(n, n)[0]))


def beside_gelsy(n: int) -> Case:
    left, right = gq.random.normal((n, n // 2), 0), gq.random.normal((n // 2, n), 1)
    expected = np.linalg.pinv(gq.to_complex(right)) @ np.linalg.pinv(gq.to_complex(left))
    a, half = np.asfortranarray(gq.to_complex(A := left @ right)), np.eye(2 * n, n, dtype=complex)
    peers = _deficient.gelsy(a, half, n * float(np.finfo(float).eps))
    error = partial(_deficient.forward_error, expected)
    return Case(partial(gq.pinv, A), {key: _solution(peers[key]) for key in peers}, error)


def _solution(lstsq: Callable[[], Any]) -> Callable[[], Any]:
    return lambda: lstsq()[0]


_SIZES = SIZES[:-1]  # the peer needs minutes at 2000
_FEW = (16, 127, 256, 1000)

CURVES = (
    Curve(
        "pinv",
        lambda n: pinv(n, n),
        {4: 1, 16: 5, 63: 18, 250: 20, 800: 30},
        _SIZES,
        (4, 16, 63, 256),
    ),
    Curve("pinv, beside inv", beside_inv, {}, _SIZES, (63,)),
    Curve("pinv, 2n×n", lambda n: pinv(2 * n, n), {16: 4, 500: 14}, (*_SIZES[:-2], 500), (16, 127)),
    Curve(
        "pinv, half rank",
        lambda n: pinv(n, n, rank=n // 2),
        {16: 1, 127: 5, 1000: 7},
        _SIZES,
        (16, 256),
    ),
    Curve("pinv, half rank, beside gelsy", beside_gelsy, {}, _SIZES, (256,)),
    Curve(
        "pinv, batches",
        lambda n: pinv(BATCHES[n], n, n),
        {3: 40, 4: None, 8: 25, 9: None},
        tuple(BATCHES),
        (3, 8),
    ),
    Curve(
        "pinv, accelerated", lambda n: pinv(n, n, method="accelerated"), {1000: 2.5}, _FEW, (127,)
    ),
    Curve("pinv, qhpi19", lambda n: pinv(n, n, method="qhpi19"), {}, _FEW, (127,)),
)


def run(quick: bool) -> Iterator[Row]:
    yield from _deficient.run(quick)
    yield from sweep(CURVES, quick)
