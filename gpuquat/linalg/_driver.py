"""The driver, through which the dense functions call their algorithms.

It converts the operands, offers them to a small-matrix kernel, scales the members that this has
deferred, runs the algorithm on those, and gives the results their scale and shape back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._backend import (
    SMALL_MATRIX,
    Backend,
    DeviceArray,
    FloatDType,
    PerMember,
    Result,
    Status,
    Task,
    Tensor,
    cpu,
    is_on_gpu,
    move,
    to_host,
)
from .._backend.result import ONLY_SMALL_MATRIX
from .._core.array import QArray, wrap
from .._core.batch import Batch, finite, locate, per_matrix, scaled
from .._core.operands import broadcast_batch, matched, matrix_operand, operand_pair
from .._core.operators import can_solve
from .._core.result import Info
from .._core.scaling import require_finite, rescaled
from .._core.stacks import as_stack, members
from .._core.types import QArrayLike
from ._failures import error_for

_Options: TypeAlias = dict[str, Any]  # the keywords of the algorithm
_NO_RHS = object()


@dataclass(slots=True)
class Output:
    """What a driver returns: the arrays as users get them, and what is known of each member."""

    arrays: list[Any]  # QArrays and real arrays, in the shape of the batch
    result: Result
    batch_shape: tuple[int, ...]

    def info(self, small_matrix_route: str) -> Info:
        """`small_matrix_route` is the name of the method that this task's kernel uses."""
        routes = [small_matrix_route if r == SMALL_MATRIX else r for r in self.result.routes]
        rank = per_matrix(self.batch_shape, self.result.rank)
        return Info(method="+".join(dict.fromkeys(routes)), converged=True, rank=rank)


@dataclass(frozen=True)
class Driver:
    algorithm: Callable[..., Result]  # takes a `Batch` and the call's options
    task: Task | None = None
    # If A is multiplied by c, result i is multiplied by c**powers[i]. The default is 0.
    powers: Sequence[float] = ()
    scale: Callable[[Batch], Batch] | None = scaled  # None if the algorithm scales A itself
    square: bool = False
    on_host: bool = False  # run on the CPU in float64, for a sequential algorithm
    # Turns the call's rtol, and the shape and dtype of A, into `Batch.cutoff`.
    cutoff: Callable[[float | None, tuple[int, ...], FloatDType], float] | None = None
    raises: bool = True  # for the first member that has failed
    has_best: bool = False  # whether that error carries the first array

    def __call__(
        self,
        A: Any,
        B: Any = _NO_RHS,
        rtol: float | None = None,
        name: str = "A",
        **options: object,
    ) -> Output:
        if B is not _NO_RHS and not (type(A) is type(B) is QArray):
            A, B = operand_pair(partial(can_solve, square=self.square), **{name: A, "B": B})
        array = matrix_operand(A, name, square=self.square)
        if not array._backend.is_gpu:  # Fast path: the CPU needs no device context.
            return self._run(array, B, rtol, name, options)
        with array._backend.activate():
            return self._run(array, B, rtol, name, options)

    def _run(
        self, A: QArray, B: QArrayLike, rtol: float | None, name: str, options: _Options
    ) -> Output:
        backend = A._backend
        a, b, batch_shape, like_b = _flattened(A, B)
        cutoff = self.cutoff(rtol, a.shape, a.dtype) if self.cutoff else 0.0
        result = None
        if self.task is not None:
            result = backend.small_matrix(self.task, a, b, cutoff, options.get("pivots"))
        is_done = result is not None and result.routes is ONLY_SMALL_MATRIX
        if result is None or not is_done:
            batch = Batch(backend, _as_stack(a), batch_shape, name, _as_stack(b), cutoff)
            result = self._general(batch, result, options)
            if a.ndim == 3:
                result.arrays = [_only_member(array) for array in result.arrays]

        arrays: list[Any] = []
        for array in result.arrays:
            is_real = array.ndim < a.ndim
            if len(batch_shape) > 1:
                array = _with_batch_shape(array, batch_shape, is_real)
            arrays.append(array if is_real else wrap(like_b(array) if like_b else array, backend))
        if not is_done and self.raises and not result.all_ok:
            failed = ~result.ok
            status, where = Status(result.status[failed][0]), locate(batch_shape, failed, name)
            raise error_for(status, where, result.routes[-1], arrays[0] if self.has_best else None)
        return Output(arrays, result, batch_shape)

    def _general(self, batch: Batch, small: Result | None, options: _Options) -> Result:
        """Run the algorithm on the members that the small-matrix kernel has not solved."""
        backend = batch.backend
        if small is None:
            if not self.on_host and backend.is_near_underflow(batch.stack, batch.rhs):
                return self._on_cpu(batch, options)
            return self._solve(batch, options)
        deferred = ~small.ok
        rest = batch._replace(
            stack=members(backend, batch.stack, deferred),
            rhs=batch.rhs if batch.rhs is None else members(backend, batch.rhs, deferred),
            positions=deferred.nonzero()[0],
        )
        part = self._solve(rest, options)
        return part if deferred.all() else _joined(backend, small, deferred, part)

    def _on_cpu(self, batch: Batch, options: _Options) -> Result:
        """For float32 near underflow, where only the CPU keeps all the digits."""

        def moved(value: Any) -> Any:
            if isinstance(value, QArray):
                return value.to("cpu")
            return to_host(value) if is_on_gpu(value) else value

        on_cpu = batch._replace(backend=cpu(), stack=moved(batch.stack), rhs=moved(batch.rhs))
        result = self._solve(on_cpu, {key: moved(value) for key, value in options.items()})
        result.arrays = [move(array, batch.backend) for array in result.arrays]
        return result

    def _solve(self, batch: Batch, options: _Options) -> Result:
        """Scale, run the algorithm, and undo the scaling."""
        backend, dtype = batch.backend, batch.stack.dtype
        if self.on_host:
            stack = backend.to_host(batch.stack).astype(float, copy=False)
            batch = batch._replace(backend=cpu(), stack=stack)
        if self.scale:
            batch = self.scale(batch)
        result = self.algorithm(batch, **options)
        result.exponents = batch.exponents
        if not result.all_ok:
            return result
        for i, power in enumerate(self.powers):
            if power:
                result.arrays[i] = _unscaled(batch, result.arrays[i], power)
        if self.on_host:
            with np.errstate(over="ignore"):
                rounded = [
                    require_finite(cpu(), x.astype(dtype, copy=False)) for x in result.arrays
                ]
            result.arrays = [move(array, backend) for array in rounded]
        return result


# For square matrices, with an algorithm that scales them itself.
host_driver = partial(Driver, scale=finite, square=True, on_host=True)


def _joined(backend: Backend, small: Result, deferred: PerMember, part: Result) -> Result:
    """The small-matrix kernel's result, with `part` in the place of the deferred members."""
    positions = backend.xp.asarray(deferred.nonzero()[0])
    for array, values in zip(small.arrays, part.arrays, strict=False):
        if values.ndim == 4:
            array[:, positions] = values
        else:
            array[positions] = values
    small.status[deferred], small.rank[deferred] = part.status, part.rank
    small.routes = (SMALL_MATRIX, *part.routes)
    if part.exponents is not None:
        small.exponents = np.zeros(len(deferred), int)
        small.exponents[deferred] = part.exponents
    return small


def _as_stack(tensor: Any) -> Any:
    return tensor if tensor is None or tensor.ndim == 4 else tensor[:, None]


def _only_member(array: DeviceArray) -> DeviceArray:
    return array[:, 0] if array.ndim == 4 else array[0]


def _with_batch_shape(array: DeviceArray, shape: tuple[int, ...], is_real: bool) -> DeviceArray:
    if is_real:
        return array.reshape(*shape, *array.shape[1:])
    return array.reshape(4, *shape, *array.shape[2:])


def _unscaled(batch: Batch, array: DeviceArray, power: float) -> DeviceArray:
    exponents = (-power * batch.exponents).astype(int)
    if array.ndim == 4:
        return rescaled(batch.backend, array, exponents)
    return rescaled(batch.backend, array[None, :, None], exponents)[0, :, 0]


def _flattened(
    A: QArray, B: Any
) -> tuple[Tensor, Tensor | None, tuple[int, ...], Callable[[Tensor], Tensor] | None]:
    """Both as single matrices ``(4, m, n)`` or as stacks; the batch's shape; and, if one is needed,
    a function that gives a solution the form of `B`.
    """
    backend, a = A._backend, A._components
    if B is _NO_RHS:
        return a if a.ndim <= 4 else as_stack(backend, a, a.shape[1:-2]), None, a.shape[1:-2], None
    if not (B._backend is backend and B._components.dtype is a.dtype):
        A, B = matched(A, B)
    a, b = A._components, B._components
    if a.ndim == 3 and a.shape[:2] == b.shape[:2] and b.ndim <= 3:  # Fast path: one system.
        return (a, b, (), None) if b.ndim == 3 else (a, b[..., None], (), _first_column)
    is_vector = b.ndim == 2
    if b.ndim < 2 or b.shape[-1 if is_vector else -2] != a.shape[-2]:
        raise ValueError(f"B must have {a.shape[-2]} rows to match A, but has shape {B.shape}")
    b = b[..., None] if is_vector else b
    try:
        shape = np.broadcast_shapes(a.shape[1:-2], b.shape[1:-2])
    except ValueError:
        raise ValueError(f"the batches of A {A.shape} and B {B.shape} do not broadcast") from None
    left, right = (broadcast_batch(wrap(tensor, backend), shape).components for tensor in (a, b))
    right = as_stack(backend, right, shape)
    if a.ndim > 3 or not (a.size and b.size):
        return as_stack(backend, left, shape), right, shape, _first_column if is_vector else None

    def into_batch(X: Tensor) -> Tensor:
        parts = X.reshape(4, X.shape[1], -1, b.shape[-1]).swapaxes(1, 2)
        return parts.reshape(4, *shape, X.shape[1], b.shape[-1])

    # A single matrix is factored once, with the right-hand sides of the whole batch side by side.
    return a, right.swapaxes(1, 2).reshape(4, a.shape[1], -1), (), into_batch


def _first_column(X: Tensor) -> Tensor:
    return X[..., 0]
