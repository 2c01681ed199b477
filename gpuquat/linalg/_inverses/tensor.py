"""The pseudoinverse of a tensor."""

import math

from ..._backend import on_operand_device
from ..._core.array import QArray
from ..._core.checks import check_integer
from ..._core.operands import as_operand
from ..._core.types import QArrayLike
from .._pinv.entry import pinv
from .._pinv.iterations.method import Method


@on_operand_device
def tensorpinv(
    A: QArrayLike, ind: int = 2, method: str | Method = "auto", *, rtol: float | None = None
) -> QArray:
    """The pseudoinverse of a tensor, as a map from its last axes to its first `ind` axes.

    As with `numpy.linalg.tensorinv`, the result has the shape ``A.shape[ind:] + A.shape[:ind]``.
    `method` and `rtol` are those of `pinv`, which checks the result.

    Examples
    --------
    >>> gq.linalg.tensorpinv(gq.random.normal((2, 3, 4), rng=0)).shape
    (4, 2, 3)
    """
    array = as_operand(A, "A")
    if check_integer(ind, "ind", 1) > array.ndim:
        raise ValueError(f"ind={ind} is more than the {array.ndim} axes of A")
    outputs, inputs = array.shape[:ind], array.shape[ind:]
    matrix = array.reshape(math.prod(outputs), math.prod(inputs))
    return pinv(matrix, method, rtol=rtol).reshape(inputs + outputs)
