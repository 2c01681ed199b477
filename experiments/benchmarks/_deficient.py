"""The matrices that need a pseudoinverse: photographs, deficient ranks and bad conditions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import gpuquat as gq
from gpuquat import linalg

from .._output import Row
from ._data import data_file
from ._sweep import adjoint, distance, in_torch, represented
from ._timing import OURS, race, versus

_N = 470


class Problem(NamedTuple):
    A: gq.QArray
    rtol: float
    expected: Any  # the representation of the pseudoinverse


def _cutoff(shape: tuple[int, ...]) -> float:
    return max(shape) * float(np.finfo(float).eps)


def _photograph(name: str, rtol: float | None = None) -> Problem:
    """The reference is LAPACK's gesvd, which no contender uses."""
    A = gq.asarray(gq.load(data_file(name)), dtype=float)
    rtol = rtol or _cutoff(A.shape)
    u, s, vh = scipy.linalg.svd(gq.to_complex(A), full_matrices=False, lapack_driver="gesvd")
    kept = s > rtol * s[0]
    return Problem(A, rtol, adjoint((u[:, kept] / s[kept]) @ vh[kept]))


def _from_factors(rows: int, rank: int, smallest: float) -> Problem:
    """With singular values that fall geometrically from 1."""
    values, rtol = np.geomspace(1, smallest, rank), _cutoff((rows, _N))
    U = linalg.qr(gq.random.normal((rows, rank), 0)).Q
    V = linalg.qr(gq.random.normal((_N, rank), 1)).Q
    inverse = (V * np.where(values > rtol, 1 / values, 0)) @ U.H
    return Problem((U * values) @ V.H, rtol, gq.to_complex(inverse))


class Entry(NamedTuple):
    title: str
    problem: Callable[[], Problem]
    against_svd: float
    against_gelsy: float | None  # None where gelsy's answer is not the pseudoinverse


_PHOTOGRAPHS = (
    Entry("kodim16, rank 511 of 512", partial(_photograph, "kodim16.png"), 10, 2.5),
    Entry("kodim20, rank 511 of 512", partial(_photograph, "kodim20.png"), 10, 2.5),
    Entry("kodim20, rtol=1e-2", partial(_photograph, "kodim20.png", 1e-2), 9, None),
)
_GENERATED = (
    Entry("rank 467 of 470", partial(_from_factors, _N, _N - 3, 1e-3), 10, 2.5),
    Entry("rank 235 of 470", partial(_from_factors, _N, _N // 2, 0.1), 10, 3),
    Entry("rank 25 of 470", partial(_from_factors, _N, 25, 0.1), 50, 10),
    Entry("rank 235 of 470, κ = 1e8", partial(_from_factors, _N, _N // 2, 1e-8), 8, 3),
    Entry("940×470, κ = 1e10", partial(_from_factors, 2 * _N, _N, 1e-10), 9, 3),
    Entry("470×470, falling to 1e-20", partial(_from_factors, _N, _N, 1e-20), 4.5, None),
)


def gelsy(a: Any, b: Any, rtol: float) -> dict[str, Callable[[], Any]]:
    def in_scipy() -> Any:
        return scipy.linalg.lstsq(a, b, rtol, check_finite=False, lapack_driver="gelsy")

    peers = {"SciPy": in_scipy} | in_torch("lstsq", a, b, rtol, driver="gelsy")
    return {f"{name}'s gelsy": call for name, call in peers.items()}


def forward_error(expected: Any, found: Any) -> float:
    """On the first half of the columns, which determines the rest."""
    found = represented(found[0] if isinstance(found, tuple) else found)
    found = found.resolve_conj().numpy() if hasattr(found, "resolve_conj") else found
    half = expected.shape[1] // 2
    return distance(found[:, :half], expected[:, :half])


def _rows(entry: Entry, rounds: int) -> Iterator[Row]:
    A, rtol, expected = entry.problem()
    a, m = np.asfortranarray(gq.to_complex(A)), A.shape[0]

    def compared(
        work: str, ours: Callable[[], Any], expected: Any, *groups: tuple[dict[str, Any], float]
    ) -> Iterator[Row]:
        """A row for the fastest of each group of peers."""
        contenders = {name: call for peers, _ in groups for name, call in peers.items()}
        timings = race({OURS: ours} | contenders, rounds, budget=4)
        for peers, target in groups:
            # PyTorch's gelsy sometimes misses the rank, and is then quick and wrong.
            right = [peer for peer in peers if forward_error(expected, timings[peer].result) < 0.1]
            fastest = min(right, key=lambda peer: timings[peer].seconds)
            row = versus(work, timings, fastest, target, partial(forward_error, expected))
            yield {"work": work, "size": min(A.shape), "axis": "n"} | row

    svds = {"NumPy": lambda: np.linalg.pinv(a, rtol=rtol)} | in_torch("pinv", a, rtol=rtol)
    groups = [({f"{name}'s SVD": call for name, call in svds.items()}, entry.against_svd)]
    if entry.against_gelsy:
        groups.append((gelsy(a, np.eye(2 * m, m, dtype=complex), rtol), entry.against_gelsy))
    groups.append(({"our qsvd": partial(gq.pinv, A, "qsvd", rtol=rtol)}, 0.9))
    yield from compared(f"pinv: {entry.title}", partial(gq.pinv, A, rtol=rtol), expected, *groups)
    if entry.against_gelsy:
        B = gq.random.normal((m, 4), 2)
        b = gq.to_complex(B)
        ours, peers = partial(linalg.lstsq, A, B, rtol=rtol), gelsy(a, b[:, :4].copy(), rtol)
        yield from compared(f"lstsq: {entry.title}", ours, expected @ b, (peers, 3))


def run(quick: bool) -> Iterator[Row]:
    """The quick run needs no outside file."""
    for entry in _GENERATED[1:3] if quick else (*_PHOTOGRAPHS, *_GENERATED):
        yield from _rows(entry, 2 if quick else 5)
