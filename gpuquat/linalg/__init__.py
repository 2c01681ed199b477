"""Dense quaternion linear algebra. Names and shapes follow `numpy.linalg`, batches included."""

from .._pickles import publish as _publish
from ._eigen.eigen import EigResult, HessenbergResult, SchurResult, eig, eigvals, hessenberg, schur
from ._factor.decompositions import LUResult, PivotedQRResult, QRResult, cholesky, lu, qr
from ._functions.exponential import expm
from ._functions.power import matrix_power
from ._functions.roots import logm, sqrtm
from ._functions.sylvester import solve_continuous_lyapunov, solve_sylvester
from ._inverses.drazin import drazin
from ._inverses.outer import outer_inverse
from ._inverses.tensor import tensorpinv
from ._inverses.weighted import weighted_pinv
from ._pinv.append import pinv_append
from ._pinv.entry import pinv
from ._pinv.iterate import iterate
from ._pinv.iterations.custom import Iteration
from ._pinv.iterations.hyperpower import Hyperpower
from ._pinv.iterations.method import Method
from ._pinv.iterations.newton_schulz import NewtonSchulz
from ._pinv.iterations.qhpi19 import QHPI19
from ._pinv.iterations.qrapid import QRAPID
from ._pinv.iterations.qsai import QSAI
from ._pinv.penrose import PenroseResiduals, penrose_residuals
from ._rank.functions import matrix_rank, null_space
from ._spectral.hermitian import EighResult, eigh, eigvalsh
from ._spectral.norms import cond, norm
from ._spectral.robust import RobustPCAResult, robust_pca
from ._spectral.shrinkage import svt
from ._spectral.singular import PolarResult, SVDResult, polar, randomized_svd, svd, svdvals
from ._systems.definite import cho_factor, cho_solve
from ._systems.determinant import SlogdetResult, det, slogdet
from ._systems.lstsq import lstsq
from ._systems.solve import inv, solve
from ._systems.substitution import LUFactors, lu_factor, lu_solve, solve_triangular

__all__ = [
    "QHPI19",
    "QRAPID",
    "QSAI",
    "EigResult",
    "EighResult",
    "HessenbergResult",
    "Hyperpower",
    "Iteration",
    "LUFactors",
    "LUResult",
    "Method",
    "NewtonSchulz",
    "PenroseResiduals",
    "PivotedQRResult",
    "PolarResult",
    "QRResult",
    "RobustPCAResult",
    "SVDResult",
    "SchurResult",
    "SlogdetResult",
    "cho_factor",
    "cho_solve",
    "cholesky",
    "cond",
    "det",
    "drazin",
    "eig",
    "eigh",
    "eigvals",
    "eigvalsh",
    "expm",
    "hessenberg",
    "inv",
    "iterate",
    "logm",
    "lstsq",
    "lu",
    "lu_factor",
    "lu_solve",
    "matrix_power",
    "matrix_rank",
    "norm",
    "null_space",
    "outer_inverse",
    "penrose_residuals",
    "pinv",
    "pinv_append",
    "polar",
    "qr",
    "randomized_svd",
    "robust_pca",
    "schur",
    "slogdet",
    "solve",
    "solve_continuous_lyapunov",
    "solve_sylvester",
    "solve_triangular",
    "sqrtm",
    "svd",
    "svdvals",
    "svt",
    "tensorpinv",
    "weighted_pinv",
]

_publish(__name__)
