"""Example 1: a 3×3 matrix of rank 2."""

import numpy as np

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._published import measure, paper_columns

MATRIX = [
    [[6, 3, 5, 2], [1, 5, 2, 3], [0, 1, 7, 8]],
    [[2, 1, 1, 1], [3, 3, 1, 1], [2, 5, 2, 1]],
    [[4, 2, 2, 2], [6, 6, 2, 2], [4, 10, 4, 2]],
]
PRINTED_ALPHA = 2.058856e-3
PRINTED_INVERSE = 1e-4 * np.array(
    [
        [[627, -325, -520, 236], [-28, 85, 51, -264], [-55, 170, 102, -527]],
        [[-118, -229, 102, 314], [164, -75, -129, -92], [327, -150, -259, -183]],
        [[-42, 458, -116, -362], [45, -225, 71, 81], [91, -449, 142, 163]],
    ]
)
PAPER = {
    gq.QSAI(): (4, 3.84e-15, 5.06e-16, 1.14e-15, 5.22e-16),
    gq.QRAPID(depth=1): (4, 3.02e-15, 8.06e-15, 4.46e-16, 4.96e-16),
    gq.QHPI19(): (3, 1.29e-14, 2.28e-15, 2.95e-15, 1.80e-15),
}


def run(lab: Lab) -> None:
    A = gq.asarray(MATRIX, device=lab.device)
    alpha = float(gq.linalg.norm(A, 2)) ** -2
    gap = abs(gq.pinv(A).to_numpy() - PRINTED_INVERSE).max()
    lab.text(
        f"α = 1/σ₁² = {alpha:.6e} (paper: {PRINTED_ALPHA:.6e}). The pseudoinverse differs from the "
        f"printed one, which has four decimals, by at most {gap:.1e}."
    )
    rows = [
        {"method": str(method)}
        | lab.result(str(method), measure, A, method, alpha)
        | paper_columns(figures)
        for method, figures in PAPER.items()
    ]
    lab.table("errors", rows)


if __name__ == "__main__":
    run_alone(__file__)
