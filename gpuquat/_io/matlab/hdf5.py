"""The variables of MATLAB's format 7.3, which is HDF5 with every array's axes reversed."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..options import require_memory
from ..variables import Variable
from .objects import DEEPEST, opaque_object

_NUMERIC = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)


def variables_in(h5py: Any, group: Any, prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for key in group:
        # A link could lead to another file, which the user did not ask to read.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item, name = group[key], prefix + key
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            yield name, Variable(partial(_sparse, item, name, shape), shape)
        elif isinstance(item, h5py.Group):
            if name.count(".") < DEEPEST and item.id != group.id:
                yield from variables_in(h5py, item, f"{name}.")
        elif kind in _NUMERIC:
            yield name, Variable(partial(_array, item, name), item.shape[::-1])
        else:
            yield from opaque_object(name, kind)


def _array(dataset: Any, name: str) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the data of {name} lies in another file")
    require_memory(
        max(8, dataset.dtype.itemsize) * math.prod(dataset.shape),
        f"{name}, of shape {dataset.shape[::-1]},",
    )
    if dataset.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    array = np.asarray(dataset[()]).T
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


def _sparse(group: Any, name: str, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    require_memory(32 * sum(shape), f"{name}, of shape {shape},")
    if "data" not in group:
        return csc_array(shape)
    values, rows, starts = (_array(group[part], name) for part in ("data", "ir", "jc"))
    matrix = csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)
    matrix.check_format(full_check=True)
    return matrix
