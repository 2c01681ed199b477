"""The time of our own Python for each launch, on a CuPy that does nothing.

python -m tests.emulator.host_time
"""

import os
import sys
import timeit
from contextlib import nullcontext
from types import SimpleNamespace
from unittest import mock

import numpy as np

from gpuquat._backend import Sum
from gpuquat._backend.cuda.backend import CudaBackend
from gpuquat.linalg._factor.householder import QR
from gpuquat.linalg._factor.lu import LU


class Array(np.ndarray):
    data = SimpleNamespace(ptr=4096)


class IdleCupy:
    """Its arrays have no memory, and its kernels only count their launches."""

    __version__, launches = "idle", 0

    def __init__(self):
        facts = {"sharedMemPerBlockOptin": 99 * 1024, "major": 8}
        runtime = SimpleNamespace(getDeviceProperties=lambda index: facts)
        self.cuda = SimpleNamespace(runtime=runtime, Device=nullcontext)
        self._arrays = {}

    def empty(self, shape, dtype):
        if (shape, dtype) not in self._arrays:
            self._arrays[shape, dtype] = np.zeros(shape, dtype).view(Array)
        return self._arrays[shape, dtype]

    zeros = empty

    def where(self, condition, first, second):
        return self.empty(condition.shape, first.dtype)

    def multiply(self, first, second, out):
        return first

    def RawModule(self, **options):
        def launch(*arguments, shared_mem):
            self.launches += 1

        return SimpleNamespace(get_function=lambda name: launch)


def works():
    """Each piece of work, already warm, and the launches of one run."""
    cupy = IdleCupy()
    gpu = CudaBackend(cupy, 0)
    small, large = (cupy.empty((4, 1, n, n), np.dtype("f")) for n in (256, 1024))
    a, b = Sum.of(small), Sum.of(small) + 2 * Sum.of(small[..., ::-1])
    for name, work in {
        "a product": lambda: gpu.mul(small, small),
        "a product of sums, as in an iteration": lambda: gpu.mul(b, b, a),
        "LU at n = 1024": lambda: LU.of(gpu, large),
        "QR at n = 1024": lambda: QR(gpu, large),
    }.items():
        with mock.patch.dict(os.environ, GPUQUAT_GEMM="fused"):
            work()
            cupy.launches = 0
            work()
            yield name, work, cupy.launches


def python_calls(work):
    """A measure of the same cost that does not depend on the machine."""
    events = []
    sys.setprofile(lambda frame, event, argument: events.append(event))
    try:
        work()
    finally:
        sys.setprofile(None)
    return events.count("call")


if __name__ == "__main__":
    print("On the host alone. No GPU ran anything.\n")
    print("| Work | Launches | Python calls for each | µs for each |")
    for name, work, launches in works():
        runs = 1 + 2000 // launches
        seconds = min(timeit.repeat(work, number=runs, repeat=9)) / runs / launches
        print(
            f"| {name} | {launches} | {python_calls(work) / launches:.0f} | {1e6 * seconds:.1f} |"
        )
