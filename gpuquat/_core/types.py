"""The types of arguments and results."""

from collections.abc import Callable
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A QArray, or anything that `asarray` makes one of. NumPy's alias covers both, by `__array__`.
QArrayLike: TypeAlias = ArrayLike
Axes: TypeAlias = int | tuple[int, ...] | None
Booleans: TypeAlias = NDArray[np.bool] | np.bool  # one for each entry
Reals: TypeAlias = NDArray[np.floating] | np.floating  # one for each matrix
Key: TypeAlias = (  # what can stand in an array's square brackets
    ArrayLike | slice | EllipsisType | tuple[ArrayLike | slice | EllipsisType | None, ...] | None
)
NumpyFunction: TypeAlias = Callable[..., Any]  # or our version of one, with the same arguments
