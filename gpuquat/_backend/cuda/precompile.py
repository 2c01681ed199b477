"""Compile every kernel into CuPy's cache on disk, on all cores."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from ..machine import usable_cores
from .backend import CudaBackend, open_device
from .catalogue import Kernel, all_kernels

_BYTES_FOR_A_PROCESS = 2**30  # of the device's memory, for its CUDA context
_WORKER = (
    "import sys; sys.path.insert(0, sys.argv[1]); "
    f"from {__name__} import compile_share; compile_share(*map(int, sys.argv[2:]))"
)


def compile_share(device: int, first: int, step: int) -> None:
    """In a worker process. It prints a line for each kernel that it has finished."""
    gpu = open_device(device)
    with gpu.activate():
        for kernel in all_kernels()[first::step]:
            gpu.launcher.compile(kernel)
            print(flush=True)


def compiled_by_workers(gpu: CudaBackend) -> Iterator[Kernel]:
    """Each kernel in turn, once a worker has put it into the cache or has given up.

    NVRTC holds a lock for part of its work, so threads would not use every core. A worker's error
    is dropped: the caller meets it again when it loads that kernel.
    """
    count = min(usable_cores(), gpu.free_bytes() // _BYTES_FOR_A_PROCESS)
    if count < 2:
        yield from all_kernels()
        return
    command = [sys.executable, "-c", _WORKER, str(Path(__file__).parents[3]), str(gpu.index)]
    workers = [
        subprocess.Popen(
            [*command, str(first), str(count)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        for first in range(count)
    ]
    try:
        for position, kernel in enumerate(all_kernels()):
            progress = workers[position % count].stdout
            assert progress is not None
            progress.readline()
            yield kernel
    finally:
        for worker in workers:
            worker.kill()
            worker.communicate()
