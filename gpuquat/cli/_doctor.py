"""Show versions, backends and devices, and check every CUDA kernel against the CPU."""

import argparse
import platform
from importlib.metadata import version

from .. import __version__
from .._backend import backend_named, host
from .._backend.cuda.backend import CudaBackend
from .._backend.cuda.diagnostics import kernel_errors, route_times
from . import _common as common


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bench", action="store_true", help="time both routes beside complex cuBLAS"
    )
    parser.add_argument(
        "--sizes", type=int, nargs="+", default=[256, 1024, 2048], metavar="N", help="for --bench"
    )
    parser.add_argument("--device", help="check only this GPU, and fail if it is absent")


def _gpus(wanted: str | None) -> list[CudaBackend]:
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
            common.report("cuda", f"not available: {error}")
    return found


def run(parsed: argparse.Namespace) -> None:
    if min(parsed.sizes) < 1:
        raise ValueError("--sizes must be positive")
    common.report("gpuquat", __version__)
    common.report(
        "python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    )
    for package in ("numpy", "scipy"):
        common.report(package, version(package))
    common.report("cpu", host.describe())
    gpus, failures = _gpus(parsed.device), 0
    for gpu in gpus:
        common.report(gpu.device, gpu.describe())
        with gpu.activate():
            for name, error in kernel_errors(gpu):
                failures += error != 0
                common.report(
                    "  ok" if error == 0 else "  WRONG", name + f", off by {error:g}" * (error != 0)
                )
            for dtype, size, seconds in route_times(gpu, parsed.sizes if parsed.bench else ()):
                times = ", ".join(
                    f"{route} {1000 * value:.3f} ms" for route, value in seconds.items()
                )
                common.report(f"  {dtype} {size}", times)
    if failures:
        raise RuntimeError(
            f"{failures} kernel checks failed; do not trust device='cuda' on this machine"
        )
    if parsed.bench and not gpus:
        raise RuntimeError("--bench needs a GPU")
