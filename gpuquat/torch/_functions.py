"""The public functions: they check their arguments, and call the operators."""

from typing import Any

import torch
from torch import Tensor

from ..linalg import Iteration, Method
from ._algebra import LazyAdjoint, hamilton, times
from ._inverses import METHOD_FIELDS, inverted, solved
from ._spectra import eigenvalues, shrunk, singular_values

_SHAPES = "(..., 4)", "(..., n, 4)", "(..., m, n, 4)"


def _widened(tensor: Any, name: str) -> Tensor:
    """Under autocast, half precision becomes float32, as for PyTorch's own solvers."""
    kind = getattr(tensor, "dtype", None) if isinstance(tensor, Tensor) else type(tensor).__name__
    if kind in (torch.float16, torch.bfloat16) and torch.is_autocast_enabled(tensor.device.type):
        return tensor.float()
    if kind not in (torch.float32, torch.float64):
        raise TypeError(f"{name} must be a tensor of float32 or float64, not {kind}")
    return tensor


def _checked(tensor: Any, name: str, least_axes: int, like: Tensor | None = None) -> Tensor:
    tensor = _widened(tensor, name)
    if tensor.ndim <= least_axes or tensor.shape[-1] != 4:
        raise ValueError(f"{name} must have shape {_SHAPES[least_axes]}, not {tuple(tensor.shape)}")
    if not (tensor.is_cpu or tensor.is_cuda or tensor.is_meta):
        raise ValueError(f"{name} must be on the CPU or a CUDA device, not on {tensor.device}")
    if like is not None and (tensor.dtype != like.dtype or tensor.device != like.device):
        raise ValueError(f"A and {name} must have one dtype and one device")
    return tensor


def adjoint(A: Tensor) -> Tensor:
    """The conjugate transpose of each matrix.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> gpuquat.torch.adjoint(torch.ones(3, 5, 4))[4, 2]
    tensor([ 1., -1., -1., -1.])
    """
    return LazyAdjoint(_checked(A, "A", 2)).H.tensor


def multiply(A: Tensor, B: Tensor) -> Tensor:
    """The Hamilton product of each pair of entries. They broadcast.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> _, i, j, _ = torch.eye(4)
    >>> gpuquat.torch.multiply(i, j)
    tensor([0., 0., 0., 1.])
    """
    A = _checked(A, "A", 0)
    return hamilton(A, _checked(B, "B", 0, A))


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
    A = _checked(A, "A", 1)
    B = _checked(B, "B", 1, A)
    left, right = (A[None] if A.ndim == 2 else A), (B[:, None] if B.ndim == 2 else B)
    if left.shape[-2] != right.shape[-3]:
        raise ValueError(f"cannot multiply shapes {tuple(A.shape)} and {tuple(B.shape)}")
    if right.ndim == 3 and left.ndim > 3:  # a layer's weights: their gradient is then one product
        result = times(left.flatten(0, -3), right, False, False).unflatten(0, left.shape[:-2])
    else:
        result = times(left, right, False, False)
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
    A = _checked(A, "A", 2)
    B = _checked(B, "B", 1, A)
    return solved(A, B[:, None], False).squeeze(-2) if B.ndim == 2 else solved(A, B, False)


def pinv(A: Tensor, method: str = "auto", *, rtol: float | None = None) -> Tensor:
    """`gpuquat.pinv`. Its derivatives hold until a singular value crosses the cutoff.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> gpuquat.torch.pinv(torch.ones(5, 3, 4)).shape
    torch.Size([3, 5, 4])
    """
    if isinstance(method, Iteration):
        method = '["Iteration", ' + method._text + "]"
    elif isinstance(method, Method):
        name = type(method).__name__
        fields = [f'"{name}"', *[f"{getattr(method, field)}" for field in METHOD_FIELDS[name]]]
        method = f"[{', '.join(fields)}]"
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or an object such as QSAI(), not {method!r}")
    return inverted(_checked(A, "A", 2), method, rtol)


def svdvals(A: Tensor) -> Tensor:
    """The singular values, descending, as a real tensor. They have first derivatives only.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> gpuquat.torch.svdvals(torch.ones(1, 1, 4))
    tensor([2.])
    """
    A = _checked(A, "A", 2)
    return singular_values(A, A.requires_grad and torch.is_grad_enabled())[0]


def eigvalsh(A: Tensor) -> Tensor:
    """The eigenvalues of a Hermitian matrix, ascending. They have first derivatives only.

    Any other matrix raises, so learn `W` and pass ``W + adjoint(W)``.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch as qt
    >>> W = torch.ones(1, 1, 4)
    >>> qt.eigvalsh(W + qt.adjoint(W))
    tensor([2.])
    """
    A = _checked(A, "A", 2)
    return eigenvalues(A, A.requires_grad and torch.is_grad_enabled())[0]


def svt(A: Tensor, tau: Tensor | float) -> Tensor:
    """Shrink the singular values by `tau`, as `gpuquat.linalg.svt` does.

    `tau` is a number, or a real tensor that broadcasts against the descending values and may be
    learnt. There are first derivatives only. They stay finite where values repeat or vanish.

    Examples
    --------
    >>> import torch
    >>> import gpuquat.torch
    >>> tau = torch.tensor(1.0, requires_grad=True)
    >>> gpuquat.torch.svt(torch.ones(1, 1, 4), tau).sum().backward()
    >>> tau.grad
    tensor(-2.)
    """
    A = _checked(A, "A", 2)
    if callable(tau):
        raise TypeError("tau must be a number or a tensor; compute it from svdvals(A)")
    limits = (
        tau.to(A) if isinstance(tau, Tensor) else torch.tensor(tau, dtype=A.dtype, device=A.device)
    )
    return shrunk(A, limits if limits.ndim else limits[None])[0]
