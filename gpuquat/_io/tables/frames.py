"""Columns that are arrays already, chosen by their names as those of a text table are."""

import numbers
from typing import Any

import numpy as np

from ..._backend import HostArray
from ..._core.array import QArray
from ..._core.creation import from_components
from ..._core.dtypes import real_array
from ..._core.frames import Frame, Labelled
from .. import labels
from ..options import Options, PoseOptions, option
from . import columns as naming
from .poses import Table, as_poses, pose_columns

_SAMPLE = 600  # rows


def _numbers(column: Any) -> HostArray | None:
    """With NaN for what is missing; None for text, dates and the like."""
    array = np.asarray(column)
    if array.dtype == object and hasattr(column, "isna"):
        array = column.to_numpy(dtype=object, na_value=np.nan)
    is_real = array.dtype.kind in "biuf" or (
        array.dtype == object and all(isinstance(entry, numbers.Real) for entry in array.flat)
    )
    return real_array(array, "a column") if is_real else None


def _columns(frame: Frame) -> list[naming.Column]:
    columns = []
    for position, levels in enumerate(frame.names):
        values = _numbers(frame.column(position))
        sample = np.full(1, np.nan) if values is None else values.ravel()[:_SAMPLE].astype(float)
        *above, name = ["" if level.startswith("Unnamed: ") else level for level in levels]
        name = "" if name == str(position) else name
        group = " ".join(filter(None, above))
        columns.append(naming.Column(position, name, group, sample, values is not None))
    return columns


def _stacked(frame: Frame, chosen: list[naming.Column]) -> HostArray:
    arrays = []
    for column in chosen:
        if (values := _numbers(frame.column(column.position))) is None:
            raise ValueError(f"column {column.title!r} does not hold real numbers")
        arrays.append(values)
    return np.stack(arrays, axis=-1)


def labelled(frame: Frame, components: str | None, surely: bool) -> Labelled | None:
    """None where the names say nothing, so that the frame is an array like any other."""
    names = [" ".join(levels) for levels in frame.names]
    sets = labels.find_sets(names)
    if surely and not any(s.is_certain and len(s.members) == 4 and not s.is_numbered for s in sets):
        return None
    columns = _columns(frame)
    if len(names) in (3, 4):
        if any(one.is_numbered for one in sets):
            components = components or "wxyz"
        elif not (labels.look_like_components(names) or any(c.is_time for c in columns)):
            return None
    elif not (sets or any(column.is_time for column in columns)):
        return None
    chosen, order = naming.component_order(
        columns, naming.candidates(columns), Options(components=components)
    )
    return Labelled(_stacked(frame, chosen), order)


def read_frame(frame: Frame, options: Options) -> Table:
    """For the table of a binary file, in which NaN marks an empty cell."""
    columns = _columns(frame)
    chosen, order = naming.selected(columns, options), None
    if isinstance(options, PoseOptions):
        chosen, order = pose_columns(columns, options)
    elif options.components != "real":
        chosen, order = naming.component_order(columns, chosen, options)
    if not chosen:
        raise ValueError(f"it has no column of numbers; name some with {option('columns', 'a,b')}")
    values = _stacked(frame, chosen)
    if options.empty == "skip":
        values = values[~np.isnan(values).reshape(len(values), -1).any(axis=1)]
    elif options.empty == "zero":
        values = np.where(np.isnan(values), 0, values)
    if order and isinstance(options, PoseOptions):
        return as_poses(values, order)
    return from_components(values) if order is None else QArray(Labelled(values, order).tensor())
