"""Run each operation over its sizes, beside whichever peer is fastest at that size."""

import importlib.util
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import gpuquat as gq

from .._output import Row
from ._timing import OURS, race, versus

SIZES = (4, 16, 33, 64, 127, 250, 512, 800, 2000)
QUICK_SIZES = (4, 63, 256)
_LARGEST_QUATICA = 256  # its loops in Python take minutes beyond this


@dataclass(frozen=True)
class Case:
    """Calls whose operands are ready made, and the error of any of their results."""

    ours: Callable[[], Any]
    peers: Mapping[str, Callable[[], Any]]
    error: Callable[[Any], float]
    quatica: Callable[[], Any] | None = None


@dataclass(frozen=True)
class Curve:
    """One panel of the figure. `targets` gives the ratio aimed at, from each size up."""

    title: str
    case: Callable[[int], Case]
    targets: Mapping[int, float | None] = field(default_factory=dict)
    sizes: Sequence[int] = SIZES
    quick_sizes: Sequence[int] = QUICK_SIZES
    axis: str = "n"


def sweep(curves: Sequence[Curve], quick: bool, rounds: int = 5) -> Iterator[Row]:
    for curve in curves:
        for size in curve.quick_sizes if quick else curve.sizes:
            case = curve.case(size)
            contenders = {OURS: case.ours, **case.peers}
            timings = race(contenders, 3 if quick else rounds, budget=1 if quick else 3)
            error = partial(_judged, case.error)
            # A peer that is quick and wrong does not count. PyTorch's gelsy can miss the rank.
            by_time = sorted(case.peers, key=lambda peer: timings[peer].seconds)
            fastest = next((p for p in by_time if error(timings[p].result) < 0.1), by_time[0])
            target = curve.targets.get(max((n for n in curve.targets if n <= size), default=0))
            row = {"work": "", "size": size, "axis": curve.axis}
            row |= versus(curve.title, timings, fastest, target, error)
            if case.quatica and size <= _LARGEST_QUATICA and not quick:
                row["QuatIca, s"] = race({"": case.quatica}, 2, budget=0.5)[""].seconds
            yield row


def _judged(error: Callable[[Any], float], found: Any) -> float:
    def plain(value: Any) -> Any:
        return value.resolve_conj().numpy() if hasattr(value, "resolve_conj") else value

    return error([*map(plain, found)] if isinstance(found, tuple) else plain(found))


def in_torch(name: str, *operands: Any, **options: Any) -> dict[str, Callable[[], Any]]:
    """A function of `torch.linalg`, which has Intel's MKL, as a peer; none if it is not there."""
    if not importlib.util.find_spec("torch"):
        return {}
    import torch

    tensors = [torch.from_numpy(a) if isinstance(a, np.ndarray) else a for a in operands]
    return {"PyTorch": partial(getattr(torch.linalg, name), *tensors, **options)}


def represented(value: Any) -> Any:
    """Our matrices as the peers hold them, so that one formula judges both."""
    return gq.to_complex(value) if isinstance(value, gq.QArray) else value


def distance(found: Any, expected: Any) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def adjoint(z: Any) -> Any:
    return z.conj().swapaxes(-1, -2)


def probe(rows: int) -> Any:
    """A few complex columns. Residuals are measured on them, which costs no large product."""
    return np.random.default_rng(0).normal(size=(rows, 8)).view(complex)
