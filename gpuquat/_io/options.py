"""The options that settle what a file leaves open, and the limit on what it may promise."""

import importlib
import shlex
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from .._backend.machine import memory_limit
from .._core.checks import check_choice, check_integer

COMPONENT_ORDERS = ("wxyz", "xyzw", "xyz", "real")
EMPTY_POLICIES = ("error", "skip", "zero", "nan")


@dataclass(frozen=True)
class Options:
    axis: int | None = None
    components: str | None = None
    variable: str | Sequence[str] | None = None
    columns: str | Sequence[str | int] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    empty: str = "error"

    def __post_init__(self) -> None:
        check_choice(self.empty, "empty", EMPTY_POLICIES)
        if self.components is not None:
            check_choice(self.components, "components", COMPONENT_ORDERS)
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))
        if self.skip_rows is not None:
            check_integer(self.skip_rows, "skip_rows", 0)
        if self.axis is not None:
            check_integer(self.axis, "axis", -64)
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"delimiter must be one character, not {self.delimiter!r}")


@dataclass(frozen=True)
class PoseOptions(Options):
    """They make a table give poses."""

    position: str | Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.components is not None:
            check_choice(self.components, "components", ("wxyz", "xyzw"))


def option(name: str, value: object) -> str:
    """An option as Python and the command line spell it."""
    return f"{name}={value!r} (--{name.replace('_', '-')} {shlex.quote(str(value))})"


def names(selection: str | Sequence[str | int]) -> list[str | int]:
    """A list, or its comma-separated spelling."""
    if not isinstance(selection, str):
        return list(selection)
    return [part.strip() for part in selection.split(",")]


def extra(module: str, name: str, path: Path | str) -> ModuleType:
    """A module that only one format needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{path}: it needs {module.partition('.')[0]}; install gpuquat's extra [{name}]"
        ) from None


@contextmanager
def quietly(category: type[Warning] = Warning) -> Iterator[None]:
    """Hide a library's remarks in this thread. `catch_warnings` would spoil the others' filters."""
    threads = {threading.get_ident()}
    pattern = SimpleNamespace(match=lambda _: threading.get_ident() in threads)
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", pattern, category, None, 0))
    try:
        yield
    finally:
        threads.clear()  # in case another thread has copied the list
        with suppress(ValueError):
            filters.remove(entry)


def require_memory(size: float, what: str) -> None:
    limit = memory_limit()
    if size > limit:
        raise ValueError(
            f"{what} would need {size / 2**30:,.1f} GiB of memory, "
            f"and there is {limit / 2**30:,.1f} GiB"
        )
