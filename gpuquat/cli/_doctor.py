"""Show versions, backends and devices, and check every CUDA kernel against the CPU."""

import argparse
import json
import math
import platform
from importlib.metadata import version
from typing import Any

from .. import __version__
from .._backend import backend_named, host
from .._backend.cuda.backend import CudaBackend
from .._backend.cuda.catalogue import DTYPES, all_kernels
from .._backend.cuda.diagnostics import kernel_errors, picture_errors
from . import _common as common
from ._gpu_checks import ALLOWED_EPS, factorization_errors
from ._gpu_timings import timings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bench",
        action="store_true",
        help="time each route of products, factorizations and spectra beside CuPy",
    )
    parser.add_argument(
        "--compile",
        action="store_true",
        help="compile every kernel into CuPy's cache, so that no later call waits for that",
    )
    parser.add_argument(
        "--sizes", type=int, nargs="+", default=[256, 1024, 2048], metavar="N", help="for --bench"
    )
    parser.add_argument(
        "--batch", type=int, default=10000, metavar="N", help="8×8 matrices, for --bench"
    )
    parser.add_argument("--json", action="store_true", help="print the whole report as JSON")
    parser.add_argument("--device", help="check only this GPU, and fail if it is absent")


class _Report:
    """Prints each finding as it comes, unless all are to be printed as JSON at the end."""

    def __init__(self, as_json: bool) -> None:
        self.facts: dict[str, Any] = {}
        self.gpus: list[dict[str, Any]] = []
        self.failures = 0
        self._print = (lambda name, value: None) if as_json else common.report

    def fact(self, name: str, value: str) -> None:
        self.facts[name] = value
        self._print(name, value)

    def begin(self, gpu: CudaBackend) -> None:
        self.gpus.append(
            {"device": gpu.device, "name": gpu.describe(), "checks": [], "timings": []}
        )
        self._print(gpu.device, gpu.describe())

    def compiled(self, name: str, done: int, count: int) -> None:
        self.gpus[-1]["compiled"] = done
        self._print(f"  {done} of {count}", name)

    def check(self, name: str, error: float, allowed: float) -> None:
        is_ok = error <= allowed
        self.failures += not is_ok
        self.gpus[-1]["checks"].append(
            {"name": name, "error": error, "allowed": allowed, "ok": is_ok}
        )
        self._print("  ok" if is_ok else "  WRONG", name + f", off by {error:g}" * (not is_ok))

    def timing(self, found: dict[str, Any]) -> None:
        self.gpus[-1]["timings"].append(found)
        runs = ", ".join(
            f"{name} {1000 * run['seconds']:.3f} ms (residual {run['residual']:.0e})"
            for name, run in found["runs"].items()
        )
        self._print(
            f"  {found['task']}", f"{found['dtype']} {'×'.join(map(str, found['shape']))}: {runs}"
        )

    def as_json(self) -> str:
        return json.dumps(_without_nan(self.facts | {"gpus": self.gpus}), indent=1)


def _without_nan(value: Any) -> Any:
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
    kernels = all_kernels()
    for done, kernel in enumerate(kernels, 1):
        gpu.launcher.compile(kernel)
        report.compiled(kernel.name, done, len(kernels))


def _examine(gpu: CudaBackend, parsed: argparse.Namespace, report: _Report) -> None:
    for name, error in picture_errors(gpu):
        report.check(name, error, ALLOWED_EPS)
    for dtype in DTYPES:
        for name, error in kernel_errors(gpu, dtype):
            report.check(f"{dtype} {name}", error, 0)
        for name, error in factorization_errors(gpu, dtype):
            report.check(f"{dtype} {name}", error, ALLOWED_EPS)
    for dtype in DTYPES if parsed.bench else ():
        for found in timings(gpu, dtype, parsed.sizes, parsed.batch):
            report.timing(found)


def run(parsed: argparse.Namespace) -> None:
    if min(*parsed.sizes, parsed.batch) < 1:
        raise ValueError("--sizes and --batch must be positive")
    report = _Report(parsed.json)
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
                if parsed.compile:
                    _compile(gpu, report)
                if parsed.bench or not parsed.compile:
                    _examine(gpu, parsed, report)
    except Exception as error:  # what was found up to here is what a bug report needs
        report.facts["error"] = f"{type(error).__name__}: {error}"
        raise
    finally:
        if parsed.json:
            print(report.as_json())
    if report.failures:
        raise RuntimeError(
            f"{report.failures} kernel checks failed; do not trust device='cuda' on this machine"
        )
    if (parsed.bench or parsed.compile) and not report.gpus:
        raise RuntimeError(f"--{'bench' if parsed.bench else 'compile'} needs a GPU")
