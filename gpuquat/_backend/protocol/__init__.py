"""What the library needs from a device: a file for each kind of kernel, which backends mirror."""

from .lapack import Contest, Lapack, Way
from .maps import Function, Maps
from .panels import Panels
from .pictures import Pictures
from .product import Products
from .reductions import Reductions
from .sparse import Sparse
from .whole import Task, Whole, Wholes

__all__ = ["Backend", "Contest", "Function", "Products", "Task", "Way", "Whole"]


class Backend(Maps, Reductions, Panels, Wholes, Sparse, Lapack, Pictures):
    """Arrays, kernels and LAPACK on one device. A default is written for any array namespace."""
