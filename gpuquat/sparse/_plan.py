"""The symbolic factorization: all that the pattern of the matrix decides."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backend import HostArray
from .._backend.machine import memory_limit
from ._ordering import fill_reducing_order, inverse_permutation
from ._tree import grouped

_ENTRY_BYTES = 32


class Front(NamedTuple):
    """A dense matrix whose first `size` rows and columns are eliminated together."""

    size: int
    nodes: HostArray  # for all its rows: their places in the order of elimination
    entries: HostArray  # the indices of the matrix's entries that go into it
    places: HostArray  # and to which rows and columns
    parent: int
    in_parent: HostArray  # where its other rows go


def require_room(entries: float) -> None:
    if (needed := entries * _ENTRY_BYTES) > (limit := memory_limit()):
        raise MemoryError(
            f"the factors of A would need {needed / 2**30:,.1f} GiB of memory, and there is "
            f"{limit / 2**30:,.1f} GiB; use an iteration from gpuquat.krylov"
        )


class Plan:
    """For an n×n matrix with entries at these `rows` and `columns`, and their mirror images."""

    def __init__(self, n: int, rows: HostArray, columns: HostArray) -> None:
        from scipy.sparse import csr_array

        apart = rows != columns
        ends = (
            np.concatenate([rows[apart], columns[apart]]),
            np.concatenate([columns[apart], rows[apart]]),
        )
        graph = csr_array((np.ones(len(ends[0]), bool), ends), (n, n))
        order = fill_reducing_order(graph)
        position, graph = inverse_permutation(order), graph[order]
        later, earlier = np.repeat(np.arange(n), np.diff(graph.indptr)), position[graph.indices]
        groups = grouped(n, later[later > earlier], earlier[later > earlier])
        self.order, self._groups = order[groups.order], groups
        sizes, reaches = groups.sizes.astype(float), groups.reaches.astype(float)
        # In multiply-adds, for a Cholesky factor.
        self.work: HostArray = sizes * ((sizes + reaches) * reaches + sizes**2 / 3) / 2

    def entries_needed(self, factors: int) -> float:
        """The most entries held at once: the factors so far, and the fronts still in use."""
        _, sizes, reaches, parents = self._groups
        heights = (sizes + reaches).astype(float)
        used_up = np.bincount(parents, heights**2, len(sizes) + 1)[:-1]
        return float(((factors * sizes * heights + heights**2 - used_up).cumsum() + used_up).max())

    def fronts(self, rows: HostArray, columns: HostArray) -> Iterator[Front]:
        """For entries at these places in the order of elimination."""
        n, (_, sizes, _, parents) = len(self.order), self._groups
        count, stops = len(sizes), sizes.cumsum()
        owners = np.repeat(np.arange(count), sizes)[np.minimum(rows, columns)]
        entries = np.argsort(owners.astype(np.min_scalar_type(count)), kind="stable")
        bounds = np.append(0, np.bincount(owners, None, count).cumsum()).tolist()
        spans = list(itertools.starmap(slice, itertools.pairwise(bounds)))
        places = np.stack([rows[entries], columns[entries]])
        farther, nodes = places.max(axis=0), []
        reached: list[list[HostArray]] = [[] for _ in range(count + 1)]
        outline = list(zip(sizes.tolist(), stops.tolist(), parents.tolist(), spans, strict=True))
        for front, (size, stop, parent, span) in enumerate(outline):
            found = np.concatenate(
                [np.arange(stop - size, stop), farther[span], *reached[front], [n]]
            )
            found.sort()
            nodes.append(own := found[:-1][found[:-1] != found[1:]])
            reached[parent].append(own[size:])
        nodes.append(np.arange(0))
        for own, (size, _, parent, span) in zip(nodes, outline, strict=False):
            in_parent = nodes[parent].searchsorted(own[size:])
            yield Front(
                size, own, entries[span], own.searchsorted(places[:, span]), parent, in_parent
            )
