"""Which numbers of a plain array, or which of several named arrays, are which component."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend import HostArray, sparse_backend
from .._core.array import QArray
from .._core.creation import asarray, from_components
from ..sparse import SparseQMatrix
from ..sparse import from_components as sparse_from_components
from .options import Options, names, option

Matrix = QArray | SparseQMatrix


def from_parts(parts: Sequence[Any], order: str | None) -> Matrix:
    """One real or complex array, three imaginary parts, or all four."""
    if len(parts) == 1 and order in (None, "real"):
        order, parts = (
            ("wx", [parts[0].real, parts[0].imag]) if parts[0].dtype.kind == "c" else ("w", parts)
        )
    order = order or "wxyz"[-len(parts) :]
    if len(parts) != len(order) or order in ("yz", "real"):
        raise ValueError(
            f"{len(parts)} parts cannot be read as components={order!r}; give 1, 3 or 4"
        )
    if len({part.shape for part in parts}) > 1:
        raise ValueError(f"the components have different shapes: {[part.shape for part in parts]}")
    build = sparse_from_components if all(map(sparse_backend, parts)) else from_components
    if build is from_components:
        parts = [part.toarray() if sparse_backend(part) else part for part in parts]
    result: Matrix = build(**{"w": None, **dict(zip(order, parts, strict=True))})
    return result


def from_array(array: HostArray, options: Options) -> Matrix:
    if array.dtype.kind not in "biufc":
        raise ValueError(f"it holds {array.dtype}, not numbers")
    if options.components == "real" or array.dtype.kind == "c" or sparse_backend(array):
        return from_parts([array], None)
    length, axis = len(options.components or "wxyz"), options.axis
    fitting = [a for a, size in enumerate(array.shape) if size == length]
    if axis is None and array.ndim > 2 and array.shape[0] == array.shape[-1] == length:
        raise ValueError(
            f"shape {array.shape} could hold the components first or last; "
            f"pass {option('axis', 0)} or {option('axis', -1)}"
        )
    axis = -1 if axis is None else axis
    if not -array.ndim <= axis < array.ndim or array.shape[axis] != length:
        remedies = [option("axis", a) for a in fitting]
        remedies += [option("components", "xyz") + " for pure quaternions"] * (
            array.shape[-1:] == (3,)
        )
        remedies += [option("components", "real") + " for a real matrix"]
        raise ValueError(
            f"shape {array.shape} has no {length} components along axis {axis}; "
            f"pass {', or '.join(remedies)}"
        )
    if options.components in (None, "wxyz"):
        return asarray(array, axis)
    return from_parts(list(np.moveaxis(array, axis, 0)), options.components)


def from_named(
    available: Sequence[str], read: Callable[[str], HostArray], options: Options
) -> Matrix:
    """The variable that was asked for, the only one, or the only set of named parts."""
    if not available:
        raise ValueError("it holds no numeric variable")
    if options.variable is not None:
        chosen = [str(name) for name in names(options.variable)]
        absent = [name for name in chosen if name not in available]
        if absent:
            raise ValueError(f"there is no variable {absent[0]!r}; it holds {', '.join(available)}")
    else:
        chosen = list(available) if len(available) == 1 else _named_parts(available)
    if len(chosen) == 1:
        return from_array(read(chosen[0]), options)
    in_order = options.components or (None if options.variable is None else order_of(chosen))
    return from_parts([read(name) for name in chosen], in_order)


def order_of(labels: Sequence[str]) -> str | None:
    """The order that names such as Ax, Ay, Az, Aw spell out, if they do."""
    letters = "".join(label[-1:].lower() for label in labels)
    return letters if sorted(letters) in (list("wxyz"), list("xyz")) else None


def _named_parts(available: Sequence[str]) -> list[str]:
    stems: dict[str, dict[str, str]] = {}
    for name in available:
        if match := re.fullmatch(r"(.*)([wxyzijk0-3])", name.lower()):
            stems.setdefault(match[1], {})[match[2]] = name
    sets = [
        [parts[letter] for letter in letters]
        for parts in stems.values()
        for letters in ("wxyz", "wijk", "0123", "xyz")
        # Beside x, y and z alone, any other variable might be the scalar part.
        if parts.keys() == set(letters) and (len(letters) == 4 or len(available) == 3)
    ]
    if len(sets) != 1:
        raise ValueError(
            f"it holds several variables ({', '.join(available)}); "
            f"pick one with {option('variable', available[0])}, "
            "or list the four parts, scalar first"
        )
    return sets[0]
