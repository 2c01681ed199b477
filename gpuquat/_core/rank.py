"""Where a singular value counts as zero."""

import numpy as np

from .._backend import FloatDType, HostArray, PerMember
from .checks import check_real

_LONGEST_COUNTED = 4096
# Rounding moves a zero singular value by a few eps of the largest, so any below this share is zero.
SINGULAR = {np.dtype(t): 16 * float(np.finfo(t).eps) for t in "fd"}


def relative_cutoff(rtol: float | None, shape: tuple[int, ...], dtype: FloatDType) -> float:
    if rtol is not None:
        return check_real(rtol, "rtol", below=1)
    m, n = shape[-2:]
    if dtype == np.float64:
        return max(m, n) * 2.0**-52
    # Long sums are pairwise or blocked, so their rounding does not keep growing with the length.
    return min(0.5, max(min(m, n), min(max(m, n), _LONGEST_COUNTED)) * 2.0**-23)


def ranks_at(values: HostArray, cutoff: float) -> PerMember:
    """From each member's singular values, descending."""
    ranks: PerMember = (values > cutoff * values[:, :1]).sum(axis=1)
    return ranks
