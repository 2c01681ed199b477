"""Krylov solvers for large linear systems, and their preconditioners."""

from .._pickles import publish as _publish
from ._ilu import IncompleteLU, ilu_preconditioner
from ._preconditioner import qsai_preconditioner
from ._solvers import fom, gmres

__all__ = ["IncompleteLU", "fom", "gmres", "ilu_preconditioner", "qsai_preconditioner"]

_publish(__name__)
