"""What the commands share: file options, output checks, progress, reports and figures."""

import argparse
import importlib.util
import io
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from .._atomic import check_writable, replacing
from .._core.array import QArray
from .._core.result import Callback
from .._io.files import load
from .._io.options import COMPONENT_ORDERS, EMPTY_POLICIES, Options
from ..dual import DualQArray
from ..krylov import IncompleteLU
from ..signal._filter import Filter

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
# With fewer entries, the CPU is done in about the time that it takes to import CuPy.
_FEWEST_FOR_A_GPU = 512 * 512


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", help="cpu, cuda, cuda:N or auto; by default auto, but cpu for small input"
    )


def device_for(parsed: argparse.Namespace, entries: int) -> str:
    """The first input settles the device for all the others."""
    if parsed.device is None:
        parsed.device = "auto" if entries >= _FEWEST_FOR_A_GPU else "cpu"
    device: str = parsed.device
    return device


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files")
    group.add_argument("--axis", type=int, help="the component axis of an array")
    group.add_argument(
        "--components", choices=COMPONENT_ORDERS, help="what that axis or the columns hold"
    )
    group.add_argument(
        "--variable", help="in .mat or .npz: a name, or the parts as w,x,y,z; or a sheet"
    )
    group.add_argument(
        "--columns", help="in a table: names, positions from 0, a group's name or a prefix"
    )
    group.add_argument("--delimiter", help="between the cells of a table")
    group.add_argument("--decimal", metavar="MARK", help="a point or a comma")
    group.add_argument("--encoding", help="of a text file")
    group.add_argument(
        "--skip-rows", type=int, metavar="N", help="lines to ignore at the top of a table"
    )
    group.add_argument(
        "--empty", choices=EMPTY_POLICIES, default="error", help="what an empty cell means"
    )
    group.add_argument("--dtype", choices=("float32", "float64"), help="default: as in the file")


def input_paths(text: str) -> list[Path]:
    """One file, or a comma-separated file for each component."""
    parts = text.split(",")
    return (
        [Path(text)]
        if len(parts) not in (3, 4) or Path(text).exists()
        else [Path(part) for part in parts]
    )


def read(paths: list[Path], parsed: argparse.Namespace, **overrides: Any) -> Any:
    options = {field.name: getattr(parsed, field.name) for field in fields(Options)}
    value = load(
        paths, **{"sparse": False, **options, **overrides}, dtype=parsed.dtype, device=parsed.device
    )
    if isinstance(value, Filter | IncompleteLU):
        kind = "filter" if isinstance(value, Filter) else "preconditioner"
        raise ValueError(f"{paths[0]} holds a {kind}, not an array")
    if isinstance(value, DualQArray):
        raise ValueError(f"{paths[0]} holds dual quaternions, which this command does not take")
    if parsed.device is not None:
        return value
    return value.to(device_for(parsed, value.size if isinstance(value, QArray) else value.nnz))


def check_outputs(
    inputs: Collection[Path | None], *outputs: tuple[Path | None, Collection[str]]
) -> None:
    """Fail now, rather than after the work, and never write over an input."""
    taken = {path.resolve() for path in inputs if path is not None}
    for path, suffixes in outputs:
        if path is None:
            continue
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"{path}: the extension must be one of {', '.join(suffixes)}")
        if path.resolve() in taken:
            raise ValueError(f"{path} is also an input or another output; choose another name")
        taken.add(path.resolve())
        check_writable(path)
        if suffixes is FIGURE_SUFFIXES and importlib.util.find_spec("matplotlib") is None:
            raise ImportError("figures need matplotlib; install gpuquat's extra [plot]")


def tolerate_any_console() -> None:
    """Where the output is not UTF-8, as in a pipe on Windows, escape what it cannot show."""
    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
        stream.reconfigure(errors="backslashreplace")


def progress_bar(description: str, total: int | None = None) -> "tqdm[Any]":
    return tqdm(
        desc=description, total=total, unit=" steps", leave=False, disable=not sys.stderr.isatty()
    )


@contextmanager
def residual_progress(description: str) -> Iterator[Callback]:
    with progress_bar(description) as bar:

        def show(step: int, residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.2e}", refresh=False)
            bar.update()

        yield show


@contextmanager
def share_progress(description: str) -> Iterator[Callback]:
    """A progress bar for work that reports its finished share. It appears at the first report."""
    with ExitStack() as stack:
        bar = cache(lambda: stack.enter_context(progress_bar(description, 100)))

        def show(step: int, share: float) -> None:
            bar().update(int(100 * share) - bar().n)

        yield show


def describe(array: QArray) -> str:
    return f"{'x'.join(map(str, array.shape))} {array.dtype} on {array.device}"


def report(label: str, value: object, stream: TextIO | None = None) -> None:
    print(f"{label:<16}{value}", file=stream, flush=True)


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Any]:
    """A matplotlib figure that is written to `path` on leaving."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(width, height), layout="constrained")
    yield drawing
    with replacing(path) as stream:
        drawing.savefig(stream, format=path.suffix[1:].lower(), dpi=130)
    report("wrote", path)
