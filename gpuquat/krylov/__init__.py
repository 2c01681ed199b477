"""Krylov methods for large systems, least squares and spectra, and their preconditioners."""

from .._pickles import publish as _publish
from ._lsmr import lsmr
from ._preconditioners.ilu import IncompleteLU, ilu_preconditioner
from ._preconditioners.qsai import qsai_preconditioner
from ._solvers import cg, fom, gmres
from ._spectra.eigsh import eigsh
from ._spectra.svds import svds

__all__ = [
    "IncompleteLU",
    "cg",
    "eigsh",
    "fom",
    "gmres",
    "ilu_preconditioner",
    "lsmr",
    "qsai_preconditioner",
    "svds",
]

_publish(__name__)
