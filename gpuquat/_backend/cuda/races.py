"""Which of two ways is faster on a GPU: timed on smaller problems, and kept on disk."""

import hashlib
import json
import math
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TypeAlias

from ..._atomic import replacing

Shape: TypeAlias = tuple[int, int, int, int]  # a batch size and three sides
Times: TypeAlias = tuple[float, float]

CACHE_VARIABLE = "GPUQUAT_CACHE_DIR"
_SECONDS_FOR_A_CALL = 0.8
_FIRST_WORK, _SHORTEST_SIDE = 128**3, 32
_RUNS = 2  # for one time: the first compiles and allocates


def _cache_folder() -> Path:
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    return (Path(base) if base else Path.home() / ".cache") / "gpuquat"


def _ladder(shape: Shape) -> list[Shape]:
    """Problems that grow up to this one. Equal sides stay equal."""
    rungs = [shape]
    while math.prod(rungs[0]) > _FIRST_WORK:
        batch, *sides = rungs[0]
        m, k, n = (side // 2 if side >= 2 * _SHORTEST_SIDE else side for side in sides)
        rungs.insert(0, (batch // 2 if [m, k, n] == sides else batch, m, k, n))
    return rungs


def _predicted(measured: list[tuple[Shape, Times]], shape: Shape) -> Times:
    """One part of a time grows with the side, as launches do, and the other with the work."""
    (near, times), (far, earlier) = measured[-1], measured[max(-2, -len(measured))]
    side, work = max(shape[1:]) / max(near[1:]), math.prod(shape) / math.prod(near)
    side_before, work_before = max(far[1:]) / max(near[1:]), math.prod(far) / math.prod(near)

    def each(time: float, before: float) -> float:
        gap = side_before - work_before
        launching = min(max((before - time * work_before) / gap, 0), time) if gap > 0 else 0
        return launching * side + (time - launching) * work

    return each(times[0], earlier[0]), each(times[1], earlier[1])


class Allowance(threading.local):
    """The seconds that the current call may still spend on timing."""

    seconds = _SECONDS_FOR_A_CALL
    depth = 0  # of the calls that the device is active for

    def leave(self) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds = _SECONDS_FOR_A_CALL


class Races:
    def __init__(self, describe: Callable[[], str]) -> None:
        self._describe, self.allowance = describe, Allowance()

    @cached_property
    def _path(self) -> Path:
        setting = f"{self._describe()}, gpuquat {version('gpuquat')}"
        return _cache_folder() / f"routes-{hashlib.sha256(setting.encode()).hexdigest()[:16]}.json"

    def _saved(self) -> dict[str, bool]:
        """A file that is missing or damaged costs only the timing."""
        with suppress(OSError, ValueError, RuntimeError, AttributeError):
            found = json.loads(self._path.read_bytes()).items()
            return {key: verdict for key, verdict in found if isinstance(verdict, bool)}
        return {}

    @cached_property
    def _verdicts(self) -> dict[str, bool]:
        return self._saved()

    def second_wins(self, kind: str, shape: Shape, time_both: Callable[[Shape], Times]) -> bool:
        """The first way wins by default, while no time or memory is left to find out."""
        key = f"{kind} {[size.bit_length() for size in shape]}"
        if key in self._verdicts:
            return self._verdicts[key]
        allowance, measured = self.allowance, list[tuple[Shape, Times]]()
        with suppress(MemoryError):
            for rung in _ladder(shape):
                cost = _RUNS * sum(_predicted(measured, rung)) if measured else 0.1
                if cost > allowance.seconds / 2:  # so that a wrong guess still fits
                    break
                measured.append((rung, time_both(rung)))
                allowance.seconds -= _RUNS * sum(measured[-1][1])
        if not measured:
            return False
        first, second = _predicted(measured, shape)
        self._verdicts[key] = second < first
        with suppress(OSError, RuntimeError):  # a home that is read-only, or none at all
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._path) as stream:
                stream.write(json.dumps(self._saved() | self._verdicts, indent=1).encode())
        return second < first
