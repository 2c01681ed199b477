"""Factorized against unfactorized iterations of orders 10 and 19."""

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._published import measure, paper_columns

PAPER_AT_800 = {
    gq.QHPI19(): (8, 6.27e-11, 8.06e-13, 1.57e-12, 4.66e-11, 6.188),
    gq.QSAI(): (10, 7.38e-11, 8.14e-13, 1.85e-12, 4.53e-11, 6.594),
    gq.Hyperpower(19): (8, 6.28e-11, 8.02e-13, 1.57e-12, 4.53e-11, 13.87),
    gq.Hyperpower(10): (10, 6.28e-11, 8.05e-13, 1.57e-12, 4.39e-11, 11.05),
}


def run(lab: Lab) -> None:
    sizes, rows = lab.size(quick=[40, 80, 160], full=[100, 200, 400, 800]), []
    for n in sizes:
        A = gq.random.normal((n, n), lab.seed, device=lab.device)
        alpha = float(gq.linalg.norm(A, 2)) ** -2
        rows += [
            {"n": n, "method": str(method)}
            | lab.result(f"n={n} {method}", measure, A, method, alpha)
            | paper_columns(figures if n == 800 else None)
            for method, figures in PAPER_AT_800.items()
        ]
    lab.text(f"Gaussian entries and α = 1/σ₁²: {alpha:.4e} at n = {n} (paper, at 800: 7.8798e-05).")
    lab.table("times", rows)
    with lab.figure("scaling", 6, 4) as drawing:
        axes = drawing.subplots()
        for name in map(str, PAPER_AT_800):
            axes.plot(
                sizes, [row["seconds"] for row in rows if row["method"] == name], "o-", label=name
            )
        axes.set(xlabel="n", ylabel="seconds")
        axes.legend()


if __name__ == "__main__":
    run_alone(__file__)
