"""Run Lanczos until the true residuals pass, keeping the vectors that already do."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._backend import HostArray, to_host
from ..._core.array import QArray
from ..._core.checks import check_callback, check_integer, check_real
from ..._core.creation import zeros
from ..._core.functions.joining import concatenate
from ..._core.result import Callback, ConvergenceError, Info
from ...linalg import norm, qr
from ...random import normal
from .._operators import Operator, finite_block
from .lanczos import Lanczos, basis_size

_NARROWEST, _WIDEST = 4, 16  # of a block, unless a cluster calls for more
_IDLE_ROUNDS = 3


class Found(NamedTuple):
    """The best that a subspace holds."""

    result: tuple[Any, ...]
    vectors: QArray
    residuals: HostArray  # over the norm of the matrix


def column_norms(X: QArray) -> HostArray:
    return to_host(norm(X, axis=0)).astype(float)


def start_vector(A: Any, v0: Any) -> QArray:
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


@dataclass
class Search:
    """For `count` vectors like `start`."""

    method: str
    start: QArray
    count: int
    given_rtol: float | None
    max_iter: int | None
    callback: Callback | None
    history: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        if check_integer(self.count, "k", 1) > len(self.start):
            raise ValueError(f"k must be at most {len(self.start)}, not {self.count}")
        check_callback(self.callback)
        self.rtol = 1e-10 if self.start.dtype == np.float64 else 2e-5
        if self.given_rtol is not None:
            self.rtol = check_real(self.given_rtol, "rtol", below=1, allow_zero=False)
        self._most = max(1000, len(self.start))
        if self.max_iter is not None:
            self._most = check_integer(self.max_iter, "max_iter", 1)
        self._width = min(max(self.count, _NARROWEST), _WIDEST)
        self._rng = np.random.default_rng(0)

    @property
    def is_small(self) -> bool:
        """Whether the whole space is hardly larger than a basis would be."""
        return len(self.start) < 2 * basis_size(self.count, self._width)

    def random(self, width: int) -> QArray:
        return normal((len(self.start), width), self._rng, self.start.dtype, self.start.device)

    def _goes_on(self, excess: float) -> bool:
        self.history.append(min(excess * self.rtol, 1.0))
        if self.callback is not None:
            self.callback(len(self.history), self.history[-1])
        return len(self.history) < self._most

    def run(
        self,
        apply: Callable[[QArray], QArray],
        which: str,
        extract: Callable[[QArray], Found],
        blur: float = 0.0,
    ) -> Found | None:
        """None if a cluster needs so wide a block that the space `is_small`."""
        lanczos, idle = Lanczos(apply, which, self._goes_on, blur), 0
        known, start = self.random(0), self.random(self._width)
        if (size := float(norm(self.start))) > 0:
            start[:, 0] = self.start / size
        while True:
            missing, rtol = self.count - known.shape[1], self.rtol / 2 / 30**idle
            values, vectors = lanczos.run(known, start, missing, rtol)
            found = extract(qr(concatenate([known, vectors], axis=1)).Q)
            if len(self.history) >= self._most:
                return found._replace(residuals=found.residuals + np.inf)
            if missing > self._width and self._fills_a_block(np.sort(values), blur):
                self._width = missing
                if self.is_small:
                    return None
                start = self.random(missing)
                continue
            if blur and which == "LM" and (found.residuals > self.rtol).any():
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

    def _fills_a_block(self, values: HostArray, blur: float) -> bool:
        """Whether so many are nearly equal that there might be more."""
        moduli, eps = abs(values), np.finfo(self.start.dtype).eps
        near = 100 * np.maximum(moduli * np.maximum(self.rtol, blur * moduli), eps * moduli.max())
        ends = np.searchsorted(values, values + near, "right")
        return bool((ends - np.arange(len(values)) >= self._width).any())

    def answer(self, found: Found, return_info: bool, *operators: Operator) -> Any:
        is_good = bool((found.residuals <= self.rtol).all())
        info = Info(
            method=self.method,
            converged=is_good,
            iterations=len(self.history),
            products=sum(operator.applications for operator in operators),
            history=self.history,
        )
        if is_good:
            return (*found.result, info) if return_info else found.result
        problem = (
            f"used up max_iter={self._most}; raise it"
            + ", or pass a sigma" * (self.method == "eigsh")
            if len(self.history) >= self._most
            else f"stopped at a residual of {found.residuals.max():.1e}; raise rtol, and check A"
        )
        message = f"{self.method} did not reach rtol={self.rtol:g}: it {problem}"
        raise ConvergenceError(message, found.result, info)
