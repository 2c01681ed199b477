"""The elimination tree of a graph, and from it the size of a Cholesky factor.

A node's parent is the first later node that its column of the factor reaches. The number of nodes
stands for the parent of a root.
"""

import numpy as np

from ..arrays import HostArray


def _parents(n: int, later: HostArray, earlier: HostArray) -> list[int]:
    """Liu's algorithm, for edges in the order of their `later` ends."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    # Only an edge that joins two pieces matters, and those form this tree.
    starts = later.searchsorted(np.arange(n + 1)).astype(np.int32)
    graph = csr_array((later.astype(float), earlier.astype(np.int32), starts), (n, n))
    ends = np.sort(minimum_spanning_tree(graph, overwrite=True).tocoo().coords, axis=0)
    earlier, later = ends[:, ends[1].argsort(kind="stable")]
    parents, ancestors = [n] * n, [n] * n
    for i, j in zip(later.tolist(), earlier.tolist(), strict=True):
        while (above := ancestors[j]) != i:
            ancestors[j] = i
            if above == n:
                parents[j] = i
                break
            j = above
    return parents


def _postorder(parents: list[int]) -> tuple[HostArray, HostArray]:
    """For each node its place, right after all those below it, and their number with itself."""
    n = len(parents)
    sizes, places = [1] * (n + 1), [n] * (n + 1)
    for node, parent in enumerate(parents):
        sizes[parent] += sizes[node]
    free = [n - 1] * (n + 1)
    for node in range(n - 1, -1, -1):
        parent = parents[node]
        places[node] = place = free[parent]
        free[parent], free[node] = place - sizes[node], place - 1
    return np.array(places), np.array(sizes[:n])


def _range_maxima(values: HostArray, starts: HostArray, stops: HostArray) -> HostArray:
    """The largest of each ``values[start:stop]``, from two windows whose length is a power of 2."""
    levels, maxima = np.frexp(stops - starts)[1] - 1, np.empty_like(starts)
    for level in range(levels.max(initial=-1) + 1):
        at, span = np.flatnonzero(levels == level), 1 << level
        maxima[at] = np.maximum(values[starts[at]], values[stops[at] - span])
        values = np.maximum(values[:-span], values[span:])
    return maxima


def _counts_in_postorder(
    parents: HostArray, sizes: HostArray, later: HostArray, earlier: HostArray
) -> HostArray:
    """The entries below the diagonal in each column of the factor, for a tree in postorder.

    A row of the factor holds the paths from its edges up to itself. So count 1 where a path starts,
    −1 where it meets the next one or ends, and sum over subtrees (Gilbert, Ng and Peyton, 1994).
    """
    n = len(parents)
    rows, starts = np.divmod(np.sort(later * n + earlier), n)
    following = np.where(np.diff(rows, append=n) == 0, np.roll(starts, -1), rows)
    meetings = _range_maxima(parents, starts, following)
    totals = np.append(0, (np.bincount(starts, None, n) - np.bincount(meetings, None, n)).cumsum())
    counts: HostArray = totals[1:] - totals[np.arange(1, n + 1) - sizes]
    return counts


def column_counts(n: int, rows: HostArray, columns: HostArray) -> HostArray:
    """For a matrix with entries at these places and their mirror images. They come in any order."""
    apart = rows != columns
    edges = np.maximum(rows, columns)[apart] * n + np.minimum(rows, columns)[apart]
    later, earlier = np.divmod(np.unique(edges), n)
    parents = _parents(n, later, earlier)
    places, below = _postorder(parents)
    nodes = np.argsort(places[:n])
    return _counts_in_postorder(
        places[np.array(parents)[nodes]], below[nodes], places[later], places[earlier]
    )
