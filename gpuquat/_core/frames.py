"""Data with named columns: frames of pandas, Polars and Arrow, and NumPy's structured arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import HostArray
from .hooks import Hook


class Labelled(NamedTuple):
    """The columns that hold components, along a last axis, and the letter of each."""

    values: HostArray
    order: str

    def tensor(self) -> HostArray:
        tensor = np.zeros((4, *self.values.shape[:-1]), self.values.dtype)
        tensor[["wxyz".index(letter) for letter in self.order]] = np.moveaxis(self.values, -1, 0)
        return tensor


class Frame:
    """The names of a table's columns, and a function that gives the column at a position."""

    def __init__(self, names: Any, column: Callable[[int], Any]) -> None:
        self.names = [
            tuple(map(str, name)) if isinstance(name, tuple) else (str(name),) for name in names
        ]
        self.column = column


@Hook
def read_labels(frame: Frame, components: str | None, surely: bool) -> Labelled | None:
    """By the rules for the column names of a file. The arguments are as in `by_labels`."""
    raise NotImplementedError


def frame_of(data: Any, axis: int = -1) -> Frame | None:
    """With the names along `axis`."""
    if isinstance(data, np.ndarray | np.void):
        fields = data.dtype.names
        return Frame(fields, lambda i: data[fields[i]]) if fields else None
    if hasattr(data, "iloc"):
        if data.ndim == 1:
            return Frame(data.index, lambda i: data.iloc[i]) if len(data) in (3, 4) else None
        frame = data.T if axis in (0, -2) else data
        return Frame(frame.columns, lambda i: frame.iloc[:, i])
    if axis not in (1, -1):
        return None
    if hasattr(data, "column_names"):
        return Frame(data.column_names, data.column)
    is_polars = hasattr(data, "columns") and hasattr(data, "to_series")
    return Frame(data.columns, data.to_series) if is_polars else None


def by_labels(
    data: Any, name: str, axis: int = -1, components: str | None = None, *, surely: bool = False
) -> Labelled | None:
    """None unless `data` has names that tell its components; with `surely`, all four of them."""
    if (frame := frame_of(data, axis)) is None:
        return None
    try:
        return read_labels(frame, components, surely)
    except ValueError as error:
        raise ValueError(
            f"{name}: {error}. In memory, pass the columns to gpuquat.from_components"
        ) from None
