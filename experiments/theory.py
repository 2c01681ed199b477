"""Efficiency indices, orders of convergence, error bounds and the growth of perturbations."""

import math
from itertools import islice, pairwise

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
PAPER_ORDERS = (5, 8, 12, 19, 30, 48)  # of QRAPID, by depth


def size(matrix: gq.QArray) -> float:
    return float(gq.linalg.norm(matrix, 2))


def slopes(unitary: gq.QArray, method: Method) -> Row:
    """Of log ‖R₁‖ against log ‖R₀‖, as low down as rounding allows. The order is their limit."""
    identity = gq.eye(len(unitary), device=unitary.device)
    starts = [floor ** (1 / method.order) for floor in (1e-9, 1e-10)]
    ends = [size(identity - unitary @ next(gq.iterate(unitary, method, 1 - r))) for r in starts]
    exact = [float(method.residual_map(r)) for r in starts]
    return {
        name: math.log(first / second) / math.log(starts[0] / starts[1])
        for name, (first, second) in (("measured slope", ends), ("slope of the formula", exact))
    }


def error_bound(U: gq.QArray, V: gq.QArray, condition: float, method: Method) -> Row:
    """Each step's error over ``‖A†‖·(‖A‖·error)^order``, while that bound is above rounding."""
    values = gq.from_components(np.geomspace(1, 1 / condition, len(U))).to(U.device)
    A, inverse = (U * values) @ V, (V.H / values) @ U.H
    errors = [size(X - inverse) for X in (A.H, *islice(gq.iterate(A, method, 1.0), 12))]
    ratios = [
        after / bound
        for before, after in pairwise(errors)
        if (bound := condition * before**method.order) > 1e-11 * condition
    ]
    return {
        "method": str(method),
        "condition": condition,
        "steps": len(ratios),
        "largest share of the bound": max(ratios),
        "smallest": min(ratios),
    }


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
                **slopes(U, method),
                "products": method.products_per_step,
                "efficiency index": method.efficiency_index,
                "paper index": index,
            }
            for method, index in PAPER_INDEX.items()
        ],
    )
    lab.table(
        "qrapid",
        [
            {"depth": depth, "paper order": order} | slopes(U, gq.QRAPID(depth=depth))
            for depth, order in enumerate(PAPER_ORDERS)
        ],
    )
    A = U @ gq.diag(gq.from_components(np.geomspace(1, 0.005, 12))).to(lab.device) @ V
    methods = (gq.QSAI(), gq.QHPI19(), gq.QRAPID(depth=5))
    lab.table("bounds", [error_bound(U, V, c, method) for method in methods for c in (1.6, 200)])
    lab.table("perturbation", [row for method in methods for row in perturbation_growth(A, method)])


if __name__ == "__main__":
    run_alone(__file__)
