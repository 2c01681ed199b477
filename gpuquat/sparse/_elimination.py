"""Multifrontal Cholesky and LU factors, on the host in float64.

A front gathers some entries of the matrix and the updates of its children. The dense algorithms
eliminate its first columns, and the rest of it, the *update*, goes on to its parent.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._backend import H, HostArray, Stack, cpu
from ..linalg._factor.cholesky import factor_columns
from ..linalg._factor.lu import LU
from ..linalg._factor.triangular import Triangle
from ._plan import Front, require_room

_LARGEST_MULTIPLIER = 100.0
_FLOAT = np.dtype(np.float64)


class NoPivot(Exception):
    """The matrix is not definite, or for LU, singular."""


class Factor(NamedTuple):
    """A lower triangle, as tall blocks with their rows. The first rows of each are its columns."""

    blocks: list[tuple[Stack, HostArray]]
    unit: bool

    def solve(self, rhs: Stack, *, adjoint: bool) -> None:
        solve_front, unit = cpu().solve_front, self.unit
        for block, rows in reversed(self.blocks) if adjoint else self.blocks:
            solve_front(block, rows, rhs, adjoint, unit)

    def pivots(self) -> HostArray:
        return np.concatenate([rows[: block.shape[3]] for block, rows in self.blocks])


def cholesky(fronts: Iterable[Front], values: HostArray) -> Factor:
    """``A = L·Lᴴ``, from the entries ``(4, count)`` of the lower triangle."""
    host, blocks = cpu(), []
    updates: dict[int, list[tuple[Stack, HostArray]]] = defaultdict(list)
    for index, (size, nodes, entries, places, parent, in_parent) in enumerate(fronts):
        block, children = host.zeros((4, 1, len(nodes), size), _FLOAT), updates.pop(index, [])
        block[:, 0, places[0], places[1]] = values.take(entries, axis=1)
        cuts = [int(at.searchsorted(size)) for _, at in children]
        for (left, at), cut in zip(children, cuts, strict=True):
            host.add_block(block, left[..., :cut], at, at[:cut], True)
        factor_columns(host, block)
        if not block[0, 0].diagonal().min() > 0:
            raise NoPivot
        blocks.append((block, nodes))
        if len(in_parent):  # the product comes first, so that nothing has to be set to zero
            update = host.negative_gram(block[:, :, size:])
            for (left, at), cut in zip(children, cuts, strict=True):
                rest = at[cut:] - size
                host.add_block(update, left[:, :, cut:, cut:], rest, rest, True)
            updates[parent].append((update, in_parent))
    return Factor(blocks, unit=False)


class _Update(NamedTuple):
    """Its first rows and columns may be delayed pivots."""

    matrix: Stack
    late_rows: HostArray
    late_columns: HostArray
    in_parent: HostArray


def _assembled(
    front: Front, values: HostArray, updates: list[_Update]
) -> tuple[Stack, HostArray, HostArray]:
    """The front, with its rows and columns. The children's delayed pivots come after its own."""
    host, size, nodes = cpu(), front.size, front.nodes
    rows = np.concatenate([nodes[:size], *(u.late_rows for u in updates), nodes[size:]])
    columns = np.concatenate([nodes[:size], *(u.late_columns for u in updates), nodes[size:]])
    moved, first = np.arange(len(nodes)), size
    if late := len(rows) - len(nodes):
        require_room(4 * len(rows) ** 2)
        moved[size:] += late
    F, places = host.zeros((4, 1, len(rows), len(rows)), _FLOAT), moved[front.places]
    F[:, 0, places[0], places[1]] = values.take(front.entries, axis=1)
    for update in updates:
        last = first + len(update.late_rows)
        at, first = np.concatenate([np.arange(first, last), moved[update.in_parent]]), last
        host.add_block(F, update.matrix, at, at, False)
    return F, rows, columns


def lu(fronts: Iterable[Front], values: HostArray) -> tuple[Factor, Factor]:
    """L and Uᴴ. Pivots come from the rows of a front that have all their entries.

    A column whose pivot is small beside the other rows is delayed to the parent, where more rows
    are ready. The last front has no other rows.
    """
    host, lower, upper = cpu(), [], []
    updates: dict[int, list[_Update]] = defaultdict(list)
    for index, front in enumerate(fronts):
        F, rows, columns = _assembled(front, values, updates.pop(index, []))
        ready = len(rows) - len(front.in_parent)
        top = LU.of(host, F[:, :, :ready])
        square, order = top.packed[..., :ready], top.order[0]
        below = host.copy(H(F[:, :, ready:, :ready]))
        Triangle(host, square, lower=True, adjoint=True).solve_in_place(below)
        is_good = square.diagonal(0, 2, 3).any(axis=(0, 1))
        if below.size:
            is_good &= host.max_abs(below, (0, 3)).ravel() <= _LARGEST_MULTIPLIER
        done = ready if is_good.all() else int(is_good.argmin())
        if done < ready and not below.size:
            raise NoPivot
        rows[:ready] = rows[order]
        L = np.concatenate([square[..., :done], host.copy(H(below[:, :, :done]))], axis=2)
        if done:
            lower.append((L, rows))
            upper.append((host.copy(H(top.packed[:, :, :done])), columns))
        if not below.size:
            continue
        F[:, :, done:ready] = F[:, :, order[done:]]
        update, late_columns = F[:, :, done:, done:], columns[done:ready]
        if done:
            host.subtract_product(update, L[:, :, done:], top.packed[:, :, :done, done:])
        if done < ready:  # the column that failed goes last, so that it holds up no others
            late_columns = np.roll(late_columns, -1)
            update[..., : ready - done] = np.roll(update[..., : ready - done], -1, axis=3)
        updates[front.parent].append(
            _Update(update, rows[done:ready], late_columns, front.in_parent)
        )
    return Factor(lower, unit=True), Factor(upper, unit=False)
