"""Checks of arguments, with messages that name them."""

import math
import numbers
from collections.abc import Collection, Sequence

from .._backend import HostArray


def check_integer(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def check_real(
    value: object, name: str, *, below: float = math.inf, allow_zero: bool = True
) -> float:
    """A finite number from zero up to, and excluding, `below`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not 0 <= float(value) < below or (value == 0 and not allow_zero):
        raise ValueError(
            f"{name} must lie in {'[' if allow_zero else '('}0, {below:g}), not {value}"
        )
    return float(value)


def check_choice(value: object, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")


def check_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    sizes = shape if isinstance(shape, Sequence) else (shape,)
    return tuple(check_integer(size, "shape", 0) for size in sizes)


def check_compressed(
    values: HostArray, indices: HostArray, starts: HostArray, lines: int, length: int, name: str
) -> None:
    """The arrays of a sparse matrix that is compressed by `lines` of this `length`."""
    if not (
        values.ndim == 1
        and indices.shape == values.shape
        and starts.shape == (lines + 1,)
        and indices.dtype.kind in "iu"
        and starts.dtype.kind in "iu"
        and starts[0] == 0
        and (starts[1:] >= starts[:-1]).all()
        and starts[-1] <= len(values)
        and ((indices >= 0) & (indices < length))[: starts[-1]].all()
    ):
        raise ValueError(f"the indices of the sparse matrix {name} are damaged")
