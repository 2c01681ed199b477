"""When one system is solved, and when it never will be."""

import math

from ._monitor import NOT_FINITE


class Progress:
    """Residuals count in units of the first.

    One within `required` is a success. The iteration aims for `goal`, which with
    `improves_start` is stricter if the start was good.
    """

    def __init__(
        self,
        first: float,
        size: float,
        rtol: float,
        atol: float,
        patience: int,
        *,
        improves_start: bool,
    ) -> None:
        self.unit = first or size or 1.0
        self.required = max(rtol * size, atol) / self.unit
        self.goal = (
            min(self.required, max(rtol, atol / self.unit)) if improves_start else self.required
        )
        self.best = self.latest = first / self.unit
        self.is_active = size > 0
        self.problem: str | None = None
        self._patience, self._least, self._idle = patience, math.inf, 0

    @property
    def seems_solved(self) -> bool:
        return self.best <= self.required

    def allow_for(self, rounding: float) -> None:
        """Finish, or aim lower, given by how much two computations of the best residual differ."""
        rounding /= self.unit
        is_sure = self.best + rounding <= self.required
        if is_sure and (self.best <= self.goal or self.goal < rounding):
            self.is_active = False
        self.goal = min(self.goal, max(self.required - rounding, self.required / 4))

    def restart(self, size: float, out_of_steps: str | None, remedy: str = "") -> None:
        """Give up, or not, before a cycle that would start from a vector of this `size`."""
        has_gained = 0 < size < (1 - 1e-6) * self._least
        self._least, self._idle = (size, 0) if has_gained else (self._least, self._idle + 1)
        if not math.isfinite(size):
            self.problem = NOT_FINITE
        elif out_of_steps:
            self.problem = out_of_steps
        elif self._idle >= self._patience or size == 0:
            self.problem = (
                "cannot tell its residual from rounding; raise rtol, unless A is singular"
                if self.seems_solved
                else f"stagnated; raise rtol{remedy}, unless A is singular"
            )
        self.is_active = self.problem is None
