"""The array of dual quaternions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Backend, RealArray, on_operand_device
from .._core.array import QArray
from .._core.creation import from_components
from .._core.dispatch import DualBase
from .._core.dtypes import is_array_like, is_scipys
from .._core.functions.constants import zeros_like
from .._core.functions.rearranging import broadcast_to
from .._core.in_place import can_be_written
from .._core.operands import as_operand, is_plain_real, matched
from .._core.types import Key, QArrayLike


def _is_real(x: object) -> bool:
    return isinstance(x, DualReal | int | float) or (is_array_like(x) and is_plain_real(x))


def _on_dual_numbers(name: str) -> Callable[..., Any]:
    """An operator of `DualQArray` for `DualReal`, which would otherwise inherit the tuple's."""

    def method(self: DualReal, *others: object) -> Any:
        result = getattr(as_dual(self, "the values"), name)(*others)
        if isinstance(result, DualQArray) and all(map(_is_real, others)):
            return DualReal(result.primal.w, result.dual.w)
        return result

    return method


class DualReal(NamedTuple):
    """The values that `eigh` and `svd` return. In arithmetic they are dual numbers.

    Examples
    --------
    >>> w, _ = gq.dual.eigh(gq.dual.DualQArray(gq.eye(1), 3 * gq.eye(1)))
    >>> w * w
    DualReal(primal=array([1.]), dual=array([6.]))
    """

    primal: RealArray
    dual: RealArray


def _as_pair(self: DualReal, function: Any, types: object, args: Any, kwargs: Any) -> Any:
    """NumPy would read the pair as two rows, which is right only for comparing two of them."""
    if function not in (np.allclose, np.array_equal):
        raise TypeError(f"NumPy's {function.__name__} takes no DualReal; take its .primal or .dual")
    return function(*[tuple(x) if isinstance(x, DualReal) else x for x in args], **kwargs)


# A named tuple can have no base class to bring these.
_OPERATORS = "add radd sub rsub mul rmul truediv rtruediv neg pos eq ne"
for _name in _OPERATORS.split():
    setattr(DualReal, f"__{_name}__", _on_dual_numbers(f"__{_name}__"))
DualReal.__array_ufunc__, DualReal.__array_function__ = None, _as_pair  # type: ignore[attr-defined]


def _filling(part: QArray, shape: tuple[int, ...]) -> QArray:
    return part if part.shape == shape else broadcast_to(part, shape).copy()


class DualQArray(DualBase):
    """An array of dual quaternions ``primal + ε·dual``, with ``ε² = 0``.

    The operators are those of `QArray`. An operand that is not dual has no dual part.

    Parameters
    ----------
    primal, dual : QArray or array_like
        They are copied only if they broadcast or share memory. By default `dual` is zero.

    Examples
    --------
    >>> d = gq.dual.DualQArray(gq.quaternion(0, 1), gq.quaternion(0, y=1))
    >>> d * d
    DualQArray(primal=QArray(-1+0i+0j+0k),
               dual=QArray(0+0i+0j+0k))
    """

    __slots__ = ("_dual", "_primal")
    _REMEDY = "use its methods, the functions of gpuquat.dual, or take its .primal and .dual"

    def __init__(self, primal: QArrayLike, dual: QArrayLike | None = None) -> None:
        first = as_operand(primal, "primal")
        first, second = matched(
            first, zeros_like(first) if dual is None else as_operand(dual, "dual")
        )
        shape = first.shape
        if second.shape != shape:
            shape = np.broadcast_shapes(shape, second.shape)
        self._primal, self._dual = _filling(first, shape), _filling(second, shape)
        if first._backend.overlaps(self._primal.components, self._dual.components):
            self._dual = self._dual.copy()  # or writing one part would change the other

    @property
    def primal(self) -> QArray:
        return self._primal

    @property
    def dual(self) -> QArray:
        return self._dual

    @property
    def shape(self) -> tuple[int, ...]:
        return self._primal.shape

    @property
    def ndim(self) -> int:
        return self._primal.ndim

    @property
    def size(self) -> int:
        return self._primal.size

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self._primal.dtype

    @property
    def device(self) -> str:
        return self._primal.device

    @property
    def _backend(self) -> Backend:
        return self._primal._backend

    def _each(self, linear: Callable[[QArray], QArray]) -> DualQArray:
        return DualQArray(linear(self._primal), linear(self._dual))

    @property
    def T(self) -> DualQArray:
        """The transpose of each matrix."""
        return self._each(lambda part: part.T)

    @property
    def H(self) -> DualQArray:
        """`T` of `conj`."""
        return self._each(lambda part: part.H)

    def conj(self) -> DualQArray:
        """With both parts conjugated. For a pose of length 1, that is its inverse."""
        return self._each(QArray.conj)

    conjugate = conj

    def dual_conj(self) -> DualQArray:
        """``primal − ε·dual``. The third conjugate in use is ``d.conj().dual_conj()``."""
        return DualQArray(self._primal.copy(), -self._dual)

    def inverse(self) -> DualQArray:
        """The inverse of each entry. A primal part of zero raises `ZeroDivisionError`."""
        inverse = self._primal.inverse()
        return DualQArray(inverse, -(inverse * self._dual * inverse))

    def to(self, device: str) -> DualQArray:
        return self._each(lambda part: part.to(device))

    def astype(self, dtype: DTypeLike) -> DualQArray:
        return self._each(lambda part: part.astype(dtype))

    def copy(self) -> DualQArray:
        return self._each(QArray.copy)

    __copy__ = __pos__ = copy

    def reshape(self, *shape: int | Sequence[int]) -> DualQArray:
        return self._each(lambda part: part.reshape(*shape))

    def sum(
        self, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False
    ) -> DualQArray:
        return self._each(lambda part: part.sum(axis, keepdims=keepdims))

    def __neg__(self) -> DualQArray:
        return self._each(operator.neg)

    def __add__(self, other: object) -> DualQArray:
        if (both := _if_dual(other)) is None:
            return DualQArray(self._primal + other, self._dual.copy())
        return DualQArray(self._primal + both._primal, self._dual + both._dual)

    __radd__ = __add__

    def __sub__(self, other: object) -> DualQArray:
        return -(-self).__add__(other)

    def __rsub__(self, other: object) -> DualQArray:
        return (-self).__add__(other)

    def _times(self, other: object, product: Callable[[Any, Any], QArray]) -> DualQArray:
        if (both := _if_dual(other)) is None:
            return self._each(lambda part: product(part, other))
        dual = product(self._primal, both._dual)
        dual += product(self._dual, both._primal)
        return DualQArray(product(self._primal, both._primal), dual)

    def __mul__(self, other: object) -> DualQArray:
        return self._times(other, operator.mul)

    def __rmul__(self, other: object) -> DualQArray:
        return self._times(other, lambda own, left: left * own)

    def __matmul__(self, other: object) -> DualQArray:
        return self._times(other, operator.matmul)

    def __rmatmul__(self, other: object) -> DualQArray:
        return self._times(other, lambda own, left: left @ own)

    def __truediv__(self, other: object) -> DualQArray:
        both = _if_dual(other)
        return self._each(lambda part: part / other) if both is None else self * both.inverse()

    def __rtruediv__(self, other: object) -> DualQArray:
        return self.inverse().__rmul__(other)

    def _become(self, value: DualQArray) -> DualQArray:
        """Write `value` into this array. If these parts cannot hold it, return `value` itself."""
        parts = (self._primal.components, self._dual.components)
        if value.shape != self.shape or not all(map(can_be_written, parts)):
            return value
        self._primal[...], self._dual[...] = value._primal, value._dual
        return self

    def __iadd__(self, other: object) -> DualQArray:
        return self._become(self + other)

    def __isub__(self, other: object) -> DualQArray:
        return self._become(self - other)

    def __imul__(self, other: object) -> DualQArray:
        return self._become(self * other)

    def __itruediv__(self, other: object) -> DualQArray:
        return self._become(self / other)

    def __imatmul__(self, other: object) -> DualQArray:
        return self._become(self @ other)

    @on_operand_device
    def __eq__(self, other: object) -> Any:
        both = _if_dual(other)
        primal, dual = (other, 0) if both is None else (both._primal, both._dual)
        return (self._primal == primal) & (self._dual == dual)

    @on_operand_device
    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __bool__(self) -> bool:
        return bool(self._primal) or bool(self._dual)

    def __len__(self) -> int:
        return len(self._primal)

    def __iter__(self) -> Iterator[DualQArray]:
        return map(DualQArray, self._primal, self._dual)

    def __getitem__(self, key: Key) -> DualQArray:
        return self._each(lambda part: part[key])

    def __setitem__(self, key: Key, value: QArrayLike) -> None:
        both = _if_dual(value)
        # The value's dual part may be a view of our primal one.
        parts = (value, 0) if both is None else (both._primal, both._dual.copy())
        self._primal[key], self._dual[key] = parts

    @staticmethod
    def _joined(arrays: Iterable[Any], join: Callable[[list[Any]], Any]) -> DualQArray:
        both = [as_dual(array, "arrays") for array in arrays]
        return DualQArray(join([d._primal for d in both]), join([d._dual for d in both]))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in (np.concatenate, np.stack, np.hstack, np.vstack) and "out" not in kwargs:
            return self._joined(args[0], lambda parts: function(parts, *args[1:2], **kwargs))
        return super().__array_function__(function, types, args, kwargs)

    def __array__(self, dtype: object = None, copy: object = None) -> NoReturn:
        raise TypeError(f"a DualQArray is no plain array; {self._REMEDY}")

    def __reduce__(self) -> tuple[object, ...]:
        return DualQArray, (self._primal, self._dual)

    def __repr__(self) -> str:
        primal, dual = f"DualQArray(primal={self._primal!r}", f"{'':11}dual={self._dual!r}"
        return (
            ",\n".join([primal.replace("\n", "\n" + " " * 18), dual.replace("\n", "\n" + " " * 16)])
            + ")"
        )


def _if_dual(value: Any) -> DualQArray | None:
    if is_scipys(value, "RigidTransform"):
        return DualQArray(*np.split(value.as_dual_quat(scalar_first=True), 2, axis=-1))
    if isinstance(value, DualReal):
        return DualQArray(*map(from_components, value))
    return value if isinstance(value, DualQArray) else None


def as_dual(value: object, name: str) -> DualQArray:
    both = _if_dual(value)
    return DualQArray(as_operand(value, name)) if both is None else both
