"""The elimination tree of a graph, and how it is cut into dense fronts.

A node's parent is the first later node that its column of the factor reaches. The number of nodes
stands for the parent of a root.
"""

from typing import NamedTuple

import numpy as np

from .._backend import HostArray

# In multiply-adds of quaternions: to handle a front at all, to pass on an entry of its update, and
# to keep an entry and read it in each solve.
_FRONT, _PASSED, _KEPT = 40_000, 3, 24


class Groups(NamedTuple):
    """Children come before their parents."""

    order: HostArray  # of the nodes, group by group
    sizes: HostArray
    reaches: HostArray  # at most how many later nodes each one reaches
    parents: HostArray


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


def _column_counts(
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


def _cost(size: int, reach: int) -> float:
    height = size + reach
    return (
        _FRONT
        + _PASSED * reach * reach
        + size * (height * _KEPT + (height * reach + size * size / 3) / 2)
    )


def _merged(sizes: list[int], reaches: list[int], parents: list[int]) -> HostArray:
    """For each group, the one that absorbs it, where a few zeros cost less than a further front.

    That is its parent, or else a sibling. `sizes` and `reaches` are brought up to date.
    """
    count = len(parents)
    absorbers, waiting = list(range(count)), [-1] * (count + 1)
    for group, parent in enumerate(parents):
        size, reach, room = sizes[group], reaches[group], 0
        if parent < count:
            above, beyond = sizes[parent], reaches[parent]
            room = above + beyond
            zeros = size * (room - reach)
            extra = zeros * (_KEPT + (room + reach + size) / 2) + _KEPT * size * above
            if extra < _FRONT + _PASSED * reach * reach:
                absorbers[group], sizes[parent] = parent, above + size
                continue
        if (other := waiting[parent]) >= 0:
            together = size + sizes[other], min(reach + reaches[other], room)
            if _cost(*together) < _cost(size, reach) + _cost(sizes[other], reaches[other]):
                absorbers[other], (sizes[group], reaches[group]) = group, together
        waiting[parent] = group
    for group in range(count - 1, -1, -1):
        absorbers[group] = absorbers[absorbers[group]]
    return np.array(absorbers)


def grouped(n: int, later: HostArray, earlier: HostArray) -> Groups:
    """For nodes that are eliminated in their order, and edges sorted by their `later` ends."""
    parent_list = _parents(n, later, earlier)
    places, below = _postorder(parent_list)
    nodes = np.argsort(places[:n])
    parents = places[np.array(parent_list)[nodes]]
    reaches = _column_counts(parents, below[nodes], places[later], places[earlier])
    # Neighbours with the same column, but for the diagonal, go together at no cost.
    is_last = (parents != np.arange(1, n + 1)) | (reaches != np.append(reaches[1:], -2) + 1)
    tops, chains = np.flatnonzero(is_last), np.append(0, is_last.cumsum())
    sizes, beyond = np.diff(tops, prepend=-1).tolist(), reaches[tops].tolist()
    absorbers = _merged(sizes, beyond, chains[parents[tops]].tolist())
    kept, groups = np.unique(np.append(absorbers, len(tops)), return_inverse=True)
    kept, of_nodes = kept[:-1], groups[chains]
    order = nodes[np.argsort(of_nodes[:n], kind="stable")]
    return Groups(
        order, np.array(sizes)[kept], np.array(beyond)[kept], of_nodes[parents[tops[kept]]]
    )
