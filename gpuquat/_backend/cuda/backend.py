"""The backend on CuPy: device discovery, and the choice of routes."""

import math
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from ..arrays import (
    FloatDType,
    PerMember,
    RealArray,
    Stack,
)
from ..protocol import Contest, Way
from ..protocol.lapack import SPECTRA
from ..sizes import Sizes
from ..sums import H, Sum
from . import product as products
from .catalogue import PANEL
from .lapack import CudaLapack
from .launch import Launcher
from .maps import CudaMaps
from .panels import CudaPanels
from .pictures import CudaPictures
from .product import Multiplication
from .races import Races, Shape, Times
from .reductions import CudaReductions
from .sparse import CudaSparse
from .whole import CudaWhole

ROUTE_VARIABLE = "GPUQUAT_GEMM"
FACTOR_VARIABLE = "GPUQUAT_FACTOR"
ROUTES = {"fused": products.fused, "cublas": products.cublas}
# Entry pairs. Below this, launches take longer than arithmetic, and our kernels need the fewest.
_SMALLEST_TIMED = 512**3
_SPECTRUM_COSTS = 7  # times as much as a product, at least
_THINNEST_IN_TF32 = 16  # a thinner product waits for memory, and checks are among those


@cache
def open_device(index: int) -> "CudaBackend":
    """The backend of one GPU, or a `RuntimeError` that says what is missing."""
    try:
        import cupy
    except ImportError as error:
        remedy = "install gpuquat's extra [cuda13], or [cuda12] for a driver older than 580, or"
        remedy = "macOS has no CUDA, so" if platform.system() == "Darwin" else remedy
        raise RuntimeError(
            f"device 'cuda' needs CuPy, which could not be imported; {remedy} use device='cpu'"
        ) from error
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise RuntimeError(
            f"CuPy found no usable GPU ({error}); check the NVIDIA driver with nvidia-smi and that "
            "the installed extra, [cuda12] or [cuda13], matches it, or use device='cpu'"
        ) from error
    if index >= count:
        raise RuntimeError(f"there is no GPU number {index}: CuPy sees {count}")
    return CudaBackend(cupy, index)


def working_device() -> "CudaBackend | None":
    """The first GPU, if a kernel and cuBLAS both run on it."""
    try:
        gpu = open_device(0)
        with gpu.activate():
            one = Sum.of(gpu.xp.ones((4, 1, 1, 1)))
            work = Multiplication.of(gpu.launcher, one, one)
            products.cublas(gpu.launcher, work)
            gpu.to_host(work.out)
    except Exception:  # a missing library or a busy device; CuPy has no one class for these
        return None
    return gpu


def _pinned(variable: str, *choices: str) -> str | None:
    choice = os.environ.get(variable)
    if not choice or choice == "auto":
        return None
    if choice not in choices:
        raise ValueError(f"{variable} must be {', '.join(choices)} or auto, not {choice!r}")
    return choice


class CudaBackend(
    CudaMaps, CudaReductions, CudaPanels, CudaWhole, CudaSparse, CudaLapack, CudaPictures
):
    sizes = Sizes(
        lu_panel=PANEL,
        householder_panel=PANEL,
        band_panel=16,
        fewest_for_bands=4,
        pivoted_panel=32,
        tallest_panel=2**14,
        largest_lapack=0,
        largest_lapack_gram=0,
        smallest_refactored=256,
        smallest_iterated=64,
        working_entries=2**22,
        patches_at_once=2**17,
    )

    def __init__(self, cupy: Any, index: int) -> None:
        super().__init__(cupy, index)
        self._cuda, self.index = cupy.cuda, index
        self._version: str = cupy.__version__
        self.device = f"cuda:{index}" if index else "cuda"
        self._races = Races(self.describe)

    @contextmanager
    def activate(self) -> Iterator[None]:
        import cupyx

        self._races.allowance.depth += 1
        try:
            # Without the error state, CuPy ignores cuSOLVER's failures.
            with self._cuda.Device(self.index), cupyx.errstate(linalg="raise"):
                yield
        except self._cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"{self.device} is out of memory ({error}); use float32, split the batch, set "
                f"{ROUTE_VARIABLE}=fused, which needs less workspace, or use device='cpu'"
            ) from error
        finally:
            self._races.allowance.leave()

    def on_stream(self, handle: int) -> AbstractContextManager[object]:
        foreign = SimpleNamespace(__cuda_stream__=lambda: (0, handle))
        stream: AbstractContextManager[object] = self._cuda.Stream.from_external(foreign)
        return stream

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        work = Multiplication.of(self.launcher, left, right, plus, hermitian=hermitian, out=out)
        self._route(work)(self.launcher, work)
        return work.out

    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        work = Multiplication.of(
            self.launcher, left, right, plus, hermitian=hermitian, measure=True
        )
        sums = self._route(work)(self.launcher, work)
        squares, trace = self.to_host(sums).sum(axis=1).T
        return work.out, squares, trace

    def tensor_cores(self) -> Self | None:
        if self.launcher.facts["major"] < 8 or _pinned(ROUTE_VARIABLE, *ROUTES) == "fused":
            return None
        twin = copy(self)
        twin.is_tf32 = True
        return twin

    def _route(self, work: Multiplication) -> Callable[[Launcher, Multiplication], RealArray]:
        if self.is_tf32 and work.shape[0] and min(work.shape[1:]) >= _THINNEST_IN_TF32:
            return partial(products.cublas, tf32=True)
        if (pinned := _pinned(ROUTE_VARIABLE, *ROUTES)) and all(work.shape):
            return ROUTES[pinned]
        if math.prod(work.shape) < _SMALLEST_TIMED:
            return products.fused

        def way(route: Callable[..., object], a: Stack, b: Stack) -> None:
            left, right = Sum.of(a), H(a) if work.half else Sum.of(b)
            factors = replace(left, lower=work.left.lower), replace(right, lower=work.right.lower)
            route(
                self.launcher, Multiplication.of(self.launcher, *factors, hermitian=work.half > 0)
            )

        kind = f"product {work.half} {work.left.lower} {work.right.lower}"
        ways = (partial(way, route) for route in ROUTES.values())
        return ROUTES["cublas" if self._race(kind, work.shape, work.out.dtype, *ways) else "fused"]

    def prefers(
        self, contest: Contest, shape: Shape, dtype: FloatDType, own: Way, other: Way
    ) -> bool:
        if pinned := _pinned(FACTOR_VARIABLE, "own", "cusolver"):
            return pinned == "cusolver" and contest != "accelerated"
        batch, m, k, n = shape
        work = batch * m * k * max(min(m, k), n) * (_SPECTRUM_COSTS if contest in SPECTRA else 1)
        # Whoever pins the product wants results that repeat, which no timing may then decide.
        if work < _SMALLEST_TIMED or _pinned(ROUTE_VARIABLE, *ROUTES):
            return super().prefers(contest, shape, dtype, own, other)
        return self._race(contest, shape, dtype, own, other)

    def _race(self, kind: str, shape: Shape, dtype: FloatDType, first: Way, second: Way) -> bool:
        """Whether the second way is faster, on operands that are not the user's."""

        def time_both(rung: Shape) -> Times:
            batch, m, k, n = rung
            a, b = self._noise((4, batch, m, k), dtype), self._noise((4, batch, k, n), dtype)
            with np.errstate(all="ignore"):
                return self.seconds(lambda: first(a, b)), self.seconds(lambda: second(a, b))

        return self._races.second_wins(f"{kind} {dtype}", shape, time_both)

    def _noise(self, shape: tuple[int, ...], dtype: FloatDType) -> Stack:
        """As good as random, and needs neither cuRAND nor an upload."""
        places = self.xp.arange(math.prod(shape), dtype=float)
        noise: Stack = self.xp.sin(places * places).astype(dtype).reshape(shape)
        return noise

    def seconds(self, work: Callable[[], object]) -> float:
        """Device time of one call on the current stream, after one that compiles and allocates."""
        work()
        start, stop = self._cuda.Event(), self._cuda.Event()
        start.record()
        work()
        stop.record()
        stop.synchronize()
        return float(self._cuda.get_elapsed_time(start, stop)) / 1000

    def ndimage_module(self) -> Any:
        import cupyx.scipy.ndimage

        return cupyx.scipy.ndimage

    def describe(self) -> str:
        facts, driver = self.launcher.facts, self._cuda.runtime.driverGetVersion()
        return (
            f"{facts['name'].decode()}, sm_{facts['major']}{facts['minor']}, "
            f"{facts['totalGlobalMem'] / 2**30:.1f} GiB, CuPy {self._version}, "
            f"driver for CUDA {driver // 1000}.{driver % 1000 // 10}"
        )
