"""Make a PyTorch operator from a class that holds its shapes, its kernel and its derivatives.

`torch.library.register_autograd` has no forward mode, and Dynamo refuses an `autograd.Function`
that has one. So the derivatives are registered at the dispatcher's Autograd key, as a function of
one level, which is how `torch.func` itself does it. They then hold under every transform.
"""

from typing import Any, ClassVar, TypeAlias

import torch
from torch import Tensor
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd.forward_ad import _set_fwd_grad_enabled, unpack_dual

from .._backend import Backend
from ._memory import working_on

Gradients: TypeAlias = tuple[Tensor | None, ...]

_LIBRARY = torch.library.Library("gpuquat", "DEF")


class Operator:
    """Making one registers it, and its `call` goes through PyTorch's dispatcher.

    Each method ends with the operator's arguments. Only the first result has a derivative.
    """

    schema: ClassVar[str]
    own_axes: ClassVar[tuple[int, ...]]  # of each tensor, after those that broadcast
    uses_results: ClassVar[bool] = True  # if not, they may be overwritten before the backward pass

    def __init__(self) -> None:
        # A CUDA graph cannot hold these: most read results back, and all take CuPy's memory.
        tags = torch.Tag.pt2_compliant_tag, torch.Tag.cudagraph_unsafe
        name = _LIBRARY.define(self.schema, tags=tags)
        self.call = call = getattr(torch.ops.gpuquat, name).default
        for key in ("CPU", "CUDA"):
            _LIBRARY.impl(name, self._kernel, key)
        _LIBRARY.impl(name, _differentiated(self, call), "Autograd", with_keyset=True)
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

    def tangent(self, results: Any, tangents: Any, /, *args: Any, **_: Any) -> Tensor:
        raise NotImplementedError

    def gradients(self, results: Any, G: Tensor, needed: Any, /, *args: Any, **_: Any) -> Gradients:
        """For each tensor that is `needed`; the axes along which it was broadcast are left in."""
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


def _differentiated(kind: Operator, operator: Any) -> Any:
    count = len(kind.own_axes)

    def below(keys: Any, *args: Any) -> Any:
        with torch._C._AutoDispatchBelowAutograd():
            return operator.redispatch(keys & torch._C._after_autograd_keyset, *args)

    def forward(context: Any, keys: Any, *args: Any) -> Any:
        if torch._C._are_functorch_transforms_active():  # outer ones must see the call too
            with torch.enable_grad(), _set_fwd_grad_enabled(True):
                results = below(keys, *args)
        else:
            results = below(keys, *args)
        every = results if isinstance(results, tuple) else (results,)
        kept = *args[:count], *every * kind.uses_results
        context.save_for_backward(*kept)
        context.save_for_forward(*kept)
        context.mark_non_differentiable(*every[1:])
        context.options, context.others = args[count:], len(every) - 1
        return results

    def backward(context: Any, G: Tensor, *_: Any) -> tuple[Tensor | None, ...]:
        saved, needed = context.saved_tensors, context.needs_input_grad[1:]
        found = kind.gradients(saved[count:], G, needed, *saved[:count], *context.options)
        summed = (
            g if g is None else g.sum_to_size(t.shape) for g, t in zip(found, saved, strict=False)
        )
        return None, *summed, *[None] * len(context.options)

    def jvp(context: Any, _: Any, *tangents: Any) -> Any:
        with _set_fwd_grad_enabled(True):  # or an outer `jvp` would take these for constants
            saved = [unpack_dual(tensor).primal for tensor in context.saved_tensors]
            found = kind.tangent(saved[count:], tangents[:count], *saved[:count], *context.options)
        return (found, *[None] * context.others) if context.others else found

    methods = {f.__name__: staticmethod(f) for f in (forward, backward, jvp)}
    function: Any = type(
        type(kind).__name__, (torch.autograd.function._SingleLevelFunction,), methods
    )

    def kernel(keys: Any, *args: Any) -> Any:
        is_recording = torch.is_grad_enabled() and torch._C._any_requires_grad(*args)
        if not (is_recording or torch.autograd.forward_ad._current_level >= 0):
            return below(keys, *args)
        with enable_single_level_autograd_function():
            return function.apply(keys, *args)

    return kernel
