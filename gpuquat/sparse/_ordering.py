"""The order in which an incomplete factorization takes the columns."""

import numpy as np

from .._backend import HostArray, ScipySparse, cpu
from ._rows import entry_rows

_NARROW = 48  # a band this wide is cheaper to factor than to order better
_HUB = 1000  # neighbours, which SciPy's band ordering would sort in quadratic time


def inverse_permutation(permutation: HostArray) -> HostArray:
    inverse = np.empty(len(permutation), np.int64)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _band_order(graph: ScipySparse) -> HostArray | None:
    """An order that gives the graph a narrow band, or None if there is none."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if max(np.diff(graph.indptr).max(), np.bincount(graph.indices).max()) > _HUB:
        return None
    order: HostArray = reverse_cuthill_mckee(graph).astype(np.int64)
    position = inverse_permutation(order)
    distances = abs(position[entry_rows(graph.indptr)] - position[graph.indices])
    return order if distances.sum() <= _NARROW / 2 * graph.nnz else None


def incomplete_order(sizes: ScipySparse, matched: HostArray) -> HostArray:
    """For a matrix that has its pivot for column j in row ``matched[j]``."""
    order = _band_order(sizes if (matched[1:] > matched[:-1]).all() else sizes[matched])
    if order is not None:
        return order
    return cpu().plan_factors(sizes.indices, sizes.indptr, matched, dissect=False).order()
