"""The toolbox at n = 500. Error: the relative residual of what is returned."""

from collections.abc import Callable
from typing import Any

import numpy as np
import quatica
from quatica import decomp

import gpuquat as gq
from gpuquat import linalg

from .._output import Row
from ._timing import gap, race, through_complex, versus

N = 500


def run() -> list[Row]:
    A, B = gq.random.normal((N, N), 0), gq.random.normal((N, 4), 1)
    gram, wide = A @ A.H, A[: N // 2]
    low = A[:, :20] @ A[:20]
    a, g, w, r = (matrix.to_quaternion() for matrix in (A, gram, wide, low))
    singular = np.linalg.svd(gq.to_complex(A), compute_uv=False)[::2]
    q = gq.asarray

    def lu_gap(factors: Any) -> float:
        if isinstance(factors[1], gq.QArray):
            return gap(factors[0] @ factors[1] @ factors[2], A)
        return gap(q(factors[0]) @ q(factors[1]), q(factors[2]) @ A)

    def svd_gap(factors: Any, matrix: gq.QArray) -> float:
        U, S, V = factors
        return gap((q(U) * S) @ (V if isinstance(V, gq.QArray) else q(V).H), matrix)

    def values_gap(values: Any, expected: Any) -> float:
        return float(abs(np.sort(np.real(values)) - np.sort(expected)).max() / expected.max())

    Case = tuple[Callable[[], Any], str, Callable[[], Any], Callable[[Any], float]]
    cases: dict[str, Case] = {
        "lu": (
            lambda: linalg.lu(A),
            "QuatIca",
            lambda: decomp.quaternion_lu(a, return_p=True),
            lu_gap,
        ),
        "qr": (
            lambda: linalg.qr(A),
            "QuatIca",
            lambda: quatica.qr_qua(a),
            lambda f: gap(q(f[0]) @ q(f[1]), A),
        ),
        "cholesky": (
            lambda: linalg.cholesky(gram),
            "QuatIca",
            lambda: decomp.chol_quat_dense(g),
            lambda L: gap(q(L) @ q(L).H, gram),
        ),
        "svd": (
            lambda: linalg.svd(A),
            "QuatIca",
            lambda: decomp.classical_qsvd_full(a),
            lambda f: svd_gap(f, A),
        ),
        "svdvals": (
            lambda: linalg.svdvals(A),
            "QuatIca",
            lambda: decomp.classical_qsvd_full(a)[1],
            lambda s: values_gap(s, singular),
        ),
        "eigh": (
            lambda: linalg.eigh(gram),
            "QuatIca",
            lambda: decomp.quaternion_eigendecomposition(g),
            lambda f: gap(q(f[1]) * np.real(f[0]), gram @ q(f[1])),
        ),
        "eigvalsh": (
            lambda: linalg.eigvalsh(gram),
            "QuatIca",
            lambda: decomp.quaternion_eigenvalues(g),
            lambda v: values_gap(v, singular**2),
        ),
        "randomized_svd, rank 20": (
            lambda: linalg.randomized_svd(low, 20, rng=0),
            "QuatIca",
            lambda: decomp.rand_qsvd(r, 20),
            lambda f: svd_gap(f, low),
        ),
        "norm": (
            lambda: linalg.norm(A),
            "QuatIca",
            lambda: quatica.matrix_norm(a),
            lambda v: abs(v / np.linalg.norm(singular) - 1),
        ),
        "matrix_rank": (
            lambda: linalg.matrix_rank(A),
            "QuatIca",
            lambda: quatica.rank(a),
            lambda rank: abs(rank - N),
        ),
        "null_space, 250×500": (
            lambda: linalg.null_space(wide),
            "QuatIca",
            lambda: quatica.quat_null_space(w),
            lambda Z: float(linalg.norm(wide @ q(Z)) / linalg.norm(wide)),
        ),
        # QuatIca has no direct counterpart of these.
        "cond": (
            lambda: linalg.cond(A),
            "NumPy",
            lambda: np.linalg.cond(gq.to_complex(A)),
            lambda v: abs(v * singular[-1] / singular[0] - 1),
        ),
        "inv": (
            lambda: linalg.inv(A),
            "NumPy",
            lambda: through_complex(np.linalg.inv, A),
            lambda X: gap(A @ X, gq.eye(N)),
        ),
        "solve, 4 columns": (
            lambda: linalg.solve(A, B),
            "NumPy",
            lambda: through_complex(lambda z: np.linalg.solve(z, gq.to_complex(B)), A),
            lambda X: gap(A @ X, B),
        ),
        "lstsq, 4 columns": (
            lambda: linalg.lstsq(A, B),
            "NumPy",
            lambda: through_complex(lambda z: np.linalg.lstsq(z, gq.to_complex(B))[0], A),
            lambda X: gap(A @ X, B),
        ),
    }
    return [
        versus(
            name,
            race({"gpuquat": ours, peer: theirs}, 5, budget=6),
            peer,
            1 if peer == "QuatIca" else None,
            error,
        )
        for name, (ours, peer, theirs, error) in cases.items()
    ]
