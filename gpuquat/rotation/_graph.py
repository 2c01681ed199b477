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


def require_connected(names: Sequence[int], pairs: HostArray) -> None:
    """`pairs` are places among the `names`. There may be far more names than pairs."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    seen, ends = np.unique(np.append(0, pairs), return_inverse=True)
    links = csr_array(
        (np.ones(len(pairs), float), tuple(ends[1:].reshape(-1, 2).T)), (len(seen),) * 2
    )
    pieces, labels = connected_components(links, directed=False)
    if (pieces := pieces + len(names) - len(seen)) > 1:
        joined = seen[labels == labels[0]]
        apart = int(np.count_nonzero(joined == np.arange(len(joined))))
        raise ValueError(
            f"the graph falls apart into {pieces} pieces: "
            f"no path of edges joins pose {names[0]} to pose {names[apart]}"
        )


def read_graph(edges: ArrayLike, weights: ArrayLike | None, shape: tuple[int, ...]) -> Graph:
    """For measurements of this `shape`."""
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
    used, size = np.flatnonzero((given > 0) & (pairs[:, 0] != pairs[:, 1])), int(pairs.max()) + 1
    require_connected(range(size), pairs[used])
    shares = given[used].astype(float) / given[used].max(initial=0)
    return Graph(size, pairs[used, 0], pairs[used, 1], shares, used)
