"""The order in which a factorization takes the rows and columns."""

import numpy as np

from .._backend import HostArray, ScipySparse
from ._rows import entry_rows

_SHARES = (0.3, 0.03, 1e-4, 0)  # of a row's largest entry
_STRONG = 0.1
_NARROW = 48  # a band this wide is cheaper to factor than to order better
_DISSECTED = 8000  # rows from which METIS repays its time on a mesh


def matched_rows(sizes: ScipySparse) -> HostArray:
    """For each column a row, so that the diagonal's weakest entry is about as large as can be."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    n, rows = sizes.shape[0], entry_rows(sizes.indptr)
    maxima = np.zeros(n, float)
    np.maximum.at(maxima, rows, sizes.data)
    if (sizes.diagonal() >= _STRONG * maxima).all():
        return np.arange(n)
    for share in _SHARES:
        graph = sizes.copy()
        graph.data = sizes.data > share * maxima[rows]
        graph.eliminate_zeros()
        matched = maximum_bipartite_matching(graph).astype(np.int64)
        if (matched >= 0).all():
            break
    else:  # the pattern is singular
        matched[matched < 0] = np.setdiff1d(np.arange(n), matched)
    result: HostArray = matched
    return result


def _minimum_degree(graph: ScipySparse) -> HostArray:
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


def _nested_dissection(graph: ScipySparse) -> HostArray:
    """By METIS, which has no wheel for some platforms."""
    try:
        import pymetis
    except ImportError:
        return _minimum_degree(graph)
    starts, neighbours = (np.asarray(a, np.int64) for a in (graph.indptr, graph.indices))
    options = pymetis.Options(niter=1)  # more refinement takes longer than it saves
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(starts, neighbours), options=options)
    return np.asarray(order, np.int64)


def _band_order(graph: ScipySparse, *, is_symmetric: bool = False) -> HostArray | None:
    """An order that gives the graph a narrow band, or None if there is none."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order: HostArray = reverse_cuthill_mckee(graph, is_symmetric).astype(np.int64)
    position = inverse_permutation(order)
    distances = abs(position[entry_rows(graph.indptr)] - position[graph.indices])
    return order if distances.sum() <= _NARROW / 2 * graph.nnz else None


def incomplete_order(sizes: ScipySparse) -> tuple[HostArray, HostArray]:
    """Rows and columns, from the magnitudes of an equilibrated matrix."""
    rows = matched_rows(sizes)
    graph = sizes if (rows[1:] > rows[:-1]).all() else sizes[rows]
    order = _band_order(graph)
    order = _minimum_degree(graph) if order is None else order
    return rows[order], order


def fill_reducing_order(graph: ScipySparse) -> HostArray:
    """A fill-reducing order, for a symmetric graph without loops."""
    if graph.shape[0] < _DISSECTED:
        return _minimum_degree(graph)
    order = _band_order(graph, is_symmetric=True)
    return _nested_dissection(graph) if order is None else order
