"""The matrix product. Error: against the complex representation. Eight real GEMMs are the limit."""

import numpy as np
import quatica

import gpuquat as gq

from .._output import Row
from ._timing import gap, race, versus

# By size: the most real GEMMs that a product may take, and rounds.
TARGETS = {300: (14, 101), 1000: (10, 41), 2000: (9.5, 11)}


def compare(n: int) -> list[Row]:
    A, B = gq.random.normal((n, n), 0), gq.random.normal((n, n), 1)
    a, b, out = A.to_quaternion(), B.to_quaternion(), np.empty((n, n))
    most, rounds = TARGETS[n]
    timings = race(
        {
            "gpuquat": lambda: A @ B,
            # A lone GEMM would be charged the whole cost of waking the threads.
            "eight real GEMMs": lambda: [np.matmul(A.w, B.w, out=out) for _ in range(8)],
            "QuatIca": lambda: quatica.quat_matmat(a, b),
        },
        rounds,
    )
    expected = gq.from_complex(gq.to_complex(A) @ gq.to_complex(B))
    units = 8 * timings["gpuquat"].seconds / timings["eight real GEMMs"].seconds
    row = versus(f"A @ B, n = {n}", timings, "QuatIca", 2, lambda C: gap(C, expected))
    return [row | {"real GEMMs": f"{units:.1f} (at most {most})"}]


def run() -> list[Row]:
    return [row for n in TARGETS for row in compare(n)]
