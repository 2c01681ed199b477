"""Square, rectangular and rank-deficient matrices."""

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._output import Row
from ._published import METHODS, measure, paper_columns

# By rows, columns and rank: iterations, E1 to E4, seconds.
PAPER = {
    (300, 300, 300): {
        "QSAI": (11, 1.79e-11, 1.37e-12, 1.11e-12, 4.00e-11, 0.7308),
        "QRAPID": (7, 1.03e-11, 1.40e-12, 7.17e-13, 2.69e-11, 1.217),
        "QHPI19": (9, 1.39e-11, 1.38e-12, 9.13e-13, 2.99e-11, 0.7797),
        "QSVD": (1, 7.48e-12, 4.47e-12, 3.02e-12, 3.12e-12, 8.378),
        "QNS": (81, 8.27e-12, 3.51e-09, 2.27e-11, 5.10e-13, 2.433),
    },
    (1500, 1500, 1500): {
        "QSAI": (13, 1.41e-10, 6.04e-12, 5.06e-12, 2.50e-10, 37.19),
        "QRAPID": (8, 1.10e-10, 6.04e-12, 3.43e-12, 1.96e-10, 84.78),
        "QHPI19": (11, 1.26e-10, 5.94e-12, 4.29e-12, 2.95e-10, 45.02),
        "QSVD": (1, 7.88e-11, 2.01e-11, 1.88e-11, 2.12e-11, 402.4),
        "QNS": (92, 9.14e-11, 4.87e-09, 1.60e-10, 3.21e-12, 125.6),
    },
    (1000, 500, 500): {
        "QSAI": (7, 2.55e-12, 3.50e-15, 4.34e-13, 1.59e-13, 4.408),
        "QRAPID": (5, 9.19e-13, 1.90e-15, 6.94e-14, 6.15e-14, 8.293),
        "QHPI19": (6, 1.15e-11, 9.47e-15, 9.38e-13, 4.68e-13, 5.657),
        "QSVD": (1, 2.92e-12, 1.15e-14, 2.83e-13, 1.91e-13, 42.97),
        "QNS": (60, 4.65e-10, 9.85e-12, 6.43e-14, 3.21e-14, 7.044),
    },
    (500, 1000, 500): {
        "QSAI": (7, 2.30e-12, 3.55e-15, 5.59e-14, 1.40e-13, 1.844),
        "QRAPID": (5, 8.99e-13, 2.16e-15, 3.49e-14, 9.84e-14, 4.089),
        "QHPI19": (6, 1.01e-12, 2.17e-15, 3.80e-14, 1.07e-13, 1.752),
        "QSVD": (1, 2.69e-12, 7.95e-15, 1.81e-13, 2.39e-13, 42.39),
        "QNS": (60, 4.69e-10, 1.01e-11, 3.21e-14, 6.60e-14, 7.126),
    },
    # The paper does not give this rank; 300 fits its iteration counts.
    (1000, 1000, 300): {
        "QSAI": (10, 1.37e-09, 3.60e-14, 1.64e-12, 4.23e-11, 8.789),
        "QRAPID": (6, 1.07e-09, 3.64e-14, 1.29e-12, 4.28e-11, 16.78),
        "QHPI19": (8, 1.33e-09, 3.58e-14, 1.59e-12, 4.24e-11, 8.570),
        "QSVD": (1, 8.15e-10, 2.11e-13, 8.52e-12, 9.13e-12, 112.3),
        "QNS": (73, 8.88e-10, 4.48e-11, 2.46e-11, 1.06e-12, 32.73),
    },
}


def compare(lab: Lab, m: int, n: int, rank: int) -> list[Row]:
    A = gq.random.uniform((m, rank if rank < min(m, n) else n), lab.seed, device=lab.device)
    if rank < min(m, n):
        A = A @ gq.random.uniform((rank, n), lab.seed + 1, device=lab.device)
    return [
        {"m": m, "n": n, "rank": rank, "method": name}
        | lab.result(f"{m}x{n} rank {rank} {name}", measure, A, method)
        | paper_columns(PAPER.get((m, n, rank), {}).get(name))
        for name, method in METHODS.items()
    ]


def run(lab: Lab) -> None:
    sizes = lab.size(quick=[40, 100, 300], full=[100, 300, 600, 1500])
    square = [row for n in sizes for row in compare(lab, n, n, n)]
    lab.text(
        "Entries are uniform on [0, 1). `ending` tells what stopped an iteration, "
        "or which route `pinv` took."
    )
    lab.table("square", square)
    n = lab.size(quick=120, full=1000)
    shapes = [(n, n // 2, n // 2), (n // 2, n, n // 2), (n, n, 3 * n // 10)]
    lab.table("shapes", [row for shape in shapes for row in compare(lab, *shape)])
    with lab.figure("scaling", 11, 6.5) as drawing:
        *panels, spare = drawing.subplots(2, 3).flat
        for axes, quantity in zip(panels, ("seconds", "E1", "E2", "E3", "E4"), strict=True):
            for name in METHODS:
                axes.loglog(
                    sizes,
                    [row[quantity] for row in square if row["method"] == name],
                    "o-",
                    label=name,
                )
            axes.set(xlabel="n", title=quantity)
            axes.set_xticks(sizes, sizes)
            axes.set_xticks([], minor=True)
        spare.legend(*panels[0].get_legend_handles_labels(), loc="center")
        spare.set_axis_off()


if __name__ == "__main__":
    run_alone(__file__)
