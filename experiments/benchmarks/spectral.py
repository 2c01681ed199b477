"""Singular values and eigenvalues. Error: the relative residual, or that of the values' norm."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from quatica import decomp

import gpuquat as gq
from gpuquat import linalg

from .._output import Row
from ._sweep import SIZES, Case, Curve, adjoint, represented, sweep
from .factorizations import in_quatica, matrix, reproduces


def _scaled(vectors: Any, values: Any) -> Any:
    return vectors * values[..., None, :]


def svd(*shape: int) -> Case:
    A, a = matrix(*shape)
    return Case(
        partial(linalg.svd, A, False),
        {"NumPy": partial(np.linalg.svd, a, False)},
        lambda f: reproduces(a, _scaled(f[0], f[1]), f[2]),
        in_quatica(decomp.classical_qsvd_full, A) if A.ndim == 2 else None,
    )


def eigh(n: int) -> Case:
    A, a = matrix(n, n, positive=True)
    return Case(
        partial(linalg.eigh, A),
        {"NumPy": partial(np.linalg.eigh, a)},
        lambda f: reproduces(a, _scaled(f[1], f[0]), adjoint(represented(f[1]))),
    )


def values(name: str, n: int) -> Case:
    A, a = matrix(n, n, positive=name == "eigvalsh")
    squares = float(gq.linalg.norm(A)) ** 2
    return Case(
        partial(getattr(linalg, name), A),
        {"NumPy": partial(getattr(np.linalg, name), a)},
        lambda found: abs(float(found @ found) * n / len(found) / squares - 1),
    )


_SIZES = SIZES[:-1]  # the peer needs minutes at 2000

CURVES = (
    Curve("svd", lambda n: svd(n, n), sizes=_SIZES, quick_sizes=(63, 256)),
    Curve("svdvals", partial(values, "svdvals"), sizes=_SIZES, quick_sizes=(127,)),
    Curve("eigh", eigh, sizes=_SIZES, quick_sizes=(63, 256)),
    Curve("eigvalsh", partial(values, "eigvalsh"), sizes=_SIZES, quick_sizes=(127,)),
)


def run(quick: bool) -> Iterator[Row]:
    return sweep(CURVES, quick)
