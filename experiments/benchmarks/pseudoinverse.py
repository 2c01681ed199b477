"""The pseudoinverse. Error: ‖AXA − A‖/‖A‖. NumPy works on the complex representation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import quatica

import gpuquat as gq

from .._output import Row
from ._timing import gap, race, through_complex, versus

PINV, INV, SCHULZ = "np.linalg.pinv", "np.linalg.inv", "QuatIca Newton–Schulz"


def compare(
    label: str, A: gq.QArray, rounds: int, *pairs: tuple[str, str, float | None]
) -> list[Row]:
    """Each pair is our method, its peer, and the ratio aimed at."""
    schulz = quatica.NewtonSchulzPseudoinverse(gamma=1, compute_residuals=False)
    cutoff = max(A.shape[-2:]) * np.finfo(float).eps
    peers: dict[str, Callable[[], Any]] = {
        PINV: partial(through_complex, partial(np.linalg.pinv, rtol=cutoff), A),
        INV: partial(through_complex, np.linalg.inv, A),
        SCHULZ: lambda: gq.asarray(schulz.compute(A.to_quaternion())[0]),
    }
    ours = {method: partial(gq.pinv, A, method) for method, _, _ in pairs}
    timings = race({**ours, **{peer: peers[peer] for _, peer, _ in pairs}}, rounds, budget=40)
    return [
        versus(f"{method}, {label}", timings, peer, target, lambda X: gap(A @ X @ A, A), method)
        for method, peer, target in pairs
    ]


def run() -> list[Row]:
    normal = partial(gq.random.normal, rng=0)
    rows = []
    for n, rounds in ((16, 501), (32, 201), (64, 51), (128, 21), (300, 9)):
        rows += compare(
            f"{n}×{n}",
            normal((n, n)),
            rounds,
            ("auto", PINV, 1),
            *[("auto", INV, None)] * (n in (64, 300)),
        )
    rows += compare("32×16", normal((32, 16)), 501, ("auto", PINV, None))
    A = normal((1000, 1000))
    rows += compare(
        "1000×1000", A, 5, ("auto", PINV, 12), ("auto", INV, 1.5), ("accelerated", PINV, 1.5)
    )
    rows += compare("2000×2000", normal((2000, 2000)), 3, ("auto", INV, 2))
    for m, n in ((1000, 500), (500, 1000)):
        rows += compare(f"{m}×{n}", normal((m, n)), 5, ("auto", PINV, 5))
    rows += compare(
        "1000×1000 of rank 500", A[:, :500] @ gq.random.normal((500, 1000), 1), 3, ("auto", PINV, 4)
    )
    return rows + compare("10,000 of 8×8", normal((10_000, 8, 8)), 5, ("auto", PINV, 3))
