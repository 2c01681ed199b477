"""A graph of measurements between poses, on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._backend import HostArray, native_array, to_host
from .._core.array import QArray
from .._core.creation import from_components
from .._core.dtypes import real_array
from .._core.functions.joining import concatenate
from ..sparse import SparseQMatrix, from_coo
from ..sparse._building import indices_below


class Graph(NamedTuple):
    """Connected. Its edges join two different poses, and have weights in (0, 1]."""

    size: int
    starts: HostArray
    ends: HostArray
    weights: HostArray
    used: HostArray  # their places among the edges that were given

    @property
    def redundant(self) -> int:
        """The number of edges beyond those of a tree."""
        return len(self.weights) - self.size + 1

    def reweighted(self, factors: HostArray) -> "Graph":
        weights = self.weights * factors
        return self._replace(weights=weights / weights.max())

    def without(self, is_false: HostArray) -> "Graph":
        """Those edges get the weight 0, or a small one if some poses hang on them alone."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        kept = self.starts[~is_false], self.ends[~is_false]
        links = csr_array((np.ones(len(kept[0])), kept), (self.size, self.size))
        pieces = connected_components(links, directed=False)[1]
        return self.reweighted(
            np.where(is_false, 1e-6 * (pieces[self.starts] != pieces[self.ends]), 1)
        )

    def laplacian(self, rotations: QArray) -> SparseQMatrix:
        """``degrees − W − Wᴴ``, where `W` holds the weighted `rotations`."""
        i, j, links = self.starts, self.ends, rotations * -self.weights
        degrees = from_components(np.bincount(np.append(i, j), np.tile(self.weights, 2), self.size))
        every = np.arange(self.size)
        places = np.concatenate([i, j, every]), np.concatenate([j, i, every])
        return from_coo(concatenate([links, links.conj(), degrees]), places)

    def tree(self) -> tuple[HostArray, HostArray]:
        """For each pose but the first, its parent and the edge to it, preferring large weights."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        n, pairs = self.size, np.sort([self.starts, self.ends], axis=0)
        order = np.argsort(-self.weights, kind="stable")
        keys, heaviest = np.unique((pairs[0] * n + pairs[1])[order], return_index=True)
        edges = order[heaviest]
        variances = 1 / np.maximum(self.weights[edges], 1e-200)
        lengths = csr_array((variances, tuple(pairs[:, edges].astype(np.int32))), (n, n))
        parents = dijkstra(lengths, False, 0, return_predecessors=True)[1][1:].astype(np.int64)
        low, high = np.sort([parents, np.arange(1, n)], axis=0)
        return parents, edges[keys.searchsorted(low * n + high)]


def require_connected(names: Sequence[int], pairs: HostArray, held: HostArray) -> None:
    """`pairs` and the poses that are `held` are places among the `names`, which may be far more.

    Those that are held count as joined.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    pairs = np.vstack([np.column_stack([np.full(len(held), held[0]), held]), pairs])
    seen, ends = np.unique(pairs.ravel(), return_inverse=True)
    links = csr_array((np.ones(len(pairs), float), tuple(ends.reshape(-1, 2).T)), (len(seen),) * 2)
    pieces, labels = connected_components(links, directed=False)
    if (pieces := pieces + len(names) - len(seen)) > 1:
        joined = seen[labels == labels[ends[0]]]
        apart = int(np.count_nonzero(joined == np.arange(len(joined))))
        raise ValueError(
            f"the graph falls apart into {pieces} pieces: "
            f"no path of edges joins pose {names[held[0]]} to pose {names[apart]}"
        )


def read_edges(
    edges: ArrayLike, weights: ArrayLike | None, shape: tuple[int, ...]
) -> tuple[HostArray, HostArray]:
    """The pairs and their weights, for measurements of this `shape`."""
    pairs = indices_below(edges, 2**62, "edges")
    if len(shape) != 1 or pairs.shape != (*shape, 2) or not pairs.size:
        raise ValueError(
            "edges must have shape (E, 2) and relative (E,), with at least one edge, "
            f"not {pairs.shape} and {shape}"
        )
    given = (
        np.ones(shape, float)
        if weights is None
        else to_host(real_array(native_array(weights), "weights"))
    )
    if given.shape != shape:
        raise ValueError(f"weights must have shape {shape}, not {given.shape}")
    if not ((given >= 0) & (given < np.inf)).all():
        raise ValueError("weights must be finite and not negative")
    return pairs, given.astype(float)


def graph_of(pairs: HostArray, given: HostArray) -> Graph:
    used, size = np.flatnonzero((given > 0) & (pairs[:, 0] != pairs[:, 1])), int(pairs.max()) + 1
    require_connected(range(size), pairs[used], np.zeros(1, int))
    shares = given[used] / given[used].max(initial=0)
    return Graph(size, pairs[used, 0], pairs[used, 1], shares, used)
