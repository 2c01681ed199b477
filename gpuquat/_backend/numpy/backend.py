"""The backend on NumPy and its BLAS."""

from ..sizes import Sizes
from .eigen import NumpyEigen
from .maps import NumpyMaps
from .product import NumpyProduct
from .reductions import NumpyReductions
from .sparse import NumpySparse


class NumpyBackend(NumpyProduct, NumpyMaps, NumpyReductions, NumpyEigen, NumpySparse):
    sizes = Sizes(largest_lapack=640, smallest_refactored=64)

    def describe(self) -> str:
        return "numpy"

    def threads(self) -> int:
        return 1
