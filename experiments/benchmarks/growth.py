"""How time and memory grow, on shapes that tempt an algorithm into quadratic work.

Each shape runs once at its size and once at ten times that, each time in a new process. A growth of
10 is linear, and 100 is quadratic. Factoring a flat mesh takes n^1.5 at best, which is 32. The
memory is the rise of the process's peak, and needs Linux.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse

import gpuquat as gq

from .._output import Row
from ._timing import in_new_process, time_and_memory

Work = Callable[[], object]


def _line(n: int, middle: float) -> scipy.sparse.sparray:
    return scipy.sparse.diags_array([-1.0, middle, -1], offsets=[-1, 0, 1], shape=(n, n))


def _solving(A: gq.sparse.SparseQMatrix) -> Work:
    return partial(gq.linalg.solve, A, gq.random.normal(A.shape[0], 0))


def _weak_mesh(n: int) -> gq.sparse.SparseQMatrix:
    line = _line(round(n**0.5), 1)
    places = scipy.sparse.kronsum(line, line).tocoo().coords
    return gq.sparse.from_coo(gq.random.normal(len(places[0]), 0).w, places)


def _hub(n: int) -> gq.sparse.SparseQMatrix:
    """One node touches all the others, and half of those touch their neighbour."""
    linked = np.flatnonzero(np.random.default_rng(0).random(n - 1) < 0.5)
    ends = np.append(np.zeros(n - 1, int), linked), np.append(np.arange(1, n), linked + 1)
    W = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), (n, n))
    W = W + W.T
    return gq.sparse.from_components(scipy.sparse.diags_array(W.sum(axis=1) + 1) - W)


def _singular_band(n: int) -> Work:
    A = gq.sparse.from_components(scipy.sparse.kron(_line(n // 2, 3), np.ones((2, 2)), "csr"))

    def refuse() -> None:
        with suppress(gq.ConvergenceError):
            gq.sparse.factorize(A)
            raise AssertionError("a singular matrix was factored")

    return refuse


def _noisy_strip(n: int) -> Work:
    poses = np.arange(n)
    edges = np.concatenate([np.column_stack([poses[:-k], poses[k:]]) for k in (1, 2)])
    turns = gq.rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.2, (len(edges), 3)))
    return partial(gq.rotation.synchronize, edges, turns)


# For each shape, the smaller size, and what to run at a size.
SHAPES: dict[str, tuple[int, Callable[[int], Work]]] = {
    "solve, a mesh with a weak diagonal": (20_000, lambda n: _solving(_weak_mesh(n))),
    "ILU, the same": (20_000, lambda n: partial(gq.krylov.ilu_preconditioner, _weak_mesh(n))),
    "solve, a hub": (100_000, lambda n: _solving(_hub(n))),
    "ILU, a hub": (100_000, lambda n: partial(gq.krylov.ilu_preconditioner, _hub(n))),
    "refusing a singular band": (100_000, _singular_band),
    "solve, tridiagonal": (100_000, lambda n: _solving(gq.sparse.from_components(_line(n, 3)))),
    "synchronize, a noisy strip": (20_000, _noisy_strip),
    "hosvd, 10×10×n": (
        3000,
        lambda n: partial(gq.tensor.hosvd, gq.random.normal((10, 10, n), 0), (2, 2, 5)),
    ),
}


def _measure(name: str, n: int) -> tuple[float, float]:
    make = SHAPES[name][1]
    make(200)()  # for the imports
    return time_and_memory(make(n))[:2]


def run() -> list[Row]:
    rows: list[Row] = []
    for name, (n, _) in SHAPES.items():
        (short, little), (long, much) = (in_new_process(_measure, name, k * n) for k in (1, 10))
        rows.append(
            {
                "work": name,
                "n": n,
                "at n, s": short,
                "at 10·n, s": long,
                "growth of the time": long / short,
                "MiB at n": round(little),
                "MiB at 10·n": round(much),
            }
        )
    return rows
