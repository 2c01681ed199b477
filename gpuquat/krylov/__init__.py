"""Global Krylov solvers for large linear systems, and the QSAI preconditioner."""

from .._pickles import publish as _publish
from ._preconditioner import qsai_preconditioner
from ._solvers import fom, gmres

__all__ = ["fom", "gmres", "qsai_preconditioner"]

_publish(__name__)
