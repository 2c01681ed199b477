"""Time a default route beside the other one, at the real size, and keep the choice on disk."""

import hashlib
import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from ..._atomic import replacing
from ..._version import __version__
from .product import Shape

Times: TypeAlias = tuple[float, float]  # the seconds of the first candidate, and of the second

CACHE_VARIABLE = "GPUQUAT_CACHE_DIR"
_MOST_SECONDS = 0.25  # for the timings of one size
_RUNS = 2  # for one timing: the first compiles and allocates
_MARGIN = 1.1  # The default must lose by this factor, so that noise does not overrule it.
_FIRST_WORK, _SHORTEST_SIDE = 128**3, 32


def _cache_folder() -> Path:
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    return (Path(base) if base else Path.home() / ".cache") / "gpuquat"


def _growing_shapes(shape: Shape) -> list[Shape]:
    """Problems that grow up to this one. Equal sides stay equal."""
    shapes = [shape]
    while math.prod(shapes[0]) > _FIRST_WORK:
        batch, *rhs = shapes[0]
        m, k, n = (side // 2 if side >= 2 * _SHORTEST_SIDE else side for side in rhs)
        shapes.insert(0, (batch // 2 if [m, k, n] == rhs else batch, m, k, n))
    return shapes


def _affordable_times(shape: Shape, time_both: Callable[[Shape], Times]) -> Times | None:
    """The times at this very shape, or None if taking them could last too long.

    Smaller problems only tell whether the next is affordable. They decide nothing, since launches
    outweigh the arithmetic there.
    """
    times: Times | None = None
    last_work = 1
    for trial in _growing_shapes(shape):
        work = math.prod(trial)
        if times and _RUNS * sum(times) * work / last_work > _MOST_SECONDS:
            return None
        times, last_work = time_both(trial), work
    return times


class Autotuner:
    def __init__(self, describe: Callable[[], str]) -> None:
        """`describe` names the device and the libraries for which a timing holds."""
        self._describe = describe

    @cached_property
    def _path(self) -> Path:
        setting = f"{self._describe()}, gpuquat {__version__}"
        return _cache_folder() / f"routes-{hashlib.sha256(setting.encode()).hexdigest()[:16]}.json"

    def _saved(self) -> dict[str, bool | None]:
        """A file that is missing or damaged costs only the timing."""
        with suppress(OSError, ValueError, RuntimeError, AttributeError):
            found = json.loads(self._path.read_bytes()).items()
            return {key: choice for key, choice in found if isinstance(choice, bool | None)}
        return {}

    @cached_property
    def _choices(self) -> dict[str, bool | None]:
        """Whether the second candidate was clearly faster or slower; None leaves the default."""
        return self._saved()

    def prefers_second(
        self, task: str, shape: Shape, time_both: Callable[[Shape], Times], *, default: bool
    ) -> bool:
        """A choice holds for the shapes whose sides lie between the same powers of two."""
        key = f"{task} {[size.bit_length() for size in shape]}"
        if key not in self._choices:
            try:
                times = _affordable_times(shape, time_both)
            except MemoryError:  # there may be room another time, so nothing is saved
                self._choices[key] = None
                return default
            is_clear = times and max(times) > _MARGIN * min(times)
            self._save(key, times[1] < times[0] if times and is_clear else None)
        choice = self._choices[key]
        return default if choice is None else choice

    def _save(self, key: str, choice: bool | None) -> None:
        self._choices[key] = choice
        with suppress(OSError, RuntimeError):  # a home that is read-only, or none at all
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._path) as stream:
                stream.write(json.dumps(self._saved() | {key: choice}, indent=1).encode())
