"""More cores than this machine has. The speed-up on 32 threads is a model, and was not measured.

The pool runs the tasks that 32 threads would get, one after another, and records their times. The
model then shares each team's tasks as the pool does, and adds 2 µs to start and join the team. A
block that is factored ahead has a quarter of the threads, and the update beside it has the rest.
All other time is serial. The model knows nothing of memory bandwidth, or of data that moves between
cores, so it is an upper bound. The measured speed-up is that of all this machine's cores over one.
"""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import takewhile

from threadpoolctl import threadpool_limits

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend.native.threads import Event, Kind, recording

from .._output import Row

THREADS = 32
_TEAM_SECONDS = 2e-6


def makespan(threads: int, seconds: Sequence[float], late: int = 0, delay: float = 0) -> float:
    """Each thread takes the tasks of its own stretch, and then what the next ones have left.

    So many threads come `late`, after this `delay`.
    """
    starts = [len(seconds) * seat // threads for seat in range(threads + 1)]
    idle = [(delay if seat >= threads - late else 0.0, seat, 0) for seat in range(threads)]
    places, end = starts[:-1], 0.0
    while idle:
        now, seat, passed = heapq.heappop(idle)
        for further in range(passed, threads):
            stretch = (seat + further) % threads
            if places[stretch] < starts[stretch + 1]:
                done = now + seconds[places[stretch]]
                heapq.heappush(idle, (done, seat, further))
                places[stretch] += 1
                end = max(end, done)
                break
    return end


def replay(events: Iterator[Event], held: int = 0, until: float = 0) -> float:
    """The seconds that these take, up to their end. So many threads are `held` for a while."""
    now = 0.0
    for event in events:
        now += event.serial_seconds
        if event.kind == Kind.END:
            break
        if event.kind == Kind.TEAM:
            late = max(0, held - (THREADS - event.threads))
            now += makespan(event.threads, event.seconds, late, max(0, until - now)) + _TEAM_SECONDS
        else:
            background = list(takewhile(lambda inner: inner.kind != Kind.END, events))
            foreground = replay(events)
            now += max(foreground, replay(iter(background), event.threads, foreground))
    return now


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def modelled(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds on `THREADS` threads, and those of them that lie outside any team."""
    with recording(THREADS) as events:
        work()
    return replay(iter(events)), sum(event.serial_seconds for event in events)


def measure(name: str, work: Callable[[], object], target: float | None, runs: int = 2) -> Row:
    shared = min(_seconds(work) for _ in range(runs))
    with threadpool_limits(1):
        alone = min(_seconds(work) for _ in range(runs))
        total, serial = min(modelled(work) for _ in range(runs))
    return {
        "work": name,
        "one thread, s": alone,
        "measured speed-up": alone / shared,
        "serial share, %": 100 * serial / alone,
        f"modelled speed-up on {THREADS}": alone / total,
        "target": target,
    }


def works(n: int, tall: int) -> Iterator[tuple[str, Callable[[], object], float | None]]:
    A, B = gq.random.normal((n, n), 0), gq.random.normal((n, 4), 1)
    definite = A @ A.H + gq.eye(n)
    thin, side = gq.random.normal((tall, 32), 2), gq.random.normal(tall, 3)
    yield f"A @ B, n = {n}", partial(gq.matmul, A, A), None
    yield f"solve, n = {n}", partial(linalg.solve, A, B), 20
    for name in ("inv", "pinv", "cholesky", "qr", "svd", "eigh"):
        operand = definite if name in ("cholesky", "eigh") else A
        target = {"pinv": 20, "qr": 20, "svd": 10, "eigh": 10}.get(name, 16)
        yield f"{name}, n = {n}", partial(getattr(linalg, name), operand), target
    yield f"qr, {tall}×32", partial(linalg.qr, thin), 16
    yield f"lstsq, {tall}×32", partial(linalg.lstsq, thin, side), 16


def run() -> Iterator[Row]:
    return (measure(*work) for work in works(2000, 50_000))
