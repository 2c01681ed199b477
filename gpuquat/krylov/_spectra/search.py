"""Run Lanczos until the true residuals pass, deflating the vectors that already do."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._backend import HostArray, move
from ..._core.array import QArray, wrap
from ..._core.checks import check_integer, check_real
from ..._core.creation import eye, zeros
from ..._core.result import Callback, Info
from ..._core.types import QArrayLike
from ..._core.warning import warn
from ...linalg import norm
from ...operators import LinearOperator
from .._monitor import Monitor
from .._operators import Apply, Counted, finite_array
from .lanczos import Pairs, Target, basis_size, dense_pairs, lanczos
from .orthonormal import InnerProduct

_NARROWEST, _WIDEST = 4, 16  # of a block, unless a cluster calls for more
_IDLE_ROUNDS = 3


class Ritz(NamedTuple):
    """The Ritz pairs or triplets of a subspace."""

    result: tuple[Any, ...]
    vectors: QArray
    values: HostArray
    residuals: HostArray  # over the norm of the matrix
    is_accurate: HostArray  # by each value's own size


# From the orthonormal columns that are known, and new ones that may still be rotated.
Extract = Callable[[QArray, QArray], Ritz]


def start_vector(A: LinearOperator, v0: QArrayLike | None) -> QArray:
    """One that has the length, dtype and device for `A`. It is zero unless it was given."""
    if v0 is None:
        return zeros(A.shape[1], A.dtype, A.device)
    if (vector := finite_array(v0, "v0")).shape == A.domain:
        return vector.reshape(-1)
    if vector.ndim != 1:
        raise ValueError(f"v0 must be a vector or have the shape {A.domain}, not {vector.shape}")
    return vector


def bare_start(v0: QArrayLike | None) -> QArray:
    if v0 is None:
        raise TypeError("a function has no shape; pass a start v0, which tells its length")
    return finite_array(v0, "v0")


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
        mass: Apply | None = None,
    ) -> None:
        if check_integer(count, "k", 1) > len(start):
            raise ValueError(f"k must be at most {len(start)}, not {count}")
        if rtol is None:
            rtol = 1e-10 if start.dtype == np.float64 else 2e-5
        self.start, self.count, self.inner = start, count, InnerProduct(start._backend, mass)
        self.rtol = check_real(rtol, "rtol", below=1, allow_zero=False)
        self._monitor = Monitor(method, rtol, max_iter, callback)
        self._monitor.set_default_limit(len(start))
        self._width = min(max(self.count, _NARROWEST), _WIDEST)
        self._rng = np.random.default_rng(0)
        self.eps = float(np.finfo(start.dtype).eps)

    @property
    def is_small(self) -> bool:
        """Whether the whole space is hardly larger than a basis would be."""
        return len(self.start) < 2 * basis_size(self.count, self._width)

    def unit_columns(self, width: int) -> QArray:
        """Random, and of about unit length."""
        n, dtype = len(self.start), self.start.dtype
        entries = self._rng.uniform(-((0.75 / n) ** 0.5), (0.75 / n) ** 0.5, (4, n, width))
        return wrap(move(entries.astype(dtype, copy=False), self.start._backend))

    def _goes_on(self, excess: float) -> bool:
        self._monitor.record(min(excess * self.rtol, 1.0))
        return self._monitor.steps_left > 0

    def _passes(self, found: Ritz) -> HostArray:
        passes: HostArray = (found.residuals <= self.rtol) & found.is_accurate
        return passes

    def _block_from(self, guesses: QArray) -> QArray:
        """Unit guesses get noise, or one that is another eigenvector would end the run at once."""
        block, count = self.unit_columns(self._width), min(guesses.shape[1], self._width)
        if count:
            block[:, :count] = guesses[:, :count] + block[:, :count] * self.rtol**0.2
        return block

    def run(self, make_target: Callable[[], Target], extract: Extract) -> Ritz:
        """The target may take a factorization, which a small matrix seldom needs."""
        known, fallback = self.unit_columns(0), None
        if self.is_small:
            basis = eye(len(known), None, known.dtype, known.device)
            if self.inner.mass is not None:
                basis = self.inner.orthonormal_columns(basis, known, self._rng)
            fallback = extract(known, basis)
            if fallback.is_accurate.all():
                return fallback
        target, idle = make_target(), 0
        size = float(norm(self.start))
        guesses = self.start[:, None] / size if size > 0 else known
        while True:
            pairs = self._most_wanted(target, known, guesses, self.rtol / 2 / 30**idle)
            if self._monitor.steps_left <= 0:
                found = extract(
                    known, self.inner.orthonormal_columns(pairs.vectors, known, self._rng)
                )
                return fallback or found._replace(residuals=found.residuals + np.inf)
            found = self._extracted(
                target, extract, known, _columns(pairs.vectors, ~pairs.is_hidden)
            )
            passes = self._passes(found) & (target.which != "BE")
            has_gained = passes.sum() > known.shape[1]
            if not pairs.is_hidden.any() and (found.residuals <= self.rtol).all():
                if found.is_accurate.all() or not has_gained:
                    return found
                fallback = found
            idle += not has_gained
            if idle >= _IDLE_ROUNDS:
                if not pairs.is_hidden.any():
                    return fallback or found
                passes[:] = True  # They will get no better, and the hidden ones are still to come.
            known, guesses = _columns(found.vectors, passes), _columns(found.vectors, ~passes)

    def _most_wanted(self, target: Target, known: QArray, guesses: QArray, rtol: float) -> Pairs:
        missing = self.count - known.shape[1]
        while not self.is_small:
            pairs = lanczos(
                target, self.inner, known, self._block_from(guesses), missing, rtol, self._goes_on
            )
            may_lack = missing > self._width and self._fills_a_block(target, pairs)
            if not may_lack or self._monitor.steps_left <= 0:
                return pairs
            self._width = missing
        return dense_pairs(target, self.inner, known, missing, rtol)

    def _fills_a_block(self, target: Target, pairs: Pairs) -> bool:
        """Whether so many values are nearly equal that there might be more."""
        values = np.sort(pairs.values[~pairs.is_hidden])
        moduli = abs(values)
        near = 100 * (self.rtol * moduli + target.noise(moduli) + self.eps * moduli.max())
        ends = np.searchsorted(values, values + near, "right")
        return bool((ends - np.arange(len(values)) >= self._width).any())

    def _extracted(self, target: Target, extract: Extract, known: QArray, new: QArray) -> Ritz:
        found = extract(known, self.inner.orthonormal_columns(new, known, self._rng))
        if not target.is_inverse or self._passes(found).all():
            return found
        # A step of inverse iteration shrinks the entries that a huge row would magnify. It also
        # helps beside an eigenvalue, where a computed inverse is far from Hermitian.
        image = target.apply(new)
        lengths = norm(image, axis=0)
        image = image / (lengths + (lengths == 0))
        again = extract(known, self.inner.orthonormal_columns(image, known, self._rng))
        return again if self._passes(again).sum() >= self._passes(found).sum() else found

    def finish(self, found: Ritz, *operators: Counted, remedy: str = "") -> Info:
        """Raises unless every residual has passed. `remedy` follows the advice on `max_iter`."""
        monitor, problem = self._monitor, None
        if not (found.residuals <= self.rtol).all():
            problem = (
                f"stopped at a residual of {found.residuals.max():.1e}; raise rtol, and check A"
            )
            if monitor.steps_left <= 0:
                problem = monitor.out_of_steps(remedy)
        info = monitor.finish(problem, found.result, *operators)
        if len(doubtful := found.values[~found.is_accurate]):
            warn(
                f"{monitor.method} may have {len(doubtful)} of its {self.count} values wrong, such "
                f"as {doubtful[abs(doubtful).argmin()]:.3g}: they are close to the rounding of "
                "much larger entries of A",
                RuntimeWarning,
            )
        return info


def _columns(X: QArray, mask: HostArray) -> QArray:
    return X if mask.all() else X[:, np.flatnonzero(mask).tolist()]
