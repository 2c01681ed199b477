"""The backend on NumPy and its BLAS.

Hot paths avoid SciPy: it links a second BLAS, and the two thread pools starve each other when
calls alternate.
"""

from typing import Any, cast

import numpy as np

from ..arrays import DeviceArray, HostArray, Namespace
from ..sizes import Sizes
from .bands import ArrayBands
from .lapack import NumpyLapack
from .maps import NumpyMaps
from .product import NumpyProduct
from .reductions import NumpyReductions
from .sparse import NumpySparse


class NumpyBackend(NumpyProduct, NumpyMaps, NumpyReductions, NumpyLapack, NumpySparse, ArrayBands):
    device = "cpu"
    xp = cast(Namespace, np)
    sizes = Sizes(largest_lapack=640, smallest_refactored=64)

    def describe(self) -> str:
        return "numpy"

    def to_host(self, a: DeviceArray) -> HostArray:
        return np.asarray(a)

    def ndimage_module(self) -> Any:
        import scipy.ndimage

        return scipy.ndimage
