"""Arguments of the functions that have a NumPy name."""

from typing import Any, Literal

from ..._backend import common_backend
from ..array import QArray, wrap
from ..creation import as_operand
from ..dtypes import quaternion_components
from ..fours import warn_of_four_numbers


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
        return list(values)  # the usual case, which small arrays want settled quickly
    known = (v for v in values if isinstance(v, QArray) or quaternion_components(v) is not None)
    first = next(known, None)
    if first is None:
        values = tuple(
            v if isinstance(v, int | float) else as_operand(v, "an operand") for v in values
        )
        first = next((v for v in values if isinstance(v, QArray)), QArray([0.0, 0, 0, 0]))
    like = as_operand(first, "an operand")
    arrays = []
    with like._backend.activate():
        for value in values:
            if (array := like._quaternion_operand(value)) is None:
                raise TypeError(f"expected quaternions or real numbers, not {type(value).__name__}")
            arrays.append(array)
        for value in values if fours_fit else ():
            warn_of_four_numbers(value, *(a.shape for a in arrays if fours_fit == "broadcast"))
        backend = common_backend(*(array.components for array in arrays))
        if len({array.dtype for array in arrays}) == 1:
            return arrays
        return [wrap(array.components.astype(float, copy=False), backend) for array in arrays]
