"""The order in which an incomplete factorization takes the rows and columns."""

from typing import Any

import numpy as np

from .._backend import HostArray
from ._equilibration import entry_rows

_SHARES = (0.3, 0.03, 1e-4, 0)  # of a row's largest entry
_STRONG = 0.1
_NARROW = 48  # a band this wide is cheaper to factor than to order better


def _matched_rows(sizes: Any) -> HostArray:
    """For each column a row, so that the diagonal's weakest entry is about as large as can be."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    n, rows = sizes.shape[0], entry_rows(sizes)
    peaks = np.zeros(n)
    np.maximum.at(peaks, rows, sizes.data)
    if (sizes.diagonal() >= _STRONG * peaks).all():
        return np.arange(n)
    for share in _SHARES:
        graph = sizes.copy()
        graph.data = sizes.data > share * peaks[rows]
        graph.eliminate_zeros()
        matched = maximum_bipartite_matching(graph).astype(np.int64)
        if (matched >= 0).all():
            break
    else:  # the pattern is singular
        matched[matched < 0] = np.setdiff1d(np.arange(n), matched)
    result: HostArray = matched
    return result


def _minimum_degree(graph: Any) -> HostArray:
    """SciPy offers SuperLU's ordering only with a factorization, so we ask for an empty one."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spilu

    n = graph.shape[0]
    degrees = np.diff(graph.indptr) + np.bincount(graph.indices, minlength=n)
    is_hub = degrees > min(20 * n**0.5, 50 * degrees.mean())  # these would make it quadratic
    others = np.flatnonzero(~is_hub)
    if not len(others):
        return np.arange(n)
    inner = graph[others][:, others] if is_hub.any() else graph
    dominant = (inner + 9 * eye_array(len(others), format="csr")).T
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    positions = spilu(dominant, 1, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, options).perm_c
    return np.concatenate([others[np.argsort(positions)], np.flatnonzero(is_hub)])


def inverse_permutation(permutation: HostArray) -> HostArray:
    inverse = np.empty(len(permutation), np.int64)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def elimination_order(sizes: Any) -> tuple[HostArray, HostArray]:
    """Rows and columns, from the magnitudes of an equilibrated matrix."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows = _matched_rows(sizes)
    graph = sizes if (rows[1:] > rows[:-1]).all() else sizes[rows]
    order = reverse_cuthill_mckee(graph).astype(np.int64)
    position = inverse_permutation(order)
    if abs(position[entry_rows(graph)] - position[graph.indices]).mean() > _NARROW / 2:
        order = _minimum_degree(graph)
    return rows[order], order
