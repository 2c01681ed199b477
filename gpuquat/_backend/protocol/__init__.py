"""What the library needs from a device: a file for each kind of kernel, which backends mirror."""

from .backend import Backend
from .host import HostBackend
from .lapack import Contest, Way
from .maps import Function
from .product import Products

__all__ = ["Backend", "Contest", "Function", "HostBackend", "Products", "Way"]
