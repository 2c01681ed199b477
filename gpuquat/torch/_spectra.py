"""The operators for singular values and eigenvalues. They have first derivatives only.

With `vectors`, an operator also returns the vectors that its derivative needs. Without, they are
empty, and a derivative finds them itself.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor

from .. import linalg
from .._backend import Backend
from .._core.array import QArray
from ..linalg import _derivatives
from ._algebra import LazyAdjoint, batch_of
from ._autograd import Gradients, Tensors
from ._memory import quaternions, shared, store
from ._operator import Operator


class FirstOrderOnly(Operator):
    """A zero that depends on `A` as its vectors do, so that a second derivative raises."""

    schema = "first_order_only(Tensor A) -> Tensor"
    own_axes, uses_results = (3,), False

    def results(self, A: Tensor) -> Tensor:
        return A.new_empty((*A.shape[:-3], 1, 1, 1))

    def compute(self, backend: Backend, zeros: Tensor, A: Tensor) -> None:
        zeros.zero_()

    def tangent(self, *_: Any) -> NoReturn:
        raise NotImplementedError("svdvals, eigvalsh and svt have no second derivative")

    gradients = tangent


def _empty_factors(A: Tensor, batch: Sequence[int], vectors: bool) -> tuple[Tensor, ...]:
    m, n = A.shape[-3:-1]
    count = torch.sym_min(m, n)
    kept = count if vectors else 0
    return tuple(A.new_empty((*batch, *own)) for own in ([count], [m, kept, 4], [kept, n, 4]))


class SingularValues(Operator):
    schema = "svd(Tensor A, bool vectors) -> (Tensor, Tensor, Tensor)"
    own_axes = (3,)

    def results(self, A: Tensor, vectors: bool) -> tuple[Tensor, ...]:
        return _empty_factors(A, A.shape[:-3], vectors)

    def factored(self, A: QArray, vectors: bool) -> tuple[Any, ...]:
        if not vectors:
            return (linalg.svdvals(A),)
        U, S, Vh = linalg.svd(A, full_matrices=False)
        return S, U, Vh

    def compute(self, backend: Backend, results: Any, A: Tensor, vectors: bool) -> None:
        for pair in zip(results, self.factored(quaternions(A, backend), vectors), strict=False):
            store(*pair)

    def _vectors(self, results: Any, A: Tensor, vectors: bool) -> tuple[LazyAdjoint, LazyAdjoint]:
        _, U, Vh = results if vectors else self.call(A.detach(), True)
        return LazyAdjoint(U + _first_order_only(A)), LazyAdjoint(Vh)

    def tangent(self, results: Tensors, tangents: Tensors, A: Tensor, vectors: bool) -> Tensor:
        U, Vh = self._vectors(results, A, vectors)
        return (U.tensor * (LazyAdjoint(tangents[0]) @ Vh.H).tensor).sum((-3, -1))

    def gradients(self, results: Tensors, G: Tensor, _: Any, A: Tensor, vectors: bool) -> Gradients:
        U, Vh = self._vectors(results, A, vectors)
        return ((U * G[..., None, :] @ Vh).tensor,)


class Eigenvalues(SingularValues):
    schema = "eigh(Tensor A, bool vectors) -> (Tensor, Tensor, Tensor)"

    def factored(self, A: QArray, vectors: bool) -> tuple[Any, ...]:
        if not vectors:
            return (linalg.eigvalsh(A),)
        w, V = linalg.eigh(A)
        return w, V, V.H


class Shrinkage(Operator):
    """`tau` has a last axis for the values. The SVD follows the result."""

    schema = "svt(Tensor A, Tensor tau) -> (Tensor, Tensor, Tensor, Tensor)"
    own_axes = 3, 1

    def results(self, A: Tensor, tau: Tensor) -> tuple[Tensor, ...]:
        factors = _empty_factors(A, batch := batch_of(A, tau[..., None, None]), True)
        if tau.shape[-1] not in (1, factors[0].shape[-1]):
            shapes = f"{tuple(tau.shape)}, but the singular values have {tuple(factors[0].shape)}"
            raise ValueError(f"tau has shape {shapes}")
        return A.new_empty((*batch, *A.shape[-3:])), *factors

    def compute(self, backend: Backend, results: Any, A: Tensor, tau: Tensor) -> None:
        if not ((limits := shared(tau)) >= 0).all():
            raise ValueError("tau must not be negative or NaN")
        U, S, Vh = linalg.svd(quaternions(A, backend), full_matrices=False)
        found: Any = U * backend.xp.maximum(S - limits, 0)[..., None, :] @ Vh, S, U, Vh
        for pair in zip(results, found, strict=True):
            store(*pair)

    def _parts(
        self, results: Any, A: Tensor, tau: Tensor
    ) -> tuple[LazyAdjoint, LazyAdjoint, Tensor, Any]:
        """The vectors, the slope at each value, and the quotients, which stay finite at ties."""
        _, S, U, Vh = results
        is_kept = (tau < S) | (tau == 0)
        slopes, taken = is_kept.to(S.dtype), torch.where(is_kept, tau, S)

        def quotient(sign: int) -> Tensor:
            above, below = (t[..., :, None] + sign * t[..., None, :] for t in (taken, S))
            lost = torch.where(below == 0, 1 - slopes[..., None], above / (below + (below == 0)))
            return 1 - lost

        by_value = torch.where(S == 0, slopes, 1 - taken / (S + (S == 0)))
        quotients = quotient(-1), quotient(1), by_value[..., None, :]
        return LazyAdjoint(U + _first_order_only(A)), LazyAdjoint(Vh), slopes, quotients

    def tangent(self, results: Tensors, tangents: Tensors, A: Tensor, tau: Tensor) -> Tensor:
        U, Vh, slopes, quotients = self._parts(results, A, tau)
        along_a = _derivatives.of_spectral_function(U, Vh, LazyAdjoint(tangents[0]), *quotients)
        return (along_a - U * (slopes * tangents[1])[..., None, :] @ Vh).tensor

    def gradients(
        self, results: Tensors, G: Tensor, needed: Sequence[bool], A: Tensor, tau: Tensor
    ) -> Gradients:
        U, Vh, slopes, quotients = self._parts(results, A, tau)
        return (
            _derivatives.of_spectral_function(U, Vh, LazyAdjoint(G), *quotients).tensor
            if needed[0]
            else None,
            -slopes * (U.tensor * (LazyAdjoint(G) @ Vh.H).tensor).sum((-3, -1))
            if needed[1]
            else None,
        )


_first_order_only = FirstOrderOnly().call
singular_values, eigenvalues, shrunk = SingularValues().call, Eigenvalues().call, Shrinkage().call
