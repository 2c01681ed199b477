"""The size of the compiled module's thread pool."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import NamedTuple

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


class Kind(IntEnum):
    """As in kernels/cpu/runtime/recording.h."""

    TEAM = 0
    BACKGROUND = 1
    END = 2


class Event(NamedTuple):
    kind: Kind
    threads: int
    serial_seconds: float  # since the event before
    seconds: Sequence[float]  # of each task


@contextmanager
def recording(threads: int) -> Iterator[list[Event]]:
    """Work as if there were so many threads. At the end, the list has what they would have done."""
    events: list[Event] = []
    before = compiled.threads()
    compiled.set_threads(threads)
    compiled.start_recording()
    try:
        yield events
    finally:
        for kind, size, serial, times in compiled.stop_recording():
            events.append(Event(Kind(kind), size, serial, memoryview(times).cast("d")))
        compiled.set_threads(before)
