"""The operators for linear systems and the pseudoinverse, with derivatives of every order."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from .. import linalg
from .._backend import Backend, RealArray
from .._core.array import QArray, wrap
from .._core.batch import scaled_batch
from .._core.checks import check_choice
from .._core.functions.logic import where
from .._core.scaling import rescaled
from .._core.stacks import as_stack
from ..linalg import _derivatives
from ..linalg._pinv.projectors import are_oblique, condition
from ._algebra import LazyAdjoint, batch_of, times
from ._autograd import Gradients, Tensors
from ._memory import quaternions, store
from ._operator import Operator

_MOST_DOUBLINGS = 64
# An operator takes no objects, so a method travels as a JSON list of its class and these fields.
METHOD_FIELDS = {
    "Hyperpower": ("order",),
    "NewtonSchulz": ("damping",),
    "QHPI19": (),
    "QRAPID": ("depth",),
    "QSAI": (),
}


class Solution(Operator):
    """For a derivative, `lenient` lets what overflows in `B` or `X` pass into its own column."""

    schema = "solve(Tensor A, Tensor B, bool lenient) -> Tensor"
    own_axes = 3, 3

    def results(self, A: Tensor, B: Tensor, _: bool) -> Tensor:
        if not A.shape[-3] == A.shape[-2] == B.shape[-3]:
            shapes = f"{tuple(A.shape)} and {tuple(B.shape)}"
            raise ValueError(f"A must be square, and B have as many rows; not {shapes}")
        return B.new_empty((*batch_of(A, B), *B.shape[-3:]))

    def compute(self, backend: Backend, X: Tensor, A: Tensor, B: Tensor, lenient: bool) -> None:
        a, b = quaternions(A, backend), quaternions(B, backend)
        if lenient and b.size:
            maxima = backend.max_abs(b.components, (0, b.ndim - 1))[0]
            is_plain = backend.xp.isfinite(maxima) & (maxima > 0)
            store(X, linalg.solve(a, where(is_plain, b / maxima, 0)) * maxima)
        else:
            store(X, linalg.solve(a, b))

    def tangent(self, results: Tensors, tangents: Tensors, A: Tensor, *_: Any) -> Tensor:
        def solve(B: LazyAdjoint) -> LazyAdjoint:
            return LazyAdjoint(solved(A, B.tensor, True))

        return _derivatives.of_solution(solve, *map(LazyAdjoint, (*results, *tangents))).tensor

    def gradients(
        self, results: Tensors, G: Tensor, needed: Sequence[bool], A: Tensor, *_: Any
    ) -> Gradients:
        for_b = solved(LazyAdjoint(A).H.tensor, G, True)
        return -times(for_b, results[0], False, True) if needed[0] else None, for_b


class Pseudoinverse(Operator):
    schema = "pinv(Tensor A, str method, float? rtol) -> Tensor"
    own_axes = (3,)

    def results(self, A: Tensor, *_: Any) -> Tensor:
        *batch, m, n = A.shape[:-1]
        return A.new_empty((*batch, n, m, 4))

    def compute(
        self, backend: Backend, X: Tensor, A: Tensor, method: Any, rtol: float | None
    ) -> None:
        if method.startswith("["):
            name, *fields = json.loads(method)
            if name == "Iteration":
                method = linalg.Iteration.__new__(linalg.Iteration)
                method.__setstate__(json.dumps(fields[0]))
            else:
                check_choice(name, "the class of method", METHOD_FIELDS)
                method = getattr(linalg, name)(*fields)
        store(X, linalg.pinv(quaternions(A, backend), method, rtol=rtol))

    def tangent(
        self, results: Tensors, tangents: Tensors, A: Tensor, _: str, rtol: float | None
    ) -> Tensor:
        return _change_of_pinv(A, results[0], LazyAdjoint(tangents[0]), rtol).tensor

    def gradients(
        self,
        results: Tensors,
        G: Tensor,
        needed: Sequence[bool],
        A: Tensor,
        _: str,
        rtol: float | None,
    ) -> Gradients:
        return (_change_of_pinv(A, results[0], LazyAdjoint(G).H, rtol).H.tensor,)


def _change_of_pinv(A: Tensor, X: Tensor, E: LazyAdjoint, rtol: float | None) -> LazyAdjoint:
    """The default cutoff drops only rounding errors, which need no term of their own."""

    def stein(P: LazyAdjoint, Q: LazyAdjoint, C: LazyAdjoint) -> LazyAdjoint:
        return LazyAdjoint(_stein(P.tensor, Q.tensor, C.tensor))

    X = _stable_pinv(A, X, rtol)
    cut = None if rtol is None else (LazyAdjoint(_cut_off(A, X)), stein)
    return _derivatives.of_pinv(LazyAdjoint(A), LazyAdjoint(X), E, cut)


class StablePinv(Operator):
    """``X = pinv(A)`` again, but from the SVD if its projectors would spoil a derivative."""

    schema = "upright(Tensor A, Tensor X, float? rtol) -> Tensor"
    own_axes, uses_results = (3, 3), False

    def results(self, A: Tensor, X: Tensor, _: Any) -> Tensor:
        return X.new_empty((*batch_of(A, X), *X.shape[-3:]))

    def compute(
        self, backend: Backend, Y: Tensor, A: Tensor, X: Tensor, rtol: float | None
    ) -> None:
        if not Y.numel():
            return
        whole = quaternions(A.expand(*Y.shape[:-3], -1, -1, -1), backend)
        given, found = scaled_batch(whole), quaternions(X.expand(Y.shape), backend)
        stack = as_stack(backend, found.components, given.batch_shape)
        a, x = wrap(given.stack), wrap(rescaled(backend, stack, -given.exponents))
        if are_oblique(a, x, condition(a, x, backend.to_host(_ranks(a, x)))):
            found = linalg.pinv(whole, "qsvd", rtol=rtol)
        store(Y, found)

    def tangent(self, _: Any, tangents: Tensors, *args: Any) -> Tensor:
        return tangents[1].clone()

    def gradients(self, _: Any, G: Tensor, *args: Any) -> Gradients:
        return None, G


def _ranks(A: QArray, X: QArray) -> RealArray:
    traces: RealArray = (A * X.T).w.sum(axis=(-2, -1))
    return traces


def _chain(A: LazyAdjoint, B: LazyAdjoint, C: LazyAdjoint) -> LazyAdjoint:
    return A @ (B @ C) if A.shape[-2] >= A.shape[-1] else (A @ B) @ C


class CutOff(Operator):
    """``A − A·X·A``, from the SVD: the products would bury it in their rounding errors."""

    schema = "cut_off(Tensor A, Tensor X) -> Tensor"
    own_axes, uses_results = (3, 3), False

    def results(self, A: Tensor, X: Tensor) -> Tensor:
        return A.new_zeros((*batch_of(A, X), *A.shape[-3:]))

    def compute(self, backend: Backend, N: Tensor, A: Tensor, X: Tensor) -> None:
        a, count = quaternions(A.expand(N.shape), backend), min(A.shape[-3:-1])
        ranks = _ranks(a, quaternions(X, backend))
        if (ranks < count - 0.5).any():
            is_cut = backend.xp.arange(count) > ranks[..., None] - 0.5
            store(N, linalg.svt(a, lambda S: S * is_cut))

    def tangent(self, _: Any, tangents: Tensors, *tensors: Tensor) -> Tensor:
        A, X, E, F = map(LazyAdjoint, (*tensors, *tangents))
        return (E - _chain(E, X, A) - _chain(A, F, A) - _chain(A, X, E)).tensor

    def gradients(
        self, _: Any, gradient: Tensor, needed: Sequence[bool], *tensors: Tensor
    ) -> Gradients:
        A, X, G = map(LazyAdjoint, (*tensors, gradient))
        return (G - _chain(G, A.H, X.H) - _chain(X.H, A.H, G)).tensor, -_chain(A.H, G, A.H).tensor


class Stein(Operator):
    """``W = C + P·W·Q``, for Hermitian `P` and `Q` whose norms multiply to less than 1."""

    schema = "stein(Tensor P, Tensor Q, Tensor C) -> Tensor"
    own_axes = 3, 3, 3

    def results(self, P: Tensor, Q: Tensor, C: Tensor) -> Tensor:
        return C.new_empty((*batch_of(P, Q, C), *C.shape[-3:]))

    def compute(self, backend: Backend, result: Tensor, *tensors: Tensor) -> None:
        P, Q, W = (quaternions(t, backend) for t in tensors)
        for _ in range(_MOST_DOUBLINGS):  # Smith's: each doubles the terms of the sum
            of_p, of_q = (linalg.norm(M, "fro", (-2, -1), True) for M in (P, Q))
            if not (of_p * of_q > np.finfo(W.dtype).eps).any():
                break
            of_q = backend.xp.where(of_q > 0, of_q, 1)
            P, Q = P * of_q, Q / of_q
            P, Q, W = P @ P, Q @ Q, W + P @ W @ Q
        store(result, W)

    def tangent(self, results: Tensors, tangents: Tensors, *tensors: Tensor) -> Tensor:
        P, Q, W, dP, dQ, dC = map(LazyAdjoint, (*tensors[:2], *results, *tangents))
        return _stein(P.tensor, Q.tensor, (dC + dP @ W @ Q + P @ W @ dQ).tensor)

    def gradients(
        self, results: Tensors, G: Tensor, needed: Sequence[bool], *tensors: Tensor
    ) -> Gradients:
        P, Q, W = map(LazyAdjoint, (*tensors[:2], *results))
        Y = LazyAdjoint(_stein(P.H.tensor, Q.H.tensor, G))
        return (Y @ (W @ Q).H).tensor, ((P @ W).H @ Y).tensor, Y.tensor


solved, inverted = Solution().call, Pseudoinverse().call
_stable_pinv, _cut_off, _stein = StablePinv().call, CutOff().call, Stein().call
