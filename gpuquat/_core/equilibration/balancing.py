"""Permutation to block triangular form and balancing, from a matrix's moduli on the host.

Scales are exponents of two. They are found from logarithms, so that nothing overflows.
"""

import heapq

import numpy as np

from ..._backend import HostArray


def blocks_of(moduli: HostArray) -> HostArray:
    """Each row's irreducible block. Sorted by those, the matrix is block upper triangular."""
    from scipy.sparse.csgraph import connected_components

    if moduli.all():
        return np.zeros(len(moduli), int)
    count, labels = connected_components(moduli > 0, connection="strong")
    rows, columns = moduli.nonzero()
    precedes = np.zeros((count, count), bool)
    precedes[labels[rows], labels[columns]] = labels[rows] != labels[columns]
    # Of the blocks that may come next, the first as given, so that a triangle keeps its order.
    firsts, waiting = np.unique(labels, return_index=True)[1], precedes.sum(axis=0)
    ready, ranks = sorted(firsts[waiting == 0].tolist()), np.empty(count, int)
    for rank in range(count):
        ranks[block := labels[heapq.heappop(ready)]] = rank
        waiting -= precedes[block]
        for first in firsts[precedes[block] & (waiting == 0)]:
            heapq.heappush(ready, first)
    found: HostArray = ranks[labels]
    return found


def logarithms(moduli: HostArray) -> HostArray:
    with np.errstate(divide="ignore"):
        logs: HostArray = np.log2(moduli, dtype=float)
    return logs


def balancing_exponents(logs: HostArray, blocks: HostArray) -> HostArray:
    """The ``d`` for which ``2^(d[j] − d[i])·a[i, j]`` has small diagonal blocks."""
    exponents = np.zeros(len(blocks), int)
    for block in (np.bincount(blocks) > 1).nonzero()[0]:
        indices = (blocks == block).nonzero()[0]
        exponents[indices] = _evened(logs[np.ix_(indices, indices)])
    return exponents


def _evened(logs: HostArray) -> HostArray:
    found, size = _balanced(logs, np.zeros(len(logs), int))
    present = np.isfinite(logs)
    if found.any() or not present.all():
        # LAPACK's balancing stalls along a chain. A fit to the logarithms knows no units at all.
        fitted, fitted_size = _balanced(logs, _fitted(logs, present))
        found = fitted if fitted_size < size - 0.25 else found
    return found - int(found.mean())


def _fitted(logs: HostArray, present: HostArray) -> HostArray:
    """The exponents that bring the entries closest to one common size, by least squares."""
    links, targets = 1.0 * present + present.T, np.array([np.where(present, logs, 0), present])
    laplacian = np.diag(links.sum(axis=1)) - links + 1
    fits = np.linalg.solve(laplacian, (targets.sum(axis=2) - targets.sum(axis=1)).T).T
    of_logs, of_ones = (targets + fits[:, None] - fits[:, :, None])[:, present]
    exponents: HostArray = fits[0] - fits[1] * (of_logs @ of_ones) / (of_ones @ of_ones)
    return exponents.round().astype(int)


def _balanced(logs: HostArray, start: HostArray) -> tuple[HostArray, float]:
    """From a start, with the logarithm of the norm that is reached."""
    from scipy.linalg.lapack import dgebal

    logs = logs + start - start[:, None]
    max_abs = logs.max()
    matrix, _, _, scales, _ = dgebal(np.exp2(logs - max_abs + 400), scale=1, permute=0)
    size = np.log2(np.hypot.reduce(matrix, axis=None)) + max_abs
    return start + np.frexp(scales)[1] - 1, size
