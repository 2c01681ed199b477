"""Fit quaternion FIR filters to 3D and 4D signals."""

from .._pickles import publish as _publish
from ._filter import Filter
from ._fit import fit_filter

__all__ = ["Filter", "fit_filter"]

_publish(__name__)
