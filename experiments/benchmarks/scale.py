"""Large inputs, each once in a fresh process. Memory is the process's peak, input included."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import skimage.data

import gpuquat as gq

from .._output import Row, in_fresh_process, peak_bytes
from .._problems import grid_system


def pseudoinverse(n: int) -> Callable[[], object]:
    return partial(gq.pinv, gq.random.normal((n, n), 0))


def sparse_system(build: Any) -> Callable[[], object]:
    A, b = grid_system(317), gq.random.normal(317**2, 0)
    return lambda: gq.krylov.gmres(A, b, build and build(A))


def long_signal(is_smooth: bool) -> Callable[[], object]:
    x, y = np.random.default_rng(0).standard_normal((2, 10**6, 3))
    x = x.cumsum(axis=0).cumsum(axis=0) if is_smooth else x
    return lambda: gq.signal.fit_filter(x, y, 32).apply(x)


def photograph(height: int, width: int) -> Callable[[], object]:
    image = np.tile(skimage.data.astronaut(), (6, 8, 1))[:height, :width]
    return partial(gq.image.complete, image, np.random.default_rng(0).random((height, width)) < 0.7)


CASES: dict[str, Callable[[], Callable[[], object]]] = {
    **{f"pinv, n = {n}": partial(pseudoinverse, n) for n in (300, 1000, 3000)},
    "gmres, 100,489 sparse unknowns": partial(sparse_system, None),
    "the same, with ILU": partial(sparse_system, gq.krylov.ilu_preconditioner),
    "the same, with sparse QSAI": partial(sparse_system, gq.krylov.qsai_preconditioner),
    "filter of order 32, 1,000,000 samples": partial(long_signal, False),
    "the same, on an ill-conditioned signal": partial(long_signal, True),
    "complete, 0.75 megapixels": partial(photograph, 750, 1000),
    "complete, 12 megapixels": partial(photograph, 3000, 4000),
}


def measure(name: str) -> Row:
    work = CASES[name]()
    start = time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    return {"work": name, "seconds": seconds, "peak memory, GB": round(peak_bytes() / 1e9, 2)}


def run() -> list[Row]:
    return [in_fresh_process(measure, name) for name in CASES]
