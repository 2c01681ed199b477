"""The route that each kind of device takes where no timing says otherwise.

The rates are those published for n = 4096 in UCHINO-Yuki/GEMMul8_numerical_results. What follows
from them here is an estimate, which no GPU has checked.
"""

from dataclasses import dataclass

from ..arrays import FloatDType
from .product import Shape


@dataclass(frozen=True, kw_only=True)
class DeviceKind:
    dgemm: float  # TFLOP/s of cuBLAS in float64
    fused_dgemm: float  # the most that our kernel can reach, since it uses no tensor cores
    emulated_dgemm: float  # of cuBLAS on integer tensor cores; 0 where no rate is published
    bandwidth: float  # TB/s
    # From this order, our reduction to a band saves more time, with a quarter of the flops and
    # memory traffic of cuSOLVER's, than its three launches for each reflector take.
    smallest_own_spectrum: int

    @property
    def gains_by_emulation(self) -> bool:
        return self.emulated_dgemm > self.dgemm

    @property
    def has_slow_float64(self) -> bool:
        """Whether it lacks float64 tensor cores, which would keep up with float32."""
        return self.dgemm <= self.fused_dgemm

    def prefers_cublas(self, shape: Shape, dtype: FloatDType) -> bool:
        """Whether its higher rate makes up for packing and unpacking."""
        if dtype.itemsize == 4:  # both then run on the same units
            return False
        _, m, k, n = shape
        flops = 16 * m * k * n
        # Eight real factors of each entry, of both operands and the result, are written and read.
        further_bytes = 2 * 8 * dtype.itemsize * (m * k + k * n + m * n)
        return flops / self.dgemm + further_bytes / self.bandwidth < flops / self.fused_dgemm


H100 = DeviceKind(
    dgemm=61, fused_dgemm=30.5, emulated_dgemm=31, bandwidth=3.35, smallest_own_spectrum=1500
)
A100 = DeviceKind(
    dgemm=17.5, fused_dgemm=8.75, emulated_dgemm=0, bandwidth=1.55, smallest_own_spectrum=1000
)
RTX_5080 = DeviceKind(
    dgemm=0.8, fused_dgemm=0.8, emulated_dgemm=9.8, bandwidth=0.96, smallest_own_spectrum=500
)

_WITH_FLOAT64_TENSOR_CORES = {(8, 0): A100, (9, 0): H100, (10, 0): H100}


def kind_of(major: int, minor: int) -> DeviceKind:
    """By compute capability. One without float64 tensor cores counts as a consumer device."""
    return _WITH_FLOAT64_TENSOR_CORES.get((major, minor), RTX_5080)
