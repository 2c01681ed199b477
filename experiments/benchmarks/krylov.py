"""GMRES to 1e-6, with the building of any preconditioner timed too. Error: the true residual.

SciPy works on the complex representation, one column at a time. The public matrices S, from the
Harwell–Boeing collection, are taken as ``(1 − i + 2j + 1.5k)·S``. The grid's parts do not commute.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, gmres, spilu

import gpuquat as gq

from .._output import Row
from .._problems import grid_system, reservoir_system
from ._data import data_file
from ._timing import gap, race, versus

Sparse = gq.sparse.SparseQMatrix
Solver = Callable[[], tuple[gq.QArray, int]]


def by_scipy(A: Sparse, B: gq.QArray, *, preconditioned: bool) -> Solver:
    w, x, y, z = A.to_scipy()
    by_rows = scipy.sparse.block_array(
        [[w + 1j * x, y + 1j * z], [-y + 1j * z, w - 1j * x]]
    ).tocsr()
    by_columns, sides = by_rows.tocsc(), gq.to_complex(B).T[: B.shape[1]].copy()
    options = {"rtol": 1e-6, "restart": min(by_rows.shape[0], 500), "callback_type": "pr_norm"}

    def solve() -> tuple[gq.QArray, int]:
        steps: list[float] = []
        M = LinearOperator(by_rows.shape, spilu(by_columns).solve) if preconditioned else None
        columns = [gmres(by_rows, b, M=M, callback=steps.append, **options)[0] for b in sides]
        top, bottom = np.split(np.array(columns).T, 2)
        X = gq.QArray(np.stack([top.real, top.imag, -bottom.real, bottom.imag]))
        return X, len(steps) // len(sides)

    return solve


def by_us(A: Sparse, B: gq.QArray, build: Any = None, *, columnwise: bool = False) -> Solver:
    def solve() -> tuple[gq.QArray, int]:
        X, info = gq.krylov.gmres(A, B, build and build(A), return_info=True, columnwise=columnwise)
        return X, info.iterations

    return solve


def compare(
    A: Sparse, B: gq.QArray, peer: Solver, ours: dict[str, tuple[Solver, Any]]
) -> list[Row]:
    timings = race({"SciPy": peer} | {name: way[0] for name, way in ours.items()}, 5, budget=8)
    return [
        versus(name, timings, "SciPy", target, lambda found: gap(A @ found[0], B), name)
        | {"steps": f"{timings[name].result[1]}, {timings['SciPy'].result[1]}"}
        for name, (_, target) in ours.items()
    ]


def run() -> list[Row]:
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(32, 32))
    systems = {
        f"{name}, {copies} copies": reservoir_system(data_file(f"{name}.mtx"), copies)
        for name, copies in (("lund_a", 7), ("west0067", 16))
    } | {
        "saylr1": reservoir_system(data_file("saylr1.mtx")),
        "Laplacian, 32×32": gq.sparse.from_components(scipy.sparse.kronsum(line, line)),
        "grid, 100,489 unknowns": grid_system(317),
    }
    rows = []
    for name, A in systems.items():
        B = gq.random.uniform((A.shape[0], 1), 0)
        ours = {f"{name}: ILU, beside spilu": (by_us(A, B, gq.krylov.ilu_preconditioner), 1)}
        rows += compare(A, B, by_scipy(A, B, preconditioned=True), ours)
    A, B = systems["saylr1"], gq.random.uniform((238, 12), 0)
    ways: dict[str, tuple[Solver, Any]] = {
        "saylr1, 12 columns: columnwise": (by_us(A, B, columnwise=True), 5),
        "the same: global": (by_us(A, B), None),
        "the same: global, with QSAI": (by_us(A, B, gq.krylov.qsai_preconditioner), None),
    }
    return rows + compare(A, B, by_scipy(A, B, preconditioned=False), ways)
