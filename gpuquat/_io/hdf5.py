"""Plain HDF5 files: arrays, tables of records, and pandas' frames. Nothing is unpickled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from .._core.array import QArray
from .._core.frames import Frame
from .options import Options, extra, names, require_memory
from .parts import Matrix
from .variables import Variable, from_variables

if TYPE_CHECKING:
    import h5py

_DEEPEST = 8  # of groups within groups
_NAMING = ("columns", "column_names", "components", "labels", "names", "order", "fields")


@contextmanager
def opened(path: Path, extra_name: str) -> Iterator["h5py.File"]:
    h5py = extra("h5py", extra_name, path)
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except (KeyError, RuntimeError, OSError) as error:
            raise ValueError(f"it is damaged ({error})") from None


def members(group: "h5py.Group") -> Iterator[tuple[str, Any]]:
    """Without links, which could lead to a file that the user did not ask to read."""
    import h5py

    for key in group:
        link = group.get(key, getlink=True) if isinstance(key, str) else None
        if isinstance(link, h5py.HardLink) and group[key].id != group.id:
            yield key, group[key]


def contents(dataset: "h5py.Dataset", name: str) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the data of {name} lies in another file")
    size = max(8, dataset.dtype.itemsize) * math.prod(dataset.shape)
    require_memory(size, f"{name}, of shape {dataset.shape},")
    return np.asarray(dataset[()])


def read_hdf5(path: Path, options: Options) -> Matrix:
    if options.variable is not None:
        wanted = [str(name).strip("/").replace("/", ".") for name in names(options.variable)]
        options = replace(options, variable=wanted)
    with opened(path, "hdf5") as file:
        return from_variables(dict(_variables_in(file)), options)


def _variables_in(group: "h5py.Group", prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for key, item in members(group):
        name = prefix + key
        if "pandas_type" in item.attrs:
            yield name, Variable(partial(_pandas_frame, item, name), (4,))
        elif hasattr(item, "keys"):
            if name.count(".") < _DEEPEST:
                yield from _variables_in(item, f"{name}.")
        elif getattr(item, "shape", None) is not None and item.dtype.kind in "biufcV":
            shape = (*item.shape, 4) if item.dtype.names else item.shape
            yield name, Variable(partial(_dataset, item, name), shape)


def _texts(values: Any) -> list[str]:
    return [
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in np.ravel(values)
    ]


def _dataset(dataset: "h5py.Dataset", name: str) -> Any:
    """A frame, if its fields or an attribute name what lies along its last axis."""
    array = contents(dataset, name)
    if fields := array.dtype.names:
        return Frame(fields, lambda i: array[fields[i]])
    for key in (key for key in dataset.attrs if str(key).casefold() in _NAMING):
        labels = _texts(dataset.attrs[key])
        if len(labels) == 1:
            labels = labels[0].replace(",", " ").split()
            labels = list(labels[0]) if labels and sorted(labels[0]) == list("wxyz") else labels
        if array.shape[-1:] == (len(labels),):
            return Frame(labels, lambda i: array[..., i])
    return array


def _pandas_frame(group: "h5py.Group", name: str) -> Frame:
    """Its fixed format keeps a block of columns for each dtype."""
    parts = dict(members(group))
    if "axis0" not in parts:
        raise ValueError(
            f"{name} is a table of pandas whose labels only pandas can read; "
            "pass what pandas.read_hdf returns to gpuquat.asarray"
        )
    columns: dict[str, Any] = {}
    for key in (key for key in parts if key.endswith("_items")):
        values = parts[key.replace("_items", "_values")]
        if values.dtype.kind in "biuf" and "value_type" not in values.attrs:
            block = contents(values, name)
            columns |= dict(zip(_texts(contents(parts[key], name)), block.T, strict=True))
    labels = [label for label in _texts(contents(parts["axis0"], name)) if label in columns]
    return Frame(labels, lambda i: columns[labels[i]])


def write_hdf5(stream: IO[bytes], A: QArray) -> None:
    with extra("h5py", "hdf5", "HDF5").File(stream, "w") as file:
        file.create_dataset("A", data=A.to_numpy()).attrs["components"] = np.bytes_("wxyz")
