"""The gate. A dense function declares a `Routine`, and a call of that takes five steps.

It reads the operands, offers small members to a whole kernel, scales the rest, runs the algorithm
on those, and gives the results their shape and scale back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._backend import DeviceArray, PerMember, Task, Tensor, Whole, cpu, move
from ..._core.array import QArray, wrap
from ..._core.creation import read_beside
from ..._core.operators import can_solve
from ..._core.result import Info
from ..._core.stacks import as_stack, members
from .operands import (
    Batch,
    broadcast_batch,
    finite,
    locate,
    matched,
    matrix_operand,
    per_matrix,
    rescaled,
    scaled,
)
from .scaling import require_finite

WHOLE = "whole"  # the route of the members that a whole kernel has settled
_ALL_WHOLE = (WHOLE,)
_NO_SIDES = object()
_Solved: TypeAlias = tuple[list[Any], PerMember, Any, PerMember | None]  # as in `Answer`


class Found(NamedTuple):
    """What an algorithm returns: stacks, or real arrays whose first axis is the batch."""

    results: Sequence[DeviceArray]
    rank: PerMember | None = None  # negative for a member that has failed
    routes: Sequence[str] = ()


class Answer(NamedTuple):
    """What the gate returns."""

    results: list[Any]
    rank: PerMember
    routes: Sequence[str]
    batch_shape: tuple[int, ...]
    factors: PerMember | None = None  # by which members were scaled, if any were

    def locate(self, name: str = "A") -> str:
        """The first member that has failed."""
        return locate(self.batch_shape, self.rank < 0, name)

    def info(self, whole_route: str) -> Info:
        routes = (whole_route if route == WHOLE else route for route in self.routes)
        rank = per_matrix(self.batch_shape, self.rank)
        return Info(method="+".join(dict.fromkeys(routes)), converged=True, rank=rank)


@dataclass(frozen=True)
class Routine:
    algorithm: Callable[..., Found]  # of a `Batch`, and of the call's options
    task: Task | None = None
    powers: Sequence[float] = ()  # of the matrix, as which each result scales; by default 0
    scale: Callable[[Batch], Batch] | None = scaled  # None if the algorithm sees to that
    square: bool = False
    on_host: bool = False  # what is sequential runs there and in float64, whatever the operand
    cutoff: Callable[[Any, tuple[int, ...], Any], float] | None = None  # of rtol, shape and dtype
    failure: Callable[[Answer, str], Exception] | None = None  # which also gets the operand's name

    def __call__(
        self, A: Any, B: Any = _NO_SIDES, rtol: Any = None, name: str = "A", **options: Any
    ) -> Answer:
        if B is not _NO_SIDES and not (type(A) is type(B) is QArray):
            A, B = read_beside(partial(can_solve, square=self.square), **{name: A, "B": B})
        array = matrix_operand(A, name, square=self.square)
        if array._backend.device == "cpu":  # which has nothing to activate, and small calls to mind
            return self._run(array, B, rtol, name, options)
        with array._backend.activate():
            return self._run(array, B, rtol, name, options)

    def _run(self, A: QArray, B: Any, rtol: Any, name: str, options: dict[str, Any]) -> Answer:
        backend = A._backend
        a, b, batch_shape, unfold = _read(A, B)
        cutoff = self.cutoff(rtol, a.shape, a.dtype) if self.cutoff else 0.0
        small = self.task and backend.whole(self.task, a, b, cutoff, options.get("pivots"))
        if small and small[2]:
            results, rank, routes, factors = small[0], small[1], _ALL_WHOLE, None
        else:
            batch = Batch(backend, _stack(a), batch_shape, name, _stack(b), cutoff)
            is_at_risk = not (small or self.on_host) and backend.is_near_underflow(
                batch.stack, batch.sides
            )
            results, rank, routes, factors = (
                self._on_cpu(batch, options) if is_at_risk else self._general(batch, small, options)
            )
            results = results if a.ndim == 4 else [_single(result) for result in results]
        shaped = []
        for result in results:
            is_real = result.ndim < a.ndim
            if len(batch_shape) > 1:
                shape = (4,) * (not is_real) + batch_shape + result.shape[2 - is_real :]
                result = result.reshape(shape)
            shaped.append(
                result if is_real else wrap(unfold(result) if unfold else result, backend)
            )
        answer = Answer._make((shaped, rank, routes, batch_shape, factors))
        if routes is not _ALL_WHOLE and self.failure and (rank < 0).any():
            raise self.failure(answer, name)
        return answer

    def _on_cpu(self, batch: Batch, options: dict[str, Any]) -> _Solved:
        """For float32 near underflow, where only the CPU keeps all the digits."""

        def moved(value: Any) -> Any:
            if isinstance(value, QArray):
                return value.to("cpu")
            return move(value, cpu()) if isinstance(value, type(batch.stack)) else value

        on_cpu = batch._replace(backend=cpu(), stack=moved(batch.stack), sides=moved(batch.sides))
        solved = self._general(on_cpu, None, {k: moved(v) for k, v in options.items()})
        return [move(result, batch.backend) for result in solved[0]], *solved[1:]

    def _general(self, batch: Batch, small: Whole | None, options: dict[str, Any]) -> _Solved:
        """The members that the whole kernel has left, joined with those that it has not."""
        backend, count = batch.backend, batch.size
        rest = small[1] < 0 if small else np.ones(count, bool)
        if small:
            stack = members(backend, batch.stack, rest)
            sides = batch.sides if batch.sides is None else members(backend, batch.sides, rest)
            batch = batch._replace(stack=stack, sides=sides, positions=rest.nonzero()[0])
        dtype = batch.stack.dtype
        if self.on_host:
            on_host = backend.to_host(batch.stack).astype(float, copy=False)
            batch = batch._replace(backend=cpu(), stack=on_host)
        batch = self.scale(batch) if self.scale else batch
        results, own_rank, routes = self.algorithm(batch, **options)
        results, rank = list(results), small[1] if small else np.zeros(count, int)
        rank[rest] = min(batch.stack.shape[2:]) if own_rank is None else own_rank
        for i, power in enumerate(self.powers if (rank >= 0).all() else ()):
            results[i] = _rescaled(batch, results[i], power) if power else results[i]
        if self.on_host and (rank >= 0).all():
            with np.errstate(over="ignore"):
                results = [require_finite(cpu(), r.astype(dtype, copy=False)) for r in results]
            results = [move(result, backend) for result in results]
        if not small or rest.all() or ((rank < 0).any() and self.on_host):
            return results, rank, routes, batch.factors
        factors, chosen = np.ones(count, float), backend.xp.asarray(rest.nonzero()[0])
        factors[rest] = 1 if batch.factors is None else batch.factors
        for whole, part in zip(small[0], results, strict=False):
            whole[(slice(None), chosen) if part.ndim == 4 else chosen] = part
        return small[0], rank, (WHOLE, *routes), factors


def _stack(tensor: Any) -> Any:
    return tensor if tensor is None or tensor.ndim == 4 else tensor[:, None]


def _single(result: DeviceArray) -> DeviceArray:
    return result[:, 0] if result.ndim == 4 else result[0]


def _rescaled(batch: Batch, result: DeviceArray, power: float) -> DeviceArray:
    factors = batch.factors**-power
    if result.ndim == 4:
        return rescaled(batch.backend, result, factors)
    return rescaled(batch.backend, result[None, :, None], factors)[0, :, 0]


def _read(
    A: QArray, B: Any
) -> tuple[Tensor, Any, tuple[int, ...], Callable[[Tensor], Tensor] | None]:
    """Single matrices ``(4, m, n)`` or stacks, and what gives a solution the form of `B`."""
    backend, a = A._backend, A._components
    if B is _NO_SIDES:
        return a if a.ndim <= 4 else as_stack(backend, a, a.shape[1:-2]), None, a.shape[1:-2], None
    if not (B._backend is backend and B._components.dtype is a.dtype):
        A, B = matched(A, B)
    a, b = A._components, B._components
    if a.ndim == 3 and a.shape[:2] == b.shape[:2] and b.ndim <= 3:
        return (a, b, (), None) if b.ndim == 3 else (a, b[..., None], (), _first_column)
    is_vector = b.ndim == 2
    if b.ndim < 2 or b.shape[-1 if is_vector else -2] != a.shape[-2]:
        raise ValueError(f"B must have {a.shape[-2]} rows to match A, but has shape {B.shape}")
    unfold = _first_column if is_vector else None
    b = b[..., None] if is_vector else b
    try:
        shape = np.broadcast_shapes(a.shape[1:-2], b.shape[1:-2])
    except ValueError:
        raise ValueError(f"the batches of A {A.shape} and B {B.shape} do not broadcast") from None
    left, right = (broadcast_batch(wrap(tensor, backend), shape).components for tensor in (a, b))
    right = as_stack(backend, right, shape)
    if a.ndim > 3 or not (a.size and b.size):
        return as_stack(backend, left, shape), right, shape, unfold

    def apart(X: Tensor) -> Tensor:
        parts = X.reshape(4, X.shape[1], -1, b.shape[-1]).swapaxes(1, 2)
        return parts.reshape(4, *shape, X.shape[1], b.shape[-1])

    # One matrix is factorized once, with all the right-hand sides side by side.
    return a, right.swapaxes(1, 2).reshape(4, a.shape[1], -1), (), apart


def _first_column(X: Tensor) -> Tensor:
    return X[..., 0]


# For square matrices, whose algorithm finds scales of its own.
host_routine = partial(Routine, scale=finite, square=True, on_host=True)
