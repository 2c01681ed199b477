"""Convert arguments to QArrays.

A plain real array has two readings: as the *components* of quaternions, along an axis of length 4,
or as real *scalars*. docs/arrays.md lists which function takes which.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeAlias

from .._backend import RealArray, ScipySparse, backend_of, common_backend
from .array import QArray, wrap
from .dispatch import OperatorBase, SparseBase
from .dtypes import quaternion_components, real_array
from .fours import warn_of_four_columns, warn_of_four_numbers
from .frames import by_labels, frame_of
from .operators import padded_to
from .types import QArrayLike

DenseOrSparse: TypeAlias = QArrayLike | SparseBase | ScipySparse
Shape: TypeAlias = tuple[int, ...]


def as_operand(
    x: object,
    name: str,
    *,
    real: Literal["components", "scalars"] = "components",
    like: QArray | None = None,
    axis: int = -1,
    scalar_first: bool = True,
    fits: Callable[[Shape], bool] | None = None,
) -> QArray:
    """The argument called `name` as a QArray, without a copy where that is possible.

    Parameters
    ----------
    real : {"components", "scalars"}
        How a plain real array is read.
    like : QArray
        For scalars. Python's numbers take its device and dtype, and arrays must be on its device.
    axis, scalar_first
        For components, as in `asarray`.
    fits : callable
        For components: whether the caller accepts a shape. If both readings fit, this warns.
    """
    if real == "scalars":
        assert like is not None
        if (array := like._quaternion_operand(x)) is None:
            raise TypeError(f"expected quaternions or real numbers, not {type(x).__name__}")
        return array
    if isinstance(x, QArray):
        return x
    if isinstance(x, SparseBase):
        raise TypeError(
            f"{name} is sparse; see gpuquat.sparse and gpuquat.krylov, or use .to_dense()"
        )
    if isinstance(x, OperatorBase):
        raise TypeError(f"{name} is an operator; see gpuquat.krylov, or apply it to gpuquat.eye")
    if labelled := by_labels(x, name, axis, None if scalar_first else "xyzw"):
        array = wrap(labelled.tensor())
    elif frame_of(x) is None and (tensor := quaternion_components(x)) is not None:
        array = wrap(tensor)
    else:
        array = _from_axis(real_array(x, name), name, axis, scalar_first)
    if fits is not None and is_plain_real(x) and fits(array.shape) and fits((*array.shape, 4)):
        warn_of_four_columns(name)
    return array


def _from_axis(data: RealArray, name: str, axis: int, scalar_first: bool) -> QArray:
    if not -data.ndim <= axis < data.ndim or data.shape[axis] != 4:
        raise ValueError(
            f"{name} has shape {data.shape}, but needs its 4 components along axis {axis}; name "
            "another axis in gpuquat.asarray, or use gpuquat.from_components for a real matrix"
        )
    backend = backend_of(data)
    tensor = backend.xp.moveaxis(data, axis, 0)
    with backend.activate():
        return wrap(tensor if scalar_first else backend.xp.roll(tensor, 1, axis=0))


def is_plain_real(x: object) -> bool:
    """Whether neither its type nor its column names say that `x` holds quaternions."""
    return not isinstance(x, QArray) and quaternion_components(x) is None


def has_length(size: int, axis: int = -2) -> Callable[[Shape], bool]:
    """A `fits` for a factor of a product: a vector of this size, or a matrix with such an axis."""
    return lambda shape: bool(shape) and shape[axis:][0] == size


def operand_pair(fits: Callable[[Shape, Shape], bool], **named: object) -> tuple[QArray, QArray]:
    """Two operands, read as components. If just one is a plain real array, that one may warn."""
    (a_name, a), (b_name, b) = named.items()
    if is_plain_real(a) == is_plain_real(b):
        return as_operand(a, a_name), as_operand(b, b_name)
    if is_plain_real(a):
        second = as_operand(b, b_name)
        return as_operand(a, a_name, fits=lambda shape: fits(shape, second.shape)), second
    first = as_operand(a, a_name)
    return first, as_operand(b, b_name, fits=partial(fits, first.shape))


def matrix_operand(A: QArrayLike, name: str = "A", *, square: bool = False) -> QArray:
    array = A if isinstance(A, QArray) else as_operand(A, name)
    shape = array._components.shape
    if len(shape) < 3:
        raise ValueError(
            f"{name} must be a matrix or a batch of matrices, not of shape {shape[1:]}"
        )
    if square and shape[-1] != shape[-2]:
        raise ValueError(f"{name} must be square, not of shape {shape[1:]}")
    return array


def matched(first: QArray, second: QArray) -> tuple[QArray, QArray]:
    """Two arrays on one device, brought to one dtype."""
    if first._backend is not second._backend:
        common_backend(first.components, second.components)
    if first._components.dtype == second._components.dtype:
        return first, second
    return first.astype(float, copy=False), second.astype(float, copy=False)


def broadcast_batch(array: QArray, batch_shape: tuple[int, ...]) -> QArray:
    if array.shape[:-2] == batch_shape:
        return array
    tensor = padded_to(len(batch_shape) + 2, array.components)
    return wrap(array._backend.xp.broadcast_to(tensor, (4, *batch_shape, *array.shape[-2:])))


def _are_alike(values: tuple[Any, ...]) -> bool:
    """Whether all are QArrays of one device and dtype."""
    first = values[0]
    for value in values:
        if not (
            isinstance(value, QArray)
            and value._backend is first._backend
            and value._components.dtype == first._components.dtype
        ):
            return False
    return True


def operands(*values: Any, fours_fit: bool | Literal["broadcast"] = "broadcast") -> list[QArray]:
    """Arrays of one device and dtype, read as the operators read them.

    Beside a quaternion array, real numbers have no imaginary part. With none, they hold components.
    `fours_fit` tells when the caller could take a list of four either way.
    """
    if _are_alike(values):
        return list(values)  # Fast path: nothing needs converting.
    first = next((value for value in values if not is_plain_real(value)), None)
    if first is None:
        values = tuple(
            v if isinstance(v, int | float) else as_operand(v, "an operand") for v in values
        )
        first = next((v for v in values if isinstance(v, QArray)), QArray([0.0, 0, 0, 0]))
    like = as_operand(first, "an operand")
    with like._backend.activate():
        arrays = [as_operand(value, "an operand", real="scalars", like=like) for value in values]
        for value in values if fours_fit else ():
            warn_of_four_numbers(value, *(a.shape for a in arrays if fours_fit == "broadcast"))
        backend = common_backend(*(array.components for array in arrays))
        if len({array.dtype for array in arrays}) == 1:
            return arrays
        return [wrap(array.components.astype(float, copy=False), backend) for array in arrays]
