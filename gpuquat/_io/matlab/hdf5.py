"""The variables of MATLAB's format 7.3, which is HDF5 with every array's axes reversed."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._backend import ScipySparse
from ..._core.checks import check_compressed
from ..hdf5 import contents, members
from ..options import require_memory
from ..variables import Variable
from .objects import DEEPEST, opaque_object

if TYPE_CHECKING:
    import h5py

_NUMERIC = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)


def has_quaternions_in_cells(file: "h5py.File") -> bool:
    cells = dict(members(file)).get("#refs#", {})
    return any("quaternion" in _class_of(item).casefold() for _, item in members(cells))


def _class_of(item: "h5py.HLObject") -> str:
    kind = item.attrs.get("MATLAB_class", b"")
    return kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)


def variables_in(group: "h5py.Group", prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for key, item in members(group):
        if key.startswith("#"):
            continue
        name, kind = prefix + key, _class_of(item)
        if "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            yield name, Variable(partial(_sparse, item, name, shape), shape)
        elif hasattr(item, "keys"):
            if name.count(".") < DEEPEST:
                yield from variables_in(item, f"{name}.")
        elif kind in _NUMERIC:
            yield name, Variable(partial(_array, item, name), item.shape[::-1])
        else:
            yield from opaque_object(name, kind)


def _array(dataset: "h5py.Dataset", name: str) -> Any:
    if dataset.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0), float)
    array = contents(dataset, name).T
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


def _sparse(group: "h5py.Group", name: str, shape: tuple[int, int]) -> ScipySparse:
    from scipy.sparse import csc_array

    require_memory(32 * sum(shape), f"{name}, of shape {shape},")
    if "data" not in group:
        return csc_array(shape)
    values, rows, starts = (_array(group[part], name) for part in ("data", "ir", "jc"))
    check_compressed(values, rows, starts, *shape[::-1], name)
    return csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)
