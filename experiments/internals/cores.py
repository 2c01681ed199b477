"""More cores than this machine has. The speed-up on 32 threads is a model, and was not measured.

The pool runs the tasks that 32 threads would get, one after another, and records their times. The
model then shares each team's tasks as the pool does, and adds 2 µs to start and join the team. All
other time is serial. It knows nothing of memory bandwidth, or of data that moves between cores, so
it is an upper bound. The measured speed-up is that of all this machine's cores over one.
"""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from threadpoolctl import threadpool_limits

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend.native.threads import recording

from .._output import Row

THREADS = 32
_TEAM_SECONDS = 2e-6


def makespan(threads: int, seconds: Sequence[float]) -> float:
    """Each thread takes the tasks of its own stretch, and then what the next ones have left."""
    starts = [len(seconds) * seat // threads for seat in range(threads + 1)]
    places, idle, end = starts[:-1], [(0.0, seat, 0) for seat in range(threads)], 0.0
    while idle:
        end, seat, passed = heapq.heappop(idle)
        for further in range(passed, threads):
            stretch = (seat + further) % threads
            if places[stretch] < starts[stretch + 1]:
                heapq.heappush(idle, (end + seconds[places[stretch]], seat, further))
                places[stretch] += 1
                break
    return end


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def modelled(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds outside any team, and those of the teams on `THREADS` threads."""
    with recording(THREADS) as teams:
        total = _seconds(work)
    serial = total - sum(sum(seconds) for _, seconds in teams)
    return serial, sum(makespan(*team) + _TEAM_SECONDS for team in teams)


def measure(name: str, work: Callable[[], object], target: float | None, runs: int = 2) -> Row:
    shared = min(_seconds(work) for _ in range(runs))
    with threadpool_limits(1):
        alone = min(_seconds(work) for _ in range(runs))
        serial, teams = min((modelled(work) for _ in range(runs)), key=sum)
    return {
        "work": name,
        "one thread, s": alone,
        "measured speed-up": alone / shared,
        "serial share, %": 100 * serial / alone,
        f"modelled speed-up on {THREADS}": alone / (serial + teams),
        "target": target,
    }


def works(n: int, tall: int) -> Iterator[tuple[str, Callable[[], object], float | None]]:
    A, B = gq.random.normal((n, n), 0), gq.random.normal((n, 4), 1)
    definite = A @ A.H + gq.eye(n)
    thin, side = gq.random.normal((tall, 32), 2), gq.random.normal(tall, 3)
    yield f"A @ B, n = {n}", partial(gq.matmul, A, A), None
    yield f"solve, n = {n}", partial(linalg.solve, A, B), 16
    for name in ("inv", "pinv", "cholesky", "qr", "svd", "eigh"):
        operand = definite if name in ("cholesky", "eigh") else A
        target = 10 if name in ("svd", "eigh") else 16
        yield f"{name}, n = {n}", partial(getattr(linalg, name), operand), target
    yield f"qr, {tall}×32", partial(linalg.qr, thin), 16
    yield f"lstsq, {tall}×32", partial(linalg.lstsq, thin, side), 16


def run() -> Iterator[Row]:
    return (measure(*work) for work in works(2000, 50_000))
