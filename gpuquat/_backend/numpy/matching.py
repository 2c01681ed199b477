"""Shortest augmenting paths, as in kernels/cpu/sparse/matching.cpp.

SciPy's sparse matchings give no duals, and can run for hours on a mesh.
"""

import heapq
import itertools
import math

import numpy as np

from ..arrays import HostArray
from ..protocol import Assignment

_FREE = -1


class Matcher:
    def __init__(self, costs: HostArray, columns: HostArray, starts: HostArray) -> None:
        entries = list(zip(columns.tolist(), costs.tolist(), strict=True))
        self._entries = [entries[first:last] for first, last in itertools.pairwise(starts.tolist())]
        n = len(self._entries)
        self._row_of, self._column_of = [_FREE] * n, [_FREE] * n
        self._row_duals = [min((cost for _, cost in row), default=0) for row in self._entries]
        self._column_duals = [0] * n
        self._dead_ends: set[int] = set()  # columns beyond which no free one lies

    def run(self) -> Assignment:
        left_over = [row for row in range(len(self._entries)) if not self._augment_from(row)]
        rows = np.array(self._row_of)
        rows[rows == _FREE] = left_over
        duals = np.array(self._row_duals), np.array(self._column_duals)
        return Assignment(rows, *duals, is_perfect=not left_over)

    def _augment_from(self, root: int) -> bool:
        """Dijkstra's search, through matched columns and their rows, for the nearest free one."""
        distances: dict[int, int] = {}
        reached_from: dict[int, int] = {}
        queue: list[tuple[int, bool, int]] = []  # Among equally near columns, a free one is first.
        row, distance = root, 0
        while row != _FREE:
            for column, cost in self._entries[row]:
                further = distance + cost - self._row_duals[row] - self._column_duals[column]
                if further < distances.get(column, math.inf) and column not in self._dead_ends:
                    distances[column], reached_from[column] = further, row
                    heapq.heappush(queue, (further, self._row_of[column] != _FREE, column))
            while queue and queue[0][0] > distances[queue[0][2]]:
                heapq.heappop(queue)
            if not queue:
                self._dead_ends.update(distances)
                return False
            distance, _, end = heapq.heappop(queue)
            row = self._row_of[end]
        self._row_duals[root] += distance
        for column, own in distances.items():
            if own < distance:
                self._column_duals[column] -= distance - own
                self._row_duals[self._row_of[column]] += distance - own
        while end != _FREE:
            row = self._row_of[end] = reached_from[end]
            self._column_of[row], end = end, self._column_of[row]
        return True
