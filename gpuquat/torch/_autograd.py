"""Attach an operator's derivatives to PyTorch's autograd.

`torch.library.register_autograd` has no forward mode, and Dynamo refuses an `autograd.Function`
that has one. So the derivatives are registered at the dispatcher's Autograd key, as a function of
one level, which is how `torch.func` itself does it. They then hold under every transform.

That takes private names of PyTorch. Where a release lacks one, the public API gives reverse mode.
"""

import pkgutil
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NoReturn, TypeAlias, cast

import torch
from torch import Tensor
from torch.autograd import forward_ad

Tensors: TypeAlias = Sequence[Tensor]
Gradients: TypeAlias = tuple[Tensor | None, ...]

_PRIVATE_NAMES = (
    "torch._C:_AutoDispatchBelowAutograd",
    "torch._C:_after_autograd_keyset",
    "torch._C:_any_requires_grad",
    "torch._C:_are_functorch_transforms_active",
    "torch._functorch.utils:enable_single_level_autograd_function",
    "torch.autograd.forward_ad:_current_level",
    "torch.autograd.forward_ad:_set_fwd_grad_enabled",
    "torch.autograd.function:_SingleLevelFunction",
)


class Differentiable:
    """The derivatives of an operator. Each method ends with the operator's arguments.

    Only the first result has a derivative.
    """

    own_axes: ClassVar[tuple[int, ...]]  # of each tensor, after those that broadcast
    uses_results: ClassVar[bool] = True  # if not, they may be overwritten before the backward pass

    def tangent(self, results: Tensors, tangents: Tensors, /, *args: Any, **_: Any) -> Tensor:
        raise NotImplementedError

    def gradients(
        self, results: Tensors, G: Tensor, needed: Sequence[bool], /, *args: Any, **_: Any
    ) -> Gradients:
        """For each tensor that is `needed`; the axes along which it was broadcast are left in."""
        raise NotImplementedError


def _exists(name: str) -> bool:
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def register_derivatives(kind: Differentiable, operator: Any, library: Any) -> Callable[..., Any]:
    """Returns what to call in the operator's place."""
    if missing := [name for name in _PRIVATE_NAMES if not _exists(name)]:
        return _by_public_api(kind, operator, library, missing[0])
    library.impl(operator, _autograd_kernel(kind, operator), "Autograd", with_keyset=True)
    return cast("Callable[..., Any]", operator)


def _save(kind: Differentiable, ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    count, results = len(kind.own_axes), output if isinstance(output, tuple) else (output,)
    kept = inputs[:count] + (results if kind.uses_results else ())
    ctx.save_for_backward(*kept)
    ctx.save_for_forward(*kept)
    ctx.mark_non_differentiable(*results[1:])
    ctx.options, ctx.others = inputs[count:], len(results) - 1


def _gradients(kind: Differentiable, context: Any, G: Tensor, needed: Sequence[bool]) -> Gradients:
    """One for each of the operator's arguments."""
    count, saved = len(kind.own_axes), context.saved_tensors
    found = kind.gradients(saved[count:], G, needed, *saved[:count], *context.options)
    summed = (
        g if g is None else g.sum_to_size(t.shape) for g, t in zip(found, saved, strict=False)
    )
    return *summed, *[None] * len(context.options)


def _subclass(base: type, kind: Differentiable, *methods: Callable[..., Any]) -> Any:
    """Named after the operator, which then shows in a tensor's `grad_fn`."""
    return type(type(kind).__name__, (base,), {f.__name__: staticmethod(f) for f in methods})


def _autograd_kernel(kind: Differentiable, operator: Any) -> Callable[..., Any]:
    from torch._functorch.utils import enable_single_level_autograd_function

    count = len(kind.own_axes)

    def below(keys: Any, *args: Any) -> Any:
        with torch._C._AutoDispatchBelowAutograd():
            return operator.redispatch(keys & torch._C._after_autograd_keyset, *args)

    def forward(context: Any, keys: Any, *args: Any) -> Any:
        if torch._C._are_functorch_transforms_active():  # outer ones must see the call too
            with torch.enable_grad(), forward_ad._set_fwd_grad_enabled(True):
                results = below(keys, *args)
        else:
            results = below(keys, *args)
        _save(kind, context, args, results)
        return results

    def backward(context: Any, G: Tensor, *_: object) -> Gradients:
        return None, *_gradients(kind, context, G, context.needs_input_grad[1:])

    def jvp(context: Any, _: object, *tangents: Any) -> Any:
        with forward_ad._set_fwd_grad_enabled(True):  # or an outer `jvp` would see constants
            saved = [forward_ad.unpack_dual(tensor).primal for tensor in context.saved_tensors]
            found = kind.tangent(saved[count:], tangents[:count], *saved[:count], *context.options)
        return (found, *[None] * context.others) if context.others else found

    function = _subclass(torch.autograd.function._SingleLevelFunction, kind, forward, backward, jvp)

    def kernel(keys: Any, *args: Any) -> Any:
        is_recording = torch.is_grad_enabled() and torch._C._any_requires_grad(*args)
        if not (is_recording or forward_ad._current_level >= 0):
            return below(keys, *args)
        with enable_single_level_autograd_function():
            return function.apply(keys, *args)

    return kernel


def _by_public_api(
    kind: Differentiable, operator: Any, library: Any, missing: str
) -> Callable[..., Any]:
    def forward(*args: Any) -> Any:
        return operator(*args)

    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _save(kind, ctx, inputs, output)

    def backward(context: Any, G: Tensor, *_: object) -> Gradients:
        return _gradients(kind, context, G, context.needs_input_grad)

    def jvp(*_: object) -> NoReturn:
        raise NotImplementedError(
            f"forward mode needs {missing}, which PyTorch {torch.__version__} lacks; "
            "use reverse mode, or another release"
        )

    # Compiled and exported programs hold the operator. Called bare, it would drop a tangent
    # without a word, and `torch.func` would refuse it. So eager calls go through a function.
    torch.library.register_autograd(operator, backward, setup_context=setup_context, lib=library)
    function = _subclass(torch.autograd.Function, kind, forward, setup_context, backward, jvp)
    function.generate_vmap_rule = True

    def call(*args: Any) -> Any:
        return operator(*args) if torch.compiler.is_compiling() else function.apply(*args)

    return call
