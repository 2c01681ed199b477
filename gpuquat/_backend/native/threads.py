"""The size of the compiled module's thread pool."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import _gpuquat_kernels as compiled
import threadpoolctl

from ..machine import usable_cores


class _Controller(threadpoolctl.LibController):  # type: ignore[misc]
    user_api = "blas"  # whoever limits BLAS means our products too
    internal_api = "gpuquat"
    filename_prefixes = ("_gpuquat_kernels",)
    check_symbols = ("gpuquat_threads",)

    def get_num_threads(self) -> int:
        return int(self.dynlib.gpuquat_threads())

    def set_num_threads(self, num_threads: int) -> None:
        self.dynlib.gpuquat_set_threads(num_threads)

    def get_version(self) -> None:
        return None


def _wanted() -> int:
    """What ``OMP_NUM_THREADS`` says for its outermost level, or else the cores that we may use."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting):
        return min(int(setting), 2**16)
    return usable_cores()


def configure() -> None:
    compiled.set_threads(_wanted())
    threadpoolctl.register(_Controller)


@contextmanager
def recording(threads: int) -> Iterator[list[tuple[int, Sequence[float]]]]:
    """Work as if there were so many threads. At the end, each team's size and its tasks' times."""
    teams: list[tuple[int, Sequence[float]]] = []
    before = compiled.threads()
    compiled.set_threads(threads)
    compiled.start_recording()
    try:
        yield teams
    finally:
        teams += [(size, memoryview(times).cast("d")) for size, times in compiled.stop_recording()]
        compiled.set_threads(before)
