"""Pseudoinverses, least squares and products of Dask arrays, on Dask's own scheduler.

A quaternion array here is a real Dask array ``(..., m, n, 4)``, scalar first, with NumPy or CuPy
chunks. Results are Dask arrays of the same kind. This module needs the extra ``[dask]``.
"""

try:
    import dask.array  # noqa: F401
except ImportError as error:
    raise ImportError("gpuquat.dask needs Dask; install gpuquat's extra [dask]") from error

from .._pickles import publish as _publish
from ._api import from_qarray, lstsq, matmul, pinv, to_qarray

__all__ = ["from_qarray", "lstsq", "matmul", "pinv", "to_qarray"]

_publish(__name__)
