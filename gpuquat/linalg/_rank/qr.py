"""Blocked QR that stops at the numerical rank.

A block's pivots are chosen together, from a small random sketch of the columns that are left, as
by Duersch and Gu (2017). The work is therefore nearly all products. Pivoting begins only when the
diagonal has fallen far, so a well-conditioned matrix costs what plain QR costs.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._backend import Backend, H, HostArray, Stack, Sum
from .._factor.householder import Reflectors, block_width
from .._factor.look_ahead import looks_ahead
from .._factor.lu import LU
from .._factor.pivoted_qr import reorder_columns
from .._spectral.power import probes
from .deflation import may_deflate

_NARROW_BLOCK = 32  # where the rank may be about to run out
_SEED = 0x5CE7C4
_ROUNDING = 8  # times eps·‖W‖_F: a remainder below this is rounding error
_GAP = 100  # a fall by this factor from one column to the next
_SPAN = 16  # steps over which the fall of the remainder is measured


@dataclass(frozen=True)
class PartialQR:
    """``W[:, order] ≈ Q·R``, where `R` is an upper trapezoid."""

    Q: list[Reflectors]
    R: Stack
    order: HostArray
    remainder: float  # the Frobenius norm of the trailing block E, which is left out
    sample: Stack  # Eᴴ times a few probes, in the rows of the columns of W


def refinements(columns: int, steps: int | HostArray) -> HostArray:
    """The most rounds of subspace iteration on `steps` vectors that still cost less than an SVD."""
    rounds: HostArray = np.clip(columns // (2 * np.asarray(steps)), 1, 4)
    return rounds


def rank_revealing_qr(
    backend: Backend, W: Stack | Sum, cutoff: float, *, always_pivot: bool, may_give_up: bool
) -> PartialQR | None:
    """Of one tall matrix that is not zero.

    With `may_give_up`, gives None early if many singular values lie below the cutoff but fall too
    slowly to be left out. R may have more rows than the rank.
    """
    work = backend.copy(W)
    n, eps = work.shape[3], float(np.finfo(work.dtype).eps)
    size = float(backend.norms(work)[0])
    largest = size / math.sqrt(n)  # a lower bound on ‖W‖₂, which the rows of R raise
    random, is_pivoting = np.random.default_rng(_SEED), always_pivot
    order, blocks, start, stop = np.arange(n), [], 0, min(n, _NARROW_BLOCK)
    ahead: tuple[Stack, Reflectors] | None = None
    while True:
        if is_pivoting:
            pivots = _pivots(backend, work[:, :, start:, start:], stop - start, random)
            reorder_columns(backend, work[..., start:], pivots[None])
            order[start:] = order[start:][pivots]
        panel, block = ahead or _factored_copy(backend, work, start, stop)
        ahead = None
        diagonal = abs(backend.to_host(panel[0, 0].diagonal())).astype(float)
        largest = max(largest, diagonal.max())
        is_small = diagonal <= max(math.sqrt(eps), cutoff) * largest
        if not is_pivoting and is_small.any():
            is_pivoting = True
            stop = min(stop, start + max(_NARROW_BLOCK, int(is_small.argmax()) + 8))
            continue
        rows = work[:, :, start:stop, start:]
        backend.copy_triangle(panel, work[:, :, start:, start:stop], lower=False)
        next_stop = min(n, stop + block_width(n))
        # Pivots for the next block would need all the columns.
        if stop < n and not is_pivoting and looks_ahead(backend, work):
            factor = partial(_factored_copy, backend, work, stop, next_stop)
            ahead = block.apply_ahead(backend, work[..., stop:], next_stop - stop, factor)
        else:
            block.apply(backend, work[..., stop:], adjoint=True)
        blocks.append(block)
        if is_pivoting or not start:
            squares = backend.to_host(backend.squared_norms(rows.transpose(0, 2, 1, 3)))
            largest = max(largest, math.sqrt(squares.max()))
        if is_pivoting:
            # remainders[i] is the norm of the block that is left after start + i steps.
            rest = backend.norms(work[:, :, stop:, stop:]) if stop < n else [0.0]
            remainders = np.sqrt(np.cumsum([rest[0] ** 2, *squares[::-1]]))[::-1]
            before = abs(float(work[0, 0, start - 1, start - 1])) if start else 0.0
            limits = _Limits(n, eps * largest, _ROUNDING * eps * size, cutoff * largest)
            may_stop = limits.may_stop(start, remainders, np.append(before, diagonal))
            if may_stop.any():
                count = int(may_stop.argmax())
                blocks[-1:] = [block.first(count)] if count else []
                return _partial(backend, work, blocks, start + count, order, remainders[count])
            if may_give_up and limits.is_hopeless(stop, remainders, diagonal):
                return None
        if stop == n:
            return _partial(backend, work, blocks, n, order, 0.0)
        start, stop = stop, next_stop


def _factored_copy(backend: Backend, A: Stack, start: int, stop: int) -> tuple[Stack, Reflectors]:
    """`A` stays as it is, in case these columns need pivoting after all."""
    panel = backend.copy(A[:, :, start:, start:stop])
    return panel, Reflectors.eliminating(backend, start, panel)


def _pivots(backend: Backend, A: Stack, count: int, random: np.random.Generator) -> HostArray:
    """An order of the columns in which the first `count` are far from dependent."""
    # Random bytes do as well as Gaussian entries here, and are many times quicker to draw.
    entries = np.frombuffer(random.bytes(4 * A.shape[2] * count), np.int8).reshape(4, 1, -1, count)
    weights = backend.xp.asarray(entries + A.dtype.type(0.5), dtype=A.dtype)
    sketch = backend.adjoint(backend.mul(H(weights), A))
    order: HostArray = backend.to_host(LU.of(backend, sketch).order)[0]
    return order


def _partial(
    backend: Backend, work: Stack, Q: list[Reflectors], steps: int, order: HostArray, rest: float
) -> PartialQR:
    R = backend.xp.empty((4, 1, steps, work.shape[3]), dtype=work.dtype)
    backend.copy_triangle(work[:, :, :steps], R, lower=False)
    E = work[:, :, steps:, steps:]
    z = probes(backend, max(1, E.shape[2]), work)
    sample = backend.zeros((4, 1, work.shape[3], z.shape[3]), work.dtype)
    if rest:
        sample[:, :, backend.xp.asarray(order[steps:])] = backend.mul(H(E), z)
    return PartialQR(Q, R, order, float(rest), sample)


@dataclass(frozen=True)
class _Limits:
    """When to stop. These are guesses that affect only the time; the caller checks the result."""

    columns: int
    ulp: float  # eps·‖W‖₂
    rounding: float
    threshold: float  # cutoff·‖W‖₂

    def may_stop(self, start: int, remainders: HostArray, last_pivots: HostArray) -> HostArray:
        """For each number of steps from `start`, with the remainder and the last pivot after it."""
        steps = start + np.arange(len(remainders))
        is_negligible = remainders <= min(self.rounding, self.threshold / 2)

        # After a gap, a larger remainder will do if subspace iteration can make up for it. Each
        # round gains the squared ratio of the values that are left out to those that are kept.
        typical = remainders / np.sqrt(np.maximum(self.columns - steps, 1))
        kept = last_pivots / 10
        gain = np.minimum(typical / kept, 1) ** (2 * refinements(self.columns, steps + 1))
        has_gap = (typical <= self.threshold / 2) & (_GAP * typical <= last_pivots)
        may_stop: HostArray = (steps > 0) & (is_negligible | (has_gap & (gain * kept <= self.ulp)))
        return may_stop

    def is_hopeless(self, steps: int, remainders: HostArray, diagonal: HostArray) -> bool:
        """Whether the pivots are below the cutoff, and the remainder falls too slowly."""
        if len(diagonal) < _SPAN or diagonal[-_SPAN // 2 :].max() > self.threshold:
            return False
        if may_deflate(self.columns, 2 * (self.columns - steps)):
            return False
        fall_per_step = math.log(remainders[-1 - _SPAN] / remainders[-1]) / _SPAN
        further = math.log(max(1, remainders[-1] / self.rounding)) / fall_per_step
        has_small_triangle = steps + further <= 0.55 * self.columns
        return not (has_small_triangle or may_deflate(steps, 2 * further))
