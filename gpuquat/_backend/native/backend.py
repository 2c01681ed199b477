"""The CPU backend on compiled kernels."""

from dataclasses import replace

import _gpuquat_kernels as compiled

from ..arrays import Stack
from ..numpy.backend import NumpyBackend
from ..protocol import HostBackend
from ..sizes import Sizes
from ..sums import Sum, product_shape
from . import threads
from .maps import NativeMaps
from .panels import NativePanels
from .pictures import NativePictures
from .product import PORTABLE_LIMIT, NativeProduct
from .reductions import NativeReductions
from .small_matrix import NativeSmallMatrix
from .sparse import NativeSparse

LEVELS = compiled.levels()
threads.configure()


class NativeBackend(
    NativeProduct,
    NativeMaps,
    NativeReductions,
    NativePanels,
    NativeSmallMatrix,
    NativeSparse,
    NativePictures,
):
    sizes = Sizes(
        householder_panel=32,
        triangular_panel=64,
        cholesky_panel=48,
        pivoted_panel=48,
        looks_ahead=True,
        most_taps=125,
        largest_lapack=0,
        largest_lapack_gram=0,
        largest_lapack_spectrum=0,
        largest_inverted=0,
        smallest_refactored=112,
        smallest_mixed=640,
        patches_at_once=2048,
    )

    def describe(self) -> str:
        count = self.threads()
        return f"native, {self.level}, {count} thread{'s' if count > 1 else ''}"


class PortableBackend(NativeBackend):
    """BLAS is tuned to processors that the portable kernels are not, so it keeps large products."""

    sizes = replace(NativeBackend.sizes, looks_ahead=False)
    # These go back to the defaults, which call `product`.
    mul, matrix_product = HostBackend.mul, HostBackend.matrix_product
    subtract_product = HostBackend.subtract_product
    _blas = NumpyBackend()

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: Stack | None = None
    ) -> Stack:
        is_large = min(product_shape(left, right, plus)[1:]) >= PORTABLE_LIMIT
        multiply = self._blas.product if is_large else super().product
        return multiply(left, right, plus, hermitian=hermitian, out=out)


def at_level(level: str) -> NativeBackend:
    return (PortableBackend if level == "portable" else NativeBackend)(level)
