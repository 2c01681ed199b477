"""The backend on CuPy: device discovery, the choice of product route, and CuPy's pitfalls."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, cast

import numpy as np

from ..arrays import ComplexArray, DeviceArray, HostArray, PerMember, RealArray, Stack, Tensor
from ..numpy.reductions import ArrayReductions
from ..sizes import Sizes
from ..sums import Sum, product_shape
from .launch import Launcher

ROUTE_VARIABLE = "GPUQUAT_GEMM"
ROUTES = ("fused", "cublas")
_SMALLEST_TIMED = 2**18  # entry pairs; below this, one launch beats four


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
            gpu.to_host(gpu.launcher(one.matrix.dtype).cublas(one, one, Sum(), False, False)[0])
    except Exception:  # a missing library or a busy device; CuPy has no one class for these
        return None
    return gpu


class CudaBackend(ArrayReductions):
    # Its panels launch kernels column by column, so cuSOLVER and the iterations come first.
    sizes = Sizes(largest_lapack=math.inf, smallest_iterated=64, working_entries=2**22)

    def __init__(self, cupy: Any, index: int) -> None:
        self.xp, self._cuda, self.index = cupy, cupy.cuda, index
        self._version: str = cupy.__version__
        self.device = f"cuda:{index}" if index else "cuda"
        self._launchers: dict[np.dtype[np.floating], Launcher] = {}
        self._fastest: dict[tuple[object, ...], str] = {}

    def launcher(self, dtype: np.dtype[np.floating]) -> Launcher:
        if dtype not in self._launchers:
            self._launchers[dtype] = Launcher(self.xp, dtype)
        return self._launchers[dtype]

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
                f"{ROUTE_VARIABLE}=fused, which needs no workspace, or use device='cpu'"
            ) from error

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        result, _ = self._multiply(left, right, plus, hermitian, measure=False)
        if out is None:
            return result
        out[...] = result
        return out

    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[Stack, PerMember, PerMember]:
        result, sums = self._multiply(left, right, plus, hermitian, measure=True)
        squares, trace = self.to_host(sums).sum(axis=1).T
        return result, squares, trace

    def _multiply(
        self, left: Sum, right: Sum, plus: Sum, hermitian: bool, measure: bool
    ) -> tuple[Stack, RealArray]:
        launcher = self.launcher(left.matrix.dtype)
        route = (
            launcher.cublas
            if self._route(left, right, plus, hermitian) == "cublas"
            else launcher.fused
        )
        return route(left, right, plus, hermitian, measure)

    def _route(self, left: Sum, right: Sum, plus: Sum, hermitian: bool) -> str:
        shape, dtype = product_shape(left, right, plus), left.matrix.dtype
        pinned = os.environ.get(ROUTE_VARIABLE) or "auto"
        if pinned not in (*ROUTES, "auto"):
            raise ValueError(f"{ROUTE_VARIABLE} must be fused, cublas or auto, not {pinned!r}")
        if pinned != "auto" and all(shape):
            return pinned
        if math.prod(shape) < _SMALLEST_TIMED:
            return "fused"
        size_class = (dtype, hermitian, *(size.bit_length() for size in shape))
        if size_class not in self._fastest:
            launcher = self.launcher(dtype)
            fused = self.seconds(lambda: launcher.fused(left, right, plus, hermitian, False))
            try:
                cublas = self.seconds(lambda: launcher.cublas(left, right, plus, hermitian, False))
            except MemoryError:
                cublas = math.inf
            self._fastest[size_class] = "fused" if fused <= cublas else "cublas"
        return self._fastest[size_class]

    def seconds(self, work: Callable[[], object]) -> float:
        """Device time of one call on the current stream, after one that compiles and allocates."""
        work()
        start, stop = self._cuda.Event(), self._cuda.Event()
        start.record()
        work()
        stop.record()
        stop.synchronize()
        return float(self._cuda.get_elapsed_time(start, stop)) / 1000

    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        return self.launcher(a.dtype).hamilton(a, b)

    def adjoint(self, a: Tensor) -> Tensor:
        *batch, m, n = a.shape[1:]
        stack = self.launcher(a.dtype).adjoint(a.reshape(4, math.prod(batch), m, n))
        return stack.reshape(4, *batch, n, m)

    def apart_from(self, value: DeviceArray, target: DeviceArray) -> DeviceArray:
        # CuPy assigns in one launch with no temporary, so its threads would race.
        return value.copy() if self.xp.may_share_memory(value, target) else value

    def to_host(self, a: DeviceArray) -> HostArray:
        return cast(HostArray, cast(Any, a).get())

    # CuPy gives a batch, even of one, to routines that are meant for many small matrices.

    def svd(self, z: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
        if len(z) != 1:
            return super().svd(z)
        u, s, vh = super().svd(z[0])
        return u[None], s[None], vh[None]

    def eigh(self, z: ComplexArray) -> tuple[RealArray, ComplexArray]:
        if len(z) != 1:
            return super().eigh(z)
        values, vectors = super().eigh(z[0])
        return values[None], vectors[None]

    def _solve(self, z: DeviceArray, rhs: DeviceArray) -> DeviceArray:
        rhs = self.xp.ascontiguousarray(rhs)
        return super()._solve(z[0], rhs[0])[None] if len(z) == 1 else super()._solve(z, rhs)

    # These load cuSPARSE and cuBLAS, so they are imported late.

    def sparse_from_host(self, matrix: Any) -> Any:
        import cupyx.scipy.sparse

        return cupyx.scipy.sparse.csr_matrix(matrix)

    def sparse_to_host(self, matrix: Any) -> Any:
        return matrix.get()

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
