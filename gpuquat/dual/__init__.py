"""Dual quaternions ``primal + ε·dual``, with ``ε² = 0``: their matrices, and rigid motions.

A *pose* is the motion ``x → q·x·q⁻¹ + t``. It need not have length 1, and ``d`` and ``−d`` are the
same pose. ``p * q`` is `q` followed by `p`.
"""

from .._pickles import publish as _publish
from ._array import DualQArray, DualReal
from ._files import PoseGraph, load, load_graph, save_graph
from ._hand_eye import hand_eye
from ._inverses import inv, pinv, solve
from ._poses import exp, from_matrix, from_pose, log, sclerp, to_matrix, to_pose, transform
from ._spectra import eigh, svd
from ._synchronize import synchronize

__all__ = [
    "DualQArray",
    "DualReal",
    "PoseGraph",
    "eigh",
    "exp",
    "from_matrix",
    "from_pose",
    "hand_eye",
    "inv",
    "load",
    "load_graph",
    "log",
    "pinv",
    "save_graph",
    "sclerp",
    "solve",
    "svd",
    "synchronize",
    "to_matrix",
    "to_pose",
    "transform",
]

_publish(__name__)
