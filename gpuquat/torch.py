"""Quaternion linear algebra on PyTorch tensors ``(..., 4)``, scalar part first, with gradients.

Tensors are shared through DLPack, and work on a GPU stays on the caller's current stream. Results
keep each component contiguous rather than each entry, so `view` may need `contiguous` first.
"""

from collections.abc import Callable
from typing import Any

from . import linalg
from ._backend import H, backend_named, backend_of, native_array
from ._core.array import QArray, wrap
from ._core.stacks import as_stack

try:
    import torch
    from torch import Tensor
except ImportError as error:
    raise ImportError("gpuquat.torch needs PyTorch; install gpuquat's extra [torch]") from error

__all__ = ["matmul", "pinv", "solve", "svdvals"]


def _check(least_axes: int, **tensors: Any) -> None:
    for name, tensor in tensors.items():
        if not isinstance(tensor, Tensor) or tensor.dtype not in (torch.float32, torch.float64):
            kind = getattr(tensor, "dtype", type(tensor).__name__)
            raise TypeError(f"{name} must be a tensor of float32 or float64, not {kind}")
        if tensor.ndim <= least_axes or tensor.shape[-1] != 4:
            shape = "(..., m, n, 4)" if least_axes == 2 else "(..., n, 4)"
            raise ValueError(f"{name} must have shape {shape}, not {tuple(tensor.shape)}")
        if tensor.device.type not in ("cpu", "cuda"):
            raise ValueError(f"{name} must be on the CPU or a CUDA device, not on {tensor.device}")
    if len({(tensor.dtype, tensor.device) for tensor in tensors.values()}) > 1:
        raise ValueError(f"{' and '.join(tensors)} must have one dtype and one device")


def _call(function: Callable[..., Any], *tensors: Tensor) -> Any:
    """`function` of QArrays, on tensors. Its results are QArrays or real arrays."""

    def shared(tensor: Tensor) -> QArray:
        array = native_array(tensor.detach().resolve_neg())
        return wrap(backend_of(array).xp.moveaxis(array, -1, 0))

    def returned(result: Any) -> Tensor:
        if isinstance(result, QArray):
            result = result._backend.xp.moveaxis(result.components, 0, -1)
        return torch.from_dlpack(result)

    device = tensors[0].device
    backend = backend_named("cpu" if device.type == "cpu" else f"cuda:{device.index}")
    stream = 0 if device.type == "cpu" else torch.cuda.current_stream(device).cuda_stream
    with backend.activate(), backend.on_stream(stream):
        results = function(*map(shared, tensors))
        return tuple(map(returned, results)) if isinstance(results, tuple) else returned(results)


def _adjoint(A: Tensor) -> Tensor:
    return A.transpose(-2, -3) * A.new_tensor([1, -1, -1, -1])


class _Product(torch.autograd.Function):  # type: ignore[misc]
    """``op(A)·op(B)``, where `op` is the adjoint if its flag is set. No adjoint is ever formed."""

    @staticmethod
    def forward(context: Any, A: Tensor, B: Tensor, left: bool, right: bool) -> Tensor:
        context.save_for_backward(A, B)
        context.adjoints = left, right
        batch = tuple(torch.broadcast_shapes(A.shape[:-3], B.shape[:-3]))

        def multiply(a: QArray, b: QArray) -> QArray:
            x, y = (as_stack(a._backend, q.components, batch) for q in (a, b))
            result = a._backend.mul(H(x) if left else x, H(y) if right else y)
            return wrap(result.reshape(4, *batch, *result.shape[2:]), a._backend)

        return _call(multiply, A, B)

    @staticmethod
    def backward(context: Any, G: Tensor) -> tuple[Tensor | None, ...]:
        (A, B), (left, right) = context.saved_tensors, context.adjoints
        for_a = for_b = None
        if context.needs_input_grad[0]:
            for_a = _times(B, G, right, True) if left else _times(G, B, False, not right)
            for_a = for_a.sum_to_size(A.shape)
        if context.needs_input_grad[1]:
            for_b = _times(G, A, True, left) if right else _times(A, G, not left, False)
            for_b = for_b.sum_to_size(B.shape)
        return for_a, for_b, None, None


def _times(A: Tensor, B: Tensor, left: bool = False, right: bool = False) -> Tensor:
    return _Product.apply(A, B, left, right)


class _Solution(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, A: Tensor, B: Tensor) -> Tensor:
        X = _call(linalg.solve, A, B)
        context.save_for_backward(A, X)
        context.shape = B.shape
        return X

    @staticmethod
    def backward(context: Any, G: Tensor) -> tuple[Tensor | None, Tensor]:
        A, X = context.saved_tensors
        for_b = _Solution.apply(_adjoint(A), G)
        needs_a = context.needs_input_grad[0]
        for_a = -_times(for_b, X, right=True).sum_to_size(A.shape) if needs_a else None
        return for_a, for_b.sum_to_size(context.shape)


class _Pseudoinverse(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, A: Tensor, method: Any, rtol: float | None) -> Tensor:
        X = _call(lambda a: linalg.pinv(a, method, rtol=rtol), A)
        context.save_for_backward(A, X)
        return X

    @staticmethod
    def backward(context: Any, G: Tensor) -> tuple[Tensor, None, None]:
        """Golub and Pereyra's derivative, which holds where the rank does not change."""
        A, X = context.saved_tensors
        is_wide = A.shape[-3] < A.shape[-2]
        if is_wide:  # so that every square product is formed on the smaller side
            A, X, G = map(_adjoint, (A, X, G))
        GX, XA = _times(G, X, right=True), _times(X, A)
        outside = _adjoint(G) - _times(A, GX, right=True)  # (I − AX)·Gᴴ
        inner = _adjoint(GX) - _times(GX, XA, left=True) - GX  # X·Gᴴ·(I − XA) − G·Xᴴ
        result = _times(X, inner, left=True) + _times(outside, _times(X, X, right=True))
        return _adjoint(result) if is_wide else result, None, None


class _SingularValues(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, A: Tensor) -> Tensor:
        U, S, Vh = _call(lambda a: linalg.svd(a, full_matrices=False), A)
        context.save_for_backward(A, U, Vh)
        return S

    @staticmethod
    def backward(context: Any, G: Tensor) -> Tensor:
        A, U, Vh = context.saved_tensors
        return _NoSecondDerivative.apply(_times(U * G[..., None, :, None], Vh), A)


class _NoSecondDerivative(torch.autograd.Function):  # type: ignore[misc]
    """Ties a gradient to the input that its singular vectors depend on, lest that go unnoticed."""

    @staticmethod
    def forward(context: Any, gradient: Tensor, A: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(context: Any, G: Tensor) -> None:
        raise NotImplementedError("gpuquat.torch.svdvals has no second derivative")


def matmul(A: Tensor, B: Tensor) -> Tensor:
    """The quaternion matrix product. Batches broadcast, and a tensor ``(n, 4)`` is a vector.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> W = torch.ones(3, 5, 4, requires_grad=True)
    >>> gpuquat.torch.matmul(torch.ones(8, 3, 4), W).sum().backward()
    >>> W.grad[0, 0]
    tensor([32.,  0.,  0.,  0.])
    """
    _check(1, A=A, B=B)
    left, right = (A[None] if A.ndim == 2 else A), (B[:, None] if B.ndim == 2 else B)
    if left.shape[-2] != right.shape[-3]:
        raise ValueError(f"cannot multiply shapes {tuple(A.shape)} and {tuple(B.shape)}")
    if right.ndim == 3 and left.ndim > 3:  # a layer's weights: their gradient is then one product
        result = _times(left.flatten(0, -3), right).unflatten(0, left.shape[:-2])
    else:
        result = _times(left, right)
    result = result.squeeze(-3) if A.ndim == 2 else result
    return result.squeeze(-2) if B.ndim == 2 else result


def solve(A: Tensor, B: Tensor) -> Tensor:
    """`X` with ``matmul(A, X) = B``, as `gpuquat.linalg.solve` finds and checks it.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> gpuquat.torch.solve(torch.tensor([[[0.0, 2, 0, 0]]]), torch.tensor([[0.0, 0, 0, 1]]))[0, 2]
    tensor(0.5000)
    """
    _check(2, A=A)
    _check(1, A=A, B=B)
    return _Solution.apply(A, B[:, None]).squeeze(-2) if B.ndim == 2 else _Solution.apply(A, B)


def pinv(A: Tensor, method: Any = "auto", *, rtol: float | None = None) -> Tensor:
    """`gpuquat.pinv`. Its gradient is that among matrices of the same rank.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> gpuquat.torch.pinv(torch.ones(5, 3, 4)).shape
    torch.Size([3, 5, 4])
    """
    _check(2, A=A)
    return _Pseudoinverse.apply(A, method, rtol)


def svdvals(A: Tensor) -> Tensor:
    """The singular values, descending, as a real tensor. They have first derivatives only.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> gpuquat.torch.svdvals(torch.ones(1, 1, 4))
    tensor([2.])
    """
    _check(2, A=A)
    needs_vectors = A.requires_grad and torch.is_grad_enabled()
    return _SingularValues.apply(A) if needs_vectors else _call(linalg.svdvals, A)
