"""All the kernels of a device together."""

from .lapack import Lapack
from .maps import Maps
from .panels import Panels
from .pictures import Pictures
from .reductions import Reductions
from .small_matrix import SmallMatrix
from .sparse import Sparse


class Backend(Maps, Panels, Reductions, SmallMatrix, Sparse, Lapack, Pictures):
    """Arrays, kernels and LAPACK on one device. A default is written for any array namespace."""
