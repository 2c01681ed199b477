"""The backend on CuPy: device discovery, and the choice of routes."""

import math
import os
import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial
from types import ModuleType, SimpleNamespace
from typing import Any, Self, TypeAlias

import numpy as np

from ..arrays import FloatDType, PerMember, RealArray, Stack, Tensor
from ..protocol import Candidate, Operation
from ..protocol.lapack import SPECTRA
from ..sizes import Sizes
from ..sums import ZERO, H, Sum
from . import cublas
from .autotuner import Autotuner, Times
from .catalogue import PANEL
from .defaults import kind_of
from .lapack import CudaLapack
from .launch import Launcher
from .like_numpy import CudaLikeNumpy
from .panels import CudaPanels
from .pictures import CudaPictures
from .product import Multiplication, Shape, fused
from .reductions import CudaReductions
from .small_matrix import CudaSmallMatrix
from .sparse import CudaSparse

Route: TypeAlias = Callable[[Launcher, Multiplication], RealArray]

ROUTE_VARIABLE = "GPUQUAT_GEMM"
FACTOR_VARIABLE = "GPUQUAT_FACTOR"
ROUTES: dict[str, Route] = {"fused": fused, "cublas": cublas.multiply}
_PINS = {ROUTE_VARIABLE: tuple(ROUTES), FACTOR_VARIABLE: ("own", "cusolver")}
# With fewer multiplications, launches outweigh the arithmetic, and our kernels need the fewest.
_SMALLEST_TIMED = 512**3
_SPECTRUM_COSTS = 7  # A spectrum costs at least this many products.
# A product with a shorter side waits for memory, and stays in its operands' precision. The products
# that check a result are among those.
_THINNEST = {cublas.TF32: 16, cublas.EMULATED_FLOAT64: 128}


class NoGpuError(RuntimeError):
    """CuPy, the driver or the device is absent."""


@cache
def open_device(index: int) -> "CudaBackend":
    """The backend of one GPU, or an error that says what is missing."""
    try:
        import cupy
    except ImportError as error:
        remedy = "install gpuquat's extra [cuda13], or [cuda12] for a driver older than 580, or"
        remedy = "macOS has no CUDA, so" if platform.system() == "Darwin" else remedy
        raise NoGpuError(
            f"device 'cuda' needs CuPy, which could not be imported; {remedy} use device='cpu'"
        ) from error
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise NoGpuError(
            f"CuPy found no usable GPU ({error}); check the NVIDIA driver with nvidia-smi and that "
            "the installed extra, [cuda12] or [cuda13], matches it, or use device='cpu'"
        ) from error
    if index >= count:
        raise NoGpuError(f"there is no GPU number {index}: CuPy sees {count}")
    return CudaBackend(cupy, index)


def working_device() -> "CudaBackend | None":
    """The first GPU, if a kernel and cuBLAS both run on it. A GPU that fails gives a warning."""
    try:
        gpu = open_device(0)
        gpu.check_launch()
    except NoGpuError:
        return None
    except Exception as error:  # CuPy has no one class for a missing library or a busy device
        warnings.warn(
            "there is a GPU, but it does not work, so the CPU is used; 'gpuquat doctor' tells "
            f"more. {type(error).__name__}: {error}",
            RuntimeWarning,
            stacklevel=2,
        )
        return None
    return gpu


def _pinned(variable: str) -> str | None:
    choice = os.environ.get(variable)
    if not choice or choice == "auto":
        return None
    if choice not in _PINS[variable]:
        raise ValueError(f"{variable} must be {', '.join(_PINS[variable])} or auto, not {choice!r}")
    return choice


class _MemoryAdvice:
    """A context that adds advice to CuPy's error. A generator would take five times as long."""

    def __init__(self, cupy: ModuleType, device: str) -> None:
        self._out_of_memory, self._device = cupy.cuda.memory.OutOfMemoryError, device

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, self._out_of_memory):
            raise MemoryError(
                f"{self._device} is out of memory ({error}); use float32, split the batch, set "
                f"{ROUTE_VARIABLE}=fused, which needs less workspace, or use device='cpu'"
            ) from error


class CudaBackend(
    CudaLikeNumpy, CudaReductions, CudaPanels, CudaSmallMatrix, CudaSparse, CudaLapack, CudaPictures
):
    sizes = Sizes(
        lu_panel=PANEL,
        householder_panel=PANEL,
        triangular_panel=128,
        largest_inverted=0,
        band_panel=16,
        fewest_for_bands=4,
        pivoted_panel=32,
        tallest_panel=2**14,
        largest_lapack=0,
        largest_lapack_gram=0,
        smallest_refactored=256,
        smallest_iterated=64,
        smallest_mixed=2048,
        working_entries=2**22,
        patches_at_once=2**17,
    )
    _compute_type: int | None = None  # of cuBLAS, for large products; None is the operands' own

    def __init__(self, cupy: ModuleType, index: int) -> None:
        super().__init__(cupy, index)
        self._cuda, self.index = cupy.cuda, index
        self._version: str = cupy.__version__
        self.device = f"cuda:{index}" if index else "cuda"
        self.kind = kind_of(self.launcher.facts["major"], self.launcher.facts["minor"])
        self._autotuner = Autotuner(lambda: f"{self.describe()}, cuBLAS {self.cublas_version}")
        self._memory_advice = _MemoryAdvice(cupy, self.device)

    def activate(self) -> AbstractContextManager[object]:
        if self._cuda.runtime.getDevice() == self.index:
            return self._memory_advice
        return self._made_current()

    @contextmanager
    def _made_current(self) -> Iterator[None]:
        with self._memory_advice, self._cuda.Device(self.index):
            yield

    def check_launch(self) -> None:
        """Raise unless a kernel of ours and cuBLAS both run."""
        with self.activate():
            one = Sum.of(self.xp.ones((4, 1, 1, 1), float))
            work = Multiplication.of(self.launcher, one, one)
            cublas.multiply(self.launcher, work)
            self.to_host(work.out)

    @cached_property
    def cublas_version(self) -> int:
        return cublas.version(self.launcher)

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

    def matrix_product(self, a: Tensor, b: Tensor) -> Tensor:
        # The kernels take single matrices as they are, and each view of CuPy's takes a microsecond.
        (_, m, k), n = a.shape, b.shape[2]
        out = self.xp.empty((4, m, n), a.dtype)
        work = Multiplication(Sum.of(a), Sum.of(b), ZERO, out, (1, m, k, n))
        self._route(work)(self.launcher, work)
        return out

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
        return self._with_compute_type(cublas.TF32)

    def emulated_float64(self) -> Self | None:
        twin = self._with_compute_type(cublas.EMULATED_FLOAT64)
        return twin if twin and self.cublas_version >= cublas.FIRST_WITH_EMULATED_FLOAT64 else None

    def emulating_if_faster(self, A: Stack) -> Self:
        is_large = min(A.shape[2:]) >= _THINNEST[cublas.EMULATED_FLOAT64]
        gains = A.itemsize == 8 and is_large and self.kind.gains_by_emulation
        if gains and not _pinned(ROUTE_VARIABLE):
            return self.emulated_float64() or self
        return self

    def _with_compute_type(self, compute_type: int) -> Self | None:
        if self.launcher.facts["major"] < 8 or _pinned(ROUTE_VARIABLE) == "fused":
            return None
        twin = copy(self)
        twin._compute_type = compute_type
        return twin

    def _route(self, work: Multiplication) -> Route:
        batch, m, k, n = work.shape
        size, compute_type = batch * m * k * n, self._compute_type
        if compute_type and size and min(m, k, n) >= _THINNEST[compute_type]:
            itemsize = 4 if compute_type == cublas.TF32 else 8
            if work.out.itemsize == itemsize:
                return partial(cublas.multiply, compute_type=compute_type)
        if (pinned := _pinned(ROUTE_VARIABLE)) and size:
            return ROUTES[pinned]
        if size < _SMALLEST_TIMED:
            return fused
        return cublas.multiply if self._prefers_cublas(work) else fused

    def _prefers_cublas(self, work: Multiplication) -> bool:
        def multiply(route: Route, a: Stack, b: Stack) -> None:
            left, right = Sum.of(a), H(a) if work.half else Sum.of(b)
            factors = replace(left, lower=work.left.lower), replace(right, lower=work.right.lower)
            route(
                self.launcher, Multiplication.of(self.launcher, *factors, hermitian=work.half > 0)
            )

        task, dtype = f"product {work.half} {work.left.lower} {work.right.lower}", work.out.dtype
        candidates = partial(multiply, fused), partial(multiply, cublas.multiply)
        default = self.kind.prefers_cublas(work.shape, dtype)
        return self._prefers_second(task, work.shape, dtype, *candidates, default=default)

    def prefers(
        self,
        operation: Operation,
        shape: Shape,
        dtype: FloatDType,
        own: Candidate,
        other: Candidate,
    ) -> bool:
        if pinned := _pinned(FACTOR_VARIABLE):
            return pinned == "cusolver" and operation != "accelerated"
        batch, m, k, n = shape
        work = batch * m * k * max(min(m, k), n)
        # Our LU and Cholesky have a quarter of cuSOLVER's flops, and fewer than any iteration.
        default = super().prefers(operation, shape, dtype, own, other)
        if operation in SPECTRA:
            work *= _SPECTRUM_COSTS
            default = default and min(m, k) < self.kind.smallest_own_spectrum
        # Whoever pins the product wants results that repeat, which no timing may then decide.
        if work < _SMALLEST_TIMED or _pinned(ROUTE_VARIABLE):
            return default
        return self._prefers_second(operation, shape, dtype, own, other, default=default)

    def prefers_float32_factors(self, A: Stack, B: Stack) -> bool:
        may_gain = self.kind.has_slow_float64 and _pinned(FACTOR_VARIABLE) != "cusolver"
        return may_gain and super().prefers_float32_factors(A, B)

    def _prefers_second(
        self,
        task: str,
        shape: Shape,
        dtype: FloatDType,
        first: Candidate,
        second: Candidate,
        *,
        default: bool,
    ) -> bool:
        """The candidates are timed on operands that are not the user's."""

        def time_both(trial: Shape) -> Times:
            batch, m, k, n = trial
            a, b = self.noise((4, batch, m, k), dtype), self.noise((4, batch, k, n), dtype)
            with np.errstate(all="ignore"):
                return self.seconds(lambda: first(a, b)), self.seconds(lambda: second(a, b))

        task = f"{task} {dtype} {self._compute_type}"
        return self._autotuner.prefers_second(task, shape, time_both, default=default)

    def noise(self, shape: tuple[int, ...], dtype: FloatDType) -> Stack:
        """Uniform in [−1, 1), and so of full rank. A hash needs neither cuRAND nor an upload."""
        bits = self.xp.arange(1, math.prod(shape) + 1, dtype=np.uint64)
        for _ in range(3):
            bits *= np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
            bits ^= bits >> np.uint64(32)
        noise: Stack = (bits.view(np.int64).astype(dtype) * 2.0**-63).reshape(shape)
        return noise

    def seconds(self, work: Callable[[], object]) -> float:
        """Device time of one call on the current stream, after one that compiles and allocates."""
        work()
        return self.timed(work)[0]

    def timed(self, work: Callable[[], Any]) -> tuple[float, Any]:
        """The seconds of one call on the current stream, and its result."""
        start, stop = self._cuda.Event(), self._cuda.Event()
        start.record()
        result = work()
        stop.record()
        stop.synchronize()
        return float(self._cuda.get_elapsed_time(start, stop)) / 1000, result

    def free_bytes(self) -> int:
        return int(self._cuda.runtime.memGetInfo()[0])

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
