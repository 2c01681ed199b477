"""Show versions, backends and devices, and check every CUDA kernel against the CPU."""

import argparse
import json
import math
import platform
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import __version__
from .._atomic import replacing
from .._backend import backend_named, host
from .._backend.cuda.backend import CudaBackend
from .._backend.cuda.catalogue import DTYPES, all_kernels
from .._backend.cuda.diagnostics import kernel_checks, picture_checks
from .._backend.cuda.precompile import compiled_by_workers
from . import _common as common
from ._gpu_checks import ALLOWED_EPS, factorization_checks
from ._gpu_timings import Task, tasks


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bench",
        action="store_true",
        help="time each route of products, factorizations and spectra beside CuPy and PyTorch",
    )
    parser.add_argument(
        "--compile",
        action="store_true",
        help="only compile every kernel into CuPy's cache, so that no later call waits for that",
    )
    parser.add_argument(
        "--sizes", type=int, nargs="+", default=[256, 1024, 2048], metavar="N", help="for --bench"
    )
    parser.add_argument(
        "--batch", type=int, default=10000, metavar="N", help="8×8 matrices, for --bench"
    )
    parser.add_argument("--json", action="store_true", help="print the whole report as JSON")
    parser.add_argument(
        "-o", "--output", type=Path, help="a .json file that holds the report at every moment"
    )
    parser.add_argument("--device", help="check only this GPU, and fail if it is absent")


class _Report:
    """Prints and saves each finding as it comes. If JSON is to be printed, they go to stderr."""

    def __init__(self, as_json: bool, path: Path | None) -> None:
        self.facts: dict[str, Any] = {}
        self.gpus: list[dict[str, Any]] = []
        self.failed_checks = self.failed_timings = 0
        self._stream, self._path = sys.stderr if as_json else sys.stdout, path

    def _show(self, label: str, text: str) -> None:
        common.report(label, text, self._stream)
        self.save()

    def save(self) -> None:
        if self._path is not None:
            with replacing(self._path) as stream:
                stream.write(self.as_json().encode())

    def fact(self, name: str, value: str) -> None:
        self.facts[name] = value
        self._show(name, value)

    def begin(self, gpu: CudaBackend) -> None:
        self.gpus.append(
            {"device": gpu.device, "name": gpu.describe(), "checks": [], "timings": []}
        )
        self._show(gpu.device, gpu.describe())

    def compiled(self, name: str, done: int, count: int) -> None:
        self.gpus[-1]["compiled"] = done
        self._show(f"  {done} of {count}", name)

    def check(self, name: str, measure_error: Callable[[], float], allowed: float) -> None:
        try:
            error = measure_error()
        except Exception as exception:  # the other checks may still tell something
            self.failed_check(name, exception, allowed)
            return
        is_ok = error <= allowed
        self.failed_checks += not is_ok
        self.gpus[-1]["checks"].append(
            {"name": name, "error": error, "allowed": allowed, "ok": is_ok}
        )
        if is_ok:
            self._show("  ok", name)
        else:
            self._show("  WRONG", f"{name}, off by {error:g}")

    def failed_check(self, name: str, exception: Exception, allowed: float = 0) -> None:
        self.failed_checks += 1
        found = {"name": name, "error": None, "allowed": allowed, "ok": False}
        self.gpus[-1]["checks"].append(found | {"exception": _described(exception)})
        self._show("  FAILED", f"{name}: {_described(exception)}")

    def timing(self, task: Task) -> None:
        """An exception costs only the contender that raised it."""
        dtype, runs = str(task.benchmarks.dtype), dict[str, Any]()
        found: dict[str, Any] = {"task": task.name, "dtype": dtype, "shape": [], "runs": runs}
        self.gpus[-1]["timings"].append(found)
        try:
            comparison = task.set_up()
        except Exception as exception:
            self._failed_timing(f"{dtype} {task.name}", found, exception)
            return
        found["shape"] = list(comparison.shape)
        for name, work in comparison.contenders.items():
            title = f"{dtype} {'×'.join(map(str, comparison.shape))}, {name}"
            try:
                run = runs[name] = task.benchmarks.measure(work, comparison.residual)
            except Exception as exception:
                runs[name] = {"seconds": None, "residual": None}
                self._failed_timing(f"{task.name}, {title}", runs[name], exception)
            else:
                figures = f"{1000 * run['seconds']:.3f} ms (residual {run['residual']:.0e})"
                self._show(f"  {task.name} ", f"{title}: {figures}")

    def _failed_timing(self, title: str, entry: dict[str, Any], exception: Exception) -> None:
        self.failed_timings += 1
        entry["exception"] = _described(exception)
        self._show("  FAILED", f"{title}: {entry['exception']}")

    def as_json(self) -> str:
        return json.dumps(_without_nan(self.facts | {"gpus": self.gpus}), indent=1)


def _described(exception: Exception) -> str:
    return f"{type(exception).__name__}: {exception}"


def _without_nan(value: object) -> object:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _gpus(wanted: str | None, report: _Report) -> list[CudaBackend]:
    found: list[CudaBackend] = []
    try:
        while isinstance(backend := backend_named(wanted or f"cuda:{len(found)}"), CudaBackend):
            found.append(backend)
            if wanted:
                break
    except RuntimeError as error:
        if wanted:
            raise
        if not found:
            report.fact("cuda", f"not available: {error}")
    return found


def _compile(gpu: CudaBackend, report: _Report) -> None:
    count = len(all_kernels())
    for done, kernel in enumerate(compiled_by_workers(gpu), 1):
        try:
            gpu.launcher.compile(kernel)
        except Exception as exception:  # CuPy has no one class for these
            report.failed_check(f"compiling {kernel.name}", exception)
        else:
            report.compiled(kernel.name, done, count)


def _check(gpu: CudaBackend, report: _Report) -> None:
    for name, measure_error in picture_checks(gpu):
        report.check(name, measure_error, ALLOWED_EPS)
    for dtype in DTYPES:
        for name, measure_error in kernel_checks(gpu, dtype):
            report.check(f"{dtype} {name}", measure_error, 0)
        for name, measure_error in factorization_checks(gpu, dtype):
            report.check(f"{dtype} {name}", measure_error, ALLOWED_EPS)


def run(parsed: argparse.Namespace) -> None:
    if min(*parsed.sizes, parsed.batch) < 1:
        raise ValueError("--sizes and --batch must be positive")
    common.check_outputs((), (parsed.output, (".json",)))
    report = _Report(parsed.json, parsed.output)
    report.fact("gpuquat", __version__)
    report.fact(
        "python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    )
    for package in ("numpy", "scipy"):
        report.fact(package, version(package))
    try:
        report.fact("cpu", host.describe())
        for gpu in _gpus(parsed.device, report):
            report.begin(gpu)
            with gpu.activate():
                _compile(gpu, report)
                if parsed.bench or not parsed.compile:
                    _check(gpu, report)
                if parsed.bench:
                    for task in tasks(gpu, parsed.sizes, parsed.batch):
                        report.timing(task)
    except Exception as error:  # what was found up to here is what a bug report needs
        report.facts["error"] = _described(error)
        raise
    finally:
        report.save()
        if parsed.json:
            print(report.as_json())
    if report.failed_checks:
        raise RuntimeError(
            f"{report.failed_checks} kernel checks failed; do not trust device='cuda' on this "
            "machine"
        )
    if report.failed_timings:
        raise RuntimeError(f"{report.failed_timings} timings failed")
    if (parsed.bench or parsed.compile) and not report.gpus:
        raise RuntimeError(f"--{'bench' if parsed.bench else 'compile'} needs a GPU")
