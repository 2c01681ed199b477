"""Global Krylov solvers for large linear systems, and the QSAI preconditioner."""

from ._preconditioner import qsai_preconditioner
from ._solvers import fom, gmres

__all__ = ["fom", "gmres", "qsai_preconditioner"]
