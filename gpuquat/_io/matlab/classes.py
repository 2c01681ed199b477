"""Objects of a class named quaternion, such as QTFM's, which the package mat-io can open."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..options import Options, quietly, require_memory
from ..parts import Matrix
from ..variables import Variable, from_variables

_DEEPEST = 12  # of structs and cells


def with_objects(
    path: Path, variables: dict[str, Variable], options: Options
) -> dict[str, Variable]:
    """Those that stand for an object, or for a cell with some, give way to what it holds."""
    try:
        matio = _mat_io(path)
    except ImportError:
        missing = partial(_mat_io, path)  # other variables can still be read
        return {k: v._replace(read=missing) if v.is_whole else v for k, v in variables.items()}
    require_memory(4 * path.stat().st_size, "this file's objects")
    try:
        with quietly():
            loaded = matio.load_from_mat(str(path), raw_data=True)
    except Exception:  # it has no error class of its own; the objects then say that they are closed
        return variables
    objects = {
        name: Variable(partial(_assembled, value, options), is_quaternion=True, is_whole=True)
        for key, top in loaded.items()
        for name, value in _objects_in(key, top)
    }
    holders = tuple(objects)
    return objects | {
        key: variable
        for key, variable in variables.items()
        if not (
            variable.is_whole
            and any(name.startswith(key) and name[len(key) :][:1] in ".{(" for name in holders)
        )
    }


def _mat_io(path: Path) -> Any:
    try:
        with quietly():
            import pandas

            # Importing mat-io sets this option for the whole process.
            before = getattr(pandas.options.future, "infer_string", None)
            import matio

            if before is False:
                pandas.options.future.infer_string = False
    except ImportError:
        raise ImportError(
            f"{path}: its objects need mat-io; install gpuquat's extra [matlab]"
        ) from None
    return matio


def _objects_in(name: str, value: object, depth: int = 0) -> Iterator[tuple[str, dict[str, Any]]]:
    """Named as MATLAB would index them."""
    if "quaternion" in str(getattr(value, "classname", "")).casefold():
        if isinstance(properties := getattr(value, "properties", None), dict) and properties:
            yield name, properties
    elif isinstance(value, np.ndarray) and value.dtype.hasobject and depth < _DEEPEST:
        for index, entry in enumerate(value.ravel(order="F"), 1):
            if not value.dtype.names:
                yield from _objects_in(f"{name}{{{index}}}", entry, depth + 1)
            for field in value.dtype.names or ():
                own = name + (f"({index})" if value.size > 1 else "")
                yield from _objects_in(f"{own}.{field}", entry[field], depth + 1)


def _assembled(properties: dict[str, Any], options: Options) -> Matrix:
    parts = {key: np.asarray(value) for key, value in properties.items()}
    if any(part.dtype.kind == "c" for part in parts.values()):
        raise ValueError("its quaternions have complex components")
    variables = {
        key: Variable(partial(np.asarray, part), part.shape)
        for key, part in parts.items()
        if part.dtype.kind in "biuf"
    }
    return from_variables(variables, Options(components=options.components))
