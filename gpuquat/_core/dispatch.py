"""How NumPy's functions and ufuncs reach ours."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from .in_place import writes_into


def _call_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    if (
        ufunc is np.multiply
        and type(inputs[0]) is np.float64
        and method == "__call__"
        and not options
    ):
        return self.__rmul__(inputs[0])  # as in mu * x, which a loop over samples wants quick
    name = f"numpy.{ufunc.__name__}" + f".{method}" * (method != "__call__")
    (out,) = options.pop("out", (None,))[:1]
    function = self._implementation(ufunc if method == "__call__" else (ufunc, method), name)
    if method != "__call__":
        result = function(*inputs, **{"axis": 0, **options})
    elif options:
        raise TypeError(f"{name} takes no {min(options)}= for quaternions")
    elif isinstance(out, NumpyDispatch) and writes_into(out, ufunc, *inputs):
        return out
    else:
        result = function(*inputs)
    if out is None:
        return result
    if isinstance(out, NumpyDispatch):
        return out._receive(result)
    if isinstance(result, NumpyDispatch):
        raise TypeError(f"the result of {name} is a QArray, which a real array cannot receive")
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TypeError(f"cannot cast the result of {name} from {result.dtype} to {out.dtype}")
    out[...] = result
    return out


class _OnTheClassOnly:
    """NumPy looks for `__array_ufunc__` on the class. CuPy and masked arrays look on the instance,
    and leave an operator to it only if they find None.
    """

    def __get__(self, instance: object, owner: type) -> Callable[..., Any] | None:
        return _call_ufunc if instance is None else None


class NumpyDispatch:
    """The modules that implement a function enter it in the table, with `operands.spelt`."""

    __slots__ = ()
    __array_ufunc__ = _OnTheClassOnly()
    _numpy_functions: ClassVar[dict[Any, Callable[..., Any]]] = {}

    def _implementation(self, key: Any, name: str) -> Callable[..., Any]:
        if key not in self._numpy_functions:
            raise TypeError(
                f"{name} does not know quaternions; "
                "use gpuquat's counterpart, or .to_numpy() for the real components"
            )
        return self._numpy_functions[key]

    def _receive(self, result: Any) -> Any:
        raise NotImplementedError

    def __array_function__(
        self, function: Callable[..., Any], types: object, args: Any, kwargs: Any
    ) -> Any:
        name = f"{function.__module__}.{function.__name__}"
        return self._implementation(function, name)(*args, **kwargs)

    # NumPy's arrays have these as methods too.

    def ravel(self, order: str = "C") -> Any:
        return self._numpy_functions[np.ravel](self, order)

    def squeeze(self, axis: Any = None) -> Any:
        return self._numpy_functions[np.squeeze](self, axis)

    def swapaxes(self, axis1: int, axis2: int) -> Any:
        return self._numpy_functions[np.swapaxes](self, axis1, axis2)

    def dot(self, other: Any) -> Any:
        return self._numpy_functions[np.dot](self, other)

    def cumsum(self, axis: int | None = None) -> Any:
        return self._numpy_functions[np.cumsum](self, axis)

    def cumprod(self, axis: int | None = None) -> Any:
        return self._numpy_functions[np.cumprod](self, axis)

    def prod(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        return self._numpy_functions[np.prod](self, axis, keepdims=keepdims)
