"""The keywords that many of NumPy's functions share, carried out once for all of ours."""

import inspect
from typing import Any

import numpy as np

from .._backend import DeviceArray, move, native_array
from .._core.array import QArray
from .._core.dispatch import delivered
from .._core.dtypes import float_dtype, real_like
from .._core.functions.logic import where
from .._core.operands import operands
from .._core.types import NumpyFunction, QArrayLike

# Ours find their own layout and route. `eigh` reads both triangles, and raises unless they agree.
HINTS = frozenset(("UPLO", "hermitian", "optimize", "order", "subok"))
_NO_VALUE = inspect.signature(np.sum).parameters["keepdims"].default


def mask_for(A: QArray, mask: Any) -> DeviceArray:
    if isinstance(mask, QArray):
        raise TypeError("a mask must be boolean, not a QArray; compare it, as in A != 0")
    return move(native_array(mask), A._backend).astype(bool, copy=False)


def real_for(A: QArray, values: QArrayLike, name: str) -> DeviceArray:
    if isinstance(values, QArray):
        raise TypeError(f"{name} must be real, not a QArray")
    return real_like(A.components, values, name)


def _positional_names(original: NumpyFunction | None) -> tuple[list[str], int]:
    """The names of NumPy's parameters, and how many of them we pass on by position."""
    try:
        parameters = list(inspect.signature(original).parameters.values()) if original else []
    except ValueError:  # before NumPy 2.4, a compiled function does not tell
        return [], 0
    if any(p.kind == p.VAR_POSITIONAL for p in parameters):
        return [], 0
    positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    leading = sum(p.default is p.empty or p.kind == p.POSITIONAL_ONLY for p in positional)
    return [p.name for p in positional], leading


def _typed(compute: NumpyFunction, args: Any, dtype: Any) -> Any:
    if dtype is None:
        return compute(*args)
    if np.dtype(dtype).kind == "b":  # as a comparison has it
        result = compute(*args)
        if result.dtype.kind == "b":
            return result
    wanted = float_dtype(dtype)
    args = (a.astype(wanted, copy=False) if isinstance(a, QArray) else a for a in args)
    return compute(*args).astype(wanted, copy=False)


def as_function(name: str, original: NumpyFunction | None, ours: NumpyFunction) -> NumpyFunction:
    """`ours`, called as NumPy's is. It gets the optional arguments by their names."""
    (names, leading), own = _positional_names(original), inspect.signature(ours).parameters
    hints = HINTS - own.keys()

    def call(*args: Any, **options: Any) -> Any:
        if names and len(args) > leading:
            options |= zip(names[leading:], args[leading:], strict=False)
            args = args[:leading]
        if not options:
            return ours(*args)
        args += tuple(options.pop(key) for key in names[len(args) : leading] if key in options)
        options = {k: v for k, v in options.items() if v is not _NO_VALUE and k not in hints}
        out, casting = options.pop("out", None), options.get("casting", "same_kind")
        if "casting" not in own:
            options.pop("casting", None)
        dtype = None if "dtype" in own else options.pop("dtype", None)
        result = _typed(lambda *given: ours(*given, **options), args, dtype)
        return delivered(result, out[0] if isinstance(out, tuple) else out, name, casting)

    return call


def as_ufunc(name: str, ours: NumpyFunction) -> NumpyFunction:
    """A function of single entries, with the `out`, `where` and `dtype` of a ufunc."""

    def call(*inputs: Any, **options: Any) -> Any:
        if not options:
            return ours(*inputs)
        if "signature" in options:
            raise TypeError(f"{name} takes no signature= for quaternions; pass dtype=")
        (out,), dtype = options.get("out", (None,)), options.get("dtype")
        if (mask := options.get("where", True)) is True:
            result = _typed(ours, inputs, dtype)
        else:
            result = _masked(ours, inputs, mask, dtype, out)
        return delivered(result, out, name, options.get("casting", "same_kind"))

    return call


def _masked(ours: NumpyFunction, inputs: Any, mask: Any, dtype: Any, out: QArray) -> Any:
    """Entries that are passed over become 1/2, at which no function raises or warns."""
    like = operands(*inputs)[0]
    xp, mask = like._backend.xp, mask_for(like, mask)

    def harmless(value: QArrayLike) -> Any:
        if isinstance(value, QArray | list | tuple):
            return where(mask, operands(value, like, fours_fit=False)[0], 0.5)
        return value if np.isscalar(value) and value else xp.where(mask, like._operand(value), 0.5)

    result = _typed(ours, map(harmless, inputs), dtype)
    if isinstance(result, QArray):
        return where(mask, result, out if isinstance(out, QArray) else 0)
    if isinstance(out, QArray):
        return where(mask, result, out)
    return xp.where(mask, result, xp.zeros_like(result) if out is None else out)
