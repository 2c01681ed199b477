"""Quaternion linear algebra on PyTorch tensors ``(..., 4)``, scalar part first, with gradients.

The functions stand on custom operators, ``torch.ops.gpuquat``. Import this module before you load
an exported program that has them. The layers for neural networks are in `gpuquat.torch.nn`.
"""

from .._pickles import publish as _publish

try:
    import torch as _torch  # noqa: F401
except ImportError as error:
    raise ImportError("gpuquat.torch needs PyTorch; install gpuquat's extra [torch]") from error

from . import nn
from ._functions import adjoint, eigvalsh, matmul, multiply, pinv, solve, svdvals, svt

__all__ = ["adjoint", "eigvalsh", "matmul", "multiply", "nn", "pinv", "solve", "svdvals", "svt"]

_publish(__name__)
