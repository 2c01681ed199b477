"""Time contenders in turns, so that a slow spell of the machine hits all of them."""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import gpuquat as gq

from .._output import Row

OURS = "gpuquat"
_Result = TypeVar("_Result")
_SETTLING_SECONDS = 0.15  # an idle BLAS pool spins this long, and would slow the next contender
_TURN_SECONDS = 0.04  # a short call is repeated for this long
_WARM_UP_SECONDS = 0.1  # a first call that is shorter than this does not count


@dataclass(frozen=True)
class Timing:
    seconds: float
    runs: int
    result: Any


def _turn(work: Callable[[], Any]) -> tuple[float, Any]:
    """The median time of one call in a warm loop. A long call runs once."""
    time.sleep(_SETTLING_SECONDS)
    began, result = time.perf_counter(), work()
    # After the pause, threads have to wake and clocks to rise, which can halve a short call's rate.
    if (first := time.perf_counter() - began) >= _WARM_UP_SECONDS:
        return first, result
    times: list[float] = []
    calls, start = 1, time.perf_counter()
    while (began := time.perf_counter()) < start + _TURN_SECONDS or not times:
        for _ in range(calls):
            result = None  # so that the call can reuse its memory
            result = work()
        times.append((time.perf_counter() - began) / calls)
        calls = max(1, int(2e-4 / times[-1]))
    return statistics.median_low(times), result


def race(
    contenders: Mapping[str, Callable[[], Any]], rounds: int, budget: float = 25
) -> dict[str, Timing]:
    """Median times. A contender drops out of later rounds once it has used `budget` seconds."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    results: dict[str, Any] = {}
    for _ in range(rounds):
        for name, work in contenders.items():
            if sum(times[name]) < budget:
                results[name] = None
                seconds, results[name] = _turn(work)
                times[name].append(seconds)
    return {
        name: Timing(statistics.median(times[name]), len(times[name]), results[name])
        for name in contenders
    }


def time_and_memory(work: Callable[[], Any]) -> tuple[float, float, Any]:
    """Seconds, the rise of this process's peak memory in MiB, and the result. It needs Linux."""

    def memory(field: str) -> float:
        return int(Path("/proc/self/status").read_text().split(field)[1].split()[0]) / 1024

    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, start = memory("VmRSS:"), time.perf_counter()
    result = work()
    return time.perf_counter() - start, memory("VmHWM:") - before, result


def in_new_process(function: Callable[..., _Result], *arguments: object) -> _Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def versus(
    work: str,
    timings: Mapping[str, Timing],
    peer: str,
    target: float | None,
    error: Callable[[Any], float | str],
    ours: str = OURS,
) -> Row:
    """One line of the table. `error` judges either side's result."""
    mine, theirs = timings[ours], timings[peer]
    return {
        "work": work,
        "peer": peer,
        "ours, s": mine.seconds,
        "peer, s": theirs.seconds,
        "ratio": theirs.seconds / mine.seconds,
        "target": target,
        "our error": error(mine.result),
        "peer's error": error(theirs.result),
        "runs": f"{mine.runs}, {theirs.runs}",
    }


def gap(found: Any, expected: Any) -> float:
    """The relative distance of two quaternion arrays."""
    return float(gq.linalg.norm(gq.asarray(found) - expected) / gq.linalg.norm(expected))
