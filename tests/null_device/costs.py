"""The host's cost for a GPU call, in launches, Python calls and time, under the real CuPy."""

import itertools
import os
import sys
import timeit
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import gpuquat as gq
from gpuquat._backend.cuda.gpu import Gpu
from tests.emulator.stand_in import emulated_cuda

CALLS = {
    "`A * B`, 64×64": (64, lambda A: A * A),
    "`A @ B`, 64×64": (64, lambda A: A @ A),
    "`lu_factor`, n = 1024": (1024, gq.linalg.lu_factor),
    "`solve`, n = 1024": (1024, lambda A: gq.linalg.solve(A, A[:, :1])),
    "`qr`, n = 1024": (1024, gq.linalg.qr),
}
_RECORDED_SIDE = 48  # large enough for the same route, and so the same reads, as at n = 1024


class Cost(NamedTuple):
    launches: int
    downloads: int
    python_calls: int
    additions: float  # the host's time, as so many of CuPy's a + b


def _recorded_downloads(call):
    """What a call reads back from an emulated device, where the kernels do run."""
    downloads, to_host = [], Gpu.to_host

    def recording(gpu, array):
        downloads.append(to_host(gpu, array))
        return downloads[-1].copy()

    with emulated_cuda(), mock.patch.object(Gpu, "to_host", recording):
        noise = gq.random.normal((_RECORDED_SIDE, _RECORDED_SIDE), 0) / _RECORDED_SIDE
        call((gq.eye(_RECORDED_SIDE) + noise).to("cuda"))
    return downloads


@contextmanager
def _replaying(downloads):
    """The null device computes nothing, so a check would take any matrix for singular."""
    turns, to_host = itertools.cycle(downloads), Gpu.to_host

    def replaying(gpu, array):
        found = to_host(gpu, array)
        found.flat = next(turns)
        return found

    with mock.patch.object(Gpu, "to_host", replaying):
        yield


def _python_calls(work):
    """A measure of the same cost that does not depend on the machine."""
    events = []
    sys.setprofile(lambda frame, event, argument: events.append(event))
    try:
        work()
    finally:
        sys.setprofile(None)
    return events.count("call")


def measure(rounds):
    """Of each call, on the null device. A time is the least of so many rounds."""
    from .device import count, cupy

    os.environ["GPUQUAT_FACTOR"] = "own"  # the default, which here no timing could confirm
    found, a = {}, cupy.empty((64, 64))
    for name, (n, call) in CALLS.items():
        with _replaying(_recorded_downloads(call)):
            work = partial(call, gq.QArray(cupy.empty((4, n, n))))
            work()
            before = np.array([count("launches"), count("downloads")])
            python_calls = _python_calls(work)
            launches, downloads = np.array([count("launches"), count("downloads")]) - before
            runs = 1 + 1000 // launches
            times = [
                (timeit.timeit(work, number=runs) / runs, timeit.timeit(lambda: a + a, number=1000))
                for _ in range(rounds)
            ]
        ours, thousand_additions = np.min(times, axis=0)
        found[name] = Cost(launches, downloads, python_calls, 1000 * ours / thousand_additions)
    return found
