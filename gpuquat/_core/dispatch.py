"""How NumPy's functions and ufuncs reach ours, and the methods that stand for them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cache, wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from .._backend import Backend, FloatDType, ScipySparse, Tensor
from .hooks import Hook
from .in_place import writes_into
from .types import Axes, NumpyFunction

_Join = TypeVar("_Join", bound=Callable[..., Any])


@Hook
def look_up_numpy(function: NumpyFunction, method: str) -> NumpyFunction:
    """Our version of a NumPy function, or of a ufunc's method. Raises `TypeError` for none."""
    raise NotImplementedError


@cache
def counterpart(function: NumpyFunction, method: str = "__call__") -> NumpyFunction:
    return look_up_numpy(function, method)


def delivered(result: Any, out: Any, name: str, casting: Any = "same_kind") -> Any:
    """The result, in `out` if there is one."""
    if out is None:
        return result
    if isinstance(result, NumpyDispatch) and not isinstance(out, NumpyDispatch):
        raise TypeError(f"the result of {name} is a QArray, which a real array cannot receive")
    if not np.can_cast(dtype := getattr(result, "dtype", type(result)), out.dtype, casting):
        raise TypeError(f"cannot cast the result of {name} from {dtype} to {out.dtype}")
    if out.shape != (shape := getattr(result, "shape", ())) and not _stretches(shape, out, name):
        raise ValueError(f"out has shape {out.shape}, but the result has {shape}")
    out[...] = result
    return out


def _stretches(shape: tuple[int, ...], out: Any, name: str) -> bool:
    """A ufunc of single entries broadcasts its operands against `out`."""
    ufunc = getattr(np, name.removeprefix("numpy."), None)
    is_entrywise = isinstance(ufunc, np.ufunc) and not ufunc.signature
    pairs = zip(shape[::-1], out.shape[::-1], strict=False)
    return is_entrywise and len(shape) <= out.ndim and all(n in (1, room) for n, room in pairs)


def _call_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    if method == "__call__":
        if not options and ufunc is np.multiply and type(inputs[0]) is np.float64:
            return self.__rmul__(inputs[0])  # as in mu * x, which a loop over samples wants quick
        out = options.get("out", (None,))[0]
        if (
            len(options) == 1
            and isinstance(out, NumpyDispatch)
            and writes_into(out, ufunc, *inputs)
        ):
            return out
    with self._backend.activate():
        return counterpart(ufunc, method)(*inputs, **options)


class _OnTheClassOnly:
    """NumPy looks for `__array_ufunc__` on the class. CuPy and masked arrays look on the instance,
    and leave an operator to it only if they find None.
    """

    def __get__(self, instance: object, owner: type) -> NumpyFunction | None:
        return _call_ufunc if instance is None else None


def _method(name: str) -> NumpyFunction:
    def method(self: Any, /, *args: object, **kwargs: object) -> Any:
        return getattr(np, name)(self, *args, **kwargs)

    method.__name__, method.__qualname__ = name, f"QArray.{name}"
    method.__doc__ = f"`numpy.{name}` of this array."
    return method


class NumpyDispatch:
    __slots__ = ()
    __array_ufunc__ = _OnTheClassOnly()
    _backend: Backend
    _components: Tensor

    def __array_function__(
        self, function: NumpyFunction, types: object, args: Any, kwargs: Any
    ) -> Any:
        with self._backend.activate():
            return counterpart(function)(*args, **kwargs)

    # NumPy's arrays have these as methods too. Those that need an order say what to do instead.
    all, any, nonzero = _method("all"), _method("any"), _method("nonzero")
    prod, cumprod, cumsum = _method("prod"), _method("cumprod"), _method("cumsum")
    round, std, var = _method("round"), _method("std"), _method("var")
    ravel, squeeze, swapaxes = _method("ravel"), _method("squeeze"), _method("swapaxes")
    put, repeat, take = _method("put"), _method("repeat"), _method("take")
    max, min, clip = _method("max"), _method("min"), _method("clip")
    argmax, argmin = _method("argmax"), _method("argmin")
    argsort, sort = _method("argsort"), _method("sort")

    def dot(self, other: object, out: object = None) -> Any:
        return counterpart(np.dot)(self, other, out=out)


def _sum(
    a: Any,
    axis: Axes = None,
    dtype: DTypeLike | None = None,
    out: object = None,
    keepdims: bool = False,
) -> Any:
    if out is not None:
        raise TypeError(f"numpy.sum of a {type(a).__name__} takes no out=")
    return (a if dtype is None else a.astype(dtype)).sum(axis, keepdims=keepdims)


def _flip(m: Any, axis: Axes = None) -> Any:
    axes = range(m.ndim) if axis is None else normalize_axis_tuple(axis, m.ndim)
    return m[tuple(slice(None, None, -1 if a in axes else 1) for a in range(m.ndim))]


def _array_equal(a1: Any, a2: Any) -> bool:
    return np.shape(a1) == np.shape(a2) and not (a1 != a2).sum()


def _of_placeholders(function: NumpyFunction) -> NumpyFunction:
    """For a function that looks at shapes and dtypes only."""

    def placeholder(x: Any) -> Any:
        is_ours = isinstance(x, FewNumpyFunctions)
        return np.broadcast_to(np.empty((), x.dtype), x.shape) if is_ours else x

    return lambda *args, **kwargs: function(
        *map(placeholder, args), **{name: placeholder(value) for name, value in kwargs.items()}
    )


_FACTS = """can_cast common_type diag_indices_from ndim result_type shape size tril_indices_from
    triu_indices_from"""
_FEW_FUNCTIONS: dict[NumpyFunction, NumpyFunction] = {
    **{getattr(np, name): _of_placeholders(getattr(np, name)) for name in _FACTS.split()},
    np.array_equal: _array_equal,
    np.flip: _flip,
    np.iscomplexobj: lambda x: True,  # as for a QArray
    np.isrealobj: lambda x: False,
    np.sum: _sum,
}


class FewNumpyFunctions:
    """For sparse and dual arrays, which NumPy would otherwise take for one opaque object."""

    __slots__ = ()
    __array_ufunc__ = None
    _REMEDY: ClassVar[str]

    def __array_function__(
        self, function: NumpyFunction, types: Iterable[type], args: Any, kwargs: Any
    ) -> Any:
        if function in _FEW_FUNCTIONS:
            return _FEW_FUNCTIONS[function](*args, **kwargs)
        if any(issubclass(kind, NumpyDispatch) for kind in types):
            return NotImplemented  # the QArray's turn: np.linalg.solve(S, b) works
        name = type(self).__name__
        raise TypeError(f"NumPy's {function.__name__} takes no {name}; {self._REMEDY}")


class SparseBase(FewNumpyFunctions, ABC):
    """The base class of `SparseQMatrix`, by which the layers below that recognise one."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def dtype(self) -> FloatDType: ...

    @abstractmethod
    def __abs__(self) -> ScipySparse: ...

    @abstractmethod
    def sum(self, axis: Axes = None, *, keepdims: bool = False) -> NumpyDispatch: ...

    @abstractmethod
    def _to_complex(self) -> ScipySparse: ...

    @abstractmethod
    def _to_real(self) -> ScipySparse: ...


class OperatorBase:
    """The base class of `LinearOperator`, by which the layers below that recognise one."""


class DualBase(FewNumpyFunctions):
    """The base class of `DualQArray`, by which the layers below that recognise one."""

    __slots__ = ()

    @staticmethod
    def _joined(arrays: Iterable[Any], join: Callable[[list[Any]], Any]) -> Any:
        """Apply `join` to the primal parts, and to the dual ones."""
        raise NotImplementedError


def joining_duals(join: _Join) -> _Join:
    """Let a function whose first argument lists QArrays take dual arrays too."""

    @wraps(join)
    def wrapper(arrays: Iterable[Any], *args: Any, **kwargs: Any) -> Any:
        listed = list(arrays) if isinstance(arrays, Iterator | DualBase) else arrays
        for array in listed if isinstance(listed, list | tuple) else ():
            if isinstance(array, DualBase):
                return array._joined(listed, lambda parts: join(parts, *args, **kwargs))
        return join(listed, *args, **kwargs)

    return cast(_Join, wrapper)
