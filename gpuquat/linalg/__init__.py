"""Dense quaternion linear algebra. Names and shapes follow `numpy.linalg`, batches included."""

from ._decompositions import cholesky, eigh, eigvalsh, lu, qr, randomized_svd, svd, svdvals
from ._iterate import iterate
from ._iterations.hyperpower import Hyperpower
from ._iterations.method import Method
from ._iterations.newton_schulz import NewtonSchulz
from ._iterations.qhpi19 import QHPI19
from ._iterations.qrapid import QRAPID
from ._iterations.qsai import QSAI
from ._lstsq import lstsq
from ._norms import cond, matrix_rank, norm, null_space
from ._penrose import PenroseResiduals, penrose_residuals
from ._pinv import pinv
from ._solve import inv, solve

__all__ = [
    "QHPI19",
    "QRAPID",
    "QSAI",
    "Hyperpower",
    "Method",
    "NewtonSchulz",
    "PenroseResiduals",
    "cholesky",
    "cond",
    "eigh",
    "eigvalsh",
    "inv",
    "iterate",
    "lstsq",
    "lu",
    "matrix_rank",
    "norm",
    "null_space",
    "penrose_residuals",
    "pinv",
    "qr",
    "randomized_svd",
    "solve",
    "svd",
    "svdvals",
]
