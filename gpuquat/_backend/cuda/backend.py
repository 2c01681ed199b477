"""The backend on CuPy: device discovery, and the choice of routes."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

from ..arrays import (
    FloatDType,
    PerMember,
    Stack,
)
from ..protocol import Inversion
from ..sizes import Sizes
from ..sums import Sum
from . import product as products
from .lapack import CudaLapack
from .maps import CudaMaps
from .panels import CudaPanels
from .product import Multiplication
from .reductions import CudaReductions
from .sparse import CudaSparse
from .whole import CudaWhole

ROUTE_VARIABLE = "GPUQUAT_GEMM"
FACTOR_VARIABLE = "GPUQUAT_FACTOR"
ROUTES = {"fused": products.fused, "cublas": products.cublas}
# Entry pairs. Below this, launches take longer than arithmetic, and our kernels need the fewest.
_SMALLEST_TIMED = 512**3


@cache
def open_device(index: int) -> "CudaBackend":
    """The backend of one GPU, or a `RuntimeError` that says what is missing."""
    try:
        import cupy
    except ImportError as error:
        raise RuntimeError(
            "device 'cuda' needs CuPy, which could not be imported; install gpuquat's extra "
            "[cuda13], or [cuda12] for a driver older than 580, or use device='cpu'"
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
    choice = os.environ.get(variable) or "auto"
    if choice not in (*choices, "auto"):
        raise ValueError(f"{variable} must be {', '.join(choices)} or auto, not {choice!r}")
    return None if choice == "auto" else choice


class CudaBackend(CudaMaps, CudaReductions, CudaPanels, CudaWhole, CudaSparse, CudaLapack):
    sizes = Sizes(
        householder_panel=32,
        pivoted_panel=32,
        tallest_panel=2**14,
        largest_lapack=0,
        largest_lapack_gram=0,
        smallest_refactored=256,
        smallest_iterated=64,
        working_entries=2**22,
        patches_at_once=4096,
    )

    def __init__(self, cupy: Any, index: int) -> None:
        super().__init__(cupy)
        self._cuda, self.index = cupy.cuda, index
        self._version: str = cupy.__version__
        self.device = f"cuda:{index}" if index else "cuda"
        self._is_second_faster: dict[tuple[object, ...], bool] = {}

    @contextmanager
    def activate(self) -> Iterator[None]:
        import cupyx

        try:
            # Without the error state, CuPy ignores cuSOLVER's failures.
            with self._cuda.Device(self.index), cupyx.errstate(linalg="raise"):
                yield
        except self._cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"{self.device} is out of memory ({error}); use float32, split the batch, set "
                f"{ROUTE_VARIABLE}=fused, which needs less workspace, or use device='cpu'"
            ) from error

    def on_stream(self, handle: int) -> AbstractContextManager[object]:
        foreign = SimpleNamespace(__cuda_stream__=lambda: (0, handle))
        stream: AbstractContextManager[object] = self._cuda.Stream.from_external(foreign)
        return stream

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        work = Multiplication.of(self.launcher, left, right, plus, hermitian=hermitian, out=out)
        ROUTES[self._route(work)](self.launcher, work)
        return work.out

    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        work = Multiplication.of(
            self.launcher, left, right, plus, hermitian=hermitian, measure=True
        )
        sums = ROUTES[self._route(work)](self.launcher, work)
        squares, trace = self.to_host(sums).sum(axis=1).T
        return work.out, squares, trace

    def _route(self, work: Multiplication) -> str:
        if (pinned := _pinned(ROUTE_VARIABLE, *ROUTES)) and all(work.shape):
            return pinned
        if math.prod(work.shape) < _SMALLEST_TIMED:
            return "fused"

        def trial(route: Callable[..., object]) -> Callable[[], object]:
            # Into a new array, since `out` may be the addend.
            return lambda: route(self.launcher, work._replace(out=self.xp.empty_like(work.out)))

        kind = (work.out.dtype, work.half, work.left.lower, work.right.lower)
        return "cublas" if self._race(kind, work.shape, *map(trial, ROUTES.values())) else "fused"

    def prefers_lapack(
        self,
        inversion: Inversion,
        shape: tuple[int, int, int],
        dtype: FloatDType,
        own: Callable[[], object],
        lapack: Callable[[], object],
    ) -> bool:
        if pinned := _pinned(FACTOR_VARIABLE, "own", "cusolver"):
            return pinned == "cusolver"
        batch, n, columns = shape
        # Whoever pins the product wants results that repeat, which no timing may then decide.
        if batch * n * n * max(n, columns) < _SMALLEST_TIMED or _pinned(ROUTE_VARIABLE, *ROUTES):
            return super().prefers_lapack(inversion, shape, dtype, own, lapack)
        return self._race((inversion, dtype), shape, own, lapack)

    def _race(
        self,
        kind: tuple[object, ...],
        shape: tuple[int, ...],
        first: Callable[[], object],
        second: Callable[[], object],
    ) -> bool:
        """Whether the second way, which needs more memory, is faster: timed once for a class."""
        key = (*kind, *(size.bit_length() for size in shape))
        if key not in self._is_second_faster:
            seconds = self.seconds(first)
            try:
                self._is_second_faster[key] = self.seconds(second) < seconds
            except MemoryError:
                self._is_second_faster[key] = False
        return self._is_second_faster[key]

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
        runtime = self._cuda.runtime
        facts = runtime.getDeviceProperties(self.index)
        driver = runtime.driverGetVersion()
        return (
            f"{facts['name'].decode()}, sm_{facts['major']}{facts['minor']}, "
            f"{facts['totalGlobalMem'] / 2**30:.1f} GiB, CuPy {self._version}, "
            f"driver for CUDA {driver // 1000}.{driver % 1000 // 10}"
        )
