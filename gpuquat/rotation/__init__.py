"""Quaternions as rotations of space, scalar part first, as SciPy's `Rotation` has them.

They need not have length 1, and ``q`` and ``−q`` are the same rotation. Zero is none, and raises
`ValueError`. NaN marks a dropout, and gives NaN in its own entry of a result. Vectors and
matrices are real arrays on the quaternions' device.
"""

from .._pickles import publish as _publish
from ._euler import from_euler, to_euler
from ._rotations import (
    from_matrix,
    from_rotvec,
    from_scipy,
    mean,
    rotate,
    slerp,
    to_matrix,
    to_rotvec,
    to_scipy,
)
from ._synchronize import synchronize

__all__ = [
    "from_euler",
    "from_matrix",
    "from_rotvec",
    "from_scipy",
    "mean",
    "rotate",
    "slerp",
    "synchronize",
    "to_euler",
    "to_matrix",
    "to_rotvec",
    "to_scipy",
]

_publish(__name__)
