"""QArray: an array of quaternions, held as four stacked real arrays."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import ArrayLike, DTypeLike

from .._backend import (
    Backend,
    HostArray,
    RealArray,
    Tensor,
    arrays_to_host,
    backend_named,
    backend_of,
    common_backend,
    move,
    on_operand_device,
    to_host,
)
from .._backend.host import add_fast_paths
from . import operators, text
from .dispatch import NumpyDispatch, counterpart
from .dtypes import SCALAR_LAST, float_dtype, is_array_like, quaternion_components, real_array
from .fours import warn_of_four_numbers
from .in_place import writes_into
from .types import Axes, Key, QArrayLike

_Kernel: TypeAlias = Literal["add", "subtract", "hamilton", "quotient", "matmul"]


class _Part(property):
    """Some components of a QArray, which can be assigned to."""

    def __init__(self, index: int | slice, doc: str) -> None:
        def view(array: QArray) -> RealArray:
            part = array._components[index, ...]
            return part if isinstance(index, int) else array._backend.xp.moveaxis(part, 0, -1)

        def assign(array: QArray, value: object) -> None:
            if isinstance(value, QArray):
                raise TypeError("a component is real, and cannot receive a QArray")
            backend = array._backend
            with backend.activate():
                source = move(real_array(value, "a component"), backend)
                view(array)[...] = backend.apart_from(source, array._components)

        super().__init__(view, assign)
        self.__doc__ = doc

    if TYPE_CHECKING:

        def __get__(self, array: QArray, owner: object = None, /) -> RealArray: ...  # type: ignore[override]


class QArray(NumpyDispatch):
    """An array of quaternions ``w + xi + yj + zk`` on the CPU or on a GPU.

    Build one with `asarray` or `from_components`. ``*`` is the elementwise Hamilton product,
    ``p / q`` is ``p * q.inverse()`` and ``@`` is the matrix product. In arithmetic, a real scalar
    or array stands for quaternions with no imaginary part.

    Parameters
    ----------
    components : array_like
        A real tensor ``(4, *shape)``, scalar part first. It is not copied.

    Examples
    --------
    >>> i, j = gq.asarray([0, 1, 0, 0]), gq.asarray([0, 0, 1, 0])
    >>> i * j, j * i
    (QArray(0+0i+0j+1k), QArray(0+0i+0j-1k))
    """

    __slots__ = ("_backend", "_components")

    __pandas_priority__ = 5000  # above a frame's, which then leaves its operators to us

    _backend: Backend
    _components: Tensor

    def __init__(self, components: ArrayLike) -> None:
        tensor = real_array(components, "components")
        if tensor.shape[:1] != (4,):
            raise ValueError(f"components must have shape (4, ...), not {tensor.shape}")
        self._components, self._backend = tensor, backend_of(tensor)

    @property
    def components(self) -> Tensor:
        """The real tensor ``(4, *shape)``, a NumPy or CuPy array; not a copy."""
        return self._components

    @property
    def shape(self) -> tuple[int, ...]:
        return self._components.shape[1:]

    @property
    def ndim(self) -> int:
        return self._components.ndim - 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The dtype of a component: float32 or float64."""
        dtype: np.dtype[np.floating] = self._components.dtype
        return dtype

    @property
    def itemsize(self) -> int:
        """The bytes of one quaternion."""
        return 4 * self._components.itemsize

    @property
    def nbytes(self) -> int:
        return self._components.nbytes

    @property
    def device(self) -> str:
        """``"cpu"``, ``"cuda"`` for the first GPU, or ``"cuda:N"`` for another."""
        return self._backend.device

    w = _Part(0, "A view of the scalar parts.")
    x = _Part(1, "A view of the parts along i.")
    y = _Part(2, "A view of the parts along j.")
    z = _Part(3, "A view of the parts along k.")
    real = _Part(0, "The same as `w`.")
    imag = _Part(slice(1, 4), "A view of x, y and z, along a last axis of length 3.")

    @property
    def mT(self) -> QArray:
        """`T`, for an array that has at least two axes."""
        normalize_axis_index(-2, self.ndim, "mT needs a matrix")
        return self.T

    @property
    def T(self) -> QArray:
        """A view with the last two axes swapped, so that each matrix of a batch is transposed."""
        return wrap(self._components.swapaxes(-1, -2)) if self.ndim >= 2 else self

    @property
    def H(self) -> QArray:
        """The conjugate transpose of each matrix."""
        with self._backend.activate():
            return wrap(self._backend.adjoint(self._components)) if self.ndim >= 2 else self.conj()

    def to(self, device: str) -> QArray:
        """This array on ``"cpu"``, ``"cuda"``, ``"cuda:N"`` or ``"auto"``; copied if need be."""
        target = backend_named(device)
        return self if target is self._backend else wrap(move(self._components, target))

    def to_numpy(self, axis: int = -1, scalar_first: bool = True) -> HostArray:
        """A new NumPy array with the four components along `axis`."""
        host = to_host(self._components)
        return np.moveaxis(host if scalar_first else host[SCALAR_LAST], 0, axis).copy()

    def to_quaternion(self) -> Any:
        """A new array of the numpy-quaternion package, which must be installed."""
        import quaternion

        return quaternion.as_quat_array(self.to_numpy().astype(float, copy=False))

    def tolist(self) -> Any:
        """Nested lists of single quaternions on the CPU. ``to_numpy().tolist()`` gives numbers."""
        on_host = self.to("cpu")
        return [entry.tolist() for entry in on_host] if self.ndim else on_host.copy()

    def item(self, *index: Any) -> QArray:
        """One entry on the CPU: the only one, that at a flat position, or that at an index."""
        key = index[0] if len(index) == 1 and isinstance(index[0], tuple) else index
        np.broadcast_to(False, self.shape).item(*key)  # NumPy's errors, for our shape
        if len(key) < 2:
            key = np.unravel_index(key[0] % self.size if key else 0, self.shape)
        return self[key].to("cpu")

    @on_operand_device
    def astype(self, dtype: DTypeLike, *, copy: bool = True) -> QArray:
        """With float32 or float64 components; a copy, unless `copy` is False and it has those."""
        return wrap(self._components.astype(float_dtype(dtype), copy=copy))

    def copy(self, order: str = "C") -> QArray:
        """A copy, in which each component is contiguous by rows, or with ``"F"`` by columns."""
        return self.transpose()._copy().transpose() if order == "F" else self._copy()

    def flatten(self, order: str = "C") -> QArray:
        flat: QArray = self.ravel(order).copy()
        return flat

    def fill(self, value: QArrayLike) -> None:
        self[...] = value

    @on_operand_device
    def _copy(self) -> QArray:
        return wrap(self._components.copy())

    @on_operand_device
    def reshape(self, *shape: int | Sequence[int], order: str = "C") -> QArray:
        sizes = [int(size) for size in np.ravel(np.array(shape, dtype=object))]
        if operators.is_by_columns(self._components, order):
            return self.transpose().reshape(sizes[::-1]).transpose()
        return wrap(
            self._components.reshape(4, *np.broadcast_to(0, self.shape).reshape(sizes).shape)
        )

    def transpose(self, axes: int | Sequence[int] | None = None, *more: int) -> QArray:
        """A view with the axes permuted, by default reversed."""
        given: Any = (axes, *more) if more else axes
        order = range(self.ndim)[::-1] if given is None else normalize_axis_tuple(given, self.ndim)
        return wrap(self._components.transpose(0, *(axis + 1 for axis in order)))

    def conj(self) -> QArray:
        return self._conjugate()

    def _conjugate(self) -> QArray:
        with self._backend.activate():
            return wrap(self._backend.conjugate(self._components), self._backend)

    conjugate = conj

    def inverse(self) -> QArray:
        """The elementwise inverse. Zero has none, and raises `ZeroDivisionError`."""
        return self._inverse()

    def _inverse(self) -> QArray:
        with self._backend.activate():
            return wrap(self._backend.inverse(self._components), self._backend)

    def sum(
        self, axis: Axes = None, *more: object, keepdims: bool = False, **options: object
    ) -> QArray:
        if more or options:
            return cast(
                QArray, counterpart(np.sum)(self, axis, *more, keepdims=keepdims, **options)
            )
        return self._total() if axis is None and not keepdims else self._sum(axis, keepdims)

    def _total(self) -> QArray:
        return self._sum(None, False)

    @on_operand_device
    def _sum(self, axis: Axes, keepdims: bool) -> QArray:
        chosen = range(self.ndim) if axis is None else normalize_axis_tuple(axis, self.ndim)
        axes = tuple(a + 1 for a in chosen)
        total = self._backend.sum(self._components, axes)
        return wrap(total if keepdims else total.squeeze(axes))

    @on_operand_device
    def mean(
        self, axis: Axes = None, *more: object, keepdims: bool = False, **options: object
    ) -> QArray:
        if more or options:
            return cast(
                QArray, counterpart(np.mean)(self, axis, *more, keepdims=keepdims, **options)
            )
        total = self.sum(axis, keepdims=keepdims)
        return total / (self.size // total.size) if total.size else total

    def diagonal(self, offset: int = 0) -> QArray:
        """The diagonal of each matrix."""
        normalize_axis_index(-2, self.ndim, "the diagonal needs a matrix")
        return wrap(self._components.diagonal(offset, self.ndim - 1, self.ndim)).copy()

    def trace(self, offset: int = 0) -> QArray:
        """The quaternion-valued trace of each matrix."""
        return self.diagonal(offset).sum(-1)

    def __abs__(self) -> RealArray:
        with self._backend.activate():
            return self._backend.modulus(self._components)

    @on_operand_device
    def __neg__(self) -> QArray:
        return wrap(-self._components)

    def __pos__(self) -> QArray:
        return self.copy()

    def _operand(self, other: object) -> QArray | RealArray | None:
        """A QArray or a real array on our device; None if `other` is not for us to handle."""
        if isinstance(other, int | float):  # a Python scalar keeps our precision, as in NumPy
            return self._backend.xp.asarray(other, dtype=self.dtype)
        tensor: Tensor | None
        if isinstance(other, QArray):
            tensor = other._components
        elif is_array_like(other):
            tensor = quaternion_components(other)
            if tensor is None:
                real = real_array(other, "the other operand")
                if isinstance(other, np.generic | list | tuple):  # These have no device.
                    return move(real, self._backend)
                common_backend(self._components, real)
                return real
        else:
            return None
        common_backend(self._components, tensor)
        return wrap(tensor)

    def _quaternion_operand(self, other: object) -> QArray | None:
        operand = self._operand(other)
        if operand is None or isinstance(operand, QArray):
            return operand
        tensor = self._backend.xp.zeros((4, *operand.shape), dtype=operand.dtype)
        tensor[0] = operand
        return wrap(tensor)

    def _combine(self, other: Any, kernel: _Kernel, swap: bool = False) -> Any:
        backend, a = self._backend, self._components
        with backend.activate():
            if not (isinstance(other, QArray) and other._backend is backend):
                if kernel != "matmul":
                    warn_of_four_numbers(other, self.shape)
                elif not isinstance(other := self._operand(other), QArray | None):
                    product = operators.matmul_real(backend, a, other, is_on_left=swap)
                    if product is not None:
                        return wrap(product, backend)
                other = self._quaternion_operand(other)
                if other is None:
                    return NotImplemented
            b = other._components
            if a.dtype != b.dtype:
                a, b = a.astype(float, copy=False), b.astype(float, copy=False)
            if swap:
                a, b = b, a
            if kernel == "matmul":
                return wrap(operators.matmul(backend, a, b), backend)
            if a.shape != b.shape:
                a, b = operators.aligned(a, b)
            return wrap(getattr(backend, kernel)(a, b), backend)

    def __add__(self, other: object) -> QArray:
        result: QArray = self._combine(other, "add")
        return result

    __radd__ = __add__

    def __sub__(self, other: object) -> QArray:
        result: QArray = self._combine(other, "subtract")
        return result

    def __rsub__(self, other: object) -> QArray:
        result: QArray = self._combine(other, "subtract", swap=True)
        return result

    def _scale(
        self,
        other: Any,
        by_quaternion: _Kernel,
        by_real: Callable[[Tensor, RealArray], Tensor],
        swap: bool = False,
    ) -> Any:
        if not isinstance(other, QArray):
            with self._backend.activate():
                warn_of_four_numbers(other, self.shape)
                other = self._operand(other)
                if other is None:
                    return NotImplemented
                if not isinstance(other, QArray):
                    return wrap(by_real(*operators.aligned(self._components, other[None])))
        return self._combine(other, by_quaternion, swap)

    def __mul__(self, other: object) -> QArray:
        result: QArray = self._scale(other, "hamilton", operator.mul)
        return result

    def __rmul__(self, other: object) -> QArray:
        result: QArray = self._scale(other, "hamilton", operator.mul, swap=True)
        return result

    def __truediv__(self, other: object) -> QArray:
        result: QArray = self._scale(other, "quotient", operator.truediv)
        return result

    def __rtruediv__(self, other: object) -> QArray:
        return self.inverse().__rmul__(other)

    def __pow__(self, exponent: object) -> QArray:
        result: QArray = counterpart(np.power)(self, exponent)
        return result

    def __rpow__(self, base: object) -> QArray:
        result: QArray = counterpart(np.power)(base, self)
        return result

    def __ipow__(self, exponent: object) -> QArray:
        return self._become(self**exponent)

    def __matmul__(self, other: object) -> QArray:
        result: QArray = self._combine(other, "matmul")
        return result

    def __rmatmul__(self, other: object) -> QArray:
        result: QArray = self._combine(other, "matmul", swap=True)
        return result

    def __imatmul__(self, other: object) -> QArray:
        product = self @ other
        is_writable = getattr(self._components.flags, "writeable", True)
        fits = (product.shape, product.dtype) == (self.shape, self.dtype)
        return self._become(product) if fits and is_writable else product

    def _become(self, value: QArray) -> QArray:
        self[...] = value
        return self

    def __iadd__(self, other: object) -> QArray:
        return self if writes_into(self, np.add, self, other) else self._become(self + other)

    def __isub__(self, other: object) -> QArray:
        return self if writes_into(self, np.subtract, self, other) else self._become(self - other)

    def __imul__(self, other: object) -> QArray:
        return self if writes_into(self, np.multiply, self, other) else self._become(self * other)

    def __itruediv__(self, other: object) -> QArray:
        return self if writes_into(self, np.divide, self, other) else self._become(self / other)

    @on_operand_device
    def __eq__(self, other: object) -> Any:
        warn_of_four_numbers(other, self.shape)
        operand = self._quaternion_operand(other)
        if operand is None:
            return NotImplemented
        a, b = operators.aligned(self._components, operand._components)
        return (a == b).all(axis=0)

    @on_operand_device
    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal

    @on_operand_device
    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of a QArray is ambiguous unless it has one entry")
        return bool(self._components.any())

    def __float__(self) -> float:
        return self._number(1, "real").real

    def __complex__(self) -> complex:
        return self._number(2, "complex")

    def _number(self, count: int, kind: str) -> complex:
        """The only entry, if all but its first `count` components are zero."""
        if self.size != 1:
            raise TypeError(f"an array of shape {self.shape} is not one {kind} number")
        parts = to_host(self._components).ravel()
        if parts[count:].any():
            raise TypeError(f"{self.item()} is not a {kind} number; take its .w, or abs() of it")
        return complex(parts[0], parts[1])

    def __round__(self, ndigits: int | None = None) -> QArray:
        rounded: QArray = self.round(ndigits or 0)
        return rounded

    def __contains__(self, value: object) -> bool:
        with self._backend.activate():
            return bool(np.any(self == value))

    def __len__(self) -> int:
        if len(shape := self._components.shape) == 1:
            raise TypeError("a single quaternion has no length")
        return int(shape[1])

    def __iter__(self) -> Iterator[QArray]:
        return map(self._entry, range(len(self)))

    def _entry(self, index: int) -> QArray:
        return self[index]

    def _entry_view(self, key: Any) -> tuple[Tensor, tuple[Any, ...], tuple[int, ...]]:
        """The tensor with its components last, out of the way of indices; the key; its shape."""
        if type(key) is int and (shape := self.shape) and -shape[0] <= key < shape[0]:
            axes = (*range(1, len(shape) + 1), 0)
            return self._components.transpose(axes), (key, slice(None)), shape[1:]
        key = key if isinstance(key, tuple) else (key,)
        if self._backend.is_gpu:
            key = arrays_to_host(key)
        # NumPy's own errors, in terms of our shape. CuPy would wrap an index that is out of range.
        shape = np.broadcast_to(False, self.shape)[key].shape
        return self._backend.xp.moveaxis(self._components, 0, -1), (*key, slice(None)), shape

    def __getitem__(self, key: Key) -> QArray:
        if type(key) is slice and self._components.ndim > 1:
            return wrap(self._components[:, key], self._backend)
        return self._indexed(key)

    @on_operand_device
    def _indexed(self, key: Any) -> QArray:
        entries, key, _ = self._entry_view(key)
        chosen = (found := entries[key]).transpose(-1, *range(found.ndim - 1))
        is_one_entry = chosen.ndim == 1 and not any(part is Ellipsis for part in key)
        return wrap(chosen.copy() if is_one_entry else chosen, self._backend)

    @on_operand_device
    def __setitem__(self, key: Any, value: QArrayLike) -> None:
        operand = self._quaternion_operand(value)
        if operand is None:
            raise TypeError(
                f"cannot assign a {type(value).__name__}; expected a QArray or real numbers"
            )
        entries, key, shape = self._entry_view(key)
        operators.check_assignment(operand.shape, shape, is_real=not isinstance(value, QArray))
        warn_of_four_numbers(value)
        source = self._backend.apart_from(operand._components, self._components)
        source = source.transpose(*range(1, source.ndim), 0)
        # A GPU's threads would race for a place that is named twice, and mix two values.
        if self._backend.is_gpu and (last := operators.last_writes(self.shape, key[:-1])):
            xp = self._backend.xp
            source = xp.broadcast_to(source.reshape(source.shape[-1 - len(shape) :]), (*shape, 4))
            source, key = source.reshape(-1, 4)[xp.asarray(last.positions)], last.key
        entries[key] = source

    def __array__(self, dtype: object = None, copy: object = None) -> NoReturn:
        raise TypeError(
            "a QArray is not a NumPy array; use .to_numpy() or .components for its real numbers, "
            "gpuquat.asarray to build an array, or gpuquat.testing to compare two"
        )

    def __copy__(self) -> QArray:
        return self.copy()

    def __reduce__(self) -> tuple[object, ...]:
        if not self._backend.is_gpu:
            return QArray, (self._components,)
        # CuPy would bring it back on whichever device is current then.
        return QArray.to, (self.to("cpu"), self.device)

    def __repr__(self) -> str:
        notes = "" if self.dtype == np.float64 else f", dtype={self.dtype}"
        notes += f", device={self.device!r}" if self._backend.is_gpu else ""
        if not self.size or self.size > np.get_printoptions()["threshold"]:
            notes = f", shape={self.shape}{notes}"
        return f"QArray({text.plain(self._components, 'QArray(')}{notes})"

    def __str__(self) -> str:
        return text.plain(self._components, "")

    def __format__(self, spec: str) -> str:
        return text.plain(self._components, "", spec)

    def _repr_html_(self) -> str | None:
        caption = f"{' × '.join(map(str, self.shape))} quaternions, {self.dtype}, on {self.device}"
        return text.table(self._components, caption) if self.size and 0 < self.ndim < 3 else None


add_fast_paths(QArray)


def wrap(tensor: Tensor, backend: Backend | None = None) -> QArray:
    """A QArray around a tensor that is known to be valid."""
    array = object.__new__(QArray)
    array._components, array._backend = tensor, backend or backend_of(tensor)
    return array
