"""The operators for products, and the notation in which derivatives are written."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .._backend import ZERO, Backend, H, Sum
from .._core.operators import aligned
from .._core.stacks import as_stack
from ._autograd import Gradients, Tensors
from ._memory import quaternions
from ._operator import Operator


def batch_of(*tensors: Tensor, own_axes: int = 3) -> Any:
    first, *others = (tensor.shape[:-own_axes] for tensor in tensors)
    if not any(others):
        return first
    try:
        return torch.broadcast_shapes(first, *others)
    except RuntimeError:
        shapes = " and ".join(str(tuple(tensor.shape)) for tensor in tensors)
        raise ValueError(f"shapes {shapes} do not broadcast") from None


def conjugate(A: Tensor) -> Tensor:
    return torch.cat([A[..., :1], -A[..., 1:]], dim=-1)


class Product(Operator):
    """``op(A)·op(B)``, where `op` is the adjoint if its flag is set. No adjoint is ever formed."""

    schema = "matmul(Tensor A, Tensor B, bool left, bool right) -> Tensor"
    own_axes, uses_results = (3, 3), False

    def results(self, A: Tensor, B: Tensor, left: bool, right: bool) -> Tensor:
        if A.shape[-2 - left] != B.shape[-3 + right]:
            raise ValueError(f"cannot multiply shapes {tuple(A.shape)} and {tuple(B.shape)}")
        return A.new_empty(
            (*batch_of(A, B), A.shape[-2 if left else -3], B.shape[-3 if right else -2], 4)
        )

    def compute(
        self, backend: Backend, C: Tensor, A: Tensor, B: Tensor, left: bool, right: bool
    ) -> None:
        if C.numel():
            batch = tuple(C.shape[:-3])
            a, b, c = (
                as_stack(backend, quaternions(t, backend).components, batch) for t in (A, B, C)
            )
            backend.product(H(a) if left else Sum.of(a), H(b) if right else Sum.of(b), ZERO, out=c)

    def tangent(self, _: Any, tangents: Tensors, A: Tensor, B: Tensor, *flags: bool) -> Tensor:
        return times(tangents[0], B, *flags) + times(A, tangents[1], *flags)

    def gradients(
        self,
        _: Any,
        G: Tensor,
        needed: Sequence[bool],
        A: Tensor,
        B: Tensor,
        left: bool,
        right: bool,
    ) -> Gradients:
        for_a = for_b = None
        if needed[0]:
            for_a = times(B, G, right, True) if left else times(G, B, False, not right)
        if needed[1]:
            for_b = times(G, A, True, left) if right else times(A, G, not left, False)
        return for_a, for_b


class EntrywiseProduct(Operator):
    schema = "multiply(Tensor A, Tensor B) -> Tensor"
    own_axes, uses_results = (1, 1), False

    def results(self, A: Tensor, B: Tensor) -> Tensor:
        return A.new_empty((*batch_of(A, B, own_axes=1), 4))

    def compute(self, backend: Backend, C: Tensor, A: Tensor, B: Tensor) -> None:
        if C.numel():
            tensors = (quaternions(t, backend).components for t in (C, A, B))
            backend.map_into("hamilton", *aligned(*tensors))

    def tangent(self, _: Any, tangents: Tensors, A: Tensor, B: Tensor) -> Tensor:
        return hamilton(tangents[0], B) + hamilton(A, tangents[1])

    def gradients(
        self, _: Any, G: Tensor, needed: Sequence[bool], A: Tensor, B: Tensor
    ) -> Gradients:
        return (
            hamilton(G, conjugate(B)) if needed[0] else None,
            hamilton(conjugate(A), G) if needed[1] else None,
        )


times, hamilton = Product().call, EntrywiseProduct().call


class LazyAdjoint:
    """A tensor with the operators of a QArray. An adjoint is formed only if no product takes it."""

    def __init__(self, stored: Tensor, is_adjoint: bool = False) -> None:
        self._stored, self._is_adjoint = stored, is_adjoint

    @property
    def tensor(self) -> Tensor:
        return conjugate(self._stored.transpose(-2, -3)) if self._is_adjoint else self._stored

    @property
    def H(self) -> "LazyAdjoint":
        return LazyAdjoint(self._stored, not self._is_adjoint)

    @property
    def shape(self) -> tuple[int, ...]:
        *batch, m, n, _ = self._stored.shape
        return (*batch, n, m) if self._is_adjoint else (*batch, m, n)

    def __matmul__(self, other: "LazyAdjoint") -> "LazyAdjoint":
        return LazyAdjoint(times(self._stored, other._stored, self._is_adjoint, other._is_adjoint))

    def __add__(self, other: "LazyAdjoint") -> "LazyAdjoint":
        return LazyAdjoint(self.tensor + other.tensor)

    def __sub__(self, other: "LazyAdjoint") -> "LazyAdjoint":
        return LazyAdjoint(self.tensor - other.tensor)

    def __mul__(self, factors: Tensor) -> "LazyAdjoint":
        return LazyAdjoint(self.tensor * factors[..., None])
