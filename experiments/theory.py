"""Efficiency indices, orders of convergence and the growth of perturbations."""

import math
from itertools import islice

import numpy as np

import gpuquat as gq
from gpuquat.linalg import Method

from ._command import run_alone
from ._lab import Lab
from ._output import Row

PAPER_INDEX = {
    gq.NewtonSchulz(): 1.414,
    gq.QSAI(): 1.467,
    gq.QHPI19(): 1.522,
    gq.QRAPID(depth=0): 1.307,
    gq.QRAPID(depth=5): 1.239,
}


def size(matrix: gq.QArray) -> float:
    return float(gq.linalg.norm(matrix, 2))


def measured_order(unitary: gq.QArray, method: Method) -> float:
    """The slope of log ‖R₁‖ against log ‖R₀‖, as low down as rounding allows."""
    identity = gq.eye(len(unitary), device=unitary.device)
    starts = [floor ** (1 / method.order) for floor in (1e-9, 1e-10)]
    ends = [size(identity - unitary @ next(gq.iterate(unitary, method, 1 - r))) for r in starts]
    return math.log(ends[0] / ends[1]) / math.log(starts[0] / starts[1])


def perturbation_growth(A: gq.QArray, method: Method) -> list[Row]:
    """Each step's growth of a change in α, beside the theorem's factor for one step."""
    alpha, identity, p = 0.5 / size(A) ** 2, gq.eye(len(A), device=A.device), method.order
    X, other = (
        [a * A.H, *islice(gq.iterate(A, method, a), 3)] for a in (alpha, alpha * (1 + 1e-7))
    )
    rows = []
    for j in range(3):
        r = size(identity - A @ X[j])
        if isinstance(method, gq.QRAPID):
            bound = p * r ** (p - 1) * 2 * max(1.5**13, (r / 2) ** 13)
        else:
            bound = p * max(1, r ** (p - 1)) * (1 + (p - 1) * size(A) * size(X[j]))
        growth = size(other[j + 1] - X[j + 1]) / size(other[j] - X[j])
        rows.append(
            {"method": str(method), "step": j + 1, "residual": r, "growth": growth, "bound": bound}
        )
    return rows


def run(lab: Lab) -> None:
    U, V = (
        gq.linalg.qr(gq.random.normal((12, 12), lab.seed + i, device=lab.device)).Q for i in (0, 1)
    )
    lab.table(
        "efficiency",
        [
            {
                "method": str(method),
                "order": method.order,
                "measured order": measured_order(U, method),
                "products": method.products_per_step,
                "efficiency index": method.efficiency_index,
                "paper index": index,
            }
            for method, index in PAPER_INDEX.items()
        ],
    )
    A = U @ gq.diag(gq.from_components(np.geomspace(1, 0.005, 12))).to(lab.device) @ V
    methods = (gq.QSAI(), gq.QHPI19(), gq.QRAPID(depth=5))
    lab.table("perturbation", [row for method in methods for row in perturbation_growth(A, method)])


if __name__ == "__main__":
    run_alone(__file__)
