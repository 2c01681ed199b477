"""Run Lanczos until the true residuals pass, keeping the vectors that already do."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._backend import HostArray, to_host
from ..._core.array import QArray
from ..._core.checks import check_integer, check_real
from ..._core.creation import zeros
from ..._core.functions.joining import concatenate
from ..._core.result import Callback, Info
from ..._core.types import QArrayLike
from ...linalg import norm, qr
from ...random import normal
from .._monitor import Monitor
from .._operators import Operator, OperatorLike, finite_block
from .lanczos import Lanczos, basis_size

_NARROWEST, _WIDEST = 4, 16  # of a block, unless a cluster calls for more
_IDLE_ROUNDS = 3


class Ritz(NamedTuple):
    """The Ritz pairs or triplets of a subspace."""

    result: tuple[Any, ...]
    vectors: QArray
    residuals: HostArray  # over the norm of the matrix


def column_norms(X: QArray) -> HostArray:
    return to_host(norm(X, axis=0)).astype(float)


def start_vector(A: OperatorLike, v0: QArrayLike | None) -> QArray:
    """One that has the length, dtype and device for `A`. It is zero unless it was given."""
    if v0 is not None:
        if (vector := finite_block(v0, "v0")).ndim != 1:
            raise ValueError(f"v0 must be a vector, not of shape {vector.shape}")
        return vector
    if not hasattr(A, "shape"):
        raise TypeError("a function has no shape; pass a start v0, which tells its length")
    dtype = np.float32 if getattr(A, "dtype", None) == np.float32 else float
    device = getattr(A, "device", None)
    return zeros(A.shape[-1], dtype, device if isinstance(device, str) else None)


class Search:
    """For `count` vectors like `start`."""

    def __init__(
        self,
        method: str,
        start: QArray,
        count: int,
        rtol: float | None,
        max_iter: int | None,
        callback: Callback | None,
    ) -> None:
        if check_integer(count, "k", 1) > len(start):
            raise ValueError(f"k must be at most {len(start)}, not {count}")
        if rtol is None:
            rtol = 1e-10 if start.dtype == np.float64 else 2e-5
        self.start, self.count = start, count
        self.rtol = check_real(rtol, "rtol", below=1, allow_zero=False)
        self._monitor = Monitor(method, rtol, max_iter, callback)
        self._monitor.set_default_limit(len(start))
        self._width = min(max(self.count, _NARROWEST), _WIDEST)
        self._rng = np.random.default_rng(0)

    @property
    def is_small(self) -> bool:
        """Whether the whole space is hardly larger than a basis would be."""
        return len(self.start) < 2 * basis_size(self.count, self._width)

    def random(self, width: int) -> QArray:
        return normal((len(self.start), width), self._rng, self.start.dtype, self.start.device)

    def _goes_on(self, excess: float) -> bool:
        self._monitor.record(min(excess * self.rtol, 1.0))
        return self._monitor.steps_left > 0

    def run(
        self,
        apply: Callable[[QArray], QArray],
        which: str,
        extract: Callable[[QArray], Ritz],
        uncertainty: float = 0.0,
    ) -> Ritz | None:
        """None if a cluster needs so wide a block that the space `is_small`."""
        lanczos, idle = Lanczos(apply, which, self._goes_on, uncertainty), 0
        known, start = self.random(0), self.random(self._width)
        if (size := float(norm(self.start))) > 0:
            start[:, 0] = self.start / size
        while True:
            missing, rtol = self.count - known.shape[1], self.rtol / 2 / 30**idle
            values, vectors = lanczos.run(known, start, missing, rtol)
            found = extract(qr(concatenate([known, vectors], axis=1)).Q)
            if self._monitor.steps_left <= 0:
                return found._replace(residuals=found.residuals + np.inf)
            if missing > self._width and self._fills_a_block(np.sort(values), uncertainty):
                self._width = missing
                if self.is_small:
                    return None
                start = self.random(missing)
                continue
            if uncertainty and which == "LM" and (found.residuals > self.rtol).any():
                # Beside an eigenvalue, a computed inverse is far from Hermitian, which misleads
                # Lanczos. Its images still point the right way.
                found = extract(qr(concatenate([known, apply(vectors)], axis=1)).Q)
            passes = found.residuals <= self.rtol
            idle += passes.sum() <= known.shape[1] or which == "BE"
            if passes.all() or idle >= _IDLE_ROUNDS:
                return found
            # Large values drown the others in their rounding, until they are set aside.
            passes &= which != "BE"
            known = found.vectors[:, np.flatnonzero(passes).tolist()]
            start, rest = self.random(self._width), np.flatnonzero(~passes)[: self._width].tolist()
            start[:, : len(rest)] = found.vectors[:, rest] + start[:, : len(rest)] * self.rtol**0.5

    def _fills_a_block(self, values: HostArray, uncertainty: float) -> bool:
        """Whether so many are nearly equal that there might be more."""
        moduli, eps = abs(values), np.finfo(self.start.dtype).eps
        near = 100 * np.maximum(
            moduli * np.maximum(self.rtol, uncertainty * moduli), eps * moduli.max()
        )
        ends = np.searchsorted(values, values + near, "right")
        return bool((ends - np.arange(len(values)) >= self._width).any())

    def finish(self, found: Ritz, *operators: Operator) -> Info:
        """Raises unless every residual has passed."""
        monitor, problem = self._monitor, None
        if not (found.residuals <= self.rtol).all():
            problem = (
                f"stopped at a residual of {found.residuals.max():.1e}; raise rtol, and check A"
            )
            if monitor.steps_left <= 0:
                problem = monitor.out_of_steps(
                    ", or pass a sigma" if monitor.method == "eigsh" else ""
                )
        return monitor.finish(problem, found.result, *operators)
