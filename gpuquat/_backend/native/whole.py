"""Whole small matrices."""

import math
from functools import lru_cache

from ..arrays import FloatDType, IndexArray, Stack, Tensor
from ..probes import host_probes
from ..protocol import Task, Whole
from .module import Compiled

_LONGEST_WHOLE = 1024
# A whole matrix gets one core and sixteen products. These are the sides of the squares up to which
# that beats the blocked algorithm with its calls from Python.
_LARGEST_WHOLE: dict[Task, int] = {
    "lu": 136,
    "cholesky": 136,
    "qr": 184,
    "solve": 216,
    "lstsq": 232,
    "pinv": 184,
    "qsvd": 160,
    "singular": 32,
    "svd": 160,
    "full svd": 160,
    "svdvals": 176,
    "eigh": 168,
    "eigvalsh": 168,
    "lu factor": 176,
    "determinant": 176,
    "lu solve": 96,
    "upper": 96,
    "lower": 96,
    "exponential": 48,
}
_LARGEST_OBLONG = 88  # for one pseudoinverse, since its Gram matrix is a product for every core


@lru_cache(maxsize=1024)
def _probes_if_small(
    task: Task, a: tuple[int, ...], b: tuple[int, ...] | None, dtype: FloatDType
) -> Stack | None:
    m, n = a[-2:]
    if b is not None and (m < n or 0 in b):
        return None
    width = n if b is None else n + b[-1]
    work = m * width * (m if (m < n) != (task == "full svd") else n)
    is_lone_oblong = task == "pinv" and m != n and math.prod(a) == 4 * m * n
    largest = _LARGEST_OBLONG if is_lone_oblong else _LARGEST_WHOLE[task]
    is_small = 0 < work <= largest**3 and max(m, width) <= _LONGEST_WHOLE
    return host_probes(_LONGEST_WHOLE, dtype) if is_small else None


class NativeWhole(Compiled):
    def whole(
        self,
        task: Task,
        a: Tensor,
        b: Tensor | None = None,
        cutoff: float = 0.0,
        pivots: IndexArray | None = None,
    ) -> Whole | None:
        probes = _probes_if_small(task, a.shape, None if b is None else b.shape, a.dtype)
        return None if probes is None else self._kernels.whole(task, a, b, cutoff, probes, pivots)
