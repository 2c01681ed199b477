"""The pseudoinverse, first of the matrices that need one, and then of Gaussian ones by size.

The peers work on the representation. LAPACK's `gelsy` gets half of the identity as its right-hand
side, and for `lstsq` four columns. For the first matrices the error is the relative distance from
the true answer; for the Gaussian ones it is ‖AXA − A‖/‖A‖.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import quatica

import gpuquat as gq

from .._output import Row
from . import _deficient
from ._sweep import SIZES, Case, Curve, in_torch, sweep
from .arithmetic import BATCHES
from .factorizations import in_quatica, matrix, reproduces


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
    Curve("pinv, 2n×n", lambda n: pinv(2 * n, n), {16: 4, 500: 14}, (*_SIZES[:-2], 500), (16, 127)),
    Curve(
        "pinv, half rank",
        lambda n: pinv(n, n, rank=n // 2),
        {16: 1, 127: 5, 1000: 7},
        _SIZES,
        (16, 256),
    ),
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
