"""MATLAB's structs and objects, as SciPy hands them over, flattened into named arrays."""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..._backend import sparse_backend
from ..variables import Variable

DEEPEST = 4  # of structs within structs


def _unreadable(name: str, what: str) -> Variable:
    def refuse() -> NoReturn:
        raise ValueError(
            f"{name} is {what}, which could not be opened; in MATLAB, save its parts instead: "
            "[w, x, y, z] = parts(q); save(file, 'w', 'x', 'y', 'z')"
        )

    return Variable(refuse, is_quaternion=True, is_whole=True)


def opaque_object(name: str, kind: str) -> Iterator[tuple[str, Variable]]:
    """Strings, dates and the like are passed over. A quaternion must never be."""
    if "quaternion" in kind.casefold():
        yield name, _unreadable(name, f"an object of class {kind}")


def flattened(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        texts = [
            part.decode("latin1") if isinstance(part, bytes) else part
            for part in value[0]
            if isinstance(part, bytes | str)
        ]
        # SciPy calls the variable None, and has its name in the first field.
        yield from opaque_object(texts[0] if name == "None" else name, texts[-1])
    elif sparse_backend(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, Variable(lambda: value, value.shape)
    elif (
        isinstance(value, np.ndarray)
        and not isinstance(value, MatlabFunction)
        and name.count(".") < DEEPEST
    ):
        yield from _members(name, value)


def _members(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    is_quaternion = "quaternion" in str(getattr(value, "classname", "")).casefold()
    fields = value.dtype.names or ()
    found: dict[str, Variable] = {}
    for field in fields:
        entries = value[field]
        if entries.size == 1:
            found |= flattened(f"{name}.{field}", entries.item())
        elif all(
            np.shape(entry) == (1, 1) and entry.dtype.kind in "biuf" for entry in entries.flat
        ):
            numbers = np.reshape([entry.item() for entry in entries.flat], entries.shape)
            found |= flattened(f"{name}.{field}", numbers)  # a struct for each entry
    if value.dtype == object:  # a cell array is not read, but may hide quaternions
        is_quaternion = any(
            v.is_quaternion for cell in value.flat for _, v in flattened(f"{name}.", cell)
        )
    if is_quaternion and not found:
        yield name, _unreadable(name, "made of quaternion objects")
    for key, variable in found.items():
        yield key, variable._replace(is_quaternion=variable.is_quaternion or is_quaternion)
