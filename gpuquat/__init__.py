"""Quaternion matrices and their linear algebra, on CUDA through CuPy or on the CPU."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _extensions as _extensions
from . import linalg, random, signal, sparse
from ._core.array import QArray
from ._core.creation import asarray, eye, from_components, quaternion, zeros
from ._core.functions.accumulation import cumprod, cumsum, prod
from ._core.functions.constants import (
    empty,
    empty_like,
    full,
    full_like,
    ones,
    ones_like,
    zeros_like,
)
from ._core.functions.contraction import einsum, tensordot
from ._core.functions.entrywise import (
    absolute,
    add,
    angle,
    conjugate,
    divide,
    equal,
    exp,
    imag,
    log,
    multiply,
    negative,
    not_equal,
    positive,
    power,
    real,
    reciprocal,
    sign,
    sqrt,
    square,
    subtract,
)
from ._core.functions.joining import concatenate, diag, reshape, stack, sum, trace
from ._core.functions.logic import allclose, array_equal, isclose, isfinite, isinf, isnan, where
from ._core.functions.products import dot, kron, matmul, outer, vdot
from ._core.functions.rearranging import (
    array_split,
    block,
    broadcast_to,
    expand_dims,
    flip,
    hstack,
    moveaxis,
    pad,
    ravel,
    repeat,
    roll,
    split,
    squeeze,
    swapaxes,
    take,
    tile,
    tril,
    triu,
    vstack,
)
from ._core.representation import from_complex, from_real, to_complex, to_real
from ._core.result import ConvergenceError, Info
from ._io.files import load, save
from ._pickles import publish as _publish
from ._version import __version__ as __version__
from .linalg import (
    QHPI19,
    QRAPID,
    QSAI,
    Hyperpower,
    Iteration,
    NewtonSchulz,
    iterate,
    penrose_residuals,
    pinv,
)

if TYPE_CHECKING:
    from . import dual, fft, image, krylov, operators, rotation, tensor, testing

abs = absolute
conj = conjugate

__all__ = [
    "QHPI19",
    "QRAPID",
    "QSAI",
    "ConvergenceError",
    "Hyperpower",
    "Info",
    "Iteration",
    "NewtonSchulz",
    "QArray",
    "abs",
    "absolute",
    "add",
    "allclose",
    "angle",
    "array_equal",
    "array_split",
    "asarray",
    "block",
    "broadcast_to",
    "concatenate",
    "conj",
    "conjugate",
    "cumprod",
    "cumsum",
    "diag",
    "divide",
    "dot",
    "dual",
    "einsum",
    "empty",
    "empty_like",
    "equal",
    "exp",
    "expand_dims",
    "eye",
    "fft",
    "flip",
    "from_complex",
    "from_components",
    "from_real",
    "full",
    "full_like",
    "hstack",
    "imag",
    "image",
    "isclose",
    "isfinite",
    "isinf",
    "isnan",
    "iterate",
    "kron",
    "krylov",
    "linalg",
    "load",
    "log",
    "matmul",
    "moveaxis",
    "multiply",
    "negative",
    "not_equal",
    "ones",
    "ones_like",
    "operators",
    "outer",
    "pad",
    "penrose_residuals",
    "pinv",
    "positive",
    "power",
    "prod",
    "quaternion",
    "random",
    "ravel",
    "real",
    "reciprocal",
    "repeat",
    "reshape",
    "roll",
    "rotation",
    "save",
    "sign",
    "signal",
    "sparse",
    "split",
    "sqrt",
    "square",
    "squeeze",
    "stack",
    "subtract",
    "sum",
    "swapaxes",
    "take",
    "tensor",
    "tensordot",
    "testing",
    "tile",
    "to_complex",
    "to_real",
    "trace",
    "tril",
    "triu",
    "vdot",
    "vstack",
    "where",
    "zeros",
    "zeros_like",
]

# This keeps our import quick.
_ON_FIRST_USE = ("dual", "fft", "image", "krylov", "operators", "rotation", "tensor", "testing")


def __getattr__(name: str) -> Any:
    if name in _ON_FIRST_USE:
        return importlib.import_module(f"{__name__}.{name}")
    hint = ""
    if not name.startswith("_"):
        from ._numpy.table import WORKS

        if name in WORKS:
            hint = f"; numpy.{name} takes a QArray"
    raise AttributeError(f"module 'gpuquat' has no attribute {name!r}{hint}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_ON_FIRST_USE})


_publish(__name__)
