"""GMRES on saylr1, to 1e-6 and without restarts. Error: the true relative residual."""

from collections.abc import Callable
from typing import Any

import numpy as np
import quatica
import scipy.sparse
import scipy.sparse.linalg

import gpuquat as gq

from .._output import Row
from .._problems import reservoir_system
from ._data import data_file
from ._timing import gap, race, versus

WITH, PLAIN, SCIPY = "with QSAI", "without M", "SciPy gmres, complex"
QUATICA_CUT = "QuatIca QGMRES, cut at 30 steps"


def compare(A: gq.sparse.SparseQMatrix, width: int) -> list[Row]:
    B, dense = gq.random.uniform((238, width), 0), A.to_dense()
    representation = scipy.sparse.csr_array(gq.to_complex(dense))

    # Both peers take one column at a time.
    def by_scipy() -> gq.QArray:
        solve = scipy.sparse.linalg.gmres
        columns = [
            solve(representation, b, rtol=1e-6, restart=476, maxiter=20)[0]
            for b in gq.to_complex(B).T[:width]
        ]
        top, bottom = np.split(np.array(columns).T, 2)
        return gq.from_components(top.real, top.imag, -bottom.real, bottom.imag)

    def by_quatica() -> gq.QArray:
        solver = quatica.QGMRESSolver(tol=1e-6, max_iter=30)
        return gq.asarray(solver.solve(dense.to_quaternion(), B.to_quaternion())[0])

    contenders: dict[str, Callable[[], Any]] = {
        WITH: lambda: gq.krylov.gmres(A, B, gq.krylov.qsai_preconditioner(A)),
        PLAIN: lambda: gq.krylov.gmres(A, B),
        SCIPY: by_scipy,
    }
    pairs = [(WITH, SCIPY), (PLAIN, SCIPY)]
    if width == 1:
        # Left to converge, it needs minutes for one column, with or without its LU option.
        contenders[QUATICA_CUT] = by_quatica
        pairs += [(WITH, QUATICA_CUT), (PLAIN, QUATICA_CUT)]
    else:
        pairs.append((WITH, PLAIN))
    timings, columns = race(contenders, 3, budget=15), f"{width} column{'s' * (width > 1)}"
    return [
        versus(
            f"{columns}, {ours}",
            timings,
            peer,
            5 if peer == PLAIN else 1,
            lambda X: gap(A @ X, B),
            ours,
        )
        for ours, peer in pairs
    ]


def run() -> list[Row]:
    A = reservoir_system(data_file("saylr1.mtx"))
    return compare(A, 1) + compare(A, 12)
