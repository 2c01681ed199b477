"""Equilibration by the sums of the rows and columns, in Sinkhorn's sweeps."""

import numpy as np

from ..._backend import HostArray, ScipySparse

_MOST_SWEEPS = 30
_LIMIT = 2.0**1000


def sinkhorn_factors(sizes: HostArray | ScipySparse) -> tuple[HostArray, HostArray]:
    """Factors for the rows and the columns of dense or sparse magnitudes.

    They stop once all sums are within a factor of two of 1. A sum sees every entry, whereas one
    large entry would decide a maximum.
    """

    def inverse(sums: HostArray) -> HostArray:
        return 1 / np.where(sums > 0, sums.clip(1 / _LIMIT, _LIMIT), 1)

    columns, transposed = np.ones(sizes.shape[1], float), sizes.T
    with np.errstate(over="ignore"):
        for _ in range(_MOST_SWEEPS):
            rows = inverse(sizes @ columns)
            wanted = inverse(transposed @ rows)
            if ((wanted < 2 * columns) & (columns < 2 * wanted)).all():
                break
            columns = wanted
        return inverse(sizes @ columns), columns
