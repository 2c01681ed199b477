"""Quaternion matrices and their linear algebra, on CUDA through CuPy or on the CPU."""

from . import image, krylov, linalg, random, signal, sparse
from ._core.array import QArray
from ._core.creation import asarray, eye, from_components, zeros
from ._core.manipulation import allclose, concatenate, diag, reshape, stack, sum, trace
from ._core.products import matmul
from ._core.representation import from_complex, from_real, to_complex, to_real
from ._core.result import ConvergenceError, Info
from ._io.files import load, save
from ._pickles import publish as _publish
from .linalg import QHPI19, QRAPID, QSAI, Hyperpower, NewtonSchulz, iterate, penrose_residuals, pinv

__version__ = "0.1.0"

__all__ = [
    "QHPI19",
    "QRAPID",
    "QSAI",
    "ConvergenceError",
    "Hyperpower",
    "Info",
    "NewtonSchulz",
    "QArray",
    "allclose",
    "asarray",
    "concatenate",
    "diag",
    "eye",
    "from_complex",
    "from_components",
    "from_real",
    "image",
    "iterate",
    "krylov",
    "linalg",
    "load",
    "matmul",
    "penrose_residuals",
    "pinv",
    "random",
    "reshape",
    "save",
    "signal",
    "sparse",
    "stack",
    "sum",
    "to_complex",
    "to_real",
    "trace",
    "zeros",
]

_publish(__name__)
