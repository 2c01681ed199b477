"""The paper's way of running an iteration: its start, and its rule ``‖X₊ − X‖_F < 1e-10``."""

import math
import time
from itertools import islice

import numpy as np

import gpuquat as gq
from gpuquat.linalg import Method

from ._output import Row

# The paper states neither QRAPID's depth nor QNS's damping; these fit its iteration counts.
METHODS: dict[str, Method | str] = {
    "QSAI": gq.QSAI(),
    "QRAPID": gq.QRAPID(depth=5),
    "QHPI19": gq.QHPI19(),
    "QSVD": "qsvd",
    "QNS": gq.NewtonSchulz(damping=0.5),
    "QNS undamped": gq.NewtonSchulz(),
    "auto": "auto",
    "accelerated": "accelerated",
}


def invert(A: gq.QArray, method: Method | str, alpha: float | None = None) -> tuple[gq.QArray, Row]:
    """An iteration runs as published, under a cap; a name goes to `pinv`."""
    start = time.perf_counter()
    if isinstance(method, str):
        X, info = gq.pinv(A, method, return_info=True)
        return X, {
            "seconds": time.perf_counter() - start,
            "iterations": info.iterations,
            "ending": info.method,
        }
    cap = 30 if method.order > 2 else 70 if method.order == 2 else 150
    X, ending, steps = A.H * (alpha or float(gq.linalg.norm(A)) ** -2), "cap", 0
    with np.errstate(all="ignore"):
        for following in islice(gq.iterate(A, method, alpha), cap):
            change, X, steps = float(gq.linalg.norm(following - X)), following, steps + 1
            if change < 1e-10 or not math.isfinite(change):
                ending = "rule" if change < 1e-10 else "diverged"
                break
    return X, {"seconds": time.perf_counter() - start, "iterations": steps, "ending": ending}


def measure(A: gq.QArray, method: Method | str, alpha: float | None = None) -> Row:
    X, row = invert(A, method, alpha)
    with np.errstate(all="ignore"):
        return row | {
            name: float(value) for name, value in gq.penrose_residuals(A, X)._asdict().items()
        }


def paper_columns(figures: tuple[float, ...] | None) -> Row:
    names = ("iterations", "E1", "E2", "E3", "E4", "seconds")
    return {f"paper {name}": value for name, value in zip(names, figures or (), strict=False)}
