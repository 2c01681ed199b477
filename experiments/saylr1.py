"""Krylov solvers with and without the QSAI preconditioner, on saylr1."""

import time

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._output import Row
from ._problems import reservoir_system

PAPER_STEPS = 14  # not stated; 13 and 14 bracket the paper's counts
SOLVERS = {"FOM": gq.krylov.fom, "GMRES": gq.krylov.gmres}
PRECONDITIONERS = {"none": 0, f"{PAPER_STEPS} steps": PAPER_STEPS, "default": None}
# By right-hand sides: iterations of FOM and GMRES, then of both with the preconditioner.
PAPER = {
    3: (697, 697, 308, 244),
    6: (1268, 1264, 542, 419),
    9: (1756, 1752, 746, 568),
    12: (2218, 2212, 951, 703),
}
PAPER_SECONDS = {
    3: (10.9431, 10.7126, 2.0735, 1.2898),
    6: (50.5642, 49.9777, 8.7815, 5.1615),
    9: (278.1528, 140.8921, 24.0042, 13.2703),
    12: (449.8252, 265.0176, 47.6353, 23.9888),
}


def solve(A: gq.sparse.SparseQMatrix, B: gq.QArray, solver: str, steps: int | None) -> Row:
    start = time.perf_counter()
    M = None if steps == 0 else gq.krylov.qsai_preconditioner(A, steps)
    try:
        X, info = SOLVERS[solver](A, B, M, max_iter=3000, side="left", return_info=True)
    except gq.ConvergenceError as error:
        X, info = error.best, error.info
    seconds, residual = (
        time.perf_counter() - start,
        float(gq.linalg.norm(B - A @ X) / gq.linalg.norm(B)),
    )
    return {
        "iterations": info.iterations,
        "seconds": seconds,
        "true residual": residual,
        "history": info.history,
    }


def run(lab: Lab) -> None:
    A = reservoir_system(lab.outside_file("saylr1.mtx", "diffusion on a 14×17 grid")).to(lab.device)
    sides = {
        width: gq.random.uniform((238, width), lab.seed, device=lab.device)
        for width in lab.size(quick=[1, 3], full=[*PAPER])
    }
    rows = [
        {"columns": width, "solver": solver, "preconditioner": name}
        | lab.result(f"{width} columns {solver} {name}", solve, A, B, solver, steps)
        | {
            title: figures[width][2 * (steps != 0) + index] if width in figures else None
            for title, figures in (("paper iterations", PAPER), ("paper seconds", PAPER_SECONDS))
        }
        for width, B in sides.items()
        for name, steps in PRECONDITIONERS.items()
        for index, solver in enumerate(SOLVERS)
    ]
    lab.text("The preconditioner is on the left, and its construction is in the time.")
    lab.table("solvers", rows)
    with lab.figure("convergence", 10, 1 + 1.6 * len(sides)) as drawing:
        for axes, width in zip(drawing.subplots(len(sides) // 2, 2).flat, sides, strict=True):
            for row in (row for row in rows if row["columns"] == width):
                axes.semilogy(
                    row["history"], linewidth=1, label=f"{row['solver']}, {row['preconditioner']}"
                )
            axes.set(title=f"columns of B: {width}", xlabel="iteration", ylabel="relative residual")
        drawing.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    counts = lab.size(
        quick=[0, 13, 15, 17, 20], full=[0, 2, 6, 10, 12, 13, 14, 15, 16, 17, 18, 19, 20]
    )
    sweep = [
        {"steps": steps} | lab.result(f"sweep {steps}", solve, A, sides[3], "GMRES", steps)
        for steps in counts
    ]
    lab.text("GMRES on 3 columns, against the number of QSAI steps:")
    lab.table("sweep", sweep)
    with lab.figure("sweep", 6, 4) as drawing:
        axes = drawing.subplots()
        axes.semilogy(counts, [row["iterations"] for row in sweep], "o-")
        axes.set(
            xlabel="QSAI steps (0: no preconditioner)",
            ylabel="GMRES iterations",
            xticks=range(0, 21, 2),
        )


if __name__ == "__main__":
    run_alone(__file__)
