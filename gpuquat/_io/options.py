"""The options that settle what a file leaves open, and the limit on what it may promise."""

import importlib
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._core.checks import check_choice, check_integer

COMPONENT_ORDERS = ("wxyz", "xyzw", "xyz", "real")
EMPTY_POLICIES = ("error", "skip", "zero")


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


def option(name: str, value: object) -> str:
    """An option as Python and the command line spell it."""
    return f"{name}={value!r} (--{name.replace('_', '-')} {shlex.quote(str(value))})"


def names(selection: str | Sequence[str | int]) -> list[str | int]:
    """A list, or its comma-separated spelling."""
    if not isinstance(selection, str):
        return list(selection)
    return [part.strip() for part in selection.split(",")]


def extra(module: str, name: str, path: Path) -> Any:
    """A module that only one format needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{path}: reading it needs {module}; install gpuquat's extra [{name}]"
        ) from None


def memory_limit() -> int:
    """The machine's memory in bytes, or its container's if that is less."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=2**40)


def require_memory(size: float, what: str) -> None:
    limit = memory_limit()
    if size > limit:
        raise ValueError(
            f"{what} would need {size / 2**30:,.1f} GiB of memory, "
            f"and there is {limit / 2**30:,.1f} GiB"
        )
