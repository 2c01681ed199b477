"""Large inputs, each once in a fresh process. Memory is the process's peak, input included."""

import multiprocessing
import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
import skimage.data

import gpuquat as gq

from .._output import Row


def pseudoinverse(n: int) -> Callable[[], object]:
    return partial(gq.pinv, gq.random.normal((n, n), 0))


def sparse_system(preconditioned: bool) -> Callable[[], object]:
    line = scipy.sparse.diags_array([-1.0, 2.15, -1], offsets=[-1, 0, 1], shape=(317, 317))
    unit = scipy.sparse.eye_array(317)
    across, down = scipy.sparse.kron(line, unit), scipy.sparse.kron(unit, line)
    A, b = (
        gq.sparse.from_components(across + down, 0.1 * across, 0.1 * down),
        gq.random.normal(317**2, 0),
    )
    return lambda: gq.krylov.gmres(
        A, b, gq.krylov.qsai_preconditioner(A) if preconditioned else None
    )


def long_signal() -> Callable[[], object]:
    x, y = np.random.default_rng(0).standard_normal((2, 10**6, 3))
    return lambda: gq.signal.fit_filter(x, y, 32).apply(x)


def photograph(height: int, width: int) -> Callable[[], object]:
    image = np.tile(skimage.data.astronaut(), (6, 8, 1))[:height, :width]
    return partial(gq.image.complete, image, np.random.default_rng(0).random((height, width)) < 0.7)


CASES: dict[str, Callable[[], Callable[[], object]]] = {
    **{f"pinv, n = {n}": partial(pseudoinverse, n) for n in (300, 1000, 3000)},
    "gmres, 100,489 sparse unknowns": partial(sparse_system, False),
    "the same, with sparse QSAI": partial(sparse_system, True),
    "filter of order 32, 1,000,000 samples": long_signal,
    "complete, 0.75 megapixels": partial(photograph, 750, 1000),
    "complete, 12 megapixels": partial(photograph, 3000, 4000),
}


def measure(name: str) -> Row:
    work = CASES[name]()
    start = time.perf_counter()
    work()
    seconds, status = time.perf_counter() - start, Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return {
        "work": name,
        "seconds": seconds,
        "peak memory, GB": peak and round(int(peak[1]) * 1024 / 1e9, 2),
    }


def run() -> list[Row]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return pool.map(measure, CASES, chunksize=1)
