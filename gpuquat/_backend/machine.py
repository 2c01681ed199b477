"""How much of the machine this process may use, also inside a container."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_ROOT = Path("/")


def _group_folders(controller: str) -> Iterator[Path]:
    """Those of our control groups and their parents, in both versions of cgroups."""
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    for line in lines or ["0::/"]:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            for mount in {controllers, (controller if controllers else "")}:
                yield from (_ROOT / "sys/fs/cgroup" / mount / p for p in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """None at all where a file is absent, or says that there is no limit."""
    try:
        found = [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return found if all(number > 0 for number in found) else []


def usable_cores() -> int:
    """Those that we may run on, or the CPU quota, rounded up, if that is less."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for folder in _group_folders("cpu"):
        quota = _numbers(folder, "cpu.max")
        quota = quota or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(count or 1 for count in counts)


def _physical_memory() -> int:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return int(status[1])
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@cache
def memory_limit() -> int:
    """In bytes. It is read once, since that takes longer than a small sparse factorization."""
    limits = []
    with suppress(ValueError, OSError):
        limits.append(_physical_memory())
    for folder in _group_folders("memory"):
        limits += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    return min(limits, default=2**40)


def is_only_thread() -> bool:
    """Whether a setting of the whole process can be changed for a moment with nobody noticing."""
    return threading.active_count() == 1 and threading.current_thread() is threading.main_thread()
