"""The memory that the iterations and the QSVD need, on the CPU."""

from itertools import islice

import numpy as np

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._output import Row, in_fresh_process, peak_bytes
from ._published import METHODS

NAMES = ("QSAI", "QRAPID", "QHPI19", "QNS", "QSVD", "NumPy's pinv", "auto")
_STEPS = 3  # each step needs the same memory


def invert(name: str, A: gq.QArray) -> None:
    if name not in METHODS:
        np.linalg.pinv(gq.to_complex(A))
    elif isinstance(method := METHODS[name], str):
        gq.pinv(A, method)
    else:
        for _ in islice(gq.iterate(A, method), _STEPS):
            pass


def measure(name: str, n: int, seed: int) -> Row:
    invert(name, gq.random.uniform((200, 200), seed)[: n // 5])  # loads the libraries
    A = gq.random.uniform((n, n), seed)
    before = peak_bytes()
    invert(name, A)
    return {"copies of A": (peak_bytes() - before) / A.components.nbytes}


def run(lab: Lab) -> None:
    n = lab.size(quick=300, full=1000)
    lab.text(f"By how much the peak of a fresh process grows, at n = {n}. The paper has no figure.")
    lab.table(
        "peaks",
        [
            {"method": name} | lab.result(name, in_fresh_process, measure, name, n, lab.seed)
            for name in NAMES
        ],
    )


if __name__ == "__main__":
    run_alone(__file__)
