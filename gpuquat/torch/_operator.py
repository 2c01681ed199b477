"""Make a PyTorch operator from a class that holds its shapes, its kernel and its derivatives."""

from typing import Any, ClassVar

import torch

from .._backend import Backend
from ._autograd import Differentiable, register_derivatives
from ._memory import working_on

_LIBRARY = torch.library.Library("gpuquat", "DEF")


class Operator(Differentiable):
    """Making one registers it, and its `call` goes through PyTorch's dispatcher.

    Each method ends with the operator's arguments.
    """

    schema: ClassVar[str]

    def __init__(self) -> None:
        # A CUDA graph cannot hold these: most read results back, and all take CuPy's memory.
        tags = torch.Tag.pt2_compliant_tag, torch.Tag.cudagraph_unsafe
        name = _LIBRARY.define(self.schema, tags=tags)
        call = getattr(torch.ops.gpuquat, name).default
        for key in ("CPU", "CUDA"):
            _LIBRARY.impl(name, self._kernel, key)
        self.call = register_derivatives(self, call, _LIBRARY)
        torch.library.register_fake(call, self.results, lib=_LIBRARY)
        torch.library.register_vmap(call, _mapped(self.own_axes, call), lib=_LIBRARY)

    def _kernel(self, *args: Any) -> Any:
        results = self.results(*args)
        with working_on(args[0].device) as backend:
            self.compute(backend, results, *args)
        return results

    def results(self, *args: Any, **_: Any) -> Any:
        """Empty tensors, contiguous. This is all that a compiler runs."""
        raise NotImplementedError

    def compute(self, backend: Backend, results: Any, /, *args: Any, **_: Any) -> None:
        raise NotImplementedError


def _mapped(own_axes: tuple[int, ...], operator: Any) -> Any:
    """The axis of `vmap` becomes the first of those that broadcast."""

    def rule(info: Any, axes: Any, *args: Any) -> tuple[Any, Any]:
        given = zip(args, axes, own_axes, strict=False)
        moved = [(t[None] if a is None else t.movedim(a, 0), own) for t, a, own in given]
        most = max(t.ndim - own for t, own in moved)
        padded = [t[(slice(None), *[None] * (most + own - t.ndim))] for t, own in moved]
        results = operator(*padded, *args[len(moved) :])
        return results, (0,) * len(results) if isinstance(results, tuple) else 0

    return rule
