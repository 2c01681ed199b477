"""Dense quaternion linear algebra. Names and shapes follow `numpy.linalg`, batches included."""

from .._pickles import publish as _publish
from ._decompositions import (
    EighResult,
    LUResult,
    QRResult,
    SVDResult,
    cholesky,
    eigh,
    eigvalsh,
    lu,
    qr,
    randomized_svd,
    svd,
    svdvals,
)
from ._lstsq import lstsq
from ._norms import cond, matrix_rank, norm, null_space
from ._penrose import PenroseResiduals, penrose_residuals
from ._pinv.entry import pinv
from ._pinv.iterate import iterate
from ._pinv.iterations.hyperpower import Hyperpower
from ._pinv.iterations.method import Method
from ._pinv.iterations.newton_schulz import NewtonSchulz
from ._pinv.iterations.qhpi19 import QHPI19
from ._pinv.iterations.qrapid import QRAPID
from ._pinv.iterations.qsai import QSAI
from ._solve import inv, solve
from ._substitution import LUFactors, lu_factor, lu_solve, solve_triangular

__all__ = [
    "QHPI19",
    "QRAPID",
    "QSAI",
    "EighResult",
    "Hyperpower",
    "LUFactors",
    "LUResult",
    "Method",
    "NewtonSchulz",
    "PenroseResiduals",
    "QRResult",
    "SVDResult",
    "cholesky",
    "cond",
    "eigh",
    "eigvalsh",
    "inv",
    "iterate",
    "lstsq",
    "lu",
    "lu_factor",
    "lu_solve",
    "matrix_rank",
    "norm",
    "null_space",
    "penrose_residuals",
    "pinv",
    "qr",
    "randomized_svd",
    "solve",
    "solve_triangular",
    "svd",
    "svdvals",
]

_publish(__name__)
