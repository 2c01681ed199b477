"""The operands of ``A @ X = B``, matched to each other."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._backend import Backend, PerMember, Stack, Task
from ..._core.array import QArray, wrap
from ..._core.creation import as_operand
from ..._core.result import Info
from ..._core.stacks import as_stack, members, with_members
from .._pinv.check import probes
from .operands import broadcast_batch, matched, matrix_operand, per_matrix


class Solution(NamedTuple):
    """With each member's rank, and the names of the routes that were taken."""

    X: Stack
    rank: PerMember
    routes: list[str]
    condition: PerMember | float = 1.0  # in the Frobenius norm, where a route tells it


class System(NamedTuple):
    """Stacks ``A`` and ``B`` of equal batch size. They may be the caller's memory."""

    backend: Backend
    A: Stack
    B: Stack
    batch_shape: tuple[int, ...]  # of A
    shape: tuple[int, ...]  # of the result
    folded: bool  # whether a batch of right-hand sides stands side by side

    def solve(
        self, task: Task, route: str, cutoff: float, general: Callable[[Stack, Stack], Solution]
    ) -> Solution:
        """Small members in one call, which counts as `route`, and the rest by `general`."""
        backend, A, B = self[:3]
        found = backend.whole(task, A, B, cutoff) if B.size and A.shape[2] >= A.shape[3] else None
        if found is None:
            return general(A, B)
        (X,), rank, is_complete = found
        if is_complete:
            return Solution(X, rank, [route])
        rest = rank < 0
        part = general(members(backend, A, rest), members(backend, B, rest))
        rank[rest] = part.rank
        routes = part.routes if rest.all() else [route, *part.routes]
        return Solution(with_members(backend, X, rest, part.X), rank, routes)

    def result(self, X: Stack) -> QArray:
        if self.folded:
            X = X.reshape(4, X.shape[2], -1, self.shape[-1]).swapaxes(1, 2)
        return wrap(X.reshape(4, *self.shape), self.backend)

    def info(self, solution: Solution) -> Info:
        method = "+".join(dict.fromkeys(solution.routes))
        return Info(method=method, converged=True, rank=per_matrix(self.batch_shape, solution.rank))


def linear_system(A: Any, B: Any, *, square: bool, name: str = "A") -> System:
    a, b = matched(matrix_operand(A, name, square=square), as_operand(B, "B"))
    backend, shape_a, shape_b = a._backend, a.shape, b.shape
    columns = shape_b[-1:] if len(shape_b) > 1 else ()
    if not shape_b or shape_b[-1 - len(columns)] != shape_a[-2]:
        raise ValueError(f"B must have {shape_a[-2]} rows to match A, but has shape {shape_b}")
    sides = b._components if columns else b._components[..., None]
    if len(shape_a) == 2 and len(shape_b) <= 2:
        shape = (shape_a[1], *columns)
        return System(backend, a._components[:, None], sides[:, None], (), shape, False)
    try:
        batch_shape = np.broadcast_shapes(shape_a[:-2], shape_b[:-2])
    except ValueError:
        raise ValueError(f"the batches of A {shape_a} and B {shape_b} do not broadcast") from None

    def stacked(array: QArray) -> Stack:
        return as_stack(backend, broadcast_batch(array, batch_shape).components, batch_shape)

    shape, right = (*batch_shape, shape_a[-1], *columns), stacked(wrap(sides, backend))
    if a.ndim == 2 and a.size and b.size:  # one matrix is factorized once
        right = right.swapaxes(1, 2).reshape(4, 1, shape_a[0], -1)
        return System(backend, a._components[:, None], right, (), shape, True)
    return System(backend, stacked(a), right, batch_shape, shape, False)


def with_probes(backend: Backend, B: Stack) -> Stack:
    """`B` with further columns, whose solutions tell the norm of the inverse."""
    xp, z = backend.xp, probes(backend, B.shape[2], B)
    return xp.concatenate([B, xp.broadcast_to(z, (*B.shape[:3], z.shape[3]))], axis=3)
