"""Linear maps that are applied without a matrix: your own, convolutions and Toeplitz matrices."""

from .._pickles import publish as _publish
from ._circulant import circulant_preconditioner
from ._linear import LinearOperator, aslinearoperator
from ._structured import circulant, convolution, toeplitz

__all__ = [
    "LinearOperator",
    "aslinearoperator",
    "circulant",
    "circulant_preconditioner",
    "convolution",
    "toeplitz",
]

_publish(__name__)
