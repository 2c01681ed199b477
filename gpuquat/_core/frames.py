"""Data with named columns: frames of pandas, Polars and Arrow, and NumPy's structured arrays."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._backend import HostArray


class Labelled(NamedTuple):
    """The columns that hold components, along a last axis, and the letter of each."""

    values: HostArray
    order: str

    def tensor(self) -> HostArray:
        tensor = np.zeros((4, *self.values.shape[:-1]), self.values.dtype)
        tensor[["wxyz".index(letter) for letter in self.order]] = np.moveaxis(self.values, -1, 0)
        return tensor


class Frame:
    """What names mean is decided where tables are read, and that layer sets `reader`."""

    reader: ClassVar[Callable[["Frame", str | None, bool], Labelled | None]]

    def __init__(self, names: Any, column: Callable[[int], Any]) -> None:
        self.names = [
            tuple(map(str, name)) if isinstance(name, tuple) else (str(name),) for name in names
        ]
        self.column = column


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
        return Frame.reader(frame, components, surely)
    except ValueError as error:
        raise ValueError(
            f"{name}: {error}. In memory, pass the columns to gpuquat.from_components"
        ) from None
