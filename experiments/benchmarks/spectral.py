"""Spectra and matrix functions. Error: the relative residual, or that of the values' norm.

The error of `svt` is its distance from the peer's result.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from quatica import decomp

import gpuquat as gq
from gpuquat import linalg

from .._output import Row
from ._sweep import SIZES, Case, Curve, adjoint, distance, in_torch, represented, sweep
from .factorizations import in_quatica, matrix, reproduces


def _scaled(vectors: Any, values: Any) -> Any:
    return vectors * values[..., None, :]


def svd(*shape: int) -> Case:
    A, a = matrix(*shape)
    return Case(
        partial(linalg.svd, A, False),
        {"NumPy": partial(np.linalg.svd, a, False)} | in_torch("svd", a, False),
        lambda f: reproduces(a, _scaled(f[0], f[1]), f[2]),
        in_quatica(decomp.classical_qsvd_full, A) if A.ndim == 2 else None,
    )


def eigh(n: int) -> Case:
    A, a = matrix(n, n, positive=True)
    return Case(
        partial(linalg.eigh, A),
        {"NumPy": partial(np.linalg.eigh, a)} | in_torch("eigh", a),
        lambda f: reproduces(a, _scaled(f[1], f[0]), adjoint(represented(f[1]))),
    )


def some_pairs(n: int) -> Case:
    A, a = matrix(n, n, positive=True)
    count = n // 10

    def error(found: Any) -> float:
        return distance(a @ represented(found[1]), represented(_scaled(found[1], found[0])))

    theirs = partial(scipy.linalg.eigh, a, subset_by_index=(0, 2 * count - 1), check_finite=False)
    return Case(partial(linalg.eigh, A, subset_by_index=(0, count - 1)), {"SciPy": theirs}, error)


def values(name: str, n: int) -> Case:
    A, a = matrix(n, n, positive=name == "eigvalsh")
    squares = float(gq.linalg.norm(A)) ** 2
    return Case(
        partial(getattr(linalg, name), A),
        {"NumPy": partial(getattr(np.linalg, name), a)} | in_torch(name, a),
        lambda found: abs(float(found @ found) * n / len(found) / squares - 1),
    )


def svt(count: int) -> Case:
    """Groups of patches, as in weighted nuclear-norm denoising. Half of the values survive."""
    A, a = matrix(count, 36, 155)

    def by_numpy() -> Any:
        u, s, vh = np.linalg.svd(a, False)
        return _scaled(u[:, :36], np.maximum(s - 24, 0)) @ vh

    expected = by_numpy()
    return Case(
        partial(linalg.svt, A, 24),
        {"NumPy": by_numpy},
        lambda found: distance(represented(found)[:, :36], expected),
    )


def eig(*shape: int) -> Case:
    A, a = matrix(*shape)

    def error(found: Any) -> float:
        return distance(a @ represented(found[1]), represented(_scaled(found[1], found[0])))

    peers = {"NumPy": partial(np.linalg.eig, a)} | in_torch("eig", a)
    return Case(partial(linalg.eig, A), peers, error)


def function(name: str, *shape: int) -> Case:
    """Of a matrix whose eigenvalues fill a disc of radius 1, about 0 or else about 2."""
    A = matrix(*shape)[0] / (2 * shape[-1] ** 0.5) + 2 * (name != "expm") * gq.eye(shape[-1])
    a = gq.to_complex(A)
    peers: dict[str, Callable[[], Any]] = {"SciPy": partial(getattr(scipy.linalg, name), a)}
    peers |= in_torch("matrix_exp", a) if name == "expm" else {}

    def error(found: Any) -> float:
        x = represented(found)
        if name == "expm":
            return distance(x @ scipy.linalg.expm(-a), np.eye(a.shape[-1]) + 0 * a)
        return distance(x @ x if name == "sqrtm" else scipy.linalg.expm(x), a)

    return Case(partial(getattr(linalg, name), A), peers, error)


def schur(n: int) -> Case:
    A, a = matrix(n, n)
    return Case(
        partial(linalg.schur, A),
        {"SciPy": partial(scipy.linalg.schur, a, check_finite=False)},
        lambda f: reproduces(a, f[1], f[0], adjoint(represented(f[1]))),
    )


_SIZES = SIZES[:-1]  # the peer needs minutes at 2000
_VALUES, _FEW = {63: 2}, (4, 16, 64, 250, 500)
_BATCHES = {3: 50_000, 8: 5000, 17: 1000, 33: 300}

CURVES = (
    Curve("svd", lambda n: svd(n, n), {63: 4, 250: 3, 800: 4.5}, _SIZES, (63, 256)),
    Curve("svdvals", partial(values, "svdvals"), _VALUES, _SIZES, (127,)),
    Curve("eigh", eigh, {63: 3, 250: 2.5, 800: 3.5}, _SIZES, (63, 256)),
    Curve("eigh, a tenth", some_pairs, {}, (64, 250, 800), ()),
    Curve("eigvalsh", partial(values, "eigvalsh"), _VALUES, _SIZES, (127,)),
    Curve(
        "svd, batches",
        lambda n: svd(_BATCHES[n], n, n),
        {3: 8, 8: 5, 9: None},
        tuple(_BATCHES),
        (8,),
    ),
    Curve("svd, many of 36×155", lambda count: svd(count, 36, 155), {1: 4}, (300,), (), "matrices"),
    Curve("svt, many of 36×155", svt, {1: 8}, (300,), (30,), "matrices"),
    Curve("eig", lambda n: eig(n, n), {16: 2}, _FEW, (63,)),
    Curve("schur", schur, {16: 2}, _FEW, (63,)),
    Curve("sqrtm", lambda n: function("sqrtm", n, n), {16: 2}, _FEW, (63,)),
    Curve("logm", lambda n: function("logm", n, n), {}, _FEW, ()),
    Curve("expm", lambda n: function("expm", n, n), {16: 1.5}, _FEW, (63,)),
    Curve("eig, many of 3×3", lambda k: eig(k, 3, 3), {1: 8}, (10_000,), (), "matrices"),
    Curve(
        "expm, many of 3×3", lambda k: function("expm", k, 3, 3), {1: 3}, (10_000,), (), "matrices"
    ),
)


def run(quick: bool) -> Iterator[Row]:
    return sweep(CURVES, quick)
