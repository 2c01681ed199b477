"""Telling false measurements from noise, whose level is not known beforehand."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._backend import HostArray
from .._core.warning import warn

_Fit = TypeVar("_Fit")

_MOST_ROUNDS = 80
# In units of the typical misfit. Gaussian noise stays below 4.
_WIDTH = 4  # of the robust loss, at the end
FALSE = 7  # A robust fit leaves such a measurement out.
_SUSPECT, _PLAIN = 3, 12  # in a plain fit, which spreads a fault, and then in a robust one
LARGE_ANGLE = np.radians(10)  # A smaller misfit gives no warning, however low the noise is.
FAINT = 1e-9  # The least weight of a measurement. It still holds a pose that has no other.


def typical(misfits: HostArray, redundant: int, floor: float) -> float:
    """The median of the largest misfits, of which as many count as there are spare measurements.

    A fit can make all the others vanish, so they tell nothing of the noise.
    """
    median = float(np.median(np.sort(misfits)[-redundant:])) if redundant else 0.0
    # Even at the least weight, a false measurement disturbs exact ones a little.
    return max(median, floor, 1e3 * FAINT * float(misfits.max(initial=0)))


def robust_fit(
    fit: _Fit,
    misfits_of: Callable[[_Fit], HostArray],
    refit: Callable[[_Fit, HostArray], _Fit],
    redundant: int,
    floor: float,
    *,
    is_near: bool = False,
) -> tuple[_Fit, HostArray]:
    """The fit under Geman and McClure's loss, and its misfits in units of the typical one.

    The loss starts so wide that it is nearly least squares, and narrows from round to round
    (graduated non-convexity). `refit` takes weights, and `floor` is a misfit that is all rounding.
    For a `fit` that `is_near` already, the loss starts narrow.
    """
    misfits = misfits_of(fit)
    width = 0.0 if is_near else 2 * float(misfits.max(initial=0))
    weights = np.zeros(len(misfits))
    for _ in range(_MOST_ROUNDS if redundant else 0):
        last_width = _WIDTH * typical(misfits, redundant, floor)
        width = max(width / 1.5, last_width)
        earlier, weights = weights, np.maximum((1 + (misfits / width) ** 2) ** -2, FAINT)
        if width == last_width and abs(weights - earlier).max() < 0.02:
            break
        misfits = misfits_of(fit := refit(fit, weights))
    return fit, misfits / typical(misfits, redundant, floor)


def truncated_costs(redundant: int, floor: float, *fits: HostArray) -> list[float]:
    """For the misfits of rival fits. A false measurement costs the same however far off it is."""
    limit = FALSE * min(typical(misfits, redundant, floor) for misfits in fits)
    return [float((np.minimum(misfits / limit, 1) ** 2).sum()) for misfits in fits]


def are_suspect(misfits: HostArray, is_large: HostArray, redundant: int, floor: float) -> bool:
    """Whether a plain fit is worth a second look. Only misfits that are large as such count."""
    return bool((is_large & (misfits > _SUSPECT * typical(misfits, redundant, floor))).any())


def are_plainly_false(ratios: HostArray, is_large: HostArray) -> HostArray:
    """From what `robust_fit` gives."""
    return np.asarray(is_large & (ratios > _PLAIN))


def warn_of_outliers(places: HostArray, kind: str) -> None:
    if len(places):
        listed = ", ".join(map(str, places[:5].tolist())) + (", …" if len(places) > 5 else "")
        warn(
            f"{len(places)} of the {kind} plainly contradict the rest, and distort the result "
            f"(counted from 0: {listed}); robust=True, or a command's --robust, leaves them out",
            RuntimeWarning,
        )
