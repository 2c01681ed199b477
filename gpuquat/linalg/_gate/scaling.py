"""Scale the rows and columns of a linear system by powers of two, which is exact."""

from typing import Literal, TypeAlias

import numpy as np

from ..._backend import Backend, HostArray, Stack
from ..._core.result import out_of_range
from ..._core.stacks import ldexp

Order: TypeAlias = Literal["rows first", "uniform"]

_HARMLESS = 6  # binary orders of magnitude that are not worth a copy
_ROWS, _COLUMNS = (0, 3), (0, 2)  # the axes that are reduced for a peak of each


def _finite(peaks: HostArray, name: str) -> HostArray:
    if not np.isfinite(peaks).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return peaks


def _peaks(backend: Backend, stack: Stack, axes: tuple[int, ...], name: str) -> HostArray:
    return _finite(backend.to_host(backend.peak(stack, axes))[0], name)


def _toward_one(peaks: HostArray) -> HostArray:
    exponents: HostArray = -np.frexp(peaks)[1]
    return exponents if abs(exponents).max() > _HARMLESS else 0 * exponents


def _is_even(peaks: HostArray) -> bool:
    return bool((peaks >= peaks.max(axis=(1, 2), keepdims=True) / 2**_HARMLESS).all())


class Scaling:
    """``matrix = 2^rows · A · 2^columns``, whose peak is near 1. `A` is not empty."""

    def __init__(self, backend: Backend, A: Stack, order: Order) -> None:
        self._backend = backend
        peaks = _peaks(backend, A, _ROWS, "A")
        self.is_uniform = order == "uniform" or (
            _is_even(peaks) and _is_even(_peaks(backend, A, _COLUMNS, "A"))
        )
        if self.is_uniform:
            self.rows = _toward_one(peaks.max(axis=(1, 2), keepdims=True))
            self.columns = 0 * self.rows
        else:
            self.rows = _toward_one(peaks)
            self.columns = _toward_one(_peaks(backend, ldexp(backend, A, self.rows), _COLUMNS, "A"))
        self.matrix = ldexp(backend, A, self.rows + self.columns)

    def none(self, A: Stack) -> "Scaling":
        """This one, changed to leave `A` as it is."""
        self.rows, self.columns, self.matrix = 0 * self.rows, 0 * self.columns, A
        return self

    def sides(self, B: Stack) -> tuple[Stack, HostArray]:
        """Right-hand sides for `matrix`, each far from overflow, and their own exponents."""
        backend = self._backend
        if not B.size:
            return B, 0 * self.rows[:, :1]
        if self.is_uniform:
            own = _toward_one(_peaks(backend, B, _COLUMNS, "B")) - self.rows
        else:
            # Scaling the rows first could overflow, so find the peaks from the exponents.
            fractions, exponents = np.frexp(_peaks(backend, B, (0,), "B"))
            after, limits = exponents + self.rows, np.finfo(B.dtype)
            high = np.where(fractions > 0, after, after.min()).max(axis=1, keepdims=True)
            low = np.where(fractions > 0, after, high).min(axis=1, keepdims=True)
            # Centred in the range of floats, with room above for the solution to be larger.
            own = np.minimum(-(high + low) // 2, limits.maxexp - limits.nmant - 16 - high)
        return ldexp(backend, B, self.rows + own), own

    def solution(self, X: Stack, own: HostArray) -> Stack:
        """Undo the scaling, for right-hand sides with these exponents."""
        return ldexp(self._backend, X, self.columns.swapaxes(1, 2) - own)


def uniform_exponents(backend: Backend, A: Stack, B: Stack) -> tuple[HostArray, HostArray]:
    """Those that bring each member of `A`, and each column of `B`, near 1. `A` is not empty."""
    of_b = backend.peak(B, _COLUMNS) if B.size else backend.xp.zeros((1, 1, 1, 1), dtype=B.dtype)
    first, second = backend.to_host_together(backend.peak(A, (0, 2, 3)), of_b)
    return _toward_one(_finite(first[0], "A")), _toward_one(_finite(second[0], "B"))


def require_finite(backend: Backend, result: Stack) -> Stack:
    if not np.isfinite(backend.peaks(result)).all():
        raise out_of_range(f"the result overflows {result.dtype}; rescale the input")
    return result
