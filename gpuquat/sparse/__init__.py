"""Sparse quaternion matrices, and their direct solver."""

from .._pickles import publish as _publish
from ._building import block, diags, eye, from_components, from_coo, from_dense
from ._factorization import Factorization, factorize
from ._matrix import SparseQMatrix
from ._matrix import restore as _restore  # noqa: F401  (pickles of version 0.1.0 call it)

__all__ = [
    "Factorization",
    "SparseQMatrix",
    "block",
    "diags",
    "eye",
    "factorize",
    "from_components",
    "from_coo",
    "from_dense",
]

_publish(__name__)
