"""Each part of a dual matrix at a safe scale of its own."""

from typing import Any

import numpy as np

from .._backend import HostArray, RealArray
from .._core.array import QArray, wrap
from .._core.batch import scaled_batch
from .._core.scaling import ldexp, require_finite
from ._array import DualQArray, DualReal


class Balanced:
    """``A + ε·E``, with one batch axis. Results are to be scaled back by `restored` or `values`."""

    def __init__(self, D: DualQArray, *, square: bool = False) -> None:
        self.given = scaled_batch(D.primal, "A", square=square)
        dual = scaled_batch(D.dual, "the dual part of A")
        self.A, self.E = wrap(self.given.stack), wrap(dual.stack)
        self._of_a, self._of_e = (-b.exponents[:, None, None] for b in (self.given, dual))

    def _scaled(self, parts: tuple[Any, Any], power: int) -> list[Any]:
        backend, exponents = self.given.backend, power * self._of_a
        return [
            require_finite(backend, ldexp(backend, part, own))
            for part, own in zip(
                parts, (exponents, exponents + self._of_e - self._of_a), strict=True
            )
        ]

    def restored(self, primal: QArray, dual: QArray, power: int) -> DualQArray:
        """For a result that scales as the matrix to this `power`."""
        parts = self._scaled((primal.components, dual.components), power)
        return DualQArray(*map(self.given.to_qarray, parts))

    def values(self, primal: RealArray, dual: RealArray) -> DualReal:
        parts = self._scaled((primal[None, :, None], dual[None, :, None]), 1)
        return DualReal(*(part.reshape(*self.given.batch_shape, part.shape[3]) for part in parts))

    def norms(self, M: QArray) -> HostArray:
        return self.given.backend.norms(M.components)

    def primal_norms_in_dual_units(self) -> HostArray:
        with np.errstate(over="ignore"):
            norms: HostArray = np.ldexp(self.norms(self.A), (self._of_a - self._of_e).ravel())
        return norms
