"""Tables and files, for the experiments and the benchmarks."""

import io
import math
import multiprocessing
import os
import platform
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

import gpuquat as gq

Row = dict[str, Any]


def write_atomically(path: Path, content: str | bytes) -> None:
    draft = path.with_name(f".{path.name}.part")
    draft.write_bytes(content.encode() if isinstance(content, str) else content)
    draft.replace(path)


def tolerate_any_console() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def column_names(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if 1e-3 <= abs(value) < 1e4 or value == 0 else f"{value:.1e}"
    return "" if value is None else str(value)


def markdown_table(rows: Sequence[Mapping[str, Any]]) -> str:
    names = column_names(rows)
    lines = [
        names,
        ["---"] * len(names),
        *([_cell(row.get(name)) for name in names] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def in_fresh_process(measure: Callable[..., Row], *arguments: Any) -> Row:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, arguments)


def peak_bytes() -> float:
    """The most memory that this process has held; NaN except on Linux."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 if peak else math.nan


def machine() -> str:
    processor = platform.processor() or platform.machine()
    if (facts := Path("/proc/cpuinfo")).exists():
        text = facts.read_text()
        models = [line for line in text.splitlines() if line.startswith("model name")]
        processor = models[0].partition(": ")[2] if models else processor
        processor += " with AVX-512" if "avx512f" in text else ""
    gq.zeros(0)  # the backend is chosen on first use
    is_native = any(pool["internal_api"] == "gpuquat" for pool in threadpool_info())
    backend = "native" if is_native and os.environ.get("GPUQUAT_CPU") != "numpy" else "NumPy"
    packages = ["NumPy", "SciPy", *(["torch"] if "torch" in sys.modules else [])]
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"{processor}, {os.cpu_count()} cores, {versions}, on the {backend} backend"
