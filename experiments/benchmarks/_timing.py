"""Time contenders in turns, so that a slow spell of the machine hits all of them."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import gpuquat as gq

from .._output import Row

_SETTLING_SECONDS = 0.15  # an idle BLAS pool spins this long, and would slow the next contender


@dataclass(frozen=True)
class Timing:
    seconds: float
    runs: int
    result: Any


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
                start = time.perf_counter()
                results[name] = work()
                times[name].append(time.perf_counter() - start)
                if times[name][-1] > _SETTLING_SECONDS:
                    time.sleep(_SETTLING_SECONDS)
    return {
        name: Timing(statistics.median(times[name]), len(times[name]), results[name])
        for name in contenders
    }


def versus(
    work: str,
    timings: Mapping[str, Timing],
    peer: str,
    target: float | None,
    error: Callable[[Any], float | str],
    ours: str = "gpuquat",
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


def through_complex(function: Callable[[Any], Any], A: gq.QArray) -> gq.QArray:
    """A NumPy routine on the complex representation, with the cheapest conversion back."""
    result = function(gq.to_complex(A))
    first, second = np.split(result[..., : result.shape[-2] // 2, :], 2, axis=-1)
    return gq.QArray(np.stack([first.real, first.imag, second.real, second.imag]))
