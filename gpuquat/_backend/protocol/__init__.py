"""What the library needs from a device: a file for each kind of kernel, which backends mirror."""

from .backend import Backend
from .host import HostBackend
from .lapack import Candidate, Operation
from .maps import Function
from .product import Products
from .sparse_factors import Assignment, SparseFactors, SparsePlan

__all__ = [
    "Assignment",
    "Backend",
    "Candidate",
    "Function",
    "HostBackend",
    "Operation",
    "Products",
    "SparseFactors",
    "SparsePlan",
]
